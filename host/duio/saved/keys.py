"""The keys of design.json, and the two forms of a matrix there."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from duio.errors import InputError
from duio.messages import at
from duio.model import Array
from duio.saved.jsontext import dense
from duio.spec.readers.limits import MAX_MAGNITUDE
from duio.spec.schema import Chance, Number, Table

FORMAT = 2
_DENSE_MAX = 64
_Size = Annotated[float, Field(allow_inf_nan=False, ge=0)]
_Range = Annotated[float, Field(allow_inf_nan=False, gt=0)]
_Poles = list[Annotated[list[Number], Field(min_length=2, max_length=2)]]


class SavedNode(Table):
    name: str
    W: list[Any]
    L: object
    P: object
    placed_poles: _Poles
    fixed_poles: _Poles
    bad_zeros: _Poles
    rank_condition: bool
    identifiable: list[bool]
    Ld: object


class SavedRanges(Table):
    quantities: list[_Size]
    outputs: dict[str, _Range]


class SavedBuild(Table):
    hash: str
    programs: list[dict[str, object]]


class SavedDesign(Table):
    """The keys that all formats share."""

    about: str
    format: int
    duio: str
    checksum: str
    design_hashes: dict[str, str]
    chi: _Size
    gamma: _Size
    chi_min: _Size
    gamma_min: _Size
    gamma_paper: _Size
    gamma_proof: _Size
    kappa: Chance
    radius: _Size | None = None
    warnings: list[str]
    system: object
    can: dict[str, object]
    ranges: dict[str, _Range]
    fixed_ranges: SavedRanges | None = None
    scale: list[_Range]
    Ad: object
    Bd: object
    nodes: Sequence[SavedNode]


class SavedFormat2(SavedDesign):
    builds: dict[str, SavedBuild]
    lists: dict[str, object]


def pack(matrix: Array) -> object:
    """A list of rows or, for a large matrix of mostly zeros, its shape and entries."""
    rows, columns = np.nonzero((matrix != 0) | np.signbit(matrix))
    if matrix.size and (matrix.size <= _DENSE_MAX or 8 * len(rows) > matrix.size):
        return dense(matrix)
    entries = zip(rows.tolist(), columns.tolist(), matrix[rows, columns].tolist(), strict=True)
    return {"shape": list(matrix.shape), "entries": list(map(list, entries))}


def unpack(key: str, value: object, shape: tuple[int, int]) -> Array:
    """The matrix that `pack` was given, which must have this shape."""
    with at(key):
        if not isinstance(value, dict):
            return _numbers(value, shape)
        entries = value.get("entries")
        if value.get("shape") != list(shape) or not isinstance(entries, list):
            raise InputError(f"must have the shape {list(shape)} and a list of entries.")
        with at("entries"):
            triples = _numbers(entries, (len(entries), 3))
        places = triples[:, :2]
        if ((places < 0) | (places >= shape) | (places % 1 != 0)).any():
            raise InputError(f"has an entry outside its {shape[0]} x {shape[1]} places.")
        matrix = np.zeros(shape)
        matrix[tuple(places.T.astype(np.intp))] = triples[:, 2]
        return matrix


def _numbers(rows: object, shape: tuple[int, int]) -> Array:
    if not (
        isinstance(rows, list)
        and len(rows) == shape[0]
        and all(isinstance(row, list) and len(row) == shape[1] for row in rows)
    ):
        raise InputError(f"must be a {shape[0]} x {shape[1]} matrix, as a list of rows.")
    for k, row in enumerate(rows, 1):
        if not set(map(type, row)) <= {int, float}:
            raise InputError(f"row {k} holds something other than a number.")
    with suppress(OverflowError):
        matrix = np.array(rows, np.float64).reshape(shape)
        if (np.abs(matrix) <= MAX_MAGNITUDE).all():
            return matrix
    raise InputError(f"holds a number that is not finite, or is above {MAX_MAGNITUDE:g}.")
