"""A matrix from a MAT file of version 7.3, which is HDF5 with the axes reversed."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from duio.error_text import choose_variable
from duio.errors import InputError
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MAX_SIZE
from duio.spec.readers.mat5 import NOT_A_MATRIX, struct_error
from duio.spec.readers.numeric import check_shape, check_type, from_compressed

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC = ("double", "single", "logical", *_INTEGERS)
_ELSEWHERE = "points to data elsewhere, which duio does not follow. Save the matrix itself."


def read_mat73(path: Path, steps: Sequence[str]) -> NDArray[Any]:
    """The variable `steps[0]`, or the field of a struct that the further steps lead to."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        item = file
        for step in steps or [choose_variable(None, _names(file))]:
            if item is not file and _class(item) != "struct":
                plain = _class(item) in _NUMERIC
                raise InputError("only a struct has fields to name." if plain else NOT_A_MATRIX)
            item = _child(item, choose_variable(step, _names(item)))
        return _matrix(item)


def _names(group: Any) -> list[str]:
    if not isinstance(group, h5py.Group):
        raise InputError("is an empty struct. Name a matrix.")
    return [name for name in group if not name.startswith("#")]


def _class(item: Any) -> str:
    if "MATLAB_class" not in item.attrs:
        raise InputError("is in a struct array, or was not written by MATLAB. Save it alone.")
    name = item.attrs["MATLAB_class"]
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _child(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(_ELSEWHERE)
    return group[name]


def _matrix(item: Any) -> NDArray[Any]:
    if _class(item) == "struct":
        raise struct_error(_names(item))
    if _class(item) not in _NUMERIC:
        raise InputError(NOT_A_MATRIX)
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
        check_shape(shape)
        # A matrix of zeros has neither ir nor data.
        starts, rows, values = (
            _read(_child(item, name)).ravel() if name in item else np.zeros(0)
            for name in ("jc", "ir", "data")
        )
        return from_compressed(shape, starts, rows, values)
    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    check_shape(item.shape[::-1])
    return _read(item).T


def _read(dataset: Any) -> NDArray[Any]:
    if dataset.is_virtual or dataset.external:
        raise InputError(_ELSEWHERE)
    check_type(dataset.dtype)
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    if dataset.size > MAX_SIZE**2 or chunk > MAX_MATRIX_BYTES:
        raise InputError(f"has more entries than the limit of {MAX_SIZE} x {MAX_SIZE} allows.")
    return np.asarray(dataset[()])
