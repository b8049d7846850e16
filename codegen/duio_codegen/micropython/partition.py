"""Share blocks out among functions that MicroPython's native emitters can compile.

On Arm a function has room for 256 words of variables, and its machine code needs one piece of RAM.
In some releases a loop may span only 2 KB: beyond that the Cortex-M0 emitter refuses, and the
Xtensa emitter makes a wrong jump. So a long loop's body becomes a function, called once a pass.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeVar

from duio_codegen.blocks import Block, Cursor, Element, Place
from duio_codegen.statements import Statement

WORK = "work"
"""The array that carries values from one part of a block to a later one."""
PLACES_MAX = 160
"""Targets and arguments in one function, which also bounds its variables."""
LOOP_PLACES_MAX = 8
"""The same for a loop that stays inside its function."""

_Item = TypeVar("_Item")


class Function(NamedTuple):
    """Whole blocks if it is called once; else one pass of a single block."""

    blocks: list[Block]
    calls: int = 1


def partition(blocks: list[Block]) -> list[Function]:
    """The functions, in the order in which to call them."""
    parts = [part for block in blocks for part in _split(block)]
    functions: list[Function] = []
    for long, run in groupby(parts, lambda b: b.passes > 1 and _block_size(b) > LOOP_PLACES_MAX):
        if long:
            functions += (Function([block], block.passes) for block in run)
        else:
            functions += map(Function, _batches(run, _block_size))
    return functions


def elements(block: Block) -> list[Element]:
    """Every element of an array that the block reads or writes."""
    places = (place for s in block.statements for place in s.places)
    return [place for place in places if isinstance(place, Element)]


def work_size(blocks: Iterable[Block]) -> int:
    """The length that `WORK` needs."""
    ends = [0]
    for block in blocks:
        last = {cursor.name: cursor.values[-1] for cursor in block.cursors}
        used = (element for element in elements(block) if element.array == WORK)
        ends += (element.offset + last.get(element.cursor or "", 0) + 1 for element in used)
    return max(ends)


def _size(statement: Statement[Place]) -> int:
    return 1 + len(statement.args)


def _block_size(block: Block) -> int:
    return sum(map(_size, block.statements))


def _batches(items: Iterable[_Item], size: Callable[[_Item], int]) -> list[list[_Item]]:
    batches: list[list[_Item]] = []
    room = 0
    for item in items:
        if size(item) > room:
            batches.append([])
            room = PLACES_MAX
        batches[-1].append(item)
        room -= size(item)
    return batches


def _split(block: Block) -> list[Block]:
    """Passes share no result, so each part may run all its passes before the next part starts."""
    parts = _batches(block.statements, _size)
    home = {s.target: k for k, part in enumerate(parts) for s in part}
    carried = dict.fromkeys(
        arg
        for k, part in enumerate(parts)
        for statement in part
        for arg in statement.args
        if isinstance(arg, str) and home[arg] != k
    )
    cursor = Cursor("w", tuple(len(carried) * k for k in range(block.passes)))
    moved: dict[Place, Place] = {
        name: Element(WORK, slot, cursor.name if block.passes > 1 else None)
        for slot, name in enumerate(carried)
    }
    result = []
    for part in parts:
        statements = tuple(
            replace(
                s,
                target=moved.get(s.target, s.target),
                args=tuple(moved.get(arg, arg) for arg in s.args),
            )
            for s in part
        )
        piece = replace(block, statements=statements)
        used = {element.cursor for element in elements(piece)}
        cursors = tuple(c for c in (*block.cursors, cursor) if c.name in used)
        result.append(replace(piece, cursors=cursors))
    return result
