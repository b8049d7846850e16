"""A matrix in any of its forms: inline, by its entries, an array, or a file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from duio.error_text import at, count, shown
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.archives import is_mat4, read_mat4, read_numpy
from duio.spec.readers.isolated import Reader, read_apart
from duio.spec.readers.limits import MAX_ARCHIVE_BYTES, MAX_MAGNITUDE
from duio.spec.readers.mat5 import read_mat5
from duio.spec.readers.matrix_market import BANNER, read_matrix_market
from duio.spec.readers.matrix_text import check_order, read_text_matrix
from duio.spec.readers.numeric import as_matrix, check_shape, from_entries
from duio.spec.readers.text import readable

_FORMS = 'Write rows as [[0, 1], [0, -2]], or name a file: "A.csv", "model.mat:A", "model.npz:A".'


def read_matrix(value: Any, base: Path | None, orders: Sequence[Sequence[str]] = ()) -> Array:
    """A finite real matrix; a flat list is one row. Any labels are checked with `orders`."""
    if isinstance(value, str):
        return _from_file(value, base, orders)
    if isinstance(value, dict):
        return as_matrix(_from_table(value))
    if hasattr(value, "toarray"):
        return as_matrix(value)
    if hasattr(value, "__array__"):
        for labels in getattr(value, "axes", ()):  # those of a DataFrame or Series
            check_order(list(map(str, labels)), orders)
        return as_matrix(np.asarray(value))
    if isinstance(value, list):
        rows = value if any(isinstance(row, list) for row in value) else [value]
        check_shape((len(rows), max(len(row) if isinstance(row, list) else 1 for row in rows)))
        return as_matrix(_from_rows(rows))
    if type(value) in (int, float):
        return as_matrix(_from_rows([[value]]))
    raise InputError(f"{shown(value)} is not a matrix. {_FORMS}")


def read_points(value: Any) -> tuple[Array, Array]:
    """Times and values from [[t, value], ...]."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(rows, list) and rows and isinstance(rows[0], list) and len(rows[0]) == 2):
        raise InputError(f"must be pairs such as [[0, 1.5], [2, 0]], not {shown(value)}.")
    times, values = _from_rows(rows).T
    back = np.flatnonzero(np.diff(times) <= 0)
    if back.size:
        earlier, later = times[back[0] : back[0] + 2]
        raise InputError(f"t = {later:g} follows t = {earlier:g}. Give times that increase.")
    return times, values


def locate(name: str, base: Path | None) -> Path:
    """A file that a spec names, with either kind of slash."""
    return (base or Path()) / name.replace("\\", "/")


def _from_rows(rows: list[Any]) -> Array:
    for i, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise InputError(f"row {i} is {shown(row)}. Put each row in brackets.")
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {i} has {count(len(row), 'value')}, and row 1 has {len(rows[0])}. "
                "Give every row the same number."
            )
        for j, cell in enumerate(row, 1):
            if type(cell) not in (int, float) or not abs(cell) <= MAX_MAGNITUDE:
                raise InputError(
                    f"row {i}, column {j} is {shown(cell)}. Put a "
                    f"finite number there, without quotes and at most {MAX_MAGNITUDE:g} in size."
                )
    return np.array(rows, dtype=np.float64)


def _from_table(table: dict[str, Any]) -> Array:
    """{ shape = [rows, columns], entries = [[row, column, value], ...] }, counted from 0."""
    shape, entries = table.get("shape"), table.get("entries")
    sized = isinstance(shape, list) and [type(length) for length in shape] == [int, int]
    if len(table) != 2 or not sized or not isinstance(entries, list):
        raise InputError(f"a table needs shape = [rows, columns] and entries. {_FORMS}")
    with at("entries"):
        triples = _from_rows(entries) if entries else np.zeros((0, 3))
        if triples.shape[1] != 3:
            raise InputError("write each as [row, column, value].")
    matrix = from_entries(table["shape"], *triples.T)
    rows, columns = triples[:, :2].T.astype(np.intp)
    if len(set(zip(rows, columns, strict=True))) < len(rows):
        raise InputError("entries: a position is given twice. Remove one.")
    matrix[rows, columns] = triples[:, 2]  # Summing into zeros loses the sign of -0.0.
    return matrix


def _from_file(reference: str, base: Path | None, orders: Sequence[Sequence[str]]) -> Array:
    if not reference.strip() or reference.lstrip().startswith("["):
        raise InputError(f"{shown(reference)} is text, not a matrix. {_FORMS}")
    match = re.fullmatch(r"(.+\.\w+):([^/\\]+)", reference)
    name, variable = (match[1], match[2].strip()) if match else (reference, None)
    path = locate(name, base)
    with at(path), readable(path, MAX_ARCHIVE_BYTES), path.open("rb") as file:
        start = file.read(520)
    with at(f"{path}:{variable}" if variable else path), readable(path, MAX_ARCHIVE_BYTES):
        if reader := _reader(path, start, variable):
            return read_apart(reader, path, variable)
        return as_matrix(read_text_matrix(path, orders))


def _reader(path: Path, start: bytes, variable: str | None) -> Reader | None:
    """For a file that is known by its first bytes; None for plain text."""
    if start.startswith((b"PK", b"\x93NUMPY")):
        return read_numpy
    if b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520]):
        from duio.spec.readers.mat73 import read_mat73

        return read_mat73
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat5
    if is_mat4(start):
        return read_mat4
    if BANNER in start[:32].lower() and not variable:
        return read_matrix_market
    if path.suffix.lower() == ".mat":
        raise InputError("is not a MAT file of version 4 to 7.3. Save it again with save -v7.")
    if path.suffix.lower() in (".npz", ".npy", ".pkl", ".pickle"):
        raise InputError("is not a NumPy file, and duio never loads pickles. Use numpy.savez.")
    if variable:
        raise InputError("only MAT and NPZ files have variables. Remove the colon and the name.")
    return None
