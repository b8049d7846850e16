"""Statements in floating point, as plain Python."""

import numpy as np

from duio_codegen.blocks import Element, Place
from duio_codegen.micropython.writer import INDENT, Array, Writer, subscript
from duio_codegen.rendering import filled
from duio_codegen.statements import Hold, Move, Sum, terms_of

_WIDTH = 86


def literal(value: float) -> str:
    """The shortest decimal that stands for this float32."""
    return str(np.float32(value))


class FloatWriter(Writer):
    """Terms keep the program's order, so that a board with single floats rounds as C does."""

    zero = "0.0"
    literal = staticmethod(literal)

    def preamble(self, arrays: list[Array], scalars: list[tuple[str, str]]) -> list[str]:
        return [f"{name} = {source}" for name, source, *_ in (*arrays, *scalars)]

    def sum(self, kind: Sum, target: Place, args: tuple[Place, ...]) -> list[str]:
        terms: list[str] = []
        for (weight, _, run), arg, row in terms_of(kind, args):
            if run and isinstance(arg, Element) and row:
                first, values = subscript(arg), self.arrays[arg.array].name
                terms = [*(terms or ["-0.0"]), f"{self.place(row)}, {values}, {first}, {run})"]
                terms[0] = f"_dot({terms[0]}"
                terms[-2] += ","
                continue
            assert weight is not None
            sign = ("- " if weight < 0 else "+ ") if terms else "-" * (weight < 0)
            factor = "" if abs(weight) == 1 else f"{literal(abs(weight))} * "
            terms.append(sign + factor + self.place(arg))
        lines = filled(terms or [self.zero], _WIDTH - len(INDENT))
        start, end = f"{self.place(target)} = ", f" if {kind.condition} else {self.zero}"
        end *= bool(kind.condition)
        bound = f", {literal(kind.limit)}" if kind.limit else ""
        if kind.limit or len(lines) > 1 or len(start + lines[0] + end) > _WIDTH:
            start, end = f"{start}{'_clamp' * bool(kind.limit)}(", f"){end}"
        if len(lines) == 1 and len(start + lines[0] + bound + end) <= _WIDTH:
            return [start + lines[0] + bound + end]
        if bound:
            lines[-1:] = [f"{lines[-1]},", literal(kind.limit)]
        return [start, *(INDENT + line for line in lines), end]

    def soft_clamp(self, limit: float, target: Place, source: Place) -> list[str]:
        call = f"_soft_clamp({self.place(source)}, share, {literal(limit)}, leak)"
        return [f"{self.place(target)} = {call}"]

    def sign(self, target: Place, source: Place) -> list[str]:
        return [f"{self.place(target)} = _sign({self.place(source)})"]

    def nearest(self, shift: int, target: Place, source: Place) -> list[str]:
        return [f"{self.place(target)} = _nearest({self.place(source)})"]

    def move(self, kind: Move, target: Place, rate: Place) -> list[str]:
        return [f"{self.place(target)} += {'part * ' * (not kind.whole)}{self.place(rate)}"]

    def hold(self, kind: Hold, target: Place, args: tuple[Place, ...]) -> list[str]:
        value, count, *size = map(self.place, args)
        held = (
            f"({value} if {count} else 0.0)"
            if kind.switch
            else f"_held({value}, {count}, {size[0]})"
        )
        return [f"{self.place(target)} = {f'{value} - ' * kind.outside}{held}"]

    def measure(self, source: Place, gauge: Element, unit: Place) -> list[str]:
        size = f"abs({self.place(source)}) * {self.place(unit)}"
        return [f"_raise_gauge({gauge.array}, {subscript(gauge)}, {size})"]
