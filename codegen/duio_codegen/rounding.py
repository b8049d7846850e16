"""What a number format adds to the bounds on the errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from duio_codegen.integrity import UNKNOWN, Counts, Integrity
from duio_codegen.program import Combine, Floats, Program

_LEAST_STEPS = 16


def _steps(tables: Integrity) -> int:
    """Roundings add up, to about a step of the last bit for each tick that an error lasts."""
    return max(2 << tables.fade, _LEAST_STEPS)


def in_floats(program: Program) -> Program:
    """The gains of kalman, and so its bounds, already allow for float32 in the scenario."""
    if (tables := program.supervision.integrity) is None or tables.tether:
        return program
    tables = replace(tables, rounding=_steps(tables) * 2.0**-24)
    return replace(program, supervision=replace(program.supervision, integrity=tables))


def with_rounding(exact: Sequence[Program], fixed: Sequence[Program]) -> list[Program]:
    """An output's scale that 16 bits cannot hold is a relative error of all that is estimated."""
    if fixed[0].supervision.integrity is None:
        return list(fixed)
    scale_error = max(map(_scale_error, exact, fixed))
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
