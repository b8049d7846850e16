"""The ways by which one node's updates can reach others."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from duio.model import Flags, System

Indices = NDArray[np.intp]
ByLink = dict[tuple[int, int], tuple[int, ...]]
"""Indices of states or of nodes, by the sender and the receiver of a link."""
UNREACHED = -1


def hops_of(system: System) -> Indices:
    """By receiver and sender, the fewest links between them, or `UNREACHED`."""
    hears = np.zeros((len(system.nodes),) * 2, bool)
    for sender, receiver in system.network.pairs:
        hears[receiver, sender] = True
    hops = shortest_path(sparse.csr_array(hears), unweighted=True)
    return np.where(np.isfinite(hops), hops, UNREACHED).astype(np.intp)


class Sides(NamedTuple):
    """Of a link, by node."""

    behind: Flags
    """Joined to the sender other than through the receiver."""
    beyond: Flags
    """Joined to the receiver other than through the sender."""


class Paths:
    """A network's graph."""

    def __init__(self, system: System) -> None:
        self.hops = hops_of(system)
        self.adjacency = self.hops == 1
        self.is_tree = (self.adjacency | self.adjacency.T).sum() <= 2 * (len(self.hops) - 1)
        self._detours: dict[tuple[int, int], list[int]] = {}
        self._sides: dict[bytes, dict[tuple[int, int], Sides]] = {}

    def longest_path(self, node: int) -> int:
        """The most hops that an update can take to reach `node`, by a detour too."""
        return int(self.hops[node].max()) if self.is_tree else len(self.hops) - 1

    def between(self, source: int, wanting: Flags) -> Flags:
        """The nodes on every shortest path to those wanting, and on a way round each link there."""
        on = self._shortest(source, wanting)
        if self.is_tree:
            return on
        nodes, away = np.flatnonzero(on), self.hops[on, source]
        outwards = self.adjacency[np.ix_(nodes, nodes)] & (away[:, None] > away)
        for receiver, sender in nodes[np.argwhere(outwards)].tolist():
            on[self._detour(sender, receiver)] = True
        return self._shortest(source, on)

    def sides(self, among: Flags) -> dict[tuple[int, int], Sides]:
        """By sender and receiver, the links among some nodes, as if there were no other node."""
        if (key := among.tobytes()) not in self._sides:
            nodes = np.flatnonzero(among)
            graph = self.adjacency[np.ix_(nodes, nodes)]
            receivers, senders = np.nonzero(graph)
            without = np.full((len(nodes), len(among)), -1)
            for k in range(len(nodes)):
                rest = (receivers != k) & (senders != k)
                links = np.ones(rest.sum()), (receivers[rest], senders[rest])
                graph = sparse.csr_array(links, shape=graph.shape)
                without[k, nodes] = connected_components(graph, directed=False)[1]
            self._sides[key] = {
                (int(nodes[s]), int(nodes[r])): Sides(
                    without[r] == without[r, nodes[s]], without[s] == without[s, nodes[r]]
                )
                for r, s in zip(receivers, senders, strict=True)
            }
        return self._sides[key]

    def _shortest(self, source: int, wanting: Flags) -> Flags:
        out = self.hops[:, source]
        wanting = wanting & (out != UNREACHED)
        onwards = self.hops[wanting]
        direct = (onwards != UNREACHED) & (out != UNREACHED) & (out + onwards == out[wanting, None])
        return np.asarray(direct.any(axis=0))

    def _detour(self, sender: int, receiver: int) -> list[int]:
        if (sender, receiver) not in self._detours:
            sends = self.adjacency.T.copy()
            sends[sender, receiver] = False
            _, before = shortest_path(
                sparse.csr_array(sends), unweighted=True, indices=sender, return_predecessors=True
            )
            way = [receiver]
            while before[way[-1]] >= 0:
                way.append(int(before[way[-1]]))
            self._detours[sender, receiver] = way
        return self._detours[sender, receiver]
