"""Statements in fixed point, for the viper emitter on words of 32 or 64 bits.

A call boxes its arguments, which allocates from 2**30 up on a board. So nothing here is a helper
function: products and clamps are written out, on the variables `value` and `total`.
"""

from duio_codegen.blocks import Element, Place
from duio_codegen.integrity import GAUGE_MAX, VOID
from duio_codegen.micropython.writer import INDENT, Array, Writer, subscript
from duio_codegen.program import TICK_BITS, VALUE_BITS, WEIGHT_BITS
from duio_codegen.statements import GAUGE, READING, VIA, WIDTH, Hold, Move, Sum, terms_of

SHIFT_BITS = 6
"""A cell of a table has its shift in so many low bits, below its mantissa."""
_SMALL = 1 << 30
_LIMIT = 1 << VALUE_BITS
_BITS = {VIA: 8, READING: 8, WIDTH: 16, GAUGE: 16}
_EXTEND = " << pad >> pad"


def literal(value: float) -> str:
    """A machine word. A board holds a larger constant as an object, which needs a cast."""
    whole = int(value)
    if abs(whole) == _LIMIT:
        return "-" * (whole < 0) + "_LIMIT"
    if abs(whole) < _SMALL:
        return str(whole)
    return f"int({whole})" if whole > 0 else f"(0 - int({-whole}))"


def product(factor: int | str, shift: int) -> str:
    """value * factor / 2**shift, rounded, for |factor| <= 2**15; in halves that fit 32 bits."""
    if factor == 1 and shift < 32:
        below = "value" if shift == 1 else f"(value >> {shift - 1})"
        return f"(value >> {shift}) + ({below} & 1)"
    high, low = f"(value >> 16) * {factor}", f"(value & 0xFFFF) * {factor}"
    if shift > 16:
        return f"({high} + ({low} >> 16) + {1 << shift - 17:#x}) >> {shift - 16}"
    high = f"({high} << {16 - shift})" if shift < 16 else high
    return f"{high} + (({low} + {1 << shift - 1:#x}) >> {shift})"


class ViperWriter(Writer):
    """Every variable holds its signed value; an element of an array only its low 32 bits."""

    zero = "0"
    literal = staticmethod(literal)

    def read(self, place: Place) -> str:
        return self.place(place) + _EXTEND * isinstance(place, Element)

    def preamble(self, arrays: list[Array], scalars: list[tuple[str, str]]) -> list[str]:
        # The first variables of a function get registers.
        lines = ["total = value = 0", "pad = int(_PAD)"]
        lines += (f"{a.name} = ptr{_BITS.get(a.name, 32)}({a.source})" for a in arrays)
        return lines + [f"{name} = int({source})" for name, source in scalars]

    def sum(self, kind: Sum, target: Place, args: tuple[Place, ...]) -> list[str]:
        whole, products, extend = "", [], kind.modular
        rows = {}
        for (weight, shift, run), arg, row in terms_of(kind, args):
            if run and isinstance(arg, Element) and row:
                # Integers lose nothing by the zeros between a row's runs, so one call serves all.
                rows[f"_dot({self.place(row)}, {self.arrays[arg.array].source}, self._sum)"] = True
                continue
            assert weight is not None
            if shift:
                operand = f"{self.read(arg)}  # times {weight / 2**shift:.6g}"
                products.append((operand, product(int(weight), shift)))
                continue
            size = abs(int(weight))
            extend |= isinstance(arg, Element) or size >= 1 << 31
            whole += " - " if weight < 0 else " + "
            whole += self.place(arg) + f" * {literal(size % 2**32)}" * (size != 1)
        whole = whole[3:] if whole.startswith(" + ") else f"0{whole}"
        # A store keeps the low 32 bits anyway.
        extend &= isinstance(target, str) or bool(kind.limit)
        if not (rows or products or kind.limit or kind.condition):
            whole = f"({whole})" if extend and len(args) > 1 else whole
            return [f"{self.place(target)} = {whole}{_EXTEND * extend}"]
        lines = [] if (rows or products) and whole == "0" else [f"total = {whole}"]
        for call in rows:
            lines += [call, f"total {'+=' if lines else '='} ptr32(self._sum)[0]{_EXTEND}"]
        for operand, term in products:
            lines += [f"value = {operand}", f"total {'+=' if lines else '='} {term}"]
        result = "total" + _EXTEND * extend
        if kind.limit:
            lines += [f"total = {result}"] * extend
            flagged = Element(*kind.blames) if kind.blames else target
            lines += self._clamp(kind.limit, flagged if kind.flags else None)
            result = f"total << {kind.lift}" if kind.lift else "total"
        lines.append(f"{self.place(target)} = {result}")
        if not kind.condition:
            return lines
        return [f"{self.place(target)} = 0", f"if {kind.condition}:", *(INDENT + s for s in lines)]

    def soft_clamp(self, limit: float, target: Place, source: Place) -> list[str]:
        return [
            f"value = {self.read(source)}",
            f"total = {product('share', WEIGHT_BITS)}",
            f"if {_beyond(limit)}:",
            f"{INDENT}value = total - ({_edge(limit)})",
            f"{INDENT}total -= value",
            f"{INDENT}total += {product('leak', WEIGHT_BITS)}",
            f"{self.place(target)} = total",
        ]

    def sign(self, target: Place, source: Place) -> list[str]:
        return [
            f"value = {self.read(source)}",
            f"{self.place(target)} = 1 if value > 0 else value >> 31",
        ]

    def nearest(self, shift: int, target: Place, source: Place) -> list[str]:
        return [f"value = {self.read(source)}", f"{self.place(target)} = {product(1, shift)}"]

    def move(self, kind: Move, target: Place, rate: Place) -> list[str]:
        lines = [
            f"total = {self.read(target)}",
            f"value = {self.read(rate)}",
            f"total += {'value' if kind.whole else product('part', TICK_BITS)}",
        ]
        if not kind.wraps:
            lines += self._clamp(_LIMIT, target)
        return [*lines, f"{self.place(target)} = total"]

    def hold(self, kind: Hold, target: Place, args: tuple[Place, ...]) -> list[str]:
        source, count, shift = args[0], self.place(args[1]), self.place(args[2])
        closed = f" and {count} != {VOID}" * (not kind.switch)
        return [
            f"total = value = {self.read(source)}",
            f"if (value ^ value >> 31) >> {shift} >= {count}{closed}:",
            f"{INDENT}total = {count} << {shift}",
            f"{INDENT}if value < 0:",
            f"{INDENT * 2}total = 0 - total",
            f"{self.place(target)} = {'value - ' * kind.outside}total",
        ]

    def measure(self, source: Place, gauge: Element, unit: Place) -> list[str]:
        return [
            f"value = {self.read(source)}",
            f"total = (value ^ value >> 31) >> {self.place(unit)}",
            f"if total > {self.place(gauge)}:",
            f"{INDENT}{self.place(gauge)} = total if total < {GAUGE_MAX} else {GAUGE_MAX}",
        ]

    def _clamp(self, limit: float, flagged: Place | None) -> list[str]:
        lines = [f"if {_beyond(limit)}:", f"{INDENT}total = {_edge(limit)}"]
        if isinstance(flagged, Element):
            code = self.arrays[flagged.array].code
            lines.append(f"{INDENT}self._flag({code} + {subscript(flagged)})")
        return lines


def _beyond(limit: float) -> str:
    return f"total > {literal(limit)} or total < {literal(-limit)}"


def _edge(limit: float) -> str:
    return f"{literal(limit)} if total > 0 else {literal(-limit)}"
