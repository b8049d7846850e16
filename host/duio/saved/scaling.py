"""The scaling table of a fixed-point design."""

from collections.abc import Sequence
from typing import NamedTuple

from duio.saved.ranges import peaks
from duio.synthesis.design import Design
from duio_codegen.program import Program
from duio_codegen.rendering import fields


class Scale(NamedTuple):
    """One state, input or output in fixed point."""

    name: str
    unit: str
    range: float
    resolution: float
    wraps: bool
    used: float | None
    """The part of the range that the scenario needs, if there is one to tell."""


def scaling_table(design: Design, programs: Sequence[Program]) -> list[Scale]:
    """A row for each name. An output named like a state has its own only if its format differs."""
    plant = design.system.plant
    peak: dict[str, float] = {}
    if design.spec.scenario:
        seen = peaks(design)
        quantities = zip(plant.states + plant.inputs, seen.quantities.tolist(), strict=True)
        peak = {**seen.outputs, **dict(quantities)}
    rows = [
        Scale(
            field.label,
            field.unit,
            field.reach,
            2.0**-field.frac,
            field.wraps,
            peak[field.label] / field.reach if field.label in peak else None,
        )
        for signal in ("x", "u", "uhat", "y")
        for program in (programs[:1] if signal == "x" else programs)
        for field in fields(program, signal)
    ]
    return list(dict.fromkeys(rows))
