"""A matrix from a MAT file of level 5, which MATLAB writes with -v6 and -v7.

SciPy decodes it. But SciPy fails on a file that also holds an object, such as an ss model, and on
Octave's text. So it gets only the matrix that is asked for.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from inspect import signature
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from duio.error_text import choose_variable
from duio.errors import InputError
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MB
from duio.spec.readers.numeric import check_shape

NOT_A_MATRIX = (
    "is text, a cell array or an object, not a matrix. For an ss model, run "
    "[A, B, C] = ssdata(sys) and save those."
)

_PEEK_BYTES, _MOST_VARIABLES = 1024, 10_000
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _NUMERIC, _OPAQUE = 2, range(5, 16), 17


def read_mat5(path: Path, variable: str | None) -> Any:
    """A variable, or with dots in its name the field of a struct."""
    steps = variable.split(".") if variable else []
    with path.open("rb") as file:
        header = file.read(128)
        order = "<" if header.endswith(b"IM") else ">"
        places = dict(islice(_directory(file, order), _MOST_VARIABLES))
        start = places[choose_variable(steps[0] if steps else None, list(filter(None, places)))]
        size, array = _unpack(file, start, order, _PEEK_BYTES)
        if size > MAX_MATRIX_BYTES:
            raise InputError(f"unpacks to over {MAX_MATRIX_BYTES // MB} MB. Save the matrix alone.")
        array = _unpack(file, start, order, size, whole=True)[1]
    for step in steps[1:]:
        if array.kind in _NUMERIC or (array.kind == _STRUCT and array.shape != [1, 1]):
            raise InputError("only a single struct has fields to name.")
        fields = array.fields()
        array = _Array(fields[choose_variable(step, list(fields))], order)
    if array.kind not in _NUMERIC:
        raise struct_error(list(array.fields()))
    check_shape(array.shape)
    alone = header + struct.pack(f"{order}II", _MATRIX, len(array.data)) + array.data
    # Since SciPy 1.15 the default converts a sparse matrix, before its index has been checked.
    options = dict.fromkeys({"spmatrix"} & set(signature(scipy.io.loadmat).parameters), False)
    *_, matrix = scipy.io.loadmat(io.BytesIO(alone), **options).values()
    return matrix


def struct_error(fields: Sequence[str]) -> InputError:
    """The error for a struct where a matrix is needed."""
    return InputError(f"is a struct. Add a dot and one of its fields: {list(fields[:12])}.")


class _Array:
    """The class, shape and name with which a variable or a field starts."""

    def __init__(self, data: bytes, order: str) -> None:
        if not data:
            raise InputError("is empty. Give it a value, and save it again.")
        self.data, self._order, self._at = data, order, 0
        self.kind = self._whole()[0] & 0xFF
        self.shape = [] if self.kind == _OPAQUE else self._whole()
        self.name = self._next().decode(errors="replace")

    def fields(self) -> dict[str, bytes]:
        if self.kind != _STRUCT:
            raise InputError(NOT_A_MATRIX)
        length, text = self._whole()[0], self._next()[:MB].decode("latin-1")
        names = [text[k : k + length].partition("\0")[0] for k in range(0, len(text), length)]
        fields = [(name, self._next() if self._at < len(self.data) else b"") for name in names]
        return dict(fields) | dict(reversed(fields))  # Of two with one name, the first counts.

    def _whole(self) -> list[int]:
        return list(np.frombuffer(self._next()[:128], f"{self._order}u4").tolist())

    def _next(self) -> bytes:
        kind, size = struct.unpack_from(f"{self._order}II", self.data, self._at)
        # Up to four bytes share the tag.
        start, size = (self._at + 4, kind >> 16) if kind >> 16 else (self._at + 8, size)
        self._at = start + size + -(start + size) % 8
        return self.data[start : start + size]


def _directory(file: BinaryIO, order: str) -> Iterator[tuple[str, int]]:
    """The name of each variable, and where it starts. SciPy's own list fails on an object."""
    start = file.tell()
    while len(tag := file.read(8)) == 8:
        yield _unpack(file, start, order, _PEEK_BYTES)[1].name, start
        start = file.seek(start + 8 + struct.unpack(f"{order}II", tag)[1])


def _unpack(file: BinaryIO, at: int, order: str, most: int, whole: bool = False) -> Any:
    """The full size of a variable, and an `_Array` of at most `most` bytes of it."""
    file.seek(at)
    kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind != _COMPRESSED:
        return size, _Array(file.read(min(size, most)), order)
    stream = zlib.decompressobj()
    data = stream.decompress(file.read(min(size, 2 * most + 1024)), 8 + most + 1)
    if whole and not stream.eof:
        raise ValueError("a variable does not end at its checksum")
    return struct.unpack_from(f"{order}II", data)[1], _Array(data[8:], order)
