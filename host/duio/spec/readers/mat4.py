"""A matrix from a MAT file of version 4, which Modelica tools write."""

import io
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import scipy
from numpy.typing import NDArray

from duio.error_text import choose_variable
from duio.errors import InputError
from duio.spec.readers.limits import MAX_MATRIX_BYTES
from duio.spec.readers.numeric import check_shape
from duio.spec.readers.text import readable

_WIDTHS = (8, 4, 4, 2, 2, 1)
_TEXT, _SPARSE = 1, 2


def byte_order(start: bytes) -> str | None:
    """That of a file which starts as version 4 does: with a type, a shape, and a name's length."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 20 else ():
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start)
        if kind // 100 == 10 * machine and imaginary < 2 and 0 < length < 256:
            return order
    return None


def read_mat4(path: Path, steps: Sequence[str]) -> NDArray[Any]:
    """SciPy gets only the variable that is asked for, as it allocates whatever a header claims."""
    with readable(path, MAX_MATRIX_BYTES):
        variables = {name: rest for name, *rest in _variables(path.read_bytes())}
    kind, shape, data = variables[choose_variable(".".join(steps) or None, list(variables))]
    if kind == _TEXT:
        raise InputError("is text, not a matrix. Name another variable.")
    if kind != _SPARSE:
        check_shape(shape)
    *_, matrix = scipy.io.loadmat(io.BytesIO(data)).values()
    check_shape(matrix.shape)
    array: NDArray[Any] = matrix.toarray() if kind == _SPARSE else matrix
    return array


def _variables(data: bytes) -> Iterator[tuple[str, Any, Any, Any]]:
    order, at = byte_order(data), 0
    while at < len(data):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data, at)
        end = at + 20 + length + rows * columns * (1 + imaginary) * _WIDTHS[kind // 10 % 10]
        if end > len(data):
            raise EOFError("a variable goes beyond the file's end")
        name = data[at + 20 : at + 20 + length].partition(b"\0")[0].decode("latin-1")
        yield name, kind % 10, (rows, columns), data[at:end]
        at = end
