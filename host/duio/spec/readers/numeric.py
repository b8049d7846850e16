"""What every matrix must be, wherever it comes from: small enough, real and finite."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duio.error_text import shown
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.limits import MAX_MAGNITUDE, MAX_SIZE


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a shape before anything of that size is made."""
    size = " x ".join(map(str, shape[:6]))
    if len(shape) > 2:
        raise InputError(f"is {size}. Give a matrix, with two axes.")
    if not all(0 <= length <= MAX_SIZE for length in shape):
        raise InputError(f"is {size}, and the limit is {MAX_SIZE} each way. Reduce the model.")


def check_type(dtype: np.dtype[Any]) -> None:
    """Refuse all but real numbers."""
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        raise InputError("is complex. Give a real realisation of the plant.")
    if dtype.kind not in "biuf":
        raise InputError("holds text or objects, not numbers. Save it as an array of floats.")


def as_matrix(array: NDArray[Any]) -> Array:
    """A checked float64 copy with two axes. A flat array becomes one row."""
    check_shape(array.shape)
    check_type(array.dtype)
    with np.errstate(all="ignore"):
        matrix = np.array(array, dtype=np.float64, ndmin=2, order="C")
    bad = np.argwhere(~(np.abs(matrix) <= MAX_MAGNITUDE))
    if len(bad):
        i, j = bad[0]
        value = shown(float(matrix[i, j]))
        raise InputError(
            f"row {i + 1}, column {j + 1} is {value}. Put a finite number there, at most "
            f"{MAX_MAGNITUDE:g} in size."
        )
    return matrix


def from_entries(
    shape: Sequence[int], rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]
) -> Array:
    """A dense matrix from a sparse one's entries, whose positions count from 0."""
    check_shape(shape)
    check_type(values.dtype)
    fits = len(shape) == 2 and rows.shape == columns.shape == values.shape
    for index, length in zip((rows, columns), shape, strict=False):
        fits = fits and bool(np.all((index >= 0) & (index < length) & (index == index // 1)))
    if not fits:
        raise InputError("the entries of this sparse matrix do not fit its shape. Save it again.")
    matrix = np.zeros(shape)
    np.add.at(matrix, (rows.astype(np.intp), columns.astype(np.intp)), values)
    return matrix


def from_compressed(
    shape: Sequence[int], starts: NDArray[Any], rows: NDArray[Any], values: NDArray[Any]
) -> Array:
    """A dense matrix from compressed sparse columns."""
    check_shape(shape)
    lengths = np.diff(starts.astype(np.int64)).astype(np.intp)
    if len(starts) != shape[1] + 1 or starts[0] or np.any(lengths < 0) or starts[-1] > len(rows):
        raise InputError("the index of this sparse matrix is damaged. Save it again.")
    columns = np.repeat(np.arange(shape[1]), lengths)
    return from_entries(shape, rows[: len(columns)], columns, values[: len(columns)])
