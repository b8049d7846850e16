"""Which scheme suits a spec."""

import math
from typing import NamedTuple

from duio.synthesis.design import Design
from duio.synthesis.schemes import SCHEMES
from duio_codegen.packet import packet_size

_COMPARED_UP_TO = 15_000
"""Nodes times states: a platoon of 70."""


class Option(NamedTuple):
    """One scheme on this spec."""

    scheme: str
    error: float
    """Predicted; infinite if it is unstable."""
    kappa: float
    message_bytes: int
    """Of the longest message, in a 32-bit number format."""


class Advice(NamedTuple):
    """The schemes looked at, and the best if they were compared and any is stable."""

    options: tuple[Option, ...]
    recommended: str | None


def advise(design: Design, compare: bool = False) -> Advice:
    """Design the spec in every scheme, and predict each one's settled error.

    That triples the work, so without `compare` a very large system gets its own scheme's alone.
    """
    system = design.system
    if not compare and len(system.nodes) * len(system.plant.states) > _COMPARED_UP_TO:
        return Advice((_option(design),), None)
    options = tuple(_option(design.in_scheme(scheme)) for scheme in SCHEMES)
    best = min(options, key=lambda o: o.error / SCHEMES[o.scheme].preference)
    return Advice(options, best.scheme if best.error < math.inf else None)


def _option(design: Design) -> Option:
    sizes = [
        packet_size(len(link.outbound.source_nodes), len(program.signals[link.outbound.signal]))
        for program in design.programs
        for link in program.links
    ]
    scheme, kappa = design.system.settings.scheme, design.sampling.kappa
    return Option(scheme, design.predicted_error(), kappa, max(sizes, default=0))
