"""Group statements into independent blocks, and roll blocks that are alike into loops."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio_codegen.program import Op, Program, Signal
from duio_codegen.statements import Measure, Ref, Statement, is_local, lower
from duio_codegen.tables import Tables
from duio_codegen.text import distinct, identifier

Lane = list[Statement[Ref]]
_IsVariable = Callable[[Ref], bool]


class Element(NamedTuple):
    """array[index + offset], or array[offset] outside a loop."""

    array: str
    offset: int
    cursor: str | None = None
    label: str = ""
    """What it holds; in a loop, what is common to all passes, or else in the first."""


Place = Element | str
"""An element of an array, or the name of a local variable."""


@dataclass(frozen=True)
class Cursor:
    """An index that takes each of its values in turn, one for each pass of a loop."""

    name: str
    values: tuple[int, ...]

    @property
    def stride(self) -> int | None:
        """The distance between its values, if that is even and upwards."""
        steps = {b - a for a, b in pairwise(self.values)}
        return steps.pop() if len(steps) == 1 and min(steps) >= 0 else None


@dataclass(frozen=True)
class Block:
    """Statements that share no result with any other block, run `passes` times."""

    labels: tuple[tuple[str, ...], ...]
    """For each pass, the labels of what it writes."""
    cursors: tuple[Cursor, ...]
    statements: tuple[Statement[Place], ...]

    @property
    def passes(self) -> int:
        """One for straight code, more for a loop."""
        return len(self.labels)


class Plan(NamedTuple):
    """Stages to run in order. The blocks of one stage give the same bits in any order."""

    stages: list[list[Block]]
    arrays: list[Signal]
    """The intermediate results that pass from one stage to another."""
    staged: bool = True


def arrange(ops: tuple[Op, ...], tables: Tables, loop_from: int = 2, staged: bool = False) -> Plan:
    """Sparse operations make one stage, in which each block keeps its results in variables.

    If any is dense, or if `staged`, each is a stage. Fewer than `loop_from` blocks that are alike
    stay apart.
    """
    program, staged = tables.program, staged or any(map(tables.is_dense, ops))
    statements = lower(ops, tables, staged)
    if not staged:
        return Plan(
            [_blocks(program, statements, partial(is_local, program), loop_from)], [], staged
        )
    stages = [list(rows) for _, rows in groupby(statements, lambda s: (s.target.array, s.note))]
    results = (s.target for s in statements if not isinstance(s.kind, Measure))
    arrays = dict.fromkeys(ref.array for ref in results if is_local(program, ref))
    return Plan(
        [_blocks(program, rows, lambda _: False, loop_from) for rows in stages],
        [program.signals[name] for name in arrays],
    )


def _blocks(program: Program, rows: Lane, is_variable: _IsVariable, loop_from: int) -> list[Block]:
    alike: dict[Hashable, list[Lane]] = {}
    for lane in _lanes(rows):
        alike.setdefault(_shape(lane, is_variable), []).append(lane)
    return [
        _block(program, together, is_variable)
        for lanes in alike.values()
        for together in ([lanes] if len(lanes) >= loop_from else [[lane] for lane in lanes])
    ]


def _lanes(statements: list[Statement[Ref]]) -> list[Lane]:
    place = {ref: k for k, ref in enumerate(dict.fromkeys(s.target for s in statements))}
    reads = [(place[s.target], place[arg]) for s in statements for arg in s.args if arg in place]
    ends = np.array(reads, int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(reads)), tuple(ends)), (len(place),) * 2)
    groups = connected_components(graph, directed=False)[1].tolist()
    lanes: dict[int, Lane] = {}
    for statement in statements:
        lanes.setdefault(groups[place[statement.target]], []).append(statement)
    return list(lanes.values())


def _refs(lane: Lane) -> list[Ref]:
    return list(dict.fromkeys(ref for s in lane for ref in (s.target, *s.args)))


def _bases(lane: Lane) -> dict[str, int]:
    """The lowest element of each array that the lane touches."""
    bases: dict[str, int] = {}
    for array, element in _refs(lane):
        bases[array] = min(element, bases.get(array, element))
    return bases


def _shape(lane: Lane, is_variable: _IsVariable) -> Hashable:
    """Equal for lanes that differ only in where they start in each array."""
    bases = _bases(lane)
    relative = {
        ref: (ref.array, k if is_variable(ref) else ref.element - bases[ref.array])
        for k, ref in enumerate(_refs(lane))
    }
    return tuple(
        (s.note, s.kind, relative[s.target], tuple(relative[arg] for arg in s.args)) for s in lane
    )


def _block(program: Program, lanes: list[Lane], is_variable: _IsVariable) -> Block:
    first, looped = lanes[0], len(lanes) > 1
    bases = [_bases(lane) for lane in lanes]
    cursors: dict[tuple[int, ...], Cursor] = {}
    places: dict[Ref, Place] = dict(
        _local_names(program, list(filter(is_variable, _refs(first))), looped)
    )
    silent = [s.target for s in first if isinstance(s.kind, Measure)]
    for ref in _refs(first):
        if ref in places:
            continue
        values = tuple(base[ref.array] for base in bases)
        label = _label(program, ref.array, [ref.element - values[0] + base for base in values])
        if len(set(values)) == 1 or ref in silent:
            places[ref] = Element(*ref, label=label)
        else:
            name = "ijk"[len(cursors)] if len(cursors) < 3 else f"i{len(cursors)}"
            cursor = cursors.setdefault(values, Cursor(name, values))
            places[ref] = Element(ref.array, ref.element - values[0], cursor.name, label)
    return Block(
        tuple(_written(program, lane, is_variable) for lane in lanes),
        tuple(cursors.values()),
        tuple(
            Statement(s.note, s.kind, places[s.target], tuple(places[arg] for arg in s.args))
            for s in first
        ),
    )


def _stem(label: str) -> str:
    """In a loop over s1, s2, ... a name is for s."""
    return re.sub(r"_?\d+$", "", label)


def _label(program: Program, array: str, elements: list[int]) -> str:
    if array not in program.signals:
        return ""
    labels = [identifier(program.signals[array].labels[k]) for k in dict.fromkeys(elements)]
    stems = set(map(_stem, labels))
    return (len(labels) > 1 == len(stems) and stems.pop()) or labels[0]


def _written(program: Program, lane: Lane, is_variable: _IsVariable) -> tuple[str, ...]:
    stored = [s.target for s in lane if not is_variable(s.target)]
    return tuple(dict.fromkeys(program.signals[ref.array].labels[ref.element] for ref in stored))


def _local_names(program: Program, refs: list[Ref], looped: bool) -> dict[Ref, str]:
    labels = [identifier(program.signals[ref.array].labels[ref.element]) for ref in refs]
    stems = list(map(_stem, labels))
    if looped and all(stems) and len(set(stems)) == len(set(labels)):
        labels = stems
    kinds = [program.signals[ref.array].stem or ref.array for ref in refs]
    names = distinct(f"{kind}_{label}" for kind, label in zip(kinds, labels, strict=True))
    return dict(zip(refs, names, strict=True))
