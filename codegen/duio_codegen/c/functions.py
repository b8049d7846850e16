"""Operations as the static functions of one C file, each short enough to review."""

import re
from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

from duio_codegen.blocks import Block, Element, arrange
from duio_codegen.c.expressions import TYPES, Names, Text, Writer
from duio_codegen.calibration import GainTable
from duio_codegen.program import Op, Program
from duio_codegen.rendering import filled
from duio_codegen.statements import GAUGE, READING, SCALE, VIA, WIDTH, Measure
from duio_codegen.tables import Table, Tables
from duio_codegen.text import comment

_LINES_MAX = 110
"""Of a function's body."""
_BLOCKS_MAX = 24
"""With more that are unlike each other, a function for each equation is the shorter to read."""


class Function(NamedTuple):
    """A static function."""

    title: str
    parameters: list[str]
    texts: list[Text]


class Calls(NamedTuple):
    """What a caller writes to run some operations, and the names of its own that this uses."""

    lines: list[str]
    uses: frozenset[str]


class Unit:
    """Collects the functions, tables and constants of one file."""

    def __init__(self, program: Program, prefix: str, gains: GainTable) -> None:
        self.program, self.prefix, self.real = program, prefix, TYPES[program.numbers]
        self.functions: dict[str, Function] = {}
        self.names, self._words = Names(), set[str]()
        self._tables = Tables(program, gains)
        self._arrays = {name: name for name in program.signals} | {"y": "y_held", "u": "u_held"}
        kept = [VIA, READING, WIDTH, GAUGE, *(signal.name for signal in program.kept)]
        self._arrays |= {name: f"self->{program.member(name)}" for name in kept} | {SCALE: SCALE}
        self._scalars = dict.fromkeys(("measured", "starting", "warm"), "bool")
        self._scalars |= dict.fromkeys(("share", "leak", "part"), self.real) | {"code": "size_t"}

    def mentions(self, name: str) -> bool:
        """Whether any function uses a name, since an unused definition is a warning."""
        return name in self._words

    @property
    def tables(self) -> dict[str, Table]:
        """By their names in C."""
        named = {f"gain_{name}": table for name, table in self._tables.by_name.items()}
        return {name: table for name, table in named.items() if self.mentions(name)}

    @property
    def scales(self) -> list[float]:
        """The units of the limits and gauges."""
        return self._tables.scales

    def calls(self, verb: str, ops: tuple[Op, ...], message: str = "", loop_from: int = 2) -> Calls:
        """Functions that work on a message call it that, whichever link it belongs to."""
        arrays = self._arrays | ({message: "message"} if message else {})
        plan = arrange(ops, self._tables, loop_from)
        if staged := plan.staged or not self._is_short(plan.stages[0], arrays):
            plan = arrange(ops, self._tables, loop_from, staged)
        arrays |= {signal.name: signal.stem or signal.name for signal in plan.arrays}
        writer = Writer(self.program, self.prefix, arrays, self.names)
        lines = [f"{self.real} {arrays[signal.name]}[{len(signal)}];" for signal in plan.arrays]
        lines += [""] * bool(lines)
        uses: set[str] = set()
        for stage in filter(None, plan.stages):
            note = stage[0].statements[0].note if staged else ""
            spelt = [writer.block(block, note) for block in stage]
            for blocks, texts in _batches(stage, spelt, staged):
                parameters = self._parameters(blocks, texts, arrays)
                what = _subject(blocks[0], arrays if staged else None)
                title = comment(note) or f"The equations of {texts[0].title}"
                function, stem = Function(title, [*parameters.values()], texts), f"{verb}_{what}"
                names = (stem + f"_{k}" * (k > 1) for k in count(1))
                name = next(n for n in names if self.functions.setdefault(n, function) == function)
                lines += filled(f"{name}({', '.join(parameters)});".split(" "), 84, "    ")
                uses.update(parameters)
        return Calls(lines, frozenset(uses))

    def _is_short(self, blocks: list[Block], arrays: Mapping[str, str]) -> bool:
        writer = Writer(self.program, self.prefix, arrays, Names())
        return len(blocks) <= _BLOCKS_MAX and all(
            _length(writer.block(block)) <= _LINES_MAX for block in blocks
        )

    def _parameters(
        self, blocks: list[Block], texts: list[Text], arrays: Mapping[str, str]
    ) -> dict[str, str]:
        """The declaration of each name that the code takes from its caller, results first."""
        self._words |= (words := _words(texts))
        targets = [s.target for b in blocks for s in b.statements if s.kind != Measure()]
        written = {arrays[t.array].split("->")[0] for t in targets if isinstance(t, Element)}
        written |= {"self"} if words & {"saturate", "gated", "raise_gauge"} else set()
        types = {"self": f"{self.prefix}_t"} | dict.fromkeys(arrays.values(), self.real)
        del types[SCALE]
        read = [arg for block in blocks for s in block.statements for arg in s.args]
        taken = {arrays.get(p.array) for p in read if isinstance(p, Element)} | written | {"self"}
        pointers = sorted((n for n in types if n in words & taken), key=lambda n: n not in written)
        return {n: f"{'const ' * (n not in written)}{types[n]} *{n}" for n in pointers} | {
            name: f"{kind} {name}" for name, kind in self._scalars.items() if name in words
        }


def _subject(block: Block, arrays: Mapping[str, str] | None) -> str:
    """What a function is named after: the array that it fills, or else its first result there.

    One that only raises gauges is named after what it reads.
    """
    results = [s.target for s in block.statements if isinstance(s.target, Element)]
    results = results or [a for a in block.statements[0].args if isinstance(a, Element)]
    first = next(place for place in results if place.array == results[-1].array)
    return arrays[first.array].removeprefix("self->") if arrays else first.label


def _words(texts: list[Text]) -> set[str]:
    code = [line for text in texts for line in text.lines if line[:2] != "/*"]
    return set(re.findall(r"(?<![>.\w])\w+", " ".join(code)))


def _length(text: Text) -> int:
    """The lines that the template gives it, at most."""
    tables = sum(3 + len(index.table) // 12 for index in text.indices if index.table)
    return len(text.lines) + (5 + len(text.indices) + tables if text.passes > 1 else 1)


def _batches(
    blocks: list[Block], texts: list[Text], together: bool
) -> Iterator[tuple[list[Block], list[Text]]]:
    """The blocks of each function: one; or if `together`, as many as fit."""
    first = room = 0
    for k, text in enumerate(texts):
        if k > first and (not together or _length(text) > room):
            yield blocks[first:k], texts[first:k]
            first = k
        room = (_LINES_MAX if k == first else room) - _length(text)
    if blocks:
        yield blocks[first:], texts[first:]
