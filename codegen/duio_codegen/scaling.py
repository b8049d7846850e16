"""Binary points for the signals that a node stores, reads or sends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio_codegen.program import (
    VALUE_BITS,
    Bools,
    Floats,
    Format,
    Program,
    ProgramError,
    Rows,
    Signal,
)

_MAX_FRAC = 126
"""The conversions that go with the code hold each scale, and its inverse, as a float32."""
_OFFSET_RANGES = 6
"""An operating point of so many ranges, and a deviation of one more, still fit 32 bits."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """The largest magnitude of each quantity that `Signal.measures` refers to."""

    quantities: Floats
    outputs: Mapping[str, float] = field(default_factory=dict)
    """By label, where an output's range is not to follow from the quantities."""
    estimates: Mapping[str, float] = field(default_factory=dict)
    """By label, where the estimate of an input goes beyond the input's own range."""


def choose_formats(programs: Sequence[Program], ranges: Ranges) -> list[dict[str, Format]]:
    """Formats on which all nodes agree. What can wrap does, at plus or minus its range."""
    wraps = np.zeros(len(ranges.quantities), bool)
    wraps[drifting_states(programs)] = True
    reach = ranges.quantities.copy()
    absolute = [
        signal.measures
        for program in programs
        for signal in program.signals.values()
        if signal.measures is not None and not signal.relative
    ]
    for program in programs:
        rows, guard = program.signals["y"].measures, program.supervision.guard
        if rows and guard and guard.ranges:  # Such a difference does not wrap: see `_format`.
            least = np.array(guard.ranges)[rows.row] * (1 << 31 - VALUE_BITS) * wraps[rows.column]
            np.maximum.at(reach, rows.column, least)
    if wraps.any():
        reach = _shared_reach(absolute, wraps, reach)
    return [
        {
            signal.name: _format(signal, reach, wraps, ranges, program)
            for signal in program.signals.values()
            if signal.measures is not None
        }
        for program in programs
    ]


def drifting_states(programs: Sequence[Program]) -> list[int]:
    """The plant's states that drift, in whichever node holds them."""
    return sorted({int(program.states[k]) for program in programs for k in program.drifting})


def _shared_reach(measures: list[Rows], wraps: Bools, reach: Floats) -> Floats:
    """Quantities that wrap in one sum must wrap at the same distance."""
    first, other = [], []
    for rows in measures:
        row, column = rows.row[wraps[rows.column]], rows.column[wraps[rows.column]]
        same_row = row[1:] == row[:-1]
        first.append(column[:-1][same_row])
        other.append(column[1:][same_row])
    pairs = np.hstack(first), np.hstack(other)
    graph = sparse.coo_array((np.ones(len(pairs[0])), pairs), (len(reach), len(reach)))
    count, group = connected_components(graph, directed=False)
    widest = np.zeros(count)
    np.maximum.at(widest, group, reach)
    return np.asarray(widest[group])


def _of_estimates(reach: Floats, ranges: Ranges, uhat: Signal) -> Floats:
    """The anchor is held as a distance from the estimates, so it needs room for their overshoot."""
    wider = reach.copy()
    for label, column in zip(
        uhat.labels, uhat.measures.column if uhat.measures else (), strict=False
    ):
        wider[column] = ranges.estimates.get(label, reach[column])
    return wider


def _format(
    signal: Signal, reach: Floats, wraps: Bools, ranges: Ranges, program: Program
) -> Format:
    rows = signal.measures
    assert rows is not None
    if signal.relative and signal.role in ("anchor", "local"):
        reach = _of_estimates(reach, ranges, program.signals["uhat"])
    span = rows.total(np.abs(rows.value) * reach[rows.column])
    own = {"y": ranges.outputs, "yhat": ranges.outputs, "uhat": ranges.estimates}.get(
        signal.name, {}
    )
    span = (
        np.array([own.get(*pair) for pair in zip(signal.labels, span, strict=True)])
        if own
        else span
    )
    around = np.zeros(len(signal))
    if not signal.relative:
        np.maximum.at(around, rows.row, (reach * wraps)[rows.column])
    wrapping = around > 0
    span = np.maximum(span, np.abs(signal.offset or 0.0) / _OFFSET_RANGES)
    span = np.where(wrapping, around, np.where(span > 0, span, 1.0))
    frac = np.where(wrapping, 31, VALUE_BITS) - np.ceil(np.log2(span)).astype(np.int64)
    if len(unfit := np.flatnonzero(np.abs(frac) > _MAX_FRAC)):
        raise ProgramError(
            f"The range of {signal.labels[unfit[0]]}, {span[unfit[0]]:.3g}, is beyond what fixed32 "
            "can scale. Correct it in [ranges], or choose a unit nearer to its size."
        )
    if signal.name == "y" and (guard := program.supervision.guard) and guard.ranges:
        # A difference with a stated range is read as it is, or a wild reading could wrap into that.
        wrapping &= np.array(guard.ranges[: len(signal)]) == 0
    return Format(frac, np.where(wrapping, 1 << 31, 1 << VALUE_BITS), wrapping)
