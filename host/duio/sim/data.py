"""What passes through a run, a block of ticks at a time. Every array has a row for each tick.

Values are deviations from any operating point, and do not wrap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from duio.model import Array, Flags, Point, System


@dataclass(frozen=True, eq=False)
class Stimulus:
    """The world's side of some ticks."""

    first: int
    x: Array
    """The true state; NaN where it is not known."""
    u: Array
    """The inputs applied from each tick until the next; NaN for one that is not known."""
    u_before: Array
    """The inputs applied up to each tick."""
    y: Array
    """All nodes' outputs, side by side."""
    measured: Flags
    """For each node, whether it has its outputs."""
    present: Flags
    """For each output, whether it is there if its node has any."""
    commanded: Flags
    """For each input, whether the nodes that know it are given it."""
    acting: Array
    """`u_before`, as it has acted on the plant: after any delay, and without reversing."""

    def __len__(self) -> int:
        return len(self.y)

    def part(self, start: int, count: int) -> "Stimulus":
        """At most `count` of its ticks, from the row `start` on."""
        rows = slice(start, start + count)
        return Stimulus(
            self.first + start, *(getattr(self, f.name)[rows] for f in fields(self)[1:])
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Both sides of some ticks. A node that is down has NaN for its estimates."""

    t: Array
    x: Array
    u: Array
    y: Array
    measured: Flags
    xhat: Array
    """By tick, node and state; NaN for one that the node does not hold."""
    uhat: Array
    """By tick, node and input; NaN for one that the node knows or cannot tell apart."""
    valid: Flags
    """By tick, node and state. One that the node does not hold does not count against it."""
    alive: Flags
    saturated: NDArray[np.uint16]
    dropped: NDArray[np.uint16]
    """By tick, node and kind of drop, counted since the node last started."""
    reading: NDArray[np.uint8]
    """By tick, the `Reading` of every output, and then of each node's known inputs."""
    overflowed: Flags
    """By tick and node: its estimates have not been finite, and so have started again."""
    yhat: Array
    """By tick and output: the estimate of the node that has it."""
    bounds: tuple[Array, ...]
    """For each node, by tick: the bound on the error of its x, uhat and outputs, or infinity."""
    trusted: tuple[Flags, ...]
    """Likewise, whether each is valid."""
    acting: Array
    command: Array
    """By tick and input; NaN for one that no node commands."""
    mode: NDArray[np.uint16]
    """By tick and node, a `Mode`."""
    held: Flags | None = None
    """By node and state, unless every node holds every state."""

    def __len__(self) -> int:
        return len(self.t)

    @property
    def estimates(self) -> Array:
        """`xhat`, with zeros for the states that a node does not hold."""
        return self.xhat if self.held is None else np.where(self.held, self.xhat, 0.0)

    @property
    def gap(self) -> Array:
        """By tick, node and state, the estimate less the truth; zero for what is not held."""
        with np.errstate(over="ignore", invalid="ignore"):
            gap = self.xhat - self.x[:, None]
        return gap if self.held is None else np.where(self.held, gap, 0.0)

    @property
    def bound(self) -> Array:
        """By tick, node and state; infinite for one that is not held."""
        bound: Array = np.full_like(self.xhat, np.inf)
        for node, own in enumerate(self.bounds):
            held = np.ones(bound.shape[2], bool) if self.held is None else self.held[node]
            bound[:, node, held] = own[:, : held.sum()]
        return bound

    @property
    def is_known(self) -> Flags:
        """By tick, whether the true state is known."""
        return np.asarray(~np.isnan(self.x).all(axis=1))

    @cached_property
    def error(self) -> Array:
        """Each node's error 2-norm: NaN while it is down, infinite once it has diverged."""
        with np.errstate(over="ignore", invalid="ignore"):
            gap = self.gap
            norm: Array = np.sqrt(np.einsum("tnk,tnk->tn", gap, gap))
        norm[np.isnan(norm) & self.alive & self.is_known[:, None]] = np.inf
        norm[self.overflowed] = np.inf
        return norm

    def absolute(self, point: Point) -> "Block":
        """In the user's units."""
        if not any(own.any() for own in point):
            return self
        parts = {"x": point.x, "xhat": point.x, "u": point.u, "uhat": point.u, "yhat": point.y}
        sums: dict[str, Any] = {name: getattr(self, name) + own for name, own in parts.items()}
        return replace(self, **sums)

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """The blocks, one after another."""
        if len(blocks) == 1:
            return blocks[0]
        whole: dict[str, Any] = {}
        for name in (f.name for f in fields(cls) if f.name != "held"):
            parts = [getattr(block, name) for block in blocks]
            by_node = isinstance(parts[0], tuple)
            whole[name] = (
                tuple(map(np.concatenate, zip(*parts, strict=True)))
                if by_node
                else np.concatenate(parts)
            )
        return cls(**whole, held=blocks[0].held)


class World(Protocol):
    """Where outputs and inputs come from: a simulated plant, or a log."""

    ticks: int
    reactive: bool
    """Whether inputs depend on estimates, so that the run goes one tick at a time."""

    def stimulus(self, first: int, count: int) -> Stimulus:
        """The next `count` ticks; or fewer if the world fails, and then the next call raises."""

    def react(self, block: Block) -> None:
        """See the estimates of those ticks; a reactive world sets `block.u` now."""


class Watcher(Protocol):
    """Sees every block of a run once, in order, and keeps only what it needs."""

    def see(self, block: Block) -> None:
        """Take the next ticks."""


def tick_at(time: float, period: float) -> int:
    """The first tick at or after a time, which may be infinite."""
    return int(np.ceil(min(time / period, 2.0**62) - 1e-9))


def reading_columns(system: System) -> list[list[int]]:
    """For each node, the columns of `Block.reading` for its outputs and then its known inputs."""
    ends = np.cumsum([len(system.C), *(len(node.known) for node in system.nodes)]).tolist()
    return [
        [*range(span.start, span.stop), *range(ends[k], ends[k + 1])]
        for k, span in enumerate(system.spans)
    ]
