"""Whose measurements each node's estimate depends on, and by which links they can reach it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from duio.model import Array, Flags, System
from duio.synthesis.continuous.balance import state_scale
from duio.synthesis.continuous.diagnosis import require_connected, require_joint_condition
from duio.synthesis.continuous.local import NodeDesigner
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.sampled.exact import direction_names, left_inverse, orthonormal, snap
from duio.synthesis.sampled.paths import Indices, Paths
from duio.synthesis.sampled.scope import Supply, with_scopes, within

_ANGLES = (0.1, 0.01, 1e-3, 1e-6, 1e-10)
"""A near node's row is taken if it leaves the rows so far at such a sine; the widest go first."""


def scoped(system: System) -> System:
    """The system in which each node holds what its rows need, and the rows that it passes on."""
    if not system.is_partial:
        return system
    require_connected(system)
    designer = NodeDesigner(system, scale := state_scale(system))

    def supply(trial: System) -> Supply:
        nodes = [designer.design(trial, k)[0] for k in range(len(trial.nodes))]
        return Routes(trial, nodes, scale).supply()

    def diagnose(whole: System) -> None:
        require_joint_condition(whole, NodeDesigner(whole, state_scale(whole)))

    return with_scopes(system, supply, diagnose)


class Routes:
    """The rows F x that the nodes recover alone, stacked, and those of them that each node uses.

    Rows are found when first asked for, which a saved design does not do in order to run.
    """

    def __init__(self, system: System, nodes: Sequence[NodeGains], scale: Array) -> None:
        self._system, self._nodes, self.scale = system, nodes, scale
        self.source_node = np.repeat(np.arange(len(nodes)), [len(node.P) for node in nodes])
        self.paths = Paths(system)
        self.hops = self.paths.hops
        self._drifting: dict[tuple[int, ...], tuple[int, ...]] = {}

    @classmethod
    def of(cls, gains: Gains) -> "Routes":
        """Those of a finished design."""
        return cls(gains.system, gains.nodes, gains.scale)

    @cached_property
    def _unit(self) -> Array:
        unit = np.zeros((len(self.source_node), len(self.scale)))
        for k, node in enumerate(self._nodes):
            states = self._system.states_of(k)
            rows = orthonormal((node.P * self.scale[states]).T).T
            unit[np.ix_(self.source_node == k, states)] = rows
        return unit

    @cached_property
    def size(self) -> Array:
        """For each row, the scale of the state that has its largest entry."""
        return self.scale[np.abs(self._unit).argmax(axis=1)]  # type: ignore[no-any-return]

    @cached_property
    def balanced(self) -> Array:
        """The rows in balanced coordinates, where the largest entry of each is one."""
        largest = np.abs(self._unit).argmax(axis=1, keepdims=True)
        return snap(self._unit / np.take_along_axis(self._unit, largest, axis=1))

    @cached_property
    def F(self) -> Array:
        """The rows in the user's coordinates, where that entry is one too."""
        return self.balanced * self.size[:, None] / self.scale

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A label for each row."""
        system = self._system
        return tuple(
            name
            for k, node in enumerate(system.nodes)
            for name in direction_names(
                self._unit[self.source_node == k], system.plant.states, f"{node.name}_z"
            )
        )

    @cached_property
    def chosen(self) -> tuple[Indices, ...]:
        """For each node, a basis of the states that it holds, from the nearest nodes with one."""
        system, support = self._system, self._unit != 0
        if not system.is_partial and len(support) == len(self.scale):
            return (np.arange(len(support)),) * len(self.hops)
        chosen = []
        for node, hops in enumerate(self.hops):
            rows = np.flatnonzero(within(support, states := system.states_of(node)))
            inside = self._unit[np.ix_(rows, states)]
            chosen.append(rows[_nearest_basis(inside, hops[self.source_node[rows]])])
        return tuple(chosen)

    def inverse(self, node: int, rows: Indices) -> Array:
        """G with F[rows] G F[rows] = F[rows], least in the node's balanced coordinates."""
        states = self._system.states_of(node)
        inverse = left_inverse(self.balanced[np.ix_(rows, states)].T).T
        return inverse * self.scale[states, None] / self.size[rows]

    def needs(self, node: int) -> tuple[tuple[int, ...], ...]:
        """For each state, the nodes that its estimate at `node` depends on."""
        source_node = self.source_node[self.chosen[node]]
        uses = self.inverse(node, self.chosen[node]) != 0
        return tuple(tuple(sorted(set(source_node[row].tolist()))) for row in uses)

    def carried(self, sender: int, receiver: int) -> Indices:
        """The rows that can come this way and are used beyond, if only once another path fails."""
        return np.array(sorted(self._carried.get((sender, receiver), ())), np.intp)

    def drifting(self, states: tuple[int, ...]) -> tuple[int, ...]:
        """Those of the drifting states that every row takes whole, and mixes with no other kind."""
        if states not in self._drifting:
            F, drifts = self.F, np.isin(range(len(self.scale)), states)
            drifts &= ((F == 0) | (np.abs(F) == 1)).all(axis=0)
            while (mixed := F[F[:, ~drifts].any(axis=1)])[:, drifts].any():
                drifts &= ~mixed.any(axis=0)
            self._drifting[states] = tuple(np.flatnonzero(drifts).tolist())
        return self._drifting[states]

    def supply(self) -> Supply:
        """What the nodes must hold for their rows, and what those leave unknown."""
        system, support = self._system, self._unit != 0
        relayed, lacking = np.zeros((2, len(self.hops), len(self.scale)), bool)
        for rows, nodes in self._ways():
            relayed[np.ix_(nodes, support[rows].any(axis=0))] = True
        for node, rows in enumerate(self.chosen):
            if len(rows) < len(states := system.states_of(node)):
                unseen = linalg.null_space(self._unit[np.ix_(rows, states)])
                lacking[node, states] = np.linalg.norm(unseen, axis=1) > 1e-6
        return Supply(self.source_node, support, relayed, lacking)

    @cached_property
    def _wanted(self) -> Flags:
        wanted = np.zeros((len(self.hops), len(self.source_node)), bool)
        for node, rows in enumerate(self.chosen):
            wanted[node, rows[self.source_node[rows] != node]] = True
        return wanted

    def _ways(self) -> Iterator[tuple[Indices, Flags]]:
        """Rows, and the nodes through which they may go."""
        wanted = np.flatnonzero(self._wanted.any(axis=0))
        if not self._system.is_partial:
            yield wanted, np.ones(len(self.hops), bool)
            return
        # A source node has one age. So where there is a choice of links, its rows go together.
        groups = wanted if self.paths.is_tree else self.source_node[wanted]
        for rows in (wanted[groups == group] for group in np.unique(groups)):
            wanting = np.asarray(self._wanted[:, rows].any(axis=1))
            yield rows, self.paths.between(self.source_node[rows[0]], wanting)

    @cached_property
    def _carried(self) -> dict[tuple[int, int], list[int]]:
        carried: dict[tuple[int, int], list[int]] = {}
        for rows, nodes in self._ways():
            wanted, sources = self._wanted[:, rows], self.source_node[rows]
            for ends, (behind, beyond) in self.paths.sides(nodes).items():
                goes = behind[sources] & wanted[beyond].any(axis=0)
                carried.setdefault(ends, []).extend(rows[goes].tolist())
        return carried


def _nearest_basis(rows: Array, distance: Indices) -> Indices:
    n, left, taken = rows.shape[1], rows.copy(), list[int]()
    for angle in _ANGLES:
        for hops in np.unique(distance):
            if len(taken) == n:
                break
            level = np.flatnonzero(distance == hops)
            basis, triangle, order = linalg.qr(left[level].T, mode="economic", pivoting=True)
            new = min(np.count_nonzero(np.abs(np.diag(triangle)) > angle), n - len(taken))
            taken += level[order[:new]].tolist()
            left -= left @ basis[:, :new] @ basis[:, :new].T
    return np.sort(np.array(taken, np.intp))
