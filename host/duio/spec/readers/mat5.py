"""A matrix from a MAT file of level 5, which MATLAB writes with -v6 and -v7.

SciPy decodes it. But SciPy unpacks whatever size a file claims, so it is handed only the variable
that is asked for, after a check of its size. And it runs in another process, as it can crash.
"""

import atexit
import os
import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from threading import Lock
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

_PEEK_BYTES, _MOST_VARIABLES = 1024, 10_000
_COMPRESSED, _STRUCT, _NUMERIC, _OPAQUE = 15, 2, range(5, 16), 17
_WORKERS: dict[int, subprocess.Popen[bytes]] = {}
"""By the process that started it, since a forked one must not share its parent's."""
_LOCK = Lock()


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
        value = _decode(name, header + _unpack(file, start, order, 8 + size, whole=True))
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
    with _LOCK:
        if os.getpid() not in _WORKERS:
            _WORKERS[os.getpid()] = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("mat5_worker.py")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        worker = _WORKERS[os.getpid()]
        assert worker.stdin is not None
        assert worker.stdout is not None
        try:
            pickle.dump((name, file), worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except BaseException as error:
            _stop_worker()
            if isinstance(error, EOFError | OSError | pickle.PickleError):
                raise ValueError(f"SciPy's reader ended with status {worker.returncode}") from None
            raise


@atexit.register
def _stop_worker() -> None:
    if worker := _WORKERS.pop(os.getpid(), None):
        with suppress(OSError), worker:
            worker.kill()
