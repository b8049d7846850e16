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


def _check_type(dtype: np.dtype[Any]) -> None:
    """Refuse all but real numbers."""
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        raise InputError("is complex. Give a real realisation of the plant.")
    if dtype.kind not in "biuf":
        raise InputError("holds text or objects, not numbers. Save it as an array of floats.")


def as_matrix(array: Any) -> Array:
    """A checked float64 copy of a dense or sparse array, with two axes. A flat one is a row."""
    check_shape(array.shape)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # SciPy would follow a damaged index.
    if hasattr(array, "toarray"):
        array = array.toarray()
    _check_type(array.dtype)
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
    _check_type(values.dtype)
    fits = len(shape) == 2 and rows.shape == columns.shape == values.shape
    for index, length in zip((rows, columns), shape, strict=False):
        fits = fits and bool(np.all((index >= 0) & (index < length) & (index == index // 1)))
    if not fits:
        raise InputError("the entries of this sparse matrix do not fit its shape. Save it again.")
    matrix = np.zeros(shape)
    np.add.at(matrix, (rows.astype(np.intp), columns.astype(np.intp)), values)
    return matrix
