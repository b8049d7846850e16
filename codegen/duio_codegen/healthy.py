"""A program as it runs while nothing is late: without its limits, its gauges and its anchor."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from duio_codegen.control import ACTING
from duio_codegen.program import Combine, Gauge, Limit, Op, Program, Rows, Select


def when_healthy(program: Program) -> Program:
    """It gives the same x and uhat, bit for bit, if no limit is set and u is given as it acts."""
    same: dict[str, str] = {}
    zero, ops = set[str](), list[Op]()
    for op in program.ops:
        if op.target.startswith(ACTING):
            continue
        if isinstance(op, Limit):
            same[op.target] = op.source
            zero |= {op.target} if op.outside else set()
        elif isinstance(op, Combine) and op.sources and zero.issuperset(op.sources):
            zero.add(op.target)
        elif isinstance(op, Combine):
            op = _without(program, op, zero)
            ops.append(replace(op, sources=tuple(same.get(name, name) for name in op.sources)))
        elif not isinstance(op, Gauge):
            ops.append(op)
    read, kept = {signal.name for signal in program.with_role("state")}, list[Op]()
    for op in reversed(ops):
        if op.target in read or program.supervision.integrity is None:
            kept.insert(0, op)
            read.update(_sources(op))
    gone = {op.target for op in program.ops} - {op.target for op in kept}
    signals = {name: signal for name, signal in program.signals.items() if name not in gone}
    supervision = replace(program.supervision, integrity=None)
    healthy = replace(program, signals=signals, ops=tuple(kept), supervision=supervision)
    return renamed(replace(healthy, control=None), ACTING, "u")


def renamed(program: Program, old: str, new: str, but: Collection[str] = ()) -> Program:
    """Every sum reads another signal in place of one, but for the sums of those targets."""

    def convert(op: Op) -> Op:
        if not isinstance(op, Combine) or op.target in but or old not in op.sources:
            return op
        return replace(op, sources=tuple(new if name == old else name for name in op.sources))

    return program.rewritten(convert)


def _sources(op: Op) -> list[str]:
    if isinstance(op, Select):
        return [name for options in op.options for name, _ in options.values()]
    return list(op.sources) if isinstance(op, Combine) else [getattr(op, "source", "")]


def _without(program: Program, op: Combine, zero: set[str]) -> Combine:
    """Signals that are zero come last among an operation's sources, so no column moves."""
    count = sum(name not in zero for name in op.sources)
    if count == len(op.sources):
        return op
    assert zero.issuperset(op.sources[count:])
    kept, fixed = program.locate(op)[0] < count, op.fixed
    start = np.searchsorted(op.rows.row[kept], np.arange(len(op.rows) + 1))
    return replace(
        op,
        note=re.sub(rf" [+-] ({'|'.join(zero)})\b", "", op.note),
        sources=op.sources[:count],
        names=op.names[:count],
        rows=Rows(start, op.rows.column[kept], op.rows.value[kept]),
        fixed=fixed and replace(fixed, mantissa=fixed.mantissa[kept], shift=fixed.shift[kept]),
        tunable=None if op.tunable is None else op.tunable[kept],
    )
