"""Share blocks out among functions that MicroPython's native emitters can compile.

On Arm a function has room for 256 words of variables, and on every chip the compiler holds a whole
function's machine code in one piece of RAM.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from duio_codegen.blocks import Block, Cursor, Element, Place
from duio_codegen.statements import Statement

WORK = "work"
"""The array that carries values from one part of a block to a later one."""
PLACES_MAX = 160
"""Targets and arguments in one function, which also bounds its variables."""

_Item = TypeVar("_Item")


def partition(blocks: list[Block]) -> list[list[Block]]:
    """The blocks of each function, in the order in which to call them."""
    parts = [part for block in blocks for part in _split(block)]
    return _batches(parts, lambda block: sum(map(_size, block.statements)))


def elements(block: Block) -> list[Element]:
    """Every element of an array that the block reads or writes."""
    places = (place for s in block.statements for place in (*s.args, s.target))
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
    cursor = Cursor("w", tuple(len(carried) * turn for turn in range(block.passes)))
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
