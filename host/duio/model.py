"""What is to be observed: the plant, its nodes, their network and the design's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u, with every |u_k| <= input_bound."""

    A: Array
    B: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    input_bound: float
    units: Mapping[str, str] = field(default_factory=dict)
    """By the name of a state, input or output."""


@dataclass(frozen=True, eq=False)
class Node:
    """One microcontroller: it measures y = C x, and knows some of the inputs."""

    name: str
    C: Array
    outputs: tuple[str, ...]
    known: tuple[int, ...]
    """Columns of B, ascending."""


@dataclass(frozen=True)
class Network:
    """Who hears whom, and how often."""

    links: tuple[tuple[int, int], ...]
    """Undirected, as (lower, higher) indices of nodes, sorted."""
    message_ticks: int = 1
    """A node sends on every tick that is a multiple of this."""
    max_delay: float = 0.1
    """Seconds of extra delay beyond which a message is dropped as stale."""
    timeout: float = 0.5
    """Seconds without an update from a node, after which what depends on it is not valid."""

    def neighbours(self, node: int) -> tuple[int, ...]:
        """The nodes linked to `node`, ascending."""
        return tuple(sorted(a + b - node for a, b in self.links if node in (a, b)))


@dataclass(frozen=True)
class Settings:
    """The spec's [design] table. None asks for the automatic choice."""

    decay: float = 20.0
    zero_margin: float = 0.0
    scheme: str = "implicit"
    chi: float | None = None
    gamma: float | None = None
    kappa: float | None = None
    """Gain of the unknown-input estimate, 0 to 1."""
    warmup: float | None = None
    """Seconds after a start during which a node's neighbours do not trust it."""
    noise: float = 0.0
    """Standard deviation on each output that routed gains are chosen for."""
    input_rate: float | None = None
    """Typical |du/dt| that routed gains are chosen for; by default input_bound / 10 a second."""


@dataclass(frozen=True, eq=False)
class System:
    """All that a design depends on."""

    name: str
    period: float
    plant: Plant
    nodes: tuple[Node, ...]
    network: Network
    settings: Settings = Settings()

    @property
    def C(self) -> Array:
        """Every node's C, one below the other."""
        return np.vstack([node.C for node in self.nodes])

    @property
    def input_rate(self) -> float:
        """The typical |du/dt|: the stated one, or its default."""
        return self.settings.input_rate or self.plant.input_bound / 10

    def unknown(self, node: int) -> tuple[int, ...]:
        """The columns of B that make up Bbar at `node`, ascending."""
        known = set(self.nodes[node].known)
        return tuple(k for k in range(len(self.plant.inputs)) if k not in known)
