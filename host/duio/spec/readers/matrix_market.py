"""A matrix from a Matrix Market file."""

import codecs
import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from duio.errors import InputError
from duio.spec.readers.isolated import decoded_apart
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MAX_SIZE
from duio.spec.readers.numeric import check_shape
from duio.spec.readers.text import readable

BANNER = b"%%matrixmarket"


def read_matrix_market(path: Path) -> NDArray[Any]:
    """Coordinates or an array, general or symmetric."""
    with readable(path, MAX_MATRIX_BYTES):
        value = decoded_apart(_decode, path.read_bytes().removeprefix(codecs.BOM_UTF8) + b"\n")
    if isinstance(value, tuple):
        check_shape(value)
        raise InputError("claims more entries than it has room for. Save it again.")
    return np.asarray(value)


def _decode(file: bytes) -> Any:
    """An array, the shape of one that claims too much, or a `ValueError`."""
    try:
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(file))
        if max(rows, columns) > MAX_SIZE or entries > MAX_SIZE**2:
            return rows, columns
        matrix = scipy.io.mmread(io.BytesIO(file))
        return matrix.toarray() if hasattr(matrix, "toarray") else matrix
    except Exception as error:
        return ValueError(str(error) or type(error).__name__)
