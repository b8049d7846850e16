"""The keys of design.json, and its matrices."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from duio.error_text import at
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.matrices import read_matrix
from duio.spec.schema import Chance, Number, Table

FORMAT = 3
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
    holds: list[str] | None = None


class SavedRanges(Table):
    quantities: list[_Size]
    outputs: dict[str, _Range]
    estimates: dict[str, _Range] = {}  # noqa: RUF012


class SavedStatistics(Table):
    noise: list[_Range]
    input_size: list[_Size]
    input_time: list[_Range]
    process_noise: list[_Range]
    state_size: list[_Range]
    delay: _Size
    patience: _Range
    assumed: list[str]
    lossy: bool = False


class SavedPrediction(Table):
    deviation: list[list[_Size]]
    bound: list[list[_Size]]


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
    reason: str = ""
    statistics: SavedStatistics | None = None
    prediction: SavedPrediction | None = None
    builds: dict[str, SavedBuild]
    lists: dict[str, object]


def unpack(key: str, value: object, shape: tuple[int, int]) -> Array:
    """A matrix as a spec writes it, but never as the name of a file. It must have this shape."""
    with at(key):
        matrix = read_matrix(value, None) if isinstance(value, list | dict) else None
        if matrix is None or (matrix.shape != shape and (matrix.size or all(shape))):
            raise InputError(f"must be a {shape[0]} x {shape[1]} matrix, as a list of rows.")
    return matrix.reshape(shape)
