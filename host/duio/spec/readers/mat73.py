"""A matrix from a MAT file of version 7.3, which is HDF5 with the axes reversed."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from duio.error_text import choose_variable
from duio.errors import InputError
from duio.spec.readers.mat5 import NOT_A_MATRIX, struct_error

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC = ("double", "single", "logical", *_INTEGERS)
_ELSEWHERE = "points to data elsewhere, which duio does not follow. Save the matrix itself."


def read_mat73(path: Path, variable: str | None) -> Any:
    """A variable, or with dots in its name the field of a struct."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        item = file
        for step in variable.split(".") if variable else [choose_variable(None, _names(file))]:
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


def _matrix(item: Any) -> Any:
    if _class(item) == "struct":
        raise struct_error(_names(item))
    if _class(item) not in _NUMERIC:
        raise InputError(NOT_A_MATRIX)
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
        # A matrix of zeros has neither ir nor data.
        starts, rows, values = (
            _read(_child(item, name)).ravel() if name in item else np.zeros(0)
            for name in ("jc", "ir", "data")
        )
        return sparse.csc_array((values, rows, starts), shape)
    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    return _read(item).T


def _read(dataset: Any) -> NDArray[Any]:
    if dataset.is_virtual or dataset.external:
        raise InputError(_ELSEWHERE)
    return np.asarray(dataset[()])
