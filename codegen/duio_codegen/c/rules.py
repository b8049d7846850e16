"""The supervisor's rules, constants and members in C."""

import ast
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from duio_codegen.rendering import filled, initialiser
from duio_codegen.supervision.source import Declaration, Source, attribute, attributes, targets

MEMBER_TYPES = {"U8": "uint8_t", "U16": "uint16_t", "U32": "uint32_t", "bool": "bool"}
MEMBER_TYPES["S32"] = _SIGNED = "int32_t"
_NARROW, _WIDE = ("uint8_t", "uint16_t"), ("uint32_t", "size_t", _SIGNED)
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "/", ast.Mod: "%"},
    **{ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "&&", ast.Or: "||"},
}
_WIDTH = 92
_IN_FLASH = 16
"""A longer table is worth the slower reads of an AVR's flash."""


def unsigned(values: Sequence[int]) -> str:
    """The narrowest type that holds a table."""
    if values and all(isinstance(value, bool) for value in values):
        return "bool"
    return next(f"uint{bits}_t" for bits in (8, 16, 32) if max(values, default=0) < 2**bits)


class _Value(NamedTuple):
    """An expression and its type. A constant has none, as it fits any."""

    text: str
    kind: str = ""
    composite: bool = False

    @property
    def operand(self) -> str:
        return f"({self.text})" if self.composite else self.text

    def to(self, kind: str) -> str:
        return self.text if self.kind in (kind, "") else f"({kind}){self.operand}"


class Rules:
    """Spells a node's rules."""

    def __init__(self, source: Source, prefix: str) -> None:
        self.source, self.prefix = source, prefix
        self._types = MEMBER_TYPES | {"int": "uint32_t", "Index": "size_t", "None": "void"}
        self._types |= {"Packet": "const uint8_t *", "Buffer": "uint8_t *"}
        self._types["Outcome"] = f"{prefix}_outcome_t"
        self._variables: dict[str, str] = {}
        self._targets: list[str] = []
        self._used: set[str] = set()
        self._defined: set[str] = set()

    @property
    def members(self) -> dict[str, Declaration]:
        """What the rules that were needed so far remember."""
        declared = self.source.declared.items()
        return {name: entry for name, entry in declared if name.islower() and name in self._used}

    def needed_by(self, code: str) -> str:
        """The definitions of the rules that some code calls, and of the constants of both."""
        rules = self.source.reached(re.findall(r"(\w+)\(self\b", code))
        direct = set(re.findall(r"\bDUIO_(\w+)", code))
        self._used.update(used := self.source.used(rules))
        constants = {n: d for n, d in self.source.declared.items() if n in used or n in direct}
        tables = {n: d for n, d in constants.items() if isinstance(d.value, tuple)}
        lines = [
            f"#define DUIO_{name} "
            + (f"((int32_t){entry.value})" if entry.kind == "S32" else f"{entry.value}u")
            + f" /* {entry.note} */" * bool(entry.note)
            for name, entry in constants.items()
            if name.isupper() and name not in tables
        ]
        users = {name: [rule for rule in rules if name in attributes(rule)] for name in tables}
        for name in (name for name in tables if len(users[name]) > 1):
            lines += ["", *_table(name, tables[name])]
        for rule in rules:
            own = [line for n in tables if users[n] == [rule] for line in _table(n, tables[n])]
            lines += ["", *self._function(rule, own)]
        # MISRA wants a name of its own for what an earlier file defines too.
        text, names = (
            "\n".join(lines).strip(),
            {rule.name for rule in rules} | {f"{n.lower()}_table" for n in tables},
        )
        for name in sorted(names & self._defined):
            text = re.sub(rf"(?<![>\w]){name}(?=[(\[])", f"link_{name}", text)
        self._defined |= names
        return text

    def _type(self, annotation: ast.expr | None) -> str:
        assert annotation is not None
        return self._types[ast.unparse(annotation)]

    def _writes(self, rule: ast.FunctionDef) -> bool:
        places = (place for each in self.source.reached([rule.name]) for place in targets(each))
        return any(attribute(p.value if isinstance(p, ast.Subscript) else p) for p in places)

    def _function(self, rule: ast.FunctionDef, tables: list[str]) -> list[str]:
        self._variables = {arg.arg: self._type(arg.annotation) for arg in rule.args.args[1:]}
        self._targets = [t.id for t in targets(rule) if isinstance(t, ast.Name)]
        first = f"{'const ' * (not self._writes(rule))}{self.prefix}_t *"
        types = {"self": first} | self._variables
        parameters = ", ".join(f"{kind} {name}".replace("* ", "*") for name, kind in types.items())
        body = list(self._block(rule.body[1:]))
        unused = [f"(void){n};" for n in types if not re.search(rf"\b{n}\b", " ".join(body))]
        note = textwrap.wrap(f"{' '.join((ast.get_docstring(rule) or '').split())} */", 96)
        return [
            *(f"{' *' if k else '/*'} {line}" for k, line in enumerate(note)),
            f"static inline {self._type(rule.returns)} {rule.name}({parameters})",
            "{",
            *_indented([*tables, *[""] * bool(tables), *unused, *body]),
            "}",
        ]

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        outside = dict(self._variables)
        for statement in statements:
            yield from self._statement(statement)
        self._variables = outside

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.If():
                yield from self._branches(node, "if")
            case ast.For(ast.Name(name), ast.Call(args=[end]), body):
                self._variables[name] = "size_t"
                if set(self.source.methods) & set(attributes(node)):
                    yield "DUIO_ROLLED"
                yield f"for (size_t {name} = 0u; {name} < {self._value(end).operand}; {name}++) {{"
                yield from _indented([*self._block(body)])
                yield "}"
            case ast.AugAssign(target, ast.Add() | ast.Sub() as op, ast.Constant(1)):
                yield f"{self._value(target).text}{_SIGNS[type(op)] * 2};"
            case ast.AugAssign(target, op, value):
                yield from self._statement(ast.Assign([target], ast.BinOp(target, op, value)))
            case ast.Assign([ast.Name(name)], value) if name not in self._variables:
                kind = self._value(value).kind
                yield from self._declared(
                    name, "uint32_t" if kind in ("", *_NARROW) else kind, value
                )
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                yield from self._declared(name, self._type(annotation), value)
            case ast.Assign([target], value):
                place = self._value(target)
                yield from _wrapped(f"{place.text} = {self._as(value, place.kind)};")
            case ast.Return(ast.expr() as value):
                yield from _wrapped(f"return {self._value(value).text};")
            case ast.Expr(call):
                yield from _wrapped(f"{self._value(call).text};")
            case _:
                raise NotImplementedError(ast.unparse(node))

    def _declared(self, name: str, kind: str, value: ast.expr) -> list[str]:
        text, self._variables[name] = self._as(value, kind), kind
        return _wrapped(f"{'const ' * (self._targets.count(name) == 1)}{kind} {name} = {text};")

    def _branches(self, node: ast.If, start: str) -> Iterator[str]:
        yield from _wrapped(f"{start} ({self._value(node.test).text}) {{")
        yield from _indented([*self._block(node.body)])
        match node.orelse:
            case [ast.If() as other]:
                yield from self._branches(other, "} else if")
            case rest if rest or start != "if":
                body = [*self._block(rest)] or ["/* Nothing to do. */"]
                yield from ["} else {", *_indented(body), "}"]
            case _:
                yield "}"

    def _as(self, node: ast.expr, kind: str) -> str:
        """With a cast, unless the type is as wide."""
        value = self._value(node, kind if kind in _WIDE else "")
        return value.text if value.kind in _NARROW and kind not in _NARROW else value.to(kind)

    def _value(self, node: ast.expr, wanted: str = "") -> _Value:
        """MISRA lets no result be widened, so a type that is `wanted` goes to the operands."""
        match node:
            case ast.Constant(bool(value)):
                return _Value(str(value).lower(), "bool")
            case ast.Constant(int(value)) if value < 0:
                return _Value(str(value), _SIGNED, composite=True)
            case ast.Constant(int(value)) if wanted == _SIGNED:
                return _Value(str(value), _SIGNED)
            case ast.Constant(int(value)):
                return _Value(f"0x{value:X}u" if value >= 0x7FFF else f"{value}u")
            case ast.Name(name):
                return (
                    _Value(f"DUIO_{name}")
                    if name.isupper()
                    else _Value(name, self._variables[name])
                )
            case ast.Attribute(ast.Name(owner), name):
                return self._named(owner, name)
            case ast.Subscript(array, index):
                text, kind, _ = self._value(array)
                kind = "uint8_t" if kind.endswith("*") else kind
                return _Value(f"{text}[{self._value(index).text}]", kind)
            case ast.Call(function, args):
                return self._call(attribute(function) or ast.unparse(function), args)
        return self._operation(node, wanted)

    def _named(self, owner: str, name: str) -> _Value:
        if owner == "Outcome":
            return _Value(f"{self.prefix.upper()}_{name}", self._types[owner])
        if owner in ("Reading", "Mode"):
            return _Value(f"{self.prefix}_{owner}_{name}".upper())
        value, kind, _ = self.source.declared[name]
        if isinstance(value, tuple):
            return _Value(f"{name.lower()}_table", MEMBER_TYPES.get(kind) or unsigned(value))
        return (
            _Value(f"DUIO_{name}", MEMBER_TYPES.get(kind, ""))
            if name.isupper()
            else _Value(f"self->{name}", MEMBER_TYPES[kind])
        )

    def _operation(self, node: ast.expr, wanted: str) -> _Value:
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return _Value(f"!{self._value(operand).operand}", "bool")
            case ast.UnaryOp(ast.USub(), operand):
                return _Value(f"-{self._value(operand, _SIGNED).operand}", _SIGNED, composite=True)
            case ast.BoolOp(op, values):
                parts = (self._value(value).operand for value in values)
                return _Value(f" {_SIGNS[type(op)]} ".join(parts), "bool", composite=True)
            case ast.Compare(left, [comparison], [right]):
                signed = _SIGNED * (_SIGNED in (self._value(left).kind, self._value(right).kind))
                a, b = self._value(left, signed).operand, self._value(right, signed).operand
                return _Value(f"{a} {_SIGNS[type(comparison)]} {b}", "bool", composite=True)
            case ast.BinOp(left, sign, right):
                a, b, kind = self._alike(left, right, wanted * (wanted == "size_t"))
                if isinstance(sign, ast.LShift) and kind and not self._value(left).kind:
                    a = f"({kind}){a}"  # A shift has the width of its left side alone.
                return _Value(f"{a} {_SIGNS[type(sign)]} {b}", kind, composite=True)
            case ast.IfExp(test, body, orelse):
                a, b, kind = self._alike(body, orelse, wanted, chosen=True)
                return _Value(f"{self._value(test).operand} ? {a} : {b}", kind, composite=True)
        raise NotImplementedError(ast.unparse(node))

    def _alike(
        self, left: ast.expr, right: ast.expr, wanted: str, chosen: bool = False
    ) -> tuple[str, str, str]:
        """Two operands, widened so that a chip with a 16-bit int gives the same, and their type."""
        kinds = {self._value(node).kind for node in (left, right)}
        kinds = {"uint32_t" if kind in _NARROW else kind for kind in kinds}
        kind = "size_t" if "size_t" in (wanted, *kinds) else max(kinds)
        passed = kind * (kind in ("size_t", _SIGNED))
        values = [self._value(node, passed) for node in (left, right)]
        if kinds == {""}:  # Of two constants, a choice has no type of its own.
            cast = f"({wanted})" * bool(wanted and chosen)
            return cast + values[0].operand, cast + values[1].operand, wanted * chosen
        a, b = (v.operand if v.kind in (kind, "") else v.to(kind) for v in values)
        return a, b, kind

    def _call(self, name: str, args: list[ast.expr]) -> _Value:
        if name in ("min", "max"):
            test = ast.Compare(args[0], [ast.Lt() if name == "min" else ast.Gt()], args[1:])
            return self._value(ast.IfExp(test, *args))
        if name in ("get16", "put16"):
            packet, at, *value = (self._value(arg).text for arg in args)
            return _Value(f"{name}({', '.join([f'&{packet}[{at}]', *value])})", "uint16_t")
        rule = self.source.rule(name)
        kinds = (self._type(arg.annotation) for arg in rule.args.args[1:])
        texts = (
            self._value(a).text if "*" in k else self._as(a, k)
            for a, k in zip(args, kinds, strict=True)
        )
        return _Value(f"{name}({', '.join(['self', *texts])})", self._type(rule.returns))


def _table(name: str, entry: Declaration) -> list[str]:
    values, kind = entry.value or (0,), MEMBER_TYPES.get(entry.kind) or unsigned(entry.value)
    items = initialiser((str(value).lower() for value in values), "u" * (kind[0] == "u"), 8)
    place = "DUIO_TABLE" if len(values) > _IN_FLASH else "const"
    start = f"static {place} {kind} {name.lower()}_table[{len(values)}] = {{"
    lines = [f"{start} {items} }};"]
    if len(lines[0]) > _WIDTH:
        lines = [start, *_indented([line.strip() for line in items.split("\n")]), "};"]
    return [f"/* {entry.note} */"] * bool(entry.note) + lines


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}".rstrip() for line in lines]


def _wrapped(line: str) -> list[str]:
    return filled(re.split(r"(?<=&&|\|\|| [?:]) ", line), _WIDTH, "    ")
