"""Operations in 32-bit integers, with a proof by interval analysis that no sum overflows.

Every value that enters a step is clamped to its signal's limit, or wraps. From those limits each
row's sum of magnitudes is bounded in exact integers, and the row gets the finest binary point at
which that bound fits 31 bits. So no partial sum can overflow, in any order, for any input bits.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, assert_never

import numpy as np

from duio_codegen.arithmetic import scales_of
from duio_codegen.control import DEMAND, DEMAND_MAX
from duio_codegen.integrity import VOID
from duio_codegen.program import (
    WEIGHT_BITS,
    Advance,
    Combine,
    Consensus,
    FixedSum,
    Format,
    Gauge,
    Ints,
    Limit,
    Op,
    Program,
    ProgramError,
    Rectify,
    Round,
    Rows,
    Screen,
    Select,
    Sign,
    Stride,
)

INT_MAX = 2**31 - 1
MANTISSA_MAX = 2**15 - 1
"""Coefficients this short make a product two 32-bit multiplies, on a core with no longer one."""
MAX_LIFT = 12
"""The most low bits that a stored signal may lose to make room for its sum."""
MAX_LIFT_CLAMPED = 18
"""The same for the input estimate, whose large gain is meant to drive it into its clamp."""
_LOOSE = 8
"""A sum proved only to so many times its range is saturated: a compare buys bits."""
_WIDENINGS = 12
"""Tries at a wider range, before the design is refused."""
_MAX_SHIFT = 46
"""A 31-bit value times a 15-bit mantissa has nothing left after a longer shift."""
_TURN_BITS = 13
"""Binary places of what is rounded to a whole number."""
_MAX_CODE = 0xFFFF
"""`saturated` names a value in 16 bits."""


class _Operand(NamedTuple):
    value: float
    frac: int
    limit: int
    wraps: bool
    tunable: bool
    wide: bool


class _Target(NamedTuple):
    frac: int
    limit: int
    wraps: bool


class _Product(NamedTuple):
    term: int
    """Which of the row's operands it takes."""
    mantissa: int
    shift: int
    tunable: bool
    bound: int


class _Row(NamedTuple):
    products: list[_Product]
    frac: int
    bound: int
    limit: int = 0
    lift: int = 0
    modular: bool = False
    wraps: bool = False


class _NarrowEstimateError(Exception):
    """Its arguments are a signal, and the bits by which each element needs a wider range."""


def in_fixed_point(program: Program, formats: Mapping[str, Format]) -> Program:
    """The program in integers. No other node reads uhat or the anchor, so those take any range."""
    program = _with_safe_strides(program, formats)
    for _ in range(_WIDENINGS):
        fixed = _FixedPoint(program, formats)
        try:
            return replace(program.rewritten(fixed.convert), formats=fixed.formats)
        except _NarrowEstimateError as narrow:
            name, bits = narrow.args
            formats = {**formats, name: replace(formats[name], frac=formats[name].frac - bits)}
    raise ProgramError(
        f"Node {program.node}: the estimate of its unknown inputs has too high a gain for fixed32. "
        "Use float32."
    )


def _with_safe_strides(program: Program, formats: Mapping[str, Format]) -> Program:
    """Less the strides that are too long for the ranges. Shorter ones then do their work."""
    if not any(link.strides for link in program.links):
        return program
    trial = _FixedPoint(program, formats)

    def fits(stride: Stride) -> bool:
        try:
            rate = trial.convert(stride.ops[0])
        except ProgramError:
            return False
        # What wraps has no saturation of its own that would tell of a rate that was clamped.
        assert isinstance(rate, Combine)
        assert rate.fixed is not None
        return not rate.fixed.limit[formats[stride.ops[-1].target].wraps].any()

    links = (replace(link, strides=tuple(filter(fits, link.strides))) for link in program.links)
    return replace(program, links=tuple(links))


class _FixedPoint:
    """Converts one program's operations in order, and finds the formats of its locals."""

    def __init__(self, program: Program, formats: Mapping[str, Format]) -> None:
        self.program = program
        self.formats = dict(formats)
        if (codes := sum(len(program.signals[name]) for name in program.flag_base)) > _MAX_CODE:
            raise ProgramError(
                f"Node {program.node} would hold {codes} values, and fixed32 can tell only "
                f"{_MAX_CODE} apart when one saturates. Give it fewer links, or use the routed "
                "scheme or float32."
            )
        for op in program.all_ops():
            if isinstance(op, Advance):
                frac = formats[op.target].frac
                limit, wraps = np.full(len(frac), 1 << 30), np.zeros(len(frac), bool)
                self.formats[op.rate] = Format(frac, limit, wraps)
            elif isinstance(op, Round):
                # A turn needs few places to be told, and may come many at a time.
                ones = np.ones(len(program.signals[op.source]), np.int64)
                self.formats[op.source] = Format(_TURN_BITS * ones, ones << 30, ones < 0)
            elif isinstance(op, Select) and op.hold:
                # What may replace a stored signal must be in its format.
                for name in {name for options in op.options for name, _ in options.values()}:
                    self.formats[name] = formats[op.target]
        if program.control:
            zeros = np.zeros(len(program.signals[DEMAND]), np.int64)
            self.formats[DEMAND] = Format(zeros, zeros + DEMAND_MAX, zeros > 0)
        self._given, self._reached = set(self.formats), dict[str, Ints]()

    def convert(self, op: Op) -> Op:
        """The operation with the coefficients that integers can hold."""
        match op:
            case Combine():
                return self._combine(op)
            case Consensus():
                return self._consensus(op)
            case Sign():
                zeros = np.zeros(len(self.program.signals[op.target]), np.int64)
                self.formats[op.target] = Format(zeros, zeros + 1, zeros > 0)
                return op
            case Round():
                form = self.formats[op.source]
                most = (np.minimum(form.limit, self._reached[op.source]) >> form.frac) + 1
                self.formats[op.target] = Format(0 * form.frac, most, form.wraps)
                return op
            case Rectify():
                self.formats[op.target] = self.formats[op.source]
                return op
            case Select():
                self.formats.setdefault(op.target, self._selected(op))
                return op
            case Advance() | Gauge():
                return op
            case Limit():
                self.formats[op.target] = self._limited(op)
                return op
            case Screen():
                form = self.formats[op.target] = self.formats[op.source]
                counts = np.clip(np.rint(np.ldexp(op.gate, form.frac)), 1, 1 << 30)
                return replace(op, gate=np.ldexp(counts, -form.frac) * (op.gate > 0))
        assert_never(op)

    def _limited(self, op: Limit) -> Format:
        form, rows = self.formats[op.source], list(op.rows)
        widest = VOID << scales_of(replace(self.program, formats=self.formats), op)
        limit = (
            np.minimum(form.limit[rows], widest)
            if op.switch and not op.outside
            else form.limit[rows]
        )
        return Format(form.frac[rows], limit, form.wraps[rows])

    def _selected(self, op: Select) -> Format:
        frac, limit = np.zeros((2, len(op.options)), np.int64)
        for row, options in enumerate(op.options):
            forms = [(self.formats[name], element) for name, element in options.values()]
            (frac[row],) = {form.frac[element] for form, element in forms} or {0}
            limit[row] = max((form.limit[element] for form, element in forms), default=0)
        return Format(frac, limit, np.zeros(len(frac), bool))

    def _consensus(self, op: Consensus) -> Consensus:
        # With weights of at most one, neither the mean nor the result outgrows the source.
        form = self.formats[op.target] = self.formats[op.source]
        share, leak = (
            np.ldexp(np.rint(np.ldexp(table, WEIGHT_BITS)), -WEIGHT_BITS)
            for table in (op.share, op.leak)
        )
        limit = np.clip(np.rint(np.ldexp(op.limit, form.frac)), 1, np.maximum(form.limit, 1))
        return replace(op, share=share, leak=leak, limit=np.ldexp(limit, -form.frac))

    def _combine(self, op: Combine) -> Combine:
        sources = [self.formats[name] for name in op.sources]
        frac, limit, wraps = (
            np.hstack([np.zeros(0, np.int64), *(getattr(form, part) for form in sources)])
            for part in ("frac", "limit", "wraps")
        )
        column = op.rows.column
        tunable = np.zeros(len(column), bool) if op.tunable is None else op.tunable
        signals = [self.program.signals[name] for name in op.sources]
        wide = np.hstack([[], *(np.isin(range(len(own)), own.wide) for own in signals)])[column] > 0
        parts = (op.rows.value, frac[column], limit[column], wraps[column] > 0, tunable, wide)
        operands = list(map(_Operand, *(part.tolist() for part in parts)))
        targets: list[_Target | None] = [None] * len(op.rows)
        if op.target in self._given:
            form = self.formats[op.target]
            targets = list(
                map(_Target, form.frac.tolist(), form.limit.tolist(), form.wraps.tolist())
            )
        terms = [tuple(operands[start:end]) for start, end in pairwise(op.rows.start.tolist())]
        rows = [_row(*pair, op.difference, op.limit) for pair in zip(terms, targets, strict=True)]
        if op.bounded_by:
            form = self.formats[op.bounded_by]
            rows = list(map(_tightened, rows, terms, form.frac.tolist(), form.limit.tolist()))
        excess = np.array([row.lift for row in rows], np.int64)
        excess -= MAX_LIFT if op.limit is None else MAX_LIFT_CLAMPED
        if (excess > 0).any():
            signal = self.program.signals[op.target]
            if (
                op.target == "uhat"
                or signal.role == "anchor"
                or (signal.role == "local" and signal.measures)
            ):
                raise _NarrowEstimateError(op.target, np.maximum(excess, 0))
            index = int((excess > 0).argmax())
            raise ProgramError(self._refusal(op, index, rows[index]))
        return self._assemble(op, rows, frac)

    def _refusal(self, op: Combine, index: int, row: _Row) -> str:
        label, form = self.program.signals[op.target].labels[index], self.formats[op.target]
        return (
            f"Node {self.program.node}: cannot prove that the sum for {label} ({op.target}) fits "
            f"32 bits. It can reach {row.bound / 2.0**row.frac:.3g}, against a range of "
            f"{form.limit[index] / 2.0 ** form.frac[index]:.3g}. Widen the range of {label} in "
            "[ranges], narrow those of the signals that feed it, or lower decay."
        )

    def _assemble(self, op: Combine, rows: list[_Row], source_frac: Ints) -> Combine:
        frac, bound, limit, lift, modular, wraps = _columns([row[1:] for row in rows], 6)
        term, mantissa, shift, tunable, _ = _columns([p for row in rows for p in row.products], 5)
        self._reached[op.target] = bound << lift
        if op.target not in self._given:
            reach = np.where(limit > 0, limit << lift, bound)
            self.formats[op.target] = Format(frac + lift, reach, wraps > 0)
        counts = np.array([0] + [len(row.products) for row in rows])
        row_of = np.repeat(np.arange(len(rows)), counts[1:])
        column = op.rows.column[op.rows.start[row_of] + term]
        effective = np.ldexp(mantissa.astype(float), source_frac[column] - frac[row_of] - shift)
        stored = op.limit is None and op.target in self.program.flag_base
        flags = op.target if stored else op.bounded_by
        flags = flags if flags in self.program.flag_base else None
        return replace(
            op,
            rows=Rows(np.cumsum(counts), column, effective),
            fixed=FixedSum(mantissa, shift, limit, lift, modular > 0, flags),
            tunable=tunable > 0,
        )


def _columns(records: Sequence[Sequence[object]], width: int) -> Ints:
    return np.array(records, np.int64).reshape(-1, width).T


@lru_cache(maxsize=4096)
def _row(
    operands: tuple[_Operand, ...], target: _Target | None, difference: bool, clamp: float | None
) -> _Row:
    """One row's products and bound. `target` is None for a local, which takes the row's format."""
    if wrapping := [operand for operand in operands if operand.wraps]:
        frac = wrapping[0].frac
        assert all(abs(operand.value) == 1 and operand.frac == frac for operand in wrapping)
        assert target is None or (target.wraps and target.frac == frac)
        return _Row(_products(operands, frac), frac, 1 << 31, modular=True, wraps=not difference)
    frac = _natural_frac(operands) if target is None else target.frac
    while True:
        products = _products(operands, frac)
        if (bound := sum(product.bound for product in products)) <= INT_MAX:
            break
        frac -= max(1, bound.bit_length() - 32)
    if target is None:
        return _Row(products, frac, bound)
    lift, limit = target.frac - frac, target.limit
    if clamp is not None:
        limit = min(limit, round(clamp * 2.0**target.frac))
    limit = max(limit >> lift, 1)
    return _Row(products, frac, bound, limit if bound > limit or lift else 0, lift)


def _tightened(row: _Row, operands: tuple[_Operand, ...], frac: int, limit: int) -> _Row:
    """Saturate at twice the limit, where the proved bound is far beyond it.

    A large gain on such a bound would leave the next sum with few low bits.
    """
    if (
        row.modular
        or limit > INT_MAX // 2
        or math.ldexp(row.bound, frac - row.frac) <= _LOOSE * limit
    ):
        return row
    tight = _row(operands, _Target(frac, 2 * limit, wraps=False), difference=False, clamp=None)
    return tight if tight.lift <= MAX_LIFT else row


def _natural_frac(operands: Sequence[_Operand]) -> int:
    """The binary point that keeps all the resolution of the finest term."""
    return max(
        (
            # A sign or another short integer has no resolution to keep: its gain decides.
            o.frac + max(0, 16 - o.limit.bit_length()) - math.floor(math.log2(abs(o.value)))
            for o in operands
        ),
        default=0,
    )


def _products(operands: Sequence[_Operand], frac: int) -> list[_Product]:
    products = []
    for term, operand in enumerate(operands):
        weights = [operand.value]
        if 0.75 < operand.value < 1.25 and operand.value != 1:
            # A pole near one is set by its distance from one, which deserves all the bits.
            weights = [operand.value - 1, 1.0]
        for weight in weights:
            gain = math.ldexp(weight, frac - operand.frac)
            mantissa, shift, tunable = _coefficient(gain, operand.tunable and weight != 1)
            parts = [(mantissa, shift, tunable)]
            if operand.wide and (rest := gain - math.ldexp(mantissa, -shift)):
                parts.append(_coefficient(rest, tunable=False))
            for mantissa, shift, tunable in parts:
                largest = MANTISSA_MAX if tunable else abs(mantissa)
                if bound := (operand.limit * largest + (1 << shift >> 1)) >> shift:
                    products.append(_Product(term, mantissa, shift, tunable, bound))
    return products


def _coefficient(gain: float, tunable: bool) -> tuple[int, int, bool]:
    """The mantissa and shift nearest to a gain, and whether it can be calibrated after all."""
    # A gain that can be calibrated keeps a bit in hand, so that it can at least double.
    shift = min((14 if tunable else 15) - math.frexp(gain)[1], _MAX_SHIFT)
    mantissa = round(math.ldexp(gain, shift))
    if shift < 0:
        return mantissa << -shift, 0, False
    while not tunable and shift > 0 and mantissa % 2 == 0:
        mantissa, shift = mantissa // 2, shift - 1
    return mantissa, shift, tunable
