"""The keys that only format 1 has."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from duio.saved.keys import SavedDesign, SavedNode


class NodeKeys(SavedNode):
    F: object
    F_size: list[Annotated[float, Field(allow_inf_nan=False, gt=0)]]
    F_used: list[Annotated[int, Field(ge=0)]]
    step: dict[str, object]


class Keys(SavedDesign):
    nodes: Sequence[NodeKeys]
