"""Logs that hold arrays by name: MAT, NPZ, and PX4's ULog. They are read in another process."""

import contextlib
import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from duio.errors import InputError
from duio.spec.readers.limits import MAX_SERIES_CELLS, MAX_SIZE

Columns = dict[str, Any]
"""Arrays of one length, by heading."""
ULOG = b"ULog\x01\x12\x35"
_DEPTH_MAX = 8


def _leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The columns of numbers in a value. A struct's are named with dots, and a matrix's as a[1]."""
    names = value if isinstance(value, dict) else getattr(getattr(value, "dtype", 0), "names", None)
    if names and depth < _DEPTH_MAX:
        for key in names:
            yield from _leaves(f"{name}.{key}".lstrip("."), value[key], depth + 1)
    elif isinstance(value, list) and depth < _DEPTH_MAX:
        for k, item in enumerate(value[:MAX_SIZE], 1):
            yield from _leaves(f"{name}[{k}]", item, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufU" and value.size > 1:
        array = value.squeeze()
        if array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and min(array.shape) <= MAX_SIZE:
            columns = array if len(array) < len(array.T) else array.T
            yield from ((f"{name}[{k}]", column) for k, column in enumerate(columns, 1))


def _by_length(variables: dict[str, Any]) -> dict[str, Columns]:
    """A table for each struct, and for the other arrays of each length."""
    tables: dict[tuple[str, int], Columns] = defaultdict(dict)
    for name, column in _leaves("", variables):
        source, dot, rest = name.partition(".")
        tables[source * bool(dot), len(column)][rest or name] = column
    sources = [source for source, _ in tables]
    return {
        source if sources.count(source) == 1 else f"{source} {length} rows".strip(): columns
        for (source, length), columns in tables.items()
    }


def read_npz(path: Path) -> dict[str, Columns]:
    """Nothing is unpickled."""
    with path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        if isinstance(archive, np.ndarray):
            return _by_length({"": archive})
        kept = {}
        for name in archive:
            with contextlib.suppress(ValueError):  # an array of objects
                kept[name] = archive[name]
        return _by_length(kept)


def read_mat(path: Path) -> dict[str, Columns]:
    """Of any version."""
    import h5py

    def plain(item: Any, depth: int = 0) -> Any:
        if isinstance(item, h5py.Group) and depth < _DEPTH_MAX:
            own = (key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink))
            return {key: plain(item[key], depth + 1) for key in own if not key.startswith("#")}
        here = isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)
        return item[()] if here and item.attrs.get("MATLAB_class") != b"char" else None

    with path.open("rb") as file:
        if h5py.is_hdf5(path):
            return _by_length(plain(h5py.File(file, "r")))
        variables = scipy.io.loadmat(file, simplify_cells=True)
    return _by_length({name: own for name, own in variables.items() if not name.startswith("__")})


def read_ulog(path: Path) -> dict[str, Columns]:
    """A table for each topic. A second instance of one is called topic_1."""
    from pyulog import ULog

    with contextlib.redirect_stdout(io.StringIO()):
        log = ULog(str(path))
    if log.file_corruption:
        raise InputError("is a damaged ULog file, with messages missing. Download it again.")
    tables = {}
    for topic in log.data_list:
        columns = {f"{k} [us]" if k == "timestamp" else k: own for k, own in topic.data.items()}
        tables[topic.name + f"_{topic.multi_id}" * bool(topic.multi_id)] = columns
    return tables


def checked(tables: dict[str, Columns]) -> dict[str, Columns]:
    """The same, if there is anything, and not too much."""
    if not tables:
        raise InputError("has no arrays of numbers. Save the time and each signal as plain arrays.")
    if sum(len(own) for columns in tables.values() for own in columns.values()) > MAX_SERIES_CELLS:
        raise InputError(f"has over the limit of {MAX_SERIES_CELLS:,} values. Split it.")
    return tables
