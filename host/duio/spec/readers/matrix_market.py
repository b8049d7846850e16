"""A matrix from a Matrix Market file."""

import codecs
import io
from pathlib import Path
from typing import Any

import scipy

from duio.errors import InputError
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MAX_SIZE
from duio.spec.readers.numeric import check_shape
from duio.spec.readers.text import readable

BANNER = b"%%matrixmarket"


def read_matrix_market(path: Path, _: str | None) -> Any:
    """Coordinates or an array, general or symmetric."""
    with readable(path, MAX_MATRIX_BYTES):
        text = path.read_bytes().removeprefix(codecs.BOM_UTF8) + b"\n"
    rows, columns, entries, *_rest = scipy.io.mminfo(io.BytesIO(text))
    check_shape((rows, columns))
    if entries > MAX_SIZE**2:
        raise InputError("claims more entries than it has room for. Save it again.")
    return scipy.io.mmread(io.BytesIO(text))
