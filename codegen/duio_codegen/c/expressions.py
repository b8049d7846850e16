"""Blocks of statements in C."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import chain, count
from typing import NamedTuple, assert_never

import numpy as np

from duio_codegen.blocks import Block, Element, Place
from duio_codegen.program import VALUE_BITS, Program
from duio_codegen.rendering import filled, title
from duio_codegen.statements import (
    GAINS,
    TABLE,
    VIA,
    Admit,
    Hold,
    Measure,
    Move,
    Nearest,
    Pick,
    Positive,
    Signum,
    SoftClamp,
    Statement,
    Sum,
    Weight,
    terms_of,
)
from duio_codegen.text import comment, identifier

TYPES = {"float64": "double", "float32": "float", "fixed32": "int32_t"}
_WIDTH = 84
_SPELT_OUT_MAX = 24
"""In a loop over a table's rows, so many floats of a row are written out: that halves the time."""


class Names:
    """The constants that one C file defines for its statements."""

    def __init__(self) -> None:
        self.limits: dict[tuple[str, str], tuple[str, str]] = {}
        """The macro that stands for each clamp and its first use, by stem and value."""
        self.indices: dict[str, int] = {}

    def limit(self, stem: str, value: str, place: str) -> str:
        """The macro for a clamp."""
        earlier = sum(key[0] == stem for key in self.limits)
        name = f"DUIO_{stem}" + f"_{earlier + 1}" * (earlier > 0)
        return self.limits.setdefault((stem, value), (name, place))[0]

    def index(self, label: str, array: str, value: int) -> str:
        """The name of an index: by its label, or by its array too where that is needed."""
        longer = (f"at_{array}_{label}" + f"_{k}" * (k > 1) for k in count(1))
        names = chain([f"at_{label}"], longer)
        return next(name for name in names if self.indices.setdefault(name, value) == value)


class Index(NamedTuple):
    """A loop's index: an expression of the pass, which may look into a table."""

    name: str
    expression: str
    table: tuple[int, ...] = ()


class Text(NamedTuple):
    """A block, ready for the template."""

    title: str
    passes: int
    indices: list[Index]
    lines: list[str]
    rolled: bool
    """To unroll it would cost much flash."""


def literal(program: Program, value: float) -> str:
    """A constant that the compiler reads back to the same bits."""
    if program.numbers == "fixed32":
        return str(int(value))
    return f"{np.float32(value)!s}f" if program.numbers == "float32" else repr(float(value))


class Writer:
    """Spells statements, given the C name of each array."""

    def __init__(
        self, program: Program, prefix: str, arrays: Mapping[str, str], names: Names
    ) -> None:
        self.program, self.prefix, self.arrays, self.names = program, prefix, arrays, names
        self._pointed: dict[str, str] = {}
        self._looped = False
        self.fixed = program.numbers == "fixed32"
        self.zero = literal(program, 0)

    def block(self, block: Block, note: str = "") -> Text:
        """Each stage under its equation, unless that is `note`."""
        lines, self._looped = self._pointers(block), block.passes > 1
        for statement in block.statements:
            if statement.note != note:
                note = statement.note
                lines.append(f"/* {comment(note)} */")
            lines += self._statement(statement).split("\n")
        indices = []
        for cursor in block.cursors:
            if cursor.stride is None:
                indices.append(Index(cursor.name, f"first_{cursor.name}[pass]", cursor.values))
            else:
                step = "pass" if cursor.stride == 1 else f"({cursor.stride}u * pass)"
                start = f"{cursor.values[0]}u + " if cursor.values[0] else ""
                indices.append(Index(cursor.name, start + step))
        rolled = all(isinstance(s.kind, Hold | Measure | Pick) for s in block.statements)
        return Text(title(block), block.passes, indices, lines, rolled)

    def _pointers(self, block: Block) -> list[str]:
        """In a loop each array is indexed once, which spares the core an addition per element."""
        places = [place for s in block.statements for place in s.places]
        self._pointed = {
            p.array: p.cursor
            for p in places
            if isinstance(p, Element) and p.cursor and p.offset and (p.label or p.array == VIA)
        }
        written = {s.target.array for s in block.statements if isinstance(s.target, Element)}
        lines = [
            f"{'const ' * (array not in written)}"
            f"{'uint8_t' if array == VIA else TYPES[self.program.numbers]} "
            f"*const {self._pointer(array)} = &{self._array(array)}[{cursor}];"
            for array, cursor in self._pointed.items()
        ]
        return [*lines, ""] if lines else []

    def _array(self, array: str) -> str:
        if array.startswith(TABLE):
            return f"gain_{array.removeprefix(TABLE)}"
        return f"{self.prefix}_{array}" if array.startswith(GAINS) else self.arrays[array]

    def _pointer(self, array: str) -> str:
        return "this_" + self.arrays[array].removeprefix("self->")

    def _statement(self, statement: Statement[Place]) -> str:
        target = statement.target
        start = self._place(target)
        if isinstance(target, str):
            start = f"const {TYPES[self.program.numbers]} {start}"
        text = f"{start} = " * (not isinstance(statement.kind, Measure))
        text += f"{self._value(statement)};"
        if len(text) <= _WIDTH:
            return text.replace("\n", " ")
        return "\n".join(filled(text.split("\n"), _WIDTH, "    "))

    def _place(self, place: Place) -> str:
        if isinstance(place, str):
            return place
        if place.array in self._pointed:
            return f"{self._pointer(place.array)}[{self._index(place._replace(cursor=None))}]"
        return f"{self._array(place.array)}[{self._index(place)}]"

    def _index(self, place: Element) -> str:
        if place.cursor or not place.label:
            return _subscript(place)
        array = self.arrays[place.array].removeprefix("self->").removesuffix("_held")
        return self.names.index(place.label, array, place.offset)

    def _value(self, statement: Statement[Place]) -> str:
        """The right-hand side, with a line break wherever one may go."""
        kind, target = statement.kind, statement.target
        if isinstance(kind, Sum):
            return self._limited(kind, self._sum(kind, statement), target)
        args = [self._place(arg) for arg in statement.args]
        match kind:
            case Admit():
                output = statement.args[1]
                assert isinstance(output, Element)
                call = f"(self, {_subscript(output, 'u')}, {args[0]}"
                gate = literal(self.program, kind.gate)
                return f"gated{call}, {gate})" if kind.gate else f"if_used{call})"
            case SoftClamp():
                limit = (
                    args[1] if kind.limit is None else self._named("H_GAMMA", kind.limit, target)
                )
                return f"soft_clamp({args[0]}, share, {limit}, leak)"
            case Signum():
                return f"sign({args[0]})"
            case Positive():
                return f"({args[0]} > {self.zero}) ? {args[0]} : {self.zero}"
            case Nearest():
                return (
                    f"shift_round({args[0]}, {kind.shift}u)"
                    if self.fixed
                    else f"nearest({args[0]})"
                )
            case Pick():
                value = self._place(target) if kind.hold else self.zero
                for link, option in reversed(list(zip(kind.links, args[1:], strict=True))):
                    value = f"(({args[0]} == {link + 1}u) ? {option} :\n{value})"
                return value[1:-1]
            case Move():
                return self._moved(kind, target, args[0])
            case Hold():
                held = f"(({args[1]} > 0u) ? {args[0]} : {self.zero})"
                if args[2:]:
                    name = "capped_at" if kind.switch else "held_to"
                    held = f"{name}({args[0]}, {args[1]},\n{args[2]})"
                return f"excess_of({args[0]},\n{held})" if kind.outside else held
            case Measure():
                return f"raise_gauge(&{args[1]}, {args[0]},\n{args[2]})"
        assert_never(kind)

    def _moved(self, kind: Move, target: Place, rate: str) -> str:
        value = self._place(target)
        if not self.fixed:
            return f"{value} + {rate}" if kind.whole else f"{value} + (part * {rate})"
        change = rate if kind.whole else f"mul_low({rate}, part, DUIO_TICK_BITS)"
        if kind.wraps:
            return f"wrapped((uint32_t){value} +\n(uint32_t){change})"
        return f"saturate(self, {value} + {change},\nDUIO_RANGE, {self._code(target)})"

    def _sum(self, kind: Sum, statement: Statement[Place]) -> str:
        text = ""
        for weight, operand, gain in self._terms(kind, statement):
            if weight.run and not self.fixed:
                text = f"dot({text or '-' + self.zero},\n{gain}, {operand}, {weight.run}u)"
                continue
            negative, term = self._term(operand, weight, gain)
            if kind.modular:
                term = f"(uint32_t){term}"
            if text:
                text += f" {'-' if negative else '+'}\n{term}"
            else:
                text = ("0u - " if kind.modular else "-") * negative + term
        return f"wrapped({text})" if kind.modular else text or self.zero

    def _terms(
        self, kind: Sum, statement: Statement[Place]
    ) -> Iterator[tuple[Weight, str, str | None]]:
        """Each weight with its operand and gain. Those of a run are pointers."""
        for weight, operand, gain in terms_of(kind, statement.args):
            if not weight.run:
                yield weight, self._place(operand), gain and self._place(gain)
                continue
            assert isinstance(operand, Element)
            assert isinstance(gain, Element)
            assert isinstance(statement.target, Element)
            row = f"{self._array(gain.array)}[{self._index(statement.target)}]"
            labels = self.program.signals[operand.array].labels
            if self._looped and not (self.fixed or operand.cursor or weight.run > _SPELT_OUT_MAX):
                for k in range(operand.offset, operand.offset + weight.run):
                    each = operand._replace(offset=k, label=identifier(labels[k]))
                    yield Weight(None), self._place(each), f"{row}[{self._index(each)}]"
            elif operand.cursor or operand.offset:
                yield weight, f"&{self._place(operand)}", f"&{row}[{self._index(operand)}]"
            else:
                yield weight, self._array(operand.array), row

    def _term(self, operand: str, weight: Weight, gain: str | None) -> tuple[bool, str]:
        """Whether to subtract, and what."""
        value, shift, run = weight
        if run:
            return False, f"dot({gain}, {operand}, {run}u)"
        if value is not None and abs(value) == 1 and shift == 0:
            return value < 0, operand
        if not self.fixed:
            factor = gain or literal(self.program, abs(value or 0))
            return (value or 0) < 0, f"({factor} * {operand})"
        if value is not None and shift == 0:
            return False, f"mul_whole({operand}, {(int(value) + 2**31) % 2**32 - 2**31})"
        if value == 1 and shift < 32:
            return False, f"shift_round({operand}, {shift}u)"
        # Rounding is not symmetric, so a negative coefficient keeps its sign.
        helper = "mul_high" if shift > 16 else "mul_low"
        return False, f"{helper}({operand}, {gain or value}, {shift}u)"

    def _limited(self, kind: Sum, value: str, target: Place) -> str:
        limit = self._limit(kind.limit, target) if kind.limit else ""
        if kind.flags:
            flagged = Element(*kind.blames) if kind.blames else target
            value = f"saturate(self, {value},\n{limit}, {self._code(flagged)})"
        elif kind.limit:
            value = f"clamp({value},\n{limit})"
        if kind.lift:
            value += f" * {1 << kind.lift}"
        if kind.condition and value != self.zero:
            return f"{kind.condition} ? ({value}) :\n{self.zero}"
        return value

    def _limit(self, limit: float, target: Place) -> str:
        if isinstance(target, Element) and target.array == "uhat":
            return self._named("U_MAX", limit, "uhat")
        ratio = Fraction(limit) / (1 << VALUE_BITS)
        if not self.fixed or (ratio.numerator * ratio.denominator).bit_count() > 1:
            return literal(self.program, limit)
        scaled = f" * {ratio}" if ratio > 1 else f" / {1 / ratio}"
        return "DUIO_RANGE" + scaled * (ratio != 1)

    def _named(self, stem: str, value: float, target: Place) -> str:
        where = target if isinstance(target, str) else f"{target.array} of {target.label}"
        return self.names.limit(stem, literal(self.program, value), where)

    def _code(self, target: Place) -> str:
        assert isinstance(target, Element)
        inbox = self.arrays[target.array] == "message"
        first = "code" if inbox else f"DUIO_CODE_{target.array.upper()}"
        return f"{first} + {_subscript(target, 'u')}"


def _subscript(place: Element, suffix: str = "") -> str:
    if place.cursor is None:
        return f"{place.offset}{suffix}"
    return f"{place.cursor} + {place.offset}u" if place.offset else place.cursor
