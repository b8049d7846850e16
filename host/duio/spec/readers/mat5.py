"""A matrix from a MAT file of level 5, which MATLAB writes with -v6 and -v7.

scipy.io.loadmat unpacks whatever size a file claims, and a damaged file can crash it. This reader
unpacks only the variable that is asked for, after checking its size.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from duio.errors import InputError
from duio.messages import choose_variable
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MB
from duio.spec.readers.numeric import check_shape, from_compressed

NOT_A_MATRIX = (
    "is text, a cell array or an object, not a matrix. For an ss model, run "
    "[A, B, C] = ssdata(sys) and save those."
)

_HEADER_BYTES, _PEEK_BYTES, _MOST_VARIABLES = 128, 1024, 10_000
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_STRUCT, _SPARSE, _NUMERIC, _OPAQUE = 2, 5, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200

Element = tuple[int, memoryview]
"""A data type, and the data."""


@dataclass(frozen=True)
class _Variable:
    name: str
    flags: int
    shape: list[int]
    parts: Iterator[Element]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF


def read_mat5(path: Path, steps: Sequence[str]) -> NDArray[Any]:
    """The variable `steps[0]`, or the field of a struct that the further steps lead to."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        places = dict(islice(_directory(file, order), _MOST_VARIABLES))
        places.pop("", None)
        file.seek(places[choose_variable(steps[0] if steps else None, list(places))])
        start = file.tell()
        size, data = _unpack(file, order, _PEEK_BYTES)
        if (peeked := _variable(data, order)).kind != _STRUCT:
            check_shape(peeked.shape)
        if size > MAX_MATRIX_BYTES:
            raise InputError(f"unpacks to over {MAX_MATRIX_BYTES // MB} MB. Save the matrix alone.")
        file.seek(start)
        variable = _variable(_unpack(file, order, size, whole=True)[1], order)
    for step in steps[1:]:
        variable = _field(variable, step, order)
    if variable.kind == _STRUCT:
        raise struct_error(_field_names(variable, order))
    return _matrix(variable, order)


def struct_error(fields: Sequence[str]) -> InputError:
    """The error for a struct where a matrix is needed."""
    return InputError(f"is a struct. Add a dot and one of its fields: {list(fields[:12])}.")


def _directory(file: BinaryIO, order: str) -> Iterator[tuple[str, int]]:
    """The name of each variable, and where it starts."""
    start = file.tell()
    while len(tag := file.read(8)) == 8:
        file.seek(start)
        yield _variable(_unpack(file, order, _PEEK_BYTES)[1], order).name, start
        start = file.seek(start + 8 + struct.unpack(f"{order}II", tag)[1])


def _unpack(file: BinaryIO, order: str, most: int, whole: bool = False) -> tuple[int, memoryview]:
    """The full size of the next variable, and at most `most` bytes of it."""
    kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind == _MATRIX:
        return size, memoryview(file.read(min(size, most)))
    if kind != _COMPRESSED:
        raise ValueError("a variable is of no known type")
    stream = zlib.decompressobj()
    data = stream.decompress(file.read(min(size, 2 * most + 1024)), 8 + most + 1)
    if whole and not stream.eof:
        raise ValueError("a variable does not end at its checksum")
    return struct.unpack_from(f"{order}II", data)[1], memoryview(data)[8:]


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # Up to four bytes share the tag.
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]
    raise ValueError("it ends too soon")


def _numbers(element: Element, order: str) -> NDArray[Any]:
    return np.frombuffer(element[1], order + _TYPES[element[0]])


def _variable(data: memoryview, order: str) -> _Variable:
    if not data:
        raise InputError("is empty. Give it a value, and save it again.")
    parts = _elements(data, order)
    flags = int(_numbers(next(parts), order)[0])
    shape = [] if flags & 0xFF == _OPAQUE else _numbers(next(parts), order)[:32].tolist()
    return _Variable(bytes(next(parts)[1]).decode(errors="replace"), flags, shape, parts)


def _field_names(variable: _Variable, order: str) -> list[str]:
    length = int(_numbers(next(variable.parts), order)[0])
    text = bytes(next(variable.parts)[1][:MB]).decode("latin-1")
    return [text[k : k + length].partition("\0")[0] for k in range(0, len(text), length)]


def _field(variable: _Variable, name: str, order: str) -> _Variable:
    if variable.kind != _STRUCT or variable.shape != [1, 1]:
        plain = variable.kind in (_STRUCT, _SPARSE, *_NUMERIC)
        raise InputError("only a single struct has fields to name." if plain else NOT_A_MATRIX)
    names = _field_names(variable, order)
    position = names.index(choose_variable(name, names))
    return _variable(next(islice(variable.parts, position, None))[1], order)


def _matrix(variable: _Variable, order: str) -> NDArray[Any]:
    if variable.kind not in (_SPARSE, *_NUMERIC):
        raise InputError(NOT_A_MATRIX)
    check_shape(variable.shape)
    if variable.flags & _COMPLEX:
        raise InputError("is complex. Give a real realisation of the plant.")
    if variable.kind != _SPARSE:
        return _numbers(next(variable.parts), order).reshape(variable.shape, order="F")
    rows, starts = (_numbers(part, order) for part in islice(variable.parts, 2))
    # MATLAB tags the bytes of a logical sparse matrix as doubles; all of them are true.
    logical = variable.flags & _LOGICAL
    values = np.ones(len(rows), bool) if logical else _numbers(next(variable.parts), order)
    return from_compressed(variable.shape, starts, rows, values)
