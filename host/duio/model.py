"""What is to be observed: the plant, its nodes, their network and the design's settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
ByName = float | Mapping[str, float]
"""One value for all signals, or values by name, in which "all" stands for the rest."""

_AUTO_DECAY_TICKS = 20
"""The time constant that stands in for decay = "auto", wherever a rate is needed."""


def by_name(values: ByName | None, names: Sequence[str], default: float = math.nan) -> Array:
    """The value for each name."""
    table = values if isinstance(values, Mapping) else {} if values is None else {"all": values}
    return np.array([table.get(name, table.get("all", default)) for name in names], np.float64)


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u, or if discrete, x[k + 1] = A x[k] + B u[k]. Every |u_k| <= input_bound."""

    A: Array
    B: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    input_bound: float
    units: Mapping[str, str] = field(default_factory=dict)
    """By the name of a state, input or output."""
    discrete: bool = False
    operating_point: Mapping[str, float] = field(default_factory=dict)
    """By name. The matrices, and a `Scenario`, are for deviations from it."""
    modulus: Mapping[str, float] = field(default_factory=dict)
    """By name, what an output is known modulo."""
    delay: ByName = 0.0
    """Seconds until each input acts. The matrices are for inputs as they act."""
    length: float = 0.0
    """Of a platoon's vehicles."""

    @property
    def change(self) -> Array:
        """A, less the identity if discrete. A state that feeds nothing has a zero column here."""
        return self.A - np.eye(len(self.A)) if self.discrete else self.A


@dataclass(frozen=True, eq=False)
class Node:
    """One microcontroller: it measures y = C x + D u, and knows some of the inputs."""

    name: str
    C: Array
    outputs: tuple[str, ...]
    known: tuple[int, ...]
    """Columns of B, ascending."""
    D: Array | None = None
    """None where it is zero. Its u is that of the period that has just ended."""
    estimates: tuple[int, ...] | None = None
    """The states that it wants, ascending. None is all."""
    holds: tuple[int, ...] | None = None
    """Set by the design, if any node has `estimates`: those, and the states that they need."""
    same_row: bool = False
    """It is given its inputs as they are from now on, and its D takes those."""


class Point(NamedTuple):
    """An operating point."""

    x: Array
    u: Array
    y: Array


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
    one_way: tuple[tuple[int, int], ...] = ()
    """(sender, receiver) pairs besides the links, sorted."""
    share_inputs: bool = False
    """Messages carry their senders' known inputs."""

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """(sender, receiver) for every direction in which messages go."""
        return (*self.links, *((b, a) for a, b in self.links), *self.one_way)

    def neighbours(self, node: int) -> tuple[int, ...]:
        """The nodes that `node` hears or is heard by, ascending."""
        return tuple(sorted(a + b - node for a, b in self.links + self.one_way if node in (a, b)))

    def heard_by(self, node: int) -> tuple[int, ...]:
        """The nodes that `node` hears, ascending."""
        return tuple(sorted(sender for sender, receiver in self.pairs if receiver == node))


@dataclass(frozen=True)
class Settings:
    """The spec's [design] table. None asks for the automatic choice."""

    decay: float | Literal["auto"] = 20.0
    zero_margin: float = 0.0
    scheme: str = "implicit"
    chi: float | None = None
    gamma: float | None = None
    kappa: float | None = None
    """Gain of the unknown-input estimate, 0 to 1."""
    warmup: float | None = None
    """Seconds after a start during which a node's neighbours do not trust it."""
    noise: ByName = 0.0
    """The standard deviation on each output, as the design or else the scenario states it."""
    input_rate: float | None = None
    """Typical |du/dt| that routed gains are chosen for; by default input_bound / 10 a second."""
    input_size: ByName | None = None
    input_time: ByName | None = None
    process_noise: ByName | None = None
    gate: float | None = None
    """Standard deviations of its innovation, beyond which a reading is left out."""
    alert_limit: ByName | None = None
    """By state, input or output, the largest bound on its error that is still valid."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """The noise and inputs that a design is for, with every value that was left out chosen."""

    noise: Array
    """The standard deviation of each row of `System.C`; never zero."""
    input_size: Array
    """Each input is a first-order Gauss-Markov process of this rms,"""
    input_time: Array
    """and this correlation time in seconds."""
    process_noise: Array
    """For each state, in its unit per root second; never zero."""
    state_size: Array
    """How far each state may lie from zero, where the estimates start."""
    delay: float = 0.0
    """Seconds by which messages may be late, without the network becoming unstable."""
    patience: float = math.inf
    """Seconds after a start by which the estimates should have settled."""
    assumed: tuple[str, ...] = ()
    """A sentence on each setting that was chosen for the user."""
    lossy: bool = False
    """Whether messages that are late may also be lost."""


@dataclass(frozen=True)
class PlatoonControl:
    """The paper's control law on every follower, from the time `engage` on."""

    ks: float = 3.5
    kv: float = 4.0
    ka: float = 1.0
    gap: float = 20.0
    engage: float = 1.0


@dataclass(frozen=True)
class HeadwayLaw:
    """Ploeg's: h du/dt = -u + kp e + kd de/dt + u ahead, with e = gap - standstill - h v."""

    headway: float = 0.6
    fallback_headway: float = 1.4
    standstill: float = 2.0
    kp: float = 0.2
    kd: float = 0.7


@dataclass(frozen=True, eq=False)
class FeedbackLaw:
    """u = -K x, about the operating point."""

    K: Array


@dataclass(frozen=True, eq=False)
class Controller:
    """The spec's [control] table: a law that the nodes run. Commands are absolute."""

    law: PlatoonControl | HeadwayLaw | FeedbackLaw
    drivers: Mapping[int, int]
    """By input, the node that commands it."""
    limits: Array
    """By input, the least and the greatest command."""
    if_invalid: Array
    """By input, the command while an estimate that it needs is not valid,"""
    otherwise: str = ""
    """unless this says to "hold" the last one, or to "continue" with the law."""
    engage: float = 0.0
    """Seconds after a node's start."""


@dataclass(frozen=True, eq=False)
class System:
    """All that a design depends on."""

    name: str
    period: float
    plant: Plant
    nodes: tuple[Node, ...]
    network: Network
    settings: Settings = Settings()
    statistics: Statistics | None = None
    """Set by the design."""
    control: Controller | None = None

    @property
    def C(self) -> Array:
        """Every node's C, one below the other."""
        return np.vstack([node.C for node in self.nodes])

    @property
    def D(self) -> Array:
        """Every node's D, one below the other."""
        return np.vstack([self.feedthrough(k) for k in range(len(self.nodes))])

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each row of `C`."""
        return tuple(name for node in self.nodes for name in node.outputs)

    @property
    def point(self) -> Point:
        """The operating point. An output that it does not name has C x + D u."""
        plant, stated = self.plant, self.plant.operating_point
        x, u = (by_name(stated, names, 0) for names in (plant.states, plant.inputs))
        y = self.C @ x + self.D @ u if stated else np.zeros(len(self.outputs))
        return Point(
            x, u, np.array([stated.get(*pair) for pair in zip(self.outputs, y, strict=True)])
        )

    @property
    def owners(self) -> list[int]:
        """The node of each row of `C`."""
        return [k for k, node in enumerate(self.nodes) for _ in node.C]

    @property
    def known(self) -> list[int]:
        """The inputs that some node knows, in order."""
        return sorted({k for node in self.nodes for k in node.known})

    @property
    def is_platoon(self) -> bool:
        """Whether it has the names that [platoon] gives."""
        pairs = ((node.name, k) for k, node in enumerate(self.nodes, 1))
        return all(name == f"car{k}" and f"v{k}" in self.plant.states for name, k in pairs)

    @property
    def stops(self) -> bool:
        """Whether it is a platoon with a controller, whose vehicles do not reverse."""
        cars, plant = len(self.nodes), self.plant
        sized = len(plant.A) in (3 * cars - 1, 3 * cars) and len(plant.inputs) in (cars, 2 * cars)
        return bool(self.control) and self.is_platoon and sized and not plant.discrete

    @property
    def delay_ticks(self) -> NDArray[np.intp]:
        """For each input."""
        return np.rint(by_name(self.plant.delay, self.plant.inputs, 0) / self.period).astype(
            np.intp
        )

    @property
    def spans(self) -> list[slice]:
        """Each node's rows of `C`."""
        ends = np.cumsum([0] + [len(node.C) for node in self.nodes]).tolist()
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.nodes))]

    @property
    def decay(self) -> float:
        """The rate at which a node settles: the stated one, or for "auto" a typical one."""
        decay = self.settings.decay
        return 1 / (_AUTO_DECAY_TICKS * self.period) if decay == "auto" else decay

    @property
    def assumptions(self) -> Statistics:
        """The statistics, which a system has once it is being designed."""
        assert self.statistics is not None
        return self.statistics

    @property
    def input_rate(self) -> float:
        """The typical |du/dt|: the stated one, or its default."""
        return self.settings.input_rate or self.plant.input_bound / 10

    @property
    def is_partial(self) -> bool:
        """Whether some node wants only some of the states."""
        return any(node.estimates is not None for node in self.nodes)

    @property
    def wanted(self) -> Flags:
        """By node and state, whether the spec asks for that estimate."""
        return self._marked([node.estimates for node in self.nodes])

    @property
    def held(self) -> Flags:
        """By node and state, whether the design has that estimate."""
        return self._marked([node.holds for node in self.nodes])

    @property
    def covered(self) -> Flags:
        """For each state, whether any node holds it."""
        return np.asarray(self.held.any(axis=0))

    def _marked(self, states: Sequence[tuple[int, ...] | None]) -> Flags:
        marks = np.zeros((len(states), len(self.plant.A)), bool)
        for row, own in zip(marks, states, strict=True):
            row[slice(None) if own is None else list(own)] = True
        return marks

    def states_of(self, node: int) -> NDArray[np.intp]:
        """The states that `node` holds, ascending. Its gains have a row for each."""
        holds = self.nodes[node].holds
        return np.arange(len(self.plant.A)) if holds is None else np.array(holds, np.intp)

    def unknown(self, node: int) -> tuple[int, ...]:
        """The columns of B that make up Bbar at `node`, ascending."""
        own, unknown = self.nodes[node], np.ones(len(self.plant.inputs), bool)
        if own.holds is not None:
            unknown &= np.vstack([self.plant.B[list(own.holds)], self.feedthrough(node)]).any(
                axis=0
            )
        unknown[list(own.known)] = False
        return tuple(np.flatnonzero(unknown).tolist())

    def told(self, sender: int, receiver: int) -> tuple[int, ...]:
        """The inputs that a node estimates, and that the messages of a neighbour tell it."""
        if not self.network.share_inputs or sender not in self.network.heard_by(receiver):
            return ()
        return tuple(sorted({*self.nodes[sender].known} & {*self.unknown(receiver)}))

    def at_node(self, node: int) -> "System":
        """The states that one node holds, with their inputs, and that node alone."""
        own, states = self.nodes[node], self.states_of(node).tolist()
        inputs = sorted((*own.known, *self.unknown(node)))
        first = sum(len(other.C) for other in self.nodes[:node])
        nodes = (_cut(own, range(len(own.C)), states, inputs),)
        alone = self._with(nodes, states, inputs, [*range(first, first + len(own.C))])
        return replace(alone, network=replace(self.network, links=(), one_way=()))

    def among(self, nodes: Sequence[int]) -> "System":
        """With only these nodes, ascending, and the links between them. No other has outputs."""
        place = {node: k for k, node in enumerate(nodes)}
        links, one_way = (
            tuple((place[a], place[b]) for a, b in pairs if a in place and b in place)
            for pairs in (self.network.links, self.network.one_way)
        )
        network = replace(self.network, links=links, one_way=one_way)
        return replace(self, nodes=tuple(self.nodes[node] for node in nodes), network=network)

    def feedthrough(self, node: int) -> Array:
        """The node's D, with its zeros."""
        own = self.nodes[node]
        return np.zeros((len(own.C), len(self.plant.inputs))) if own.D is None else own.D

    def rate_of(self, pole: complex) -> float:
        """How fast a pole of this plant's kind dies out, in 1/s."""
        if self.plant.discrete:
            return -math.log(max(abs(pole), 1e-9)) / self.period
        return -pole.real

    def part(self, states: Sequence[int]) -> tuple["System", list[int], list[int]]:
        """The system of states that nothing joins to the others, with its inputs and rows of C.

        Where nodes hold only some states, it has just those nodes that hold any of these.
        """
        states, place = list(states), {state: k for k, state in enumerate(states)}
        kept = self.holders(states)
        system = self.among(kept) if len(kept) < len(self.nodes) else self
        rows = [np.flatnonzero(node.C[:, states].any(axis=1)).tolist() for node in system.nodes]
        through = (system.feedthrough(k)[own] for k, own in enumerate(rows))
        inputs = np.flatnonzero(np.vstack([self.plant.B[states], *through]).any(axis=0)).tolist()

        def placed(own: tuple[int, ...] | None) -> tuple[int, ...] | None:
            return own and tuple(place[state] for state in own if state in place)

        nodes = tuple(
            replace(
                _cut(node, own, states, inputs),
                estimates=placed(node.estimates),
                holds=placed(node.holds),
            )
            for node, own in zip(system.nodes, rows, strict=True)
        )
        spans = self.spans
        outputs = [spans[k].start + row for k, own in zip(kept, rows, strict=True) for row in own]
        return system._with(nodes, states, inputs, outputs), inputs, outputs

    def holders(self, states: Sequence[int]) -> list[int]:
        """The nodes that hold any of these states."""
        some = set(states)
        return [
            k
            for k, node in enumerate(self.nodes)
            if node.holds is None or not some.isdisjoint(node.holds)
        ]

    def _with(
        self, nodes: tuple[Node, ...], states: list[int], inputs: list[int], outputs: list[int]
    ) -> "System":
        plant = replace(
            self.plant,
            A=self.plant.A[np.ix_(states, states)],
            B=self.plant.B[states][:, inputs],
            states=tuple(self.plant.states[k] for k in states),
            inputs=tuple(self.plant.inputs[k] for k in inputs),
        )
        statistics = (s := self.statistics) and Statistics(
            s.noise[outputs],
            s.input_size[inputs],
            s.input_time[inputs],
            s.process_noise[states],
            s.state_size[states],
            s.delay,
            s.patience,
        )
        return replace(self, plant=plant, nodes=nodes, statistics=statistics, control=None)


def _cut(node: Node, outputs: Sequence[int], states: list[int], inputs: list[int]) -> Node:
    rows, place = list(outputs), {column: k for k, column in enumerate(inputs)}
    return Node(
        node.name,
        node.C[rows][:, states],
        tuple(node.outputs[row] for row in rows),
        tuple(place[column] for column in node.known if column in place),
        None if node.D is None else node.D[rows][:, inputs],
    )
