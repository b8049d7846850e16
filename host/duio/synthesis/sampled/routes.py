"""Whose measurements each node's estimate rests on, and by which links they can reach it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from duio.model import Array, System
from duio.synthesis.continuous.result import Gains
from duio.synthesis.sampled.exact import direction_names, left_inverse, orthonormal, snap

Indices = NDArray[np.intp]

UNREACHED = -1
_ANGLES = (0.1, 0.01, 1e-3, 1e-6, 1e-10)
"""A near node's row is taken if it leaves the rows so far at such a sine; the widest go first."""


def hops_of(system: System) -> Indices:
    """By receiver and sender, the fewest links between them, or `UNREACHED`."""
    hears = np.zeros((len(system.nodes),) * 2, bool)
    for sender, receiver in system.network.pairs:
        hears[receiver, sender] = True
    hops = shortest_path(sparse.csr_array(hears), unweighted=True)
    return np.where(np.isfinite(hops), hops, UNREACHED).astype(np.intp)


class Routes:
    """The rows F x that the nodes recover alone, stacked, and the n of them that each node uses.

    Rows are found when first asked for, which a saved design does not do in order to run.
    """

    def __init__(self, gains: Gains) -> None:
        self._gains, self.scale, count = gains, gains.scale, len(gains.nodes)
        self.source_node = np.repeat(np.arange(count), [len(node.P) for node in gains.nodes])
        self.hops = hops_of(gains.system)
        self.adjacency = self.hops == 1

    @cached_property
    def _unit(self) -> Array:
        return np.vstack([orthonormal((node.P * self.scale).T).T for node in self._gains.nodes])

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
        system = self._gains.system
        return tuple(
            name
            for k, node in enumerate(system.nodes)
            for name in direction_names(
                self._unit[self.source_node == k], system.plant.states, f"{node.name}_z"
            )
        )

    @cached_property
    def chosen(self) -> tuple[Indices, ...]:
        """For each node, a basis of the state space from the nearest nodes that see it."""
        return tuple(_nearest_basis(self._unit, hops[self.source_node]) for hops in self.hops)

    def inverse(self, rows: Indices) -> Array:
        """G with F[rows] G F[rows] = F[rows], least in balanced coordinates."""
        return left_inverse(self.balanced[rows].T).T * self.scale[:, None] / self.size[rows]

    def needs(self, node: int) -> tuple[tuple[int, ...], ...]:
        """For each state, the nodes that its estimate at `node` rests on."""
        source_node = self.source_node[self.chosen[node]]
        uses = self.inverse(self.chosen[node]) != 0
        return tuple(tuple(sorted(set(source_node[row].tolist()))) for row in uses)

    def carried(self, sender: int, receiver: int) -> Indices:
        """The rows that can come this way and are used beyond, if only once another path fails."""
        behind = self._without[receiver] == self._without[receiver][sender]
        beyond = self._without[sender] == self._without[sender][receiver]
        return np.flatnonzero(behind[self.source_node] & self._wanted[beyond].any(axis=0))

    def longest_path(self, node: int) -> int:
        """The most hops that an update can take to reach `node`, by a detour too."""
        count = len(self.hops)
        is_tree = (self.adjacency | self.adjacency.T).sum() <= 2 * (count - 1)
        return int(self.hops[node].max()) if is_tree else count - 1

    @cached_property
    def _wanted(self) -> NDArray[np.bool_]:
        wanted = np.zeros((len(self.hops), len(self.F)), bool)
        for node, rows in enumerate(self.chosen):
            wanted[node, rows[self.source_node[rows] != node]] = True
        return wanted

    @cached_property
    def _without(self) -> list[Indices]:
        """For each node, the groups into which the others fall without it."""
        groups = []
        for node in range(len(self.hops)):
            rest = self.adjacency.copy()
            rest[node] = rest[:, node] = False
            groups.append(connected_components(sparse.csr_array(rest), directed=False)[1])
        return groups


def _nearest_basis(rows: Array, distance: Indices) -> Indices:
    count, n = rows.shape
    if count == n:
        return np.arange(n)
    left, taken = rows.copy(), list[int]()
    for angle in _ANGLES:
        for hops in np.unique(distance):
            if len(taken) == n:
                break
            level = np.flatnonzero(distance == hops)
            basis, triangle, order = linalg.qr(left[level].T, mode="economic", pivoting=True)
            new = min(np.count_nonzero(np.abs(np.diag(triangle)) > angle), n - len(taken))
            taken += level[order[:new]].tolist()
            left -= left @ basis[:, :new] @ basis[:, :new].T
    return np.sort(taken)
