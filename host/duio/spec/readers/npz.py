"""A matrix from a NumPy file. Headers are checked before data is read, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from duio.error_text import choose_variable
from duio.errors import InputError
from duio.spec.readers.limits import MAX_SIZE
from duio.spec.readers.numeric import check_shape, check_type, from_compressed, from_entries

_LARGEST_HEADER = 10_000


def read_npy(path: Path) -> NDArray[Any]:
    """The array that numpy.save wrote."""
    with path.open("rb") as file:
        return _array(file)


def read_npz(path: Path, variable: str | None) -> NDArray[Any]:
    """An array that numpy.savez wrote, or the matrix that scipy.sparse.save_npz wrote."""
    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("is a workbook or zip archive with no array. Save it as CSV or NPZ.")
        if {"format", "shape", "data"} <= set(names):
            return _sparse(partial(_member, archive, part=True))
        return _member(archive, choose_variable(variable, names))


def _member(archive: zipfile.ZipFile, name: str, part: bool = False) -> NDArray[Any]:
    entry = archive.getinfo(f"{name}.npy")
    # zipfile bounds what it unpacks at a time for these two methods only.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        raise InputError("is encrypted or packed in an unusual way. Save it with numpy.savez.")
    with archive.open(entry) as file:
        return _array(file, part)


def _array(file: IO[bytes], part: bool = False) -> NDArray[Any]:
    """A matrix, or with `part` one of the lists that make up a sparse matrix."""
    first = npy.read_magic(file) == (1, 0)
    if int.from_bytes(file.read(2 if first else 4), "little") > _LARGEST_HEADER:
        raise ValueError("the header is too long")
    file.seek(npy.MAGIC_LEN)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            "holds pickled Python objects, which duio never loads. Save an array of floats, or "
            "a sparse matrix with scipy.sparse.save_npz."
        )
    if not part:
        check_shape(shape)
        check_type(dtype)
    elif not 0 <= math.prod(shape) * max(dtype.itemsize, 1) <= 16 * MAX_SIZE**2:
        raise InputError(f"has more entries than the limit of {MAX_SIZE} x {MAX_SIZE} allows.")
    file.seek(0)
    array: NDArray[Any] = npy.read_array(file, allow_pickle=False)
    return array


def _sparse(part: Callable[[str], NDArray[Any]]) -> NDArray[Any]:
    shape = part("shape").tolist()
    check_shape(shape)
    layout = part("format").astype(str).item()
    if layout == "csc":
        return from_compressed(shape, part("indptr"), part("indices"), part("data"))
    if layout == "csr":
        return from_compressed(shape[::-1], part("indptr"), part("indices"), part("data")).T
    if layout == "coo":
        return from_entries(shape, part("row"), part("col"), part("data"))
    raise InputError("is sparse, but not in the csr, csc or coo format. Save it after .tocsr().")
