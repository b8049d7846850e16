"""Operations in 32-bit integers, with a proof by interval analysis that no sum overflows.

Every value that enters a step is clamped to its signal's limit, or wraps. From those limits each
row's sum of magnitudes is bounded in exact integers, and the row gets the finest binary point at
which that bound fits 31 bits. So no partial sum can overflow, in any order, for any input bits.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, assert_never

import numpy as np

from duio_codegen.program import (
    WEIGHT_BITS,
    Advance,
    Combine,
    Consensus,
    FixedSum,
    Format,
    Ints,
    Op,
    Program,
    ProgramError,
    Rows,
    Select,
    Sign,
)

INT_MAX = 2**31 - 1
MANTISSA_MAX = 2**15 - 1
"""Coefficients this short make a product two 32-bit multiplies, on a core with no longer one."""
MAX_LIFT = 12
"""The most low bits that a stored signal may lose to make room for its sum."""
MAX_LIFT_CLAMPED = 18
"""The same for the input estimate, whose large gain is meant to drive it into its clamp."""
_MAX_SHIFT = 46


class _Operand(NamedTuple):
    column: int
    value: float
    frac: int
    limit: int
    wraps: bool
    tunable: bool


class _Product(NamedTuple):
    operand: _Operand
    mantissa: int
    shift: int

    @property
    def bound(self) -> int:
        largest = MANTISSA_MAX if self.operand.tunable else abs(self.mantissa)
        return (self.operand.limit * largest + (1 << self.shift >> 1)) >> self.shift


class _Row(NamedTuple):
    products: list[_Product]
    frac: int
    bound: int
    limit: int = 0
    lift: int = 0
    modular: bool = False
    wraps: bool = False


class FixedPoint:
    """Converts one program's operations in order, and finds the formats of its locals."""

    def __init__(self, program: Program, formats: Mapping[str, Format]) -> None:
        self.program = program
        self.formats = dict(formats)
        for op in program.all_ops():
            if isinstance(op, Advance):
                frac = formats[op.target].frac
                limit, wraps = np.full(len(frac), 1 << 30), np.zeros(len(frac), bool)
                self.formats[op.rate] = Format(frac, limit, wraps)
            elif isinstance(op, Select) and op.hold:
                # What may replace a stored signal must be in its format.
                for name in {name for options in op.options for name, _ in options.values()}:
                    self.formats[name] = formats[op.target]
        self._given = set(self.formats)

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
            case Select():
                self.formats.setdefault(op.target, self._selected(op))
                return op
            case Advance():
                return op
        assert_never(op)

    def _selected(self, op: Select) -> Format:
        frac, limit = np.zeros((2, len(op.options)), np.int64)
        for row, options in enumerate(op.options):
            forms = [(self.formats[name], element) for name, element in options.values()]
            (frac[row],) = {form.frac[element] for form, element in forms}
            limit[row] = max(form.limit[element] for form, element in forms)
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
        sources, elements = self.program.locate(op)
        operands: list[_Operand] = []
        for source, element, column, value in zip(
            sources, elements, op.rows.column.tolist(), op.rows.value.tolist(), strict=True
        ):
            form = self.formats[op.sources[source]]
            frac, limit = int(form.frac[element]), int(form.limit[element])
            tunable = op.tunable is not None and bool(op.tunable[len(operands)])
            operands.append(_Operand(column, value, frac, limit, form.wraps[element], tunable))
        rows = [
            self._row(op, index, operands[start:end])
            for index, (start, end) in enumerate(pairwise(op.rows.start))
        ]
        return self._assemble(op, rows)

    def _row(self, op: Combine, index: int, operands: list[_Operand]) -> _Row:
        given = self.formats[op.target] if op.target in self._given else None
        wrapping = [operand for operand in operands if operand.wraps]
        if wrapping:
            frac = wrapping[0].frac
            assert all(abs(o.value) == 1 and o.frac == frac for o in wrapping), op.note
            assert given is None or (given.wraps[index] and given.frac[index] == frac), op.note
            products = _products(operands, frac)
            return _Row(products, frac, 1 << 31, modular=True, wraps=not op.difference)
        finest = _natural_frac(operands) if given is None else int(given.frac[index])
        frac = finest
        while (bound := _bound(products := _products(operands, frac))) > INT_MAX:
            frac -= max(1, bound.bit_length() - 32)
        if given is None:
            return _Row(products, frac, bound)
        lift, limit = finest - frac, int(given.limit[index])
        if lift > (MAX_LIFT if op.limit is None else MAX_LIFT_CLAMPED):
            raise ProgramError(self._refusal(op, index, bound / 2**frac, limit / 2**finest))
        if op.limit is not None:
            limit = min(limit, round(op.limit * 2.0**finest))
        limit = max(limit >> lift, 1)
        return _Row(products, frac, bound, limit if bound > limit or lift else 0, lift)

    def _refusal(self, op: Combine, index: int, bound: float, limit: float) -> str:
        label = self.program.signals[op.target].labels[index]
        return (
            f"Node {self.program.node}: cannot prove that the sum for {label} ({op.target}) fits "
            f"32 bits. It can reach {bound:.3g}, against a range of {limit:.3g}. Widen the range "
            f"of {label} in [ranges], narrow those of the signals that feed it, or lower decay."
        )

    def _assemble(self, op: Combine, rows: list[_Row]) -> Combine:
        def column(values: list[int]) -> Ints:
            return np.array(values, np.int64)

        if op.target not in self._given:
            self.formats[op.target] = Format(
                column([row.frac for row in rows]),
                column([row.bound for row in rows]),
                column([row.wraps for row in rows]) > 0,
            )
        terms = [(row, product) for row in rows for product in row.products]
        effective = [math.ldexp(p.mantissa, p.operand.frac - r.frac - p.shift) for r, p in terms]
        fixed = FixedSum(
            column([product.mantissa for _, product in terms]),
            column([product.shift for _, product in terms]),
            column([row.limit for row in rows]),
            column([row.lift for row in rows]),
            column([row.modular for row in rows]) > 0,
            flags=op.limit is None and op.target in self.program.flag_base,
        )
        start = np.cumsum(column([0] + [len(row.products) for row in rows]))
        columns = column([product.operand.column for _, product in terms])
        tunable = column([product.operand.tunable for _, product in terms]) > 0
        quantised = Rows(start, columns, np.array(effective))
        return replace(op, rows=quantised, fixed=fixed, tunable=tunable)


def _natural_frac(operands: list[_Operand]) -> int:
    """The binary point that keeps all the resolution of the finest term."""
    return max(
        (
            # A sign or another short integer has no resolution to keep: its gain decides.
            o.frac + max(0, 16 - o.limit.bit_length()) - math.floor(math.log2(abs(o.value)))
            for o in operands
        ),
        default=0,
    )


def _bound(products: list[_Product]) -> int:
    return sum(product.bound for product in products)


def _products(operands: list[_Operand], frac: int) -> list[_Product]:
    products = []
    for operand in operands:
        weights = [operand.value]
        if 0.75 < operand.value < 1.25 and operand.value != 1:
            # A pole near one is set by its distance from one, which deserves all the bits.
            weights = [operand.value - 1, 1.0]
        for weight in weights:
            tunable = operand.tunable and weight != 1
            product = _product(operand._replace(tunable=tunable), weight, frac)
            if product.bound:
                products.append(product)
    return products


def _product(operand: _Operand, weight: float, frac: int) -> _Product:
    gain = math.ldexp(weight, frac - operand.frac)
    # A gain that can be calibrated keeps a bit in hand, so that it can at least double.
    shift = min((14 if operand.tunable else 15) - math.frexp(gain)[1], _MAX_SHIFT)
    mantissa = round(math.ldexp(gain, shift))
    if shift < 0:
        return _Product(operand._replace(tunable=False), mantissa << -shift, 0)
    while not operand.tunable and shift > 0 and mantissa % 2 == 0:
        mantissa, shift = mantissa // 2, shift - 1
    return _Product(operand, mantissa, shift)
