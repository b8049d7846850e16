"""Blocks as the lines of a Python method, whatever the number format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, assert_never

from duio_codegen.blocks import Block, Cursor, Element, Place
from duio_codegen.micropython.partition import Function, elements
from duio_codegen.rendering import title
from duio_codegen.statements import (
    TABLE,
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
)
from duio_codegen.text import comment

INDENT = "    "
_CONDITIONS = {"measured": "self._measured", "starting": "self._warmup", "warm": "self._warm"}


class Array(NamedTuple):
    """An array as a method sees it: its name there, where it is kept, and its first flag code."""

    name: str
    source: str
    code: str = ""


class Writer(ABC):
    """Spells statements. A subclass supplies the arithmetic of one number format."""

    zero: str

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self.arrays = arrays

    def body(self, function: Function) -> list[str]:
        """Local names for what the blocks use, then each stage under its equation."""
        blocks = function.blocks
        statements = [statement for block in blocks for statement in block.statements]
        kinds = [statement.kind for statement in statements]
        used = dict.fromkeys(element.array for block in blocks for element in elements(block))
        conditions = {kind.condition for kind in kinds if isinstance(kind, Sum)}
        scalars = [pair for pair in _CONDITIONS.items() if pair[0] in conditions]
        if any(isinstance(kind, SoftClamp) for kind in kinds):
            scalars += [("share", "_SHARE[self._heard]"), ("leak", "_LEAK[self._heard]")]
        lines = self.preamble([self.arrays[name] for name in used if name in self.arrays], scalars)
        for block in blocks:
            lines += ["", f"# For {title(block)}"]
            inside = [*map(self._cursor, block.cursors), *self._stages(block)]
            if block.passes == function.calls:
                lines += inside
            else:
                lines.append(f"for repeat in range({block.passes}):")
                lines += (INDENT + line for line in inside)
        return lines

    def place(self, place: Place) -> str:
        """A variable, or an element of an array."""
        if isinstance(place, str):
            return place
        if place.array.startswith(TABLE):
            return f"_GAIN_{place.array.removeprefix(TABLE)}[{subscript(place)}]"
        return f"{self.arrays[place.array].name}[{subscript(place)}]"

    def read(self, place: Place) -> str:
        """The value that a place holds."""
        return self.place(place)

    @staticmethod
    @abstractmethod
    def literal(value: float) -> str:
        """A constant."""

    @abstractmethod
    def preamble(self, arrays: list[Array], scalars: list[tuple[str, str]]) -> list[str]:
        """Give local names to arrays, and to scalars from their expressions."""

    @abstractmethod
    def sum(self, kind: Sum, target: Place, args: tuple[Place, ...]) -> list[str]:
        """A weighted sum, with its clamp."""

    @abstractmethod
    def soft_clamp(self, limit: float, target: Place, source: Place) -> list[str]:
        """The backward step of the consensus."""

    @abstractmethod
    def sign(self, target: Place, source: Place) -> list[str]:
        """-1, 0 or 1."""

    @abstractmethod
    def nearest(self, shift: int, target: Place, source: Place) -> list[str]:
        """The lines of a `Nearest`."""

    @abstractmethod
    def move(self, kind: Move, target: Place, rate: Place) -> list[str]:
        """Add `part` of a tick's change."""

    @abstractmethod
    def hold(self, kind: Hold, target: Place, args: tuple[Place, ...]) -> list[str]:
        """Clamp to a width."""

    @abstractmethod
    def measure(self, source: Place, gauge: Element, unit: Place) -> list[str]:
        """Raise a gauge."""

    def _cursor(self, cursor: Cursor) -> str:
        if cursor.stride is None:
            return f"{cursor.name} = int({cursor.values}[repeat])"
        start = f"{cursor.values[0]} + " if cursor.values[0] else ""
        return f"{cursor.name} = {start}{f'{cursor.stride} * ' * (cursor.stride != 1)}repeat"

    def _stages(self, block: Block) -> Iterator[str]:
        note = ""
        for statement in block.statements:
            if statement.note != note:
                note = statement.note
                yield f"# {comment(note)}"
            yield from self._statement(statement)

    def _statement(self, statement: Statement[Place]) -> list[str]:
        kind, target, args = statement.kind, statement.target, statement.args
        match kind:
            case Admit():
                return self._admit(kind, target, *args)
            case Sum():
                return self.sum(kind, target, args)
            case SoftClamp():
                assert kind.limit is not None
                return self.soft_clamp(kind.limit, target, args[0])
            case Signum():
                return self.sign(target, args[0])
            case Positive():
                taken = f"{self.place(target)} = value if value > 0 else {self.zero}"
                return [f"value = {self.read(args[0])}", taken]
            case Nearest():
                return self.nearest(kind.shift, target, args[0])
            case Pick():
                return self._pick(kind, target, args)
            case Move():
                return self.move(kind, target, args[0])
            case Hold():
                return self.hold(kind, target, args)
            case Measure():
                assert isinstance(args[1], Element)
                return self.measure(args[0], args[1], args[2])
        assert_never(kind)

    def _admit(self, kind: Admit, target: Place, source: Place, reading: Place) -> list[str]:
        assert isinstance(reading, Element)
        name, output, limit = self.place(target), subscript(reading), self.literal
        lines = [f"{name} = {(value := self.read(source))}"]
        if kind.gate:
            within = f"{value} <= {limit(kind.gate)} and {value} >= {limit(-kind.gate)}"
            lines += [f"if not ({within}):", f"{INDENT}self._doubt({output})"]
        left_out = f"if {self.place(reading)} and not int(self._uses({output})):"
        return [*lines, left_out, f"{INDENT}{name} = {self.zero}"]

    def _pick(self, kind: Pick, target: Place, args: tuple[Place, ...]) -> list[str]:
        name, via = self.place(target), self.place(args[0])
        lines = [] if kind.hold else [f"{name} = {self.zero}"]
        for link, option in zip(kind.links, args[1:], strict=True):
            lines += [f"if {via} == {link + 1}:", f"{INDENT}{name} = {self.read(option)}"]
        return lines


def subscript(element: Element) -> str:
    """The index of an element in its array."""
    if element.cursor is None:
        return str(element.offset)
    return f"{element.cursor} + {element.offset}" if element.offset else element.cursor
