"""A matrix from a MAT file of level 5, which MATLAB writes with -v6 and -v7.

SciPy decodes it. But SciPy unpacks whatever size a file claims, so it is handed only the variable
that is asked for, after a check of its size. And it runs in another process, as it can crash.
"""

import io
import os
import struct
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from inspect import signature
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy
from numpy.typing import NDArray

from duio.errors import InputError
from duio.messages import choose_variable
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MB
from duio.spec.readers.numeric import check_shape, from_compressed
from duio.worker import Worker

NOT_A_MATRIX = (
    "is text, a cell array or an object, not a matrix. For an ss model, run "
    "[A, B, C] = ssdata(sys) and save those."
)

_PEEK_BYTES, _MOST_VARIABLES = 1024, 10_000
_COMPRESSED, _STRUCT, _NUMERIC, _OPAQUE = 15, 2, range(5, 16), 17
_MEMORY_BYTES = 2048 * MB
_worker = cache(lambda pid: Worker())
"""One for each process, since a forked one must not share its parent's."""


def read_mat5(path: Path, steps: Sequence[str]) -> NDArray[Any]:
    """The variable `steps[0]`, or the field of a struct that the further steps lead to."""
    with path.open("rb") as file:
        header = file.read(128)
        order = "<" if header.endswith(b"IM") else ">"
        variables = dict(islice(_directory(file, order), _MOST_VARIABLES))
        name = choose_variable(steps[0] if steps else None, list(filter(None, variables)))
        start, size, kind, shape = variables[name]
        if kind != _STRUCT and kind not in _NUMERIC:
            raise InputError(NOT_A_MATRIX)
        check_shape(shape)
        if size > MAX_MATRIX_BYTES:
            raise InputError(f"unpacks to over {MAX_MATRIX_BYTES // MB} MB. Save the matrix alone.")
        alone = header + _unpack(file, start, order, 8 + size, whole=True)
    try:
        value = _worker(os.getpid()).call(_decode, name, alone)
    except ChildProcessError as error:
        value = ValueError(f"SciPy's reader {error}")
    if isinstance(value, ValueError):
        raise value
    for step in steps[1:]:
        if not isinstance(value, dict):
            raise InputError(NOT_A_MATRIX if value is None else "only a single struct has fields.")
        value = value[choose_variable(step, list(value))]
    if isinstance(value, dict | list):
        raise struct_error(list(value))
    if value is None:
        raise InputError(NOT_A_MATRIX)
    return value if isinstance(value, np.ndarray) else from_compressed(*value)


def struct_error(fields: Sequence[str]) -> InputError:
    """The error for a struct where a matrix is needed."""
    return InputError(f"is a struct. Add a dot and one of its fields: {list(fields[:12])}.")


def _directory(file: BinaryIO, order: str) -> Iterator[tuple[str, tuple[int, int, int, Any]]]:
    """Each variable's name, place, size, class and shape. SciPy's own list fails on an object."""
    start = file.tell()
    while len(tag := file.read(8)) == 8:
        data = _unpack(file, start, order, _PEEK_BYTES)
        size, flags, axes = struct.unpack_from(f"{order}4xI8xI8xI", data)
        axes = 0 if flags & 0xFF == _OPAQUE else axes // 4
        shape = struct.unpack_from(f"{order}{axes}i", data, 32)
        at = 32 + 4 * (axes + axes % 2) if axes else 24
        short, length = struct.unpack_from(f"{order}II", data, at)
        name = data[at + 4 :][: short >> 16] if short >> 16 else data[at + 8 :][:length]
        yield name.decode("latin-1"), (start, size, flags & 0xFF, shape)
        start = file.seek(start + 8 + struct.unpack(f"{order}II", tag)[1])


def _unpack(file: BinaryIO, start: int, order: str, most: int, whole: bool = False) -> bytes:
    """A variable with its tag, uncompressed, cut off after about `most` bytes."""
    file.seek(start)
    kind, size = struct.unpack(f"{order}II", tag := file.read(8))
    if kind != _COMPRESSED:
        return tag + file.read(min(size, most))
    stream = zlib.decompressobj()
    data = stream.decompress(file.read(min(size, 2 * most + 1024)), most + 1)
    if whole and not stream.eof:
        raise ValueError("a variable does not end at its checksum")
    return data


def _decode(name: str, file: bytes) -> Any:
    """In the worker: the variable as `_plain` gives it, or a `ValueError`."""
    if sys.platform == "linux":  # A field inside a struct may claim any size.
        import resource

        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    # Since SciPy 1.15 the default converts a sparse matrix, before its index has been checked.
    options = dict.fromkeys({"spmatrix"} & set(signature(scipy.io.loadmat).parameters), False)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _plain(scipy.io.loadmat(io.BytesIO(file), **options)[name])
    except Exception as error:
        return ValueError(str(error) or type(error).__name__)


def _plain(value: Any) -> object:
    """An array, a tuple for a sparse one, a dict for a struct, a list for several, or None."""
    if scipy.sparse.issparse(value):
        return value.shape, value.indptr, value.indices, value.data
    if type(value) is not np.ndarray:
        return None
    if (names := value.dtype.names) is None:
        return value if value.dtype.kind in "biufc" else None
    return {name: _plain(value[name].item()) for name in names} if value.size == 1 else list(names)
