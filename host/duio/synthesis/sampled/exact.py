"""Linear algebra that keeps exact zeros and ones, since those cost the target nothing."""

import numpy as np

from duio.model import Array

_ROUND_OFF = 1e-12


def snap(matrix: Array, size: float | None = None) -> Array:
    """Make exact what is within round-off of 0 or +-1, in a matrix that is evenly scaled."""
    size = float(np.abs(matrix).max(initial=0)) if size is None else size
    matrix = np.where(np.abs(matrix) <= _ROUND_OFF * size, 0.0, matrix)
    return np.where(np.abs(np.abs(matrix) - 1) <= _ROUND_OFF, np.sign(matrix), matrix)


def _disjoint(columns: Array) -> bool:
    return bool(np.count_nonzero(columns, axis=1).max(initial=0) <= 1)


def left_inverse(columns: Array) -> Array:
    """The pseudo-inverse, with the rank decided on columns of equal length."""
    length = np.linalg.norm(columns, axis=0)
    length[length == 0] = 1
    unit = columns / length
    inverse = unit.T if _disjoint(unit) else snap(np.linalg.pinv(unit, rtol=1e-9))
    return np.asarray(inverse / length[:, None])


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis of independent columns, as sparse as they are."""
    if _disjoint(columns):
        return np.asarray(columns / np.linalg.norm(columns, axis=0))
    basis, triangle = np.linalg.qr(columns)
    return snap(basis * np.sign(np.diag(triangle)))


def direction_names(rows: Array, states: tuple[str, ...], stem: str) -> tuple[str, ...]:
    """The state's name for a row along one axis, else the stem and a number."""
    along = np.abs(rows).argmax(axis=1).tolist()
    single = (np.count_nonzero(rows, axis=1) == 1).tolist()
    return tuple(states[along[k]] if single[k] else f"{stem}{k + 1}" for k in range(len(rows)))
