"""A matrix in any of its forms: inline, by its entries, an array, or a file."""

from pathlib import Path

import numpy as np

from duio.model import Array


def read_matrix(value: object, base: Path | None) -> Array:
    """The matrix, with a flat list as one row."""
    return np.atleast_2d(np.array(value, dtype=np.float64))


def locate(name: str, base: Path | None) -> Path:
    """A file that a spec names."""
    return (base or Path()) / name


def read_points(value: object) -> tuple[Array, Array]:
    """Times and values from [[t, value], ...]."""
    points = read_matrix(value, None)
    return points[:, 0], points[:, 1]
