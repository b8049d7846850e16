"""A supervisor's rules as syntax trees, less all that its design's constants rule out."""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from duio_codegen.supervision.rules import Supervisor


class Declaration(NamedTuple):
    """A constant or a member, as `state.py` has it. `kind` is a member's type, or its elements'."""

    value: Any
    kind: str
    note: str


def attribute(node: ast.AST) -> str:
    """The name in `self.name`, or nothing."""
    match node:
        case ast.Attribute(ast.Name("self"), name):
            return name
    return ""


@lru_cache(maxsize=1024)
def attributes(tree: ast.AST) -> tuple[str, ...]:
    """Each constant, member and rule that is mentioned, once. No tree is ever changed."""
    return tuple(dict.fromkeys(filter(None, map(attribute, ast.walk(tree)))))


@lru_cache(maxsize=1024)
def targets(tree: ast.AST) -> tuple[ast.expr, ...]:
    """All that is assigned to, once for each statement."""
    return tuple(filter(None, map(assigned, ast.walk(tree))))


def assigned(statement: ast.AST) -> ast.expr | None:
    """What a statement assigns to."""
    if isinstance(statement, ast.Assign):
        return statement.targets[0]
    return statement.target if isinstance(statement, ast.AnnAssign | ast.AugAssign) else None


@cache
def _methods(cls: type) -> list[ast.FunctionDef]:
    """Those of its bases first."""
    written = [base for base in reversed(cls.__mro__[:-1]) if base.__module__]
    trees = (ast.parse(inspect.getsource(base)).body[0] for base in written)
    nodes = (node for tree in trees for node in ast.iter_child_nodes(tree))
    return [node for node in nodes if isinstance(node, ast.FunctionDef)]


@cache
def _declared(cls: type) -> dict[str, tuple[str, str]]:
    """The type and the docstring of each attribute. Of several in one statement, the first's."""
    found = {}
    for method in (m for m in _methods(cls) if m.name.startswith("_")):
        for statement, after in pairwise([*method.body, ast.Pass()]):
            kind = ast.unparse(statement.annotation) if isinstance(statement, ast.AnnAssign) else ""
            note = ""
            match after:
                case ast.Expr(ast.Constant(str(text))):
                    note = text
            for name in attributes(assigned(statement) or ast.Pass()):
                found[name], note = (re.sub(r"^\w+\[|[],. ]", "", kind), note), ""
    return found


class Source:
    """What a back end spells."""

    def __init__(self, supervisor: Supervisor) -> None:
        cls: type = type(supervisor)
        self.declared = {
            name: Declaration(getattr(supervisor, name), *rest)
            for name, rest in _declared(cls).items()
        }
        self.methods = {m.name: m for m in _methods(cls) if not m.name.startswith("_")}
        self._rules: dict[str, ast.FunctionDef] = {}

    def rule(self, name: str) -> ast.FunctionDef:
        """One rule. Its body starts with its docstring."""
        if name not in self._rules:
            method = self.methods[name]
            body = _Folder(self, method).block(method.body)
            while (fewer := _without_unread(body, _read(body))) is not None:
                body = fewer
            self._rules[name] = _with(method, body=body)
        return self._rules[name]

    def reached(self, names: Iterable[str]) -> list[ast.FunctionDef]:
        """The rules among the names and all that they call, each before its callers."""
        found: dict[str, ast.FunctionDef] = {}
        for name in filter(self.methods.__contains__, names):
            found |= {rule.name: rule for rule in self.reached(attributes(self.rule(name)))}
            found[name] = self.rule(name)
        return list(found.values())

    def used(self, rules: Iterable[ast.FunctionDef]) -> dict[str, Declaration]:
        """The constants and members that they mention, in the order of their declaration."""
        names = {name for rule in rules for name in attributes(rule)}
        return {name: entry for name, entry in self.declared.items() if name in names}


def _with(node: Any, **fields: Any) -> Any:
    return type(node)(**(vars(node) | fields))


def _known(node: ast.AST) -> bool | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, bool) else None


def _changes_nothing(node: ast.stmt) -> bool:
    return isinstance(node, ast.Assign) and ast.unparse(node.value) == ast.unparse(node.targets[0])


def _counts_up(table: tuple[int, ...] | None) -> bool:
    """Whether each element is its own index. The text tells a one from True."""
    return bool(table) and repr(table) == repr(tuple(range(len(table or ()))))


class _Folder:
    """Makes new trees, and leaves those that it reads as they are."""

    def __init__(self, source: Source, method: ast.FunctionDef) -> None:
        self.source = source
        names = [target.id for target in targets(method) if isinstance(target, ast.Name)]
        self.once = {name for name in names if names.count(name) == 1}
        self.known: dict[str, ast.expr] = {}

    def _constant(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            left, right = self._constant(node.left), self._constant(node.right)
            return None if None in (left, right) else left - right
        name = attribute(node)
        return self.source.declared[name].value if name.isupper() else None

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        return [folded for statement in statements for folded in self._statement(statement)]

    def _statement(self, node: ast.stmt) -> Iterator[ast.stmt]:
        match node:
            case ast.If(test, body, orelse):
                test = self._expression(test)
                if _known(test) is not None:
                    yield from self.block(body if _known(test) else orelse)
                elif body := self.block(body):
                    yield _with(node, test=test, body=body, orelse=self.block(orelse))
            case ast.For(iter=ast.Call(args=[end]), body=body):
                if self._constant(self._expression(end)) != 0 and (body := self.block(body)):
                    yield _with(node, iter=self._expression(node.iter), body=body)
            case ast.Expr(ast.Call(rule)) if attribute(rule):
                if len(self.source.rule(attribute(rule)).body) > 1:
                    yield self._expression(node)
            case _:
                node = self._expression(node)
                target, value = assigned(node), getattr(node, "value", None)
                if not _changes_nothing(node):
                    yield node
                if isinstance(target, ast.Name) and target.id in self.once:
                    self.known |= {target.id: value} if isinstance(value, ast.Constant) else {}

    def _expression(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self._expression, node))
        if not isinstance(node, ast.AST):
            return node
        node = _with(node, **{k: self._expression(v) for k, v in ast.iter_fields(node)})
        match node:
            case ast.Name(name) if name in self.known:
                return self.known[name]
            case ast.Attribute() if isinstance(self._constant(node), bool):
                return ast.Constant(self._constant(node))
            case ast.Subscript(table) if len(set(self._constant(table) or ())) == 1:
                return ast.Constant(self._constant(table)[0])
            case ast.Subscript(table, index) if _counts_up(self._constant(table)):
                return index
            case ast.BinOp(ast.Constant(0), ast.Add(), other) | ast.Call(
                ast.Name("max"), [ast.Constant(0), other]
            ):
                return other
            case ast.Compare(_, [ast.Lt()], [limit]) if self._constant(limit) == 0:
                return ast.Constant(False)
            case ast.Compare(count, [ast.Gt()], [ast.Constant(0)]) if (
                self._constant(count) is not None
            ):
                return ast.Constant(self._constant(count) > 0)
            case ast.UnaryOp(ast.Not(), operand) if _known(operand) is not None:
                return ast.Constant(not _known(operand))
            case ast.IfExp(test, body, orelse) if _known(test) is not None:
                return body if _known(test) else orelse
            case ast.BoolOp(op, values):
                decisive = isinstance(op, ast.Or)
                if any(_known(value) is decisive for value in values):
                    return ast.Constant(decisive)
                left = [value for value in values if _known(value) is None]
                return ast.BoolOp(op, left) if left[1:] else (*left, ast.Constant(not decisive))[0]
        return node


def _read(body: list[ast.stmt]) -> set[str]:
    nodes = (node for statement in body for node in ast.walk(statement))
    return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}


def _without_unread(body: list[ast.stmt], read: set[str]) -> list[ast.stmt] | None:
    """The statements less those that set a variable which nothing reads; None if there are none."""
    kept, changed = [], False
    for statement in body:
        if isinstance(target := assigned(statement), ast.Name) and target.id not in read:
            changed = True
            continue
        parts = {k: _without_unread(getattr(statement, k, []), read) for k in ("body", "orelse")}
        fewer = {k: part for k, part in parts.items() if part is not None}
        kept.append(_with(statement, **fewer))
        changed |= bool(fewer)
    return kept if changed else None
