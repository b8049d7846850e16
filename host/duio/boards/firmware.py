"""What a board needs to know of a node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Firmware:
    """One node's generated code, with the adapter that the HIL server calls."""

    node: str
    design_hash: str
    """Sixteen hexadecimal digits."""
    lang: Literal["c", "micropython"]
    numbers: Literal["float32", "fixed32"]
    sources: Mapping[str, str]
    """Text by file name; among them duio_node.h and duio_node.c, or duio_node.py."""
    request_max: int
    """The longest payload of a step request, in bytes."""
    reply_max: int
    """The longest payload of its reply."""
