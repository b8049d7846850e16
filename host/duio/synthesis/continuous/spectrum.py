"""Eigenvalues, allowing for the way that round-off splits a repeated one."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from duio.model import Array

Spectrum = NDArray[np.complex128]

UNCERTAINTY = 1e-11
"""The error assumed in a computed matrix, as a share of its size."""


def eigenvalues(matrix: Array) -> Spectrum:
    return np.linalg.eigvals(matrix).astype(np.complex128)


def ordered(poles: Iterable[complex]) -> tuple[complex, ...]:
    """Slowest first."""
    return tuple(sorted((complex(p) for p in poles), key=lambda p: (-p.real, -p.imag)))


def nearest(values: Spectrum, others: Spectrum) -> NDArray[np.intp]:
    """For each value, the index of a partner of its own in `others`. Close pairs come first."""
    distance = np.abs(values[:, None] - others)
    partner, free = np.zeros(len(values), dtype=np.intp), np.ones(len(others), dtype=bool)
    for k in np.argsort(distance.min(axis=1, initial=np.inf)):
        partner[k] = np.argmin(np.where(free, distance[k], np.inf))
        free[partner[k]] = False
    return partner


def could_move(matrix: Array, start: complex, end: complex, error: float) -> bool:
    """Whether an error of this norm in `matrix` could carry its eigenvalue `start` to `end`."""
    identity = np.eye(len(matrix))
    return all(
        linalg.svdvals(matrix - (start + share * (end - start)) * identity)[-1] <= error
        for share in (0.618, 1.0, 0.27)
    )


def slow_subspace(matrix: Array, boundary: float, size: float) -> Array:
    """The invariant subspace of the eigenvalues that are not surely left of `boundary`.

    Round-off spreads a k-fold eigenvalue over a ring of radius eps^(1/k). Every member of a ring
    that reaches the boundary counts as slow.
    """
    if not matrix.size:
        return matrix
    error = UNCERTAINTY * size
    values, left, right = linalg.eig(matrix, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    slow = values.real >= boundary
    within_reach = (boundary - values.real) * alignment <= 10 * len(matrix) * error
    for k in np.flatnonzero(within_reach & ~slow):
        slow[k] = could_move(matrix, values[k], complex(boundary, values[k].imag), error)
    return _invariant_subspace(matrix, values, slow)


def outer_subspace(matrix: Array, radius: float, size: float) -> Array:
    """The same for a discrete map, and the eigenvalues that are not surely inside `radius`."""
    if not matrix.size:
        return matrix
    values, error = eigenvalues(matrix), UNCERTAINTY * size
    outer = np.abs(values) >= radius
    for k in np.flatnonzero(~outer & (np.abs(values) > 0.9 * radius)):
        outer[k] = could_move(matrix, values[k], values[k] * radius / abs(values[k]), error)
    return _invariant_subspace(matrix, values, outer)


def _invariant_subspace(matrix: Array, values: Spectrum, chosen: NDArray[np.bool_]) -> Array:
    """The invariant subspace of the `chosen` among the eigenvalues, by ordered real Schur."""
    if chosen.all() or not chosen.any():
        return np.eye(len(matrix))[:, chosen]
    _, vectors, count = linalg.schur(
        matrix, sort=lambda re, im: chosen[np.argmin(np.abs(values - complex(re, im)))]
    )
    return np.asarray(vectors[:, :count])
