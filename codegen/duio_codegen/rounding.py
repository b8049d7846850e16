"""What a number format adds to the bounds on the errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from duio_codegen.builder import Builder, Term
from duio_codegen.integrity import UNKNOWN, Counts, Integrity
from duio_codegen.program import Combine, Floats, Gauge, Op, Program, Rectify

_LEAST_STEPS = 16
_COEFFICIENTS = 2.0**-17
"""Of a range: a coefficient has 16 bits, and a value is mostly within a quarter of its range."""


def _steps(tables: Integrity) -> int:
    """Roundings add up, to about a step of the last bit for each tick that an error lasts."""
    return max(2 << tables.fade, _LEAST_STEPS)


def in_floats(program: Program) -> Program:
    """The gains of kalman already allow for the usual rounding, but not for that of far states."""
    if (tables := program.supervision.integrity) is None:
        return program
    tables = replace(
        tables, rounding=(_LEAST_STEPS if tables.tether else _steps(tables)) * 2.0**-24
    )
    program = replace(program, supervision=replace(program.supervision, integrity=tables))
    return program if tables.tether else _excusing(program, tables.rounding)


def _excusing(program: Program, share: float) -> Program:
    """A position is rounded the more the further it has gone, and that is no evidence."""
    gauge = next(
        (op for op in program.ops if isinstance(op, Gauge) and op.source == "innovation"), None
    )
    outputs, (source, element) = (op := _op(program, "yhat")).rows, program.locate(op)
    drifts = (np.take(op.sources, source) == "x") & np.isin(element, program.drifting)
    if gauge is None or not drifts.any():
        return program
    weights = np.zeros((len(outputs), len(program.signals["x"])))
    weights[outputs.row[drifts], element[drifts]] = share * np.abs(outputs.value[drifts])
    builder, far = Builder(), np.asarray(weights.any(axis=1))
    builder.signals = dict(program.signals)
    ahead = builder.local("positive_x", "x")
    above, excess, evidence, gauged = (
        builder.local(name, gauge.source)
        for name in ("positive_innovation", "excess", "unexplained", "gauge_unexplained")
    )
    terms = Term(above, 2.0), Term(gauge.source, -1.0), Term(ahead, -2 * weights)

    def part(own: Gauge, chosen: NDArray[np.bool_]) -> list[Op]:
        rows = tuple(np.flatnonzero(chosen).tolist())
        labels = tuple(program.signals[gauge.target].labels[k] for k in rows)
        builder.signals[own.target] = replace(builder.signals[own.target], labels=labels)
        places = tuple(own.gauges[k] for k in rows)
        return [replace(own, rows=rows, gauges=places, unit=own.unit[chosen])] * len(rows[:1])

    ops = [
        Rectify(ahead, f"{ahead} = max(x, 0)", "x"),
        Rectify(above, f"{above} = max(innovation, 0)", gauge.source),
        builder.combine(excess, "excess = |innovation| - rounding |x|", *terms, Term("x", weights)),
        Rectify(evidence, f"{evidence} = max(excess, 0)", excess),
        *part(replace(gauge, target=gauged, source=evidence), far),
        *part(gauge, ~far),
    ]
    at = program.ops.index(gauge)
    ops = [*program.ops[:at], *ops, *program.ops[at + 1 :]]
    return replace(program, signals=builder.signals, ops=tuple(ops))


def with_rounding(exact: Sequence[Program], fixed: Sequence[Program]) -> list[Program]:
    """An output's scale that 16 bits cannot hold is a relative error of all that is estimated."""
    if fixed[0].supervision.integrity is None:
        return list(fixed)
    scale_error = max(_COEFFICIENTS, *map(_scale_error, exact, fixed))
    return [_widened(program, scale_error) for program in fixed]


def _op(program: Program, target: str) -> Combine:
    """The equation itself, from which whole turns may then be taken."""
    names = target, f"raw_{target}"
    return next(op for op in program.ops if isinstance(op, Combine) and op.target in names)


def _scale_error(exact: Program, fixed: Program) -> float:
    """The largest relative error of a coefficient of the node's outputs."""
    given, held = (op.rows for op in (_op(exact, "miss"), _op(fixed, "miss")))
    shape = len(given), int(given.column.max(initial=0)) + 1
    wrong = np.zeros(shape)
    np.add.at(wrong, (held.row, held.column), held.value)
    values = wrong[given.row, given.column]
    return float(np.abs(values / given.value - 1).max(initial=0, where=values != 0))


def _widened(program: Program, scale_error: float) -> Program:
    tables, parts = program.supervision.integrity, list[Floats]()
    assert tables is not None
    for name in ("x", "uhat", "yhat"):
        form, sums = program.formats[name], _op(program, name).fixed
        assert sums is not None
        counts = _steps(tables) * 2.0**sums.lift + scale_error * form.limit * ~form.wraps
        parts.append(np.ldexp(counts, -form.frac))
    more = np.floor(np.hstack(parts) / tables.unit)

    def raised(counts: Counts, by: Floats, most: int = UNKNOWN) -> Counts:
        higher = np.maximum(counts, np.minimum(np.add(counts, by), most))
        return tuple(higher.astype(int).tolist())

    limit = raised(tables.limit, 2 * more * ~np.array(tables.stated), UNKNOWN - 1)
    tether = tables.tether
    if tether:
        rows = np.append(more, 0)[np.minimum(tether.rows, len(more)).astype(int)]
        tether = replace(tether, base=raised(tether.base, rows))
    tables = replace(tables, steady=raised(tables.steady, more), limit=limit, tether=tether)
    return replace(program, supervision=replace(program.supervision, integrity=tables))
