"""The operations of a step program, evaluated bit for bit as the generated code does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, assert_never

import numpy as np

from duio_codegen.integrity import GAUGE_MAX, VOID
from duio_codegen.program import (
    ROUND_MAX,
    TICK,
    TICK_BITS,
    WEIGHT_BITS,
    Advance,
    Combine,
    Consensus,
    Gauge,
    Ints,
    Limit,
    Op,
    Program,
    Rectify,
    Round,
    Screen,
    Select,
    Sign,
    Vector,
    wrapped,
)
from duio_codegen.supervision import supervisor_of

Action = Callable[[], None]
DTYPES = {"float64": np.float64, "float32": np.float32, "fixed32": np.int64}


@dataclass
class Conditions:
    """What the operations of one tick depend on besides signals."""

    heard: int = 0
    measured: bool = True
    starting: bool = True
    warm: bool = False
    part: int = TICK


def scaled(values: Vector, mantissa: Vector | int, shift: Vector | int) -> Vector:
    """values * mantissa / 2**shift, rounded to nearest with ties upwards."""
    result: Vector = (values * mantissa + ((1 << shift) >> 1)) >> shift
    return result


class Registers:
    """Every signal of a program in one array, and its operations bound to that array."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.fixed = program.numbers == "fixed32"
        sizes = [len(signal) for signal in program.signals.values()]
        # The last slot stays zero, and pads short rows.
        self.memory: Vector = np.zeros(sum(sizes) + 1, DTYPES[program.numbers])
        self._offset = dict(zip(program.signals, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.view = {
            name: self.memory[start : start + size]
            for (name, start), size in zip(self._offset.items(), sizes, strict=True)
        }
        self.now, self.supervisor = Conditions(), supervisor_of(program)

    def slots(self, name: str) -> Ints:
        """Where a signal stands in `memory`."""
        return np.arange(self._offset[name], self._offset[name] + len(self.view[name]))

    def store(self, name: str, values: Vector) -> None:
        """Set a signal from outside, or by `Advance`. In fixed point it saturates or wraps."""
        if self.fixed:
            form = self.program.formats[name]
            values = np.where(form.wraps, wrapped(values), values)
            values = self._saturate(values, form.limit, self.program.flag_base[name])
        self.view[name][:] = values

    def bind(self, ops: tuple[Op, ...]) -> list[Action]:
        """One call for each operation that has rows."""
        return [self._action(op) for op in ops if self.program.signals[op.target]]

    def _action(self, op: Op) -> Action:
        match op:
            case Combine():
                return self._fixed_sum(op) if self.fixed else self._float_sum(op)
            case Consensus():
                return self._consensus(op)
            case Sign():
                return self._sign(op)
            case Round():
                return self._round(op)
            case Rectify():
                source, target = self.view[op.source], self.view[op.target]
                return lambda: np.copyto(target, np.where(source > 0, source, 0))
            case Select():
                return self._select(op)
            case Advance():
                return self._advance(op)
            case Screen():
                return self._screen(op)
            case Limit():
                return self._limit(op)
            case Gauge():
                return self._gauge(op)
        assert_never(op)

    def _saturate(self, values: Vector, limit: Vector, base: int | None) -> Vector:
        over = np.abs(values) > limit
        if not np.count_nonzero(over):  # On short arrays, it is much quicker than any().
            return values
        if base is not None:
            code = base + int(np.flatnonzero(over)[-1])
            self.supervisor.saturated = max(self.supervisor.saturated, code)
        return np.asarray(np.clip(values, -limit, limit))

    def _padded(self, op: Combine, per_term: Vector, padding: float) -> Vector:
        """A table with a column for each row of `op`, which holds its terms top down."""
        rows = op.rows
        depth = int(np.diff(rows.start).max(initial=1))
        table = np.full((depth, len(rows)), padding, per_term.dtype)
        table[np.arange(len(per_term)) - rows.start[rows.row], rows.row] = per_term
        return table

    def _slots(self, op: Combine) -> Ints:
        source, element = self.program.locate(op)
        offsets = np.array([self._offset[name] for name in op.sources], np.int64)
        return self._padded(op, offsets[source] + element, len(self.memory) - 1)

    def _float_sum(self, op: Combine) -> Action:
        memory, target, now, slots = self.memory, self.view[op.target], self.now, self._slots(op)
        # Padding is -0, the one value whose addition changes no bit; an empty row is +0.
        weights = self._padded(op, op.rows.value.astype(memory.dtype), -1)
        weights[0, np.diff(op.rows.start) == 0] = 1
        limit = None if op.limit is None else np.full_like(target, op.limit)
        floor, condition = None if limit is None else -limit, op.condition
        accumulate = np.add.accumulate  # strictly in order, which sum is not

        def run() -> None:
            if condition and not getattr(now, condition):
                target[:] = 0
                return
            terms = memory[slots]
            terms *= weights
            total = (accumulate(terms) if len(terms) > 1 else terms)[-1]
            if limit is None or floor is None:
                target[:] = total
            else:
                np.minimum(np.maximum(total, floor), limit, out=target)

        return run

    def _fixed_sum(self, op: Combine) -> Action:
        assert op.fixed is not None
        memory, target, now, slots = self.memory, self.view[op.target], self.now, self._slots(op)
        fixed, condition = op.fixed, op.condition
        mantissa, shift = self._padded(op, fixed.mantissa, 0), self._padded(op, fixed.shift, 0)
        half = (1 << shift) >> 1
        limit = np.where(fixed.limit > 0, fixed.limit, 1 << 31)
        clamps, wraps = bool(fixed.limit.any()), bool(fixed.modular.any())
        base = self.program.flag_base[fixed.flags] if fixed.flags else None

        def run() -> None:
            if condition and not getattr(now, condition):
                target[:] = 0
                return
            total = np.add.reduce((memory[slots] * mantissa + half) >> shift)
            if wraps:  # Other rows stay exact, so that a wrong proof would show against the C.
                np.copyto(total, total.astype(np.int32), where=fixed.modular)
            target[:] = self._saturate(total, limit, base) << fixed.lift if clamps else total

        return run

    def _consensus(self, op: Consensus) -> Action:
        source, target, now = self.view[op.source], self.view[op.target], self.now
        share, leak, limit = (
            table.astype(self.memory.dtype) for table in consensus_tables(self.program, op)
        )
        floor, by_heard = -limit, len(share) > 1

        def times(values: Vector, weight: Any) -> Vector:
            return scaled(values, weight, WEIGHT_BITS) if self.fixed else values * weight

        def run() -> None:
            d = now.heard if by_heard else 0
            target[:] = mean = times(source, share[d])
            outside = np.abs(mean) > limit
            if np.count_nonzero(outside):
                edge = np.where(mean > 0, limit, floor)
                np.copyto(target, times(mean - edge, leak[d]) + edge, where=outside)

        return run

    def _sign(self, op: Sign) -> Action:
        source, target = self.view[op.source], self.view[op.target]

        def run() -> None:
            target[:] = (source > 0).astype(np.int8) - (source < 0)

        return run

    def _round(self, op: Round) -> Action:
        source, target = self.view[op.source], self.view[op.target]
        frac = self.program.formats[op.source].frac if self.fixed else None

        def run() -> None:
            if frac is not None:
                target[:] = (source + (1 << frac >> 1)) >> frac
            else:
                near = np.where(np.abs(source) < ROUND_MAX, source, 0)
                target[:] = (near + np.copysign(0.5, near).astype(near.dtype)).astype(np.int32)

        return run

    def _select(self, op: Select) -> Action:
        memory, target, via = self.memory, self.view[op.target], self.supervisor.via
        rows = np.arange(len(target))
        slots = np.full((len(self.program.links) + 1, len(rows)), len(memory) - 1)
        if op.hold:
            slots[:] = self._offset[op.target] + rows
        for row, options in enumerate(op.options):
            for link, (name, element) in options.items():
                slots[link + 1, row] = self._offset[name] + element
        sources = [self.program.slots[node] for node in op.source_nodes]

        def run() -> None:
            target[:] = memory[slots[np.array(via)[sources], rows]]

        return run

    def _screen(self, op: Screen) -> Action:
        source, target, supervisor = self.view[op.source], self.view[op.target], self.supervisor
        gates = [(k, gate) for k, gate in enumerate(gates_of(self.program, op).tolist()) if gate]

        def run() -> None:
            target[:] = source
            for k, gate in gates:
                if not abs(source[k]) <= gate:
                    supervisor.doubt(k)
            for k in range(len(target) * supervisor.troubled):
                if not supervisor.uses(k):
                    target[k] = 0

        return run

    def _limit(self, op: Limit) -> Action:
        source, target, rows = self.view[op.source], self.view[op.target], np.array(op.rows)
        scale = scales_of(self.program, op).astype(self.memory.dtype)
        every, last = vars(self.supervisor)["width"], list[int]()
        places = slice(min(op.widths), max(op.widths) + 1)
        opens, zeroes = not (op.switch and self.fixed), op.switch and not self.fixed
        chosen, limit = np.array(op.widths) - places.start, np.zeros_like(target)

        def run() -> None:
            if every[places] != last:
                last[:] = every[places]
                width = np.array(last)[chosen]
                limit[:] = width << scale if self.fixed else width.astype(scale.dtype) * scale
                limit[(width == VOID) & opens] = 1 << 31 if self.fixed else np.inf
            values = source[rows]
            held = np.where(np.abs(values) > limit, np.copysign(limit, values), values)
            if zeroes:
                held = np.where(limit > 0, values, 0)
            target[:] = values - held if op.outside else held

        return run

    def _gauge(self, op: Gauge) -> Action:
        memory, slots = self.memory, self.slots(op.source)[list(op.rows)]
        gauge = vars(self.supervisor)["gauge"]
        scale, shared = scales_of(self.program, op).astype(memory.dtype), len(set(op.gauges)) == 1

        def run() -> None:
            source = memory[slots]
            sizes = (source ^ source >> 31) >> scale if self.fixed else np.abs(source) * scale
            counts = np.fmin(sizes, GAUGE_MAX).astype(int).tolist()
            for place, count in zip(op.gauges, [max(counts)] if shared else counts, strict=False):
                gauge[place] = max(gauge[place], count)

        return run

    def _advance(self, op: Advance) -> Action:
        rate, target, now = self.view[op.rate], self.view[op.target], self.now

        def run() -> None:
            if op.whole:
                change = rate
            elif self.fixed:
                change = scaled(rate, now.part, TICK_BITS)
            else:
                change = rate * rate.dtype.type(now.part / TICK)
            self.store(op.target, target + change)

        return run


def consensus_tables(program: Program, op: Consensus) -> tuple[Vector, Vector, Vector]:
    """Share, leak and limit as the target holds them."""
    if program.numbers != "fixed32":
        return op.share, op.leak, op.limit
    return (
        np.rint(np.ldexp(op.share, WEIGHT_BITS)).astype(np.int64),
        np.rint(np.ldexp(op.leak, WEIGHT_BITS)).astype(np.int64),
        np.rint(np.ldexp(op.limit, program.formats[op.source].frac)).astype(np.int64),
    )


def gates_of(program: Program, op: Screen) -> Vector:
    """The gates as the target holds them."""
    if program.numbers != "fixed32":
        return op.gate
    return np.asarray(np.rint(np.ldexp(op.gate, program.formats[op.source].frac)), np.int64)


def scales_of(program: Program, op: Limit | Gauge) -> Vector:
    """In fixed point, each unit as a shift. In floats, a limit's unit, or one over a gauge's."""
    if program.numbers != "fixed32":
        return (
            1 / op.unit
            if isinstance(op, Gauge)
            else np.ones_like(op.unit)
            if op.switch
            else op.unit
        )
    frac = program.formats[op.source].frac[list(op.rows)]
    return np.asarray(np.clip(np.frexp(op.unit)[1] - 1 + frac, 0, 30))
