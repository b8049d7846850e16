"""Run a world against a rig, in blocks, so that memory does not grow with the duration."""

from collections.abc import Iterator, Sequence

import numpy as np

from duio.sim.data import Block, Stimulus, Watcher, World
from duio.sim.rig import Rig

_BLOCK_TICKS, _BLOCK_VALUES = 2048, 100_000
_DIVERGED = np.sqrt(np.finfo(np.float64).max)
"""From here on an error has no finite norm."""


def drive(world: World, rig: Rig, watchers: Sequence[Watcher], most: int = 256) -> None:
    """Run to the end, or until an estimate has diverged, at most `most` ticks at a time.

    Whatever stops the run, the watchers see every tick that was completed.
    """
    system = rig.system
    size = min(
        _BLOCK_TICKS, max(8, _BLOCK_VALUES // (len(system.nodes) * len(system.plant.states)))
    )
    most = min(most, size)
    pending: list[Block] = []

    def flush() -> None:
        blocks = [block for block in pending if len(block)]
        pending.clear()
        if blocks:
            whole = Block.joined(blocks)
            for watcher in watchers:
                watcher.see(whole)

    try:
        for stimulus in _stimuli(world, 1 if world.reactive else size, most):
            try:
                rig.run(stimulus)
            finally:
                pending.append(block := rig.block(stimulus))
            world.react(block)
            finite = (np.abs(block.estimates[-1][block.alive[-1]]) < _DIVERGED).all()
            if block.overflowed.any() or not finite:
                break
            if not world.reactive or len(pending) >= most:
                flush()
    finally:
        flush()


def in_blocks(world: World, size: int) -> Iterator[Stimulus]:
    """All of a world's ticks, at most `size` at a time."""
    first = 0
    while first < world.ticks:
        yield (whole := world.stimulus(first, min(size, world.ticks - first)))
        first += len(whole)


def _stimuli(world: World, size: int, most: int) -> Iterator[Stimulus]:
    """The world is cut the same way for every rig, so that its rounding is the same."""
    for whole in in_blocks(world, size):
        for start in range(0, len(whole), most):
            yield whole.part(start, most)
