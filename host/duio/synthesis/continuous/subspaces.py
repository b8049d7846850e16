"""Subspaces as orthonormal columns, and the rank decisions that they rest on."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from duio.model import Array

RANK_TOLERANCE = 1e-9
"""A singular value below this share of its matrix's natural size is zero."""
CLOSE = (1e-2, 1e3)
"""A singular value between these multiples of the tolerance makes the decision a close one."""
ROUND_OFF = 1e-12
"""An entry below this share of its column is zero in theory."""


@dataclass
class Ranks:
    """Decides ranks, and remembers whether any decision was close."""

    tolerance: float = RANK_TOLERANCE
    close: bool = False

    def svd(self, matrix: Array, size: float = 1.0) -> tuple[Array, Array, int]:
        """The left and right singular vectors, as columns, and the rank."""
        left, values, right = np.linalg.svd(matrix)
        limit = self.tolerance * size
        self.close |= bool(np.any((values > CLOSE[0] * limit) & (values < CLOSE[1] * limit)))
        return left, right.T, int(np.sum(values > limit))

    def image(self, matrix: Array, size: float = 1.0) -> Array:
        left, _, rank = self.svd(matrix, size)
        return left[:, :rank]

    def kernel(self, matrix: Array, size: float = 1.0) -> Array:
        tall = len(matrix) > matrix.shape[1]
        _, right, rank = self.svd(np.linalg.qr(matrix).R if tall else matrix, size)
        return right[:, rank:]


def norm(matrix: Array) -> float:
    """The 2-norm, which is 0 for an empty matrix."""
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def complement(basis: Array) -> Array:
    """The orthogonal complement of independent columns."""
    return np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]


def lengths(matrix: Array) -> Array:
    """The length of each column, with 1 for a zero column so that it can divide."""
    length = np.linalg.norm(matrix, axis=0)
    return np.where(length > 0, length, 1.0)


def span(columns: Array) -> Array:
    """An orthonormal basis for independent columns."""
    return np.linalg.qr(columns / lengths(columns)).Q


def chop(matrix: Array) -> Array:
    """The matrix with each column's round-off set to exactly zero."""
    size = np.abs(matrix).max(axis=0, initial=0.0)
    return np.where(np.abs(matrix) > ROUND_OFF * size, matrix, 0.0)


def echelon(basis: Array) -> Array:
    """A sparse basis: each column is 1 at a row of its own, where the others are 0."""
    rank = basis.shape[1]
    if rank == 0:
        return basis
    earlier_first = 1 - 1e-6 * np.arange(len(basis)) / len(basis)  # breaks ties reproducibly
    pivots = np.sort(linalg.qr(basis.T * earlier_first, mode="r", pivoting=True)[1][:rank])
    reduced = np.linalg.solve(basis[pivots].T, basis.T).T
    reduced[pivots] = np.eye(rank)
    return chop(reduced)


def orthonormal(columns: Array) -> Array:
    """Gram-Schmidt, which unlike reflections keeps exact zeros and rows of very unequal size."""
    basis = np.array(columns, dtype=np.float64)
    for k in range(basis.shape[1]):
        for _ in range(3):
            basis[:, k] -= basis[:, :k] @ (basis[:, :k].T @ basis[:, k])
            basis[:, k] /= np.linalg.norm(basis[:, k])
    return basis


def sparse_basis(basis: Array, scale: Array | None = None) -> Array:
    """Sparse orthonormal columns for the span of `basis`, its rows multiplied by `scale`."""
    reduced = echelon(basis)
    return orthonormal(reduced if scale is None else scale[:, None] * reduced)


def unobservable(A: Array, C: Array, ranks: Ranks, size: float) -> Array:
    """The largest A-invariant subspace in Ker C, by the staircase. `size` is that of A."""
    _, right, rank = ranks.svd(C)
    seen, hidden = right[:, :rank], right[:, rank:]
    while seen.size and hidden.size:
        _, right, rank = ranks.svd(seen.T @ A @ hidden, size)
        seen, hidden = hidden @ right[:, :rank], hidden @ right[:, rank:]
    return hidden
