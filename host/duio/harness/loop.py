"""Run a world against a rig, in blocks, so that memory does not grow with the duration."""

from collections.abc import Sequence

import numpy as np

from duio.harness.data import Block, Watcher, World
from duio.harness.rig import Rig

_BLOCK_VALUES = 100_000


def drive(world: World, rig: Rig, watchers: Sequence[Watcher], most: int = 256) -> None:
    """Run to the end, or until an estimate is not finite, at most `most` ticks at a time.

    Whatever stops the run, the watchers see every tick that was completed.
    """
    system = rig.system
    size = min(most, max(8, _BLOCK_VALUES // (len(system.nodes) * len(system.plant.states))))
    stride = 1 if world.reactive else size
    pending: list[Block] = []

    def flush() -> None:
        blocks = [block for block in pending if len(block)]
        pending.clear()
        if blocks:
            whole = Block.joined(blocks)
            for watcher in watchers:
                watcher.see(whole)

    try:
        for first in range(0, world.ticks, stride):
            stimulus = world.stimulus(first, min(stride, world.ticks - first))
            try:
                rig.run(stimulus)
            finally:
                pending.append(block := rig.block(stimulus))
            world.react(block)
            if not np.isfinite(block.xhat[-1][block.alive[-1]]).all():
                break
            if len(pending) * stride >= size:
                flush()
    finally:
        flush()
