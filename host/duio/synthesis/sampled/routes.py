"""Whose measurements each node's estimate rests on, and by which links they can reach it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from duio.model import Array
from duio.synthesis.continuous.result import Gains
from duio.synthesis.sampled.exact import direction_names, left_inverse, orthonormal, snap

Indices = NDArray[np.intp]

_ANGLES = (0.1, 0.01, 1e-3, 1e-6, 1e-10)
"""A near node's row is taken if it leaves the rows so far at such a sine; the widest go first."""


@dataclass(frozen=True, eq=False)
class Routes:
    """The rows F x that the nodes recover alone, stacked, and the n of them that each node uses."""

    F: Array
    """The largest entry of each row, in balanced coordinates, is one in the user's."""
    balanced: Array
    """The same rows in balanced coordinates, where each is `size` times smaller."""
    size: Array
    source_node: Indices
    names: tuple[str, ...]
    adjacency: NDArray[np.bool_]
    hops: Indices
    chosen: tuple[Indices, ...]
    scale: Array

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
        is_tree = self.adjacency.sum() == 2 * (count - 1)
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


def find_routes(gains: Gains) -> Routes:
    """Give each node a basis of the state space from the nearest nodes that see it."""
    system, scale = gains.system, gains.scale
    blocks = [orthonormal((node.P * scale).T).T for node in gains.nodes]
    unit = np.vstack(blocks)
    largest = np.abs(unit).argmax(axis=1)
    balanced = snap(unit / unit[np.arange(len(unit)), largest][:, None])
    source_node = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    adjacency = np.zeros((len(blocks), len(blocks)), bool)
    for a, b in system.network.links:
        adjacency[a, b] = adjacency[b, a] = True
    hops = shortest_path(sparse.csr_array(adjacency), unweighted=True).astype(np.intp)
    names = [
        name
        for node, block in zip(system.nodes, blocks, strict=True)
        for name in direction_names(block, system.plant.states, f"{node.name}_z")
    ]
    return Routes(
        F=balanced * scale[largest][:, None] / scale,
        balanced=balanced,
        size=scale[largest],
        source_node=source_node,
        names=tuple(names),
        adjacency=adjacency,
        hops=hops,
        chosen=tuple(_nearest_basis(unit, distance[source_node]) for distance in hops),
        scale=scale,
    )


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
