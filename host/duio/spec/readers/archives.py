"""Matrices that NumPy and SciPy read as they are: NPY, NPZ, and MAT of version 4."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from duio.error_text import choose_variable
from duio.errors import InputError


def read_numpy(path: Path, variable: str | None) -> Any:
    """What numpy.save, numpy.savez or scipy.sparse.save_npz wrote. Nothing is unpickled."""
    try:
        with path.open("rb") as file:
            if isinstance(archive := np.load(file, allow_pickle=False), np.ndarray):
                return archive
            names = [name[:-4] for name in archive.zip.namelist() if name.endswith(".npy")]
            if not names:
                raise InputError(
                    "is a workbook or zip archive with no array. Save it as CSV or NPZ."
                )
            if {"format", "shape", "data"} <= set(names):
                return scipy.sparse.load_npz(path)
            return archive[choose_variable(variable, names)]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            "holds pickled Python objects, which duio never loads. Save an array of floats, or "
            "a sparse matrix with scipy.sparse.save_npz."
        ) from None


def is_mat4(start: bytes) -> bool:
    """Whether a file starts as version 4 does: with a type, a shape, and a name's length."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 20 else ():
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start)
        if kind // 100 == 10 * machine and imaginary < 2 and 0 < length < 256:
            return True
    return False


def read_mat4(path: Path, variable: str | None) -> Any:
    """Modelica tools write this version."""
    kinds = {name: kind for name, _, kind in scipy.io.whosmat(path, appendmat=False)}
    if kinds[name := choose_variable(variable, list(kinds))] == "char":
        raise InputError("is text, not a matrix. Name another variable.")
    return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
