"""The binary points of a format 1 design, from the ranges in its file."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio.saved.format1.fixed_point import UnfitError
from duio.saved.keys import SavedRanges
from duio_codegen.program import Bools, Floats, Format, Program, Rows, Signal

VALUE_BITS = 28
_MAX_FRAC = 126


def choose_formats(programs: Sequence[Program], ranges: SavedRanges) -> list[dict[str, Format]]:
    """Formats on which all nodes agree. What can wrap does, at plus or minus its range."""
    wraps = np.zeros(len(ranges.quantities), bool)
    wraps[list(programs[0].drifting)] = True
    reach = np.array(ranges.quantities)
    absolute = [
        signal.measures
        for program in programs
        for signal in program.signals.values()
        if signal.measures is not None and not signal.relative
    ]
    if wraps.any():
        reach = _shared_reach(absolute, wraps, reach)
    return [
        {
            signal.name: _format(signal, reach, wraps, ranges.outputs)
            for signal in program.signals.values()
            if signal.measures is not None
        }
        for program in programs
    ]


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


def _format(signal: Signal, reach: Floats, wraps: Bools, outputs: Mapping[str, float]) -> Format:
    rows = signal.measures
    assert rows is not None
    span = rows.total(np.abs(rows.value) * reach[rows.column])
    if signal.name == "y":
        span = np.array([outputs.get(*pair) for pair in zip(signal.labels, span, strict=True)])
    around = np.zeros(len(signal))
    if not signal.relative:
        np.maximum.at(around, rows.row, (reach * wraps)[rows.column])
    wrapping = around > 0
    span = np.where(wrapping, around, np.where(span > 0, span, 1.0))
    frac = np.where(wrapping, 31, VALUE_BITS) - np.ceil(np.log2(span)).astype(np.int64)
    if (np.abs(frac) > _MAX_FRAC).any():
        raise UnfitError
    return Format(frac, np.where(wrapping, 1 << 31, 1 << VALUE_BITS), wrapping)
