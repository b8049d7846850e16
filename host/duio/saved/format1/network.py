"""What the programs of a format 1 design share: its matrices, routes and supervision."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from duio.error_text import at
from duio.model import Array, Flags, System
from duio.saved.format1.keys import Keys
from duio.saved.keys import unpack
from duio_codegen.program import Ints, Supervision


def direction_names(rows: Array, states: tuple[str, ...], stem: str) -> tuple[str, ...]:
    """The state's name for a row along one axis, else the stem and a number."""
    axes = map(np.flatnonzero, rows)
    return tuple(states[a[0]] if len(a) == 1 else f"{stem}{k}" for k, a in enumerate(axes, 1))


class Network:
    """F stacks the rows that each node recovers alone, and `source_node` says whose each is."""

    def __init__(self, saved: Keys, system: System) -> None:
        self.saved, self.system = saved, system
        plant, count = system.plant, len(system.nodes)
        n = len(plant.states)
        self.Ad = unpack("Ad", saved.Ad, (n, n))
        self.Bd = unpack("Bd", saved.Bd, (n, len(plant.inputs)))
        blocks, self.names = [], list[str]()
        for node in saved.nodes:
            with at(f"nodes.{node.name}"):
                blocks.append(unpack("F", node.F, (len(node.F_size), n)))
            self.names += direction_names(blocks[-1], plant.states, f"{node.name}_z")
        self.F = np.vstack(blocks)
        self.source_node = np.repeat(np.arange(count), list(map(len, blocks)))
        self.chosen = [np.unique(np.array(node.F_used, np.int64)) for node in saved.nodes]
        size = np.hstack([node.F_size for node in saved.nodes])
        self._balanced = self.F * np.array(saved.scale) / size[:, None]
        self._linked = np.zeros((count, count), bool)
        for a, b in system.network.links:
            self._linked[a, b] = self._linked[b, a] = True
        self._hops = shortest_path(sparse.csr_array(self._linked), unweighted=True).astype(int)

    def carried(self, sender: int, receiver: int) -> Ints:
        """The rows in a routed message."""
        behind = self._without[receiver] == self._without[receiver][sender]
        beyond = self._without[sender] == self._without[sender][receiver]
        return np.flatnonzero(behind[self.source_node] & self._wanted[beyond].any(axis=0))

    @cached_property
    def drifting(self) -> tuple[int, ...]:
        """The states whose origin can move."""
        system, F = self.system, self.F
        drifts = ~system.plant.A.any(axis=0) & np.isin(system.C, (-1, 0, 1)).all(axis=0)
        if system.settings.scheme == "routed":
            drifts &= np.isin(F, (-1, 0, 1)).all(axis=0)
            while (mixed := F[F[:, ~drifts].any(axis=1)])[:, drifts].any():
                drifts &= ~mixed.any(axis=0)
        return tuple(np.flatnonzero(drifts).tolist())

    def supervision(self, node: int) -> Supervision:
        """The node's limits on lateness and age, and what each estimate rests on."""
        radio, period, count = self.system.network, self.system.period, len(self._hops)
        is_tree = len(radio.links) == count - 1
        transit = (int(self._hops[node].max()) if is_tree else count - 1) * radio.message_ticks
        neighbours = list(radio.neighbours(node))
        nearest = self._hops[neighbours].argmin(axis=0).tolist() if neighbours else []
        return Supervision(
            nodes=count,
            warmup=self._warmup,
            max_late=min(round(radio.max_delay / period), 0x3FFF),
            max_age=min(round(radio.timeout / period) + transit, 0xFFFE),
            message_ticks=radio.message_ticks,
            needs=self._needs(node),
            usual_link={source: link for source, link in enumerate(nearest) if source != node},
        )

    def _needs(self, node: int) -> tuple[tuple[int, ...], ...]:
        """From the entries of the inverse of the node's rows that are above round-off."""
        columns, sources = self._balanced[self.chosen[node]].T, self.source_node[self.chosen[node]]
        uses = columns != 0
        if uses.sum(axis=1).max() > 1:
            length = np.linalg.norm(columns, axis=0)
            inverse = np.abs(np.linalg.pinv(columns / np.where(length, length, 1), rtol=1e-9)).T
            uses = inverse > 1e-12 * inverse.max()
        return tuple(tuple(sorted(set(sources[row].tolist()))) for row in uses)

    @cached_property
    def _warmup(self) -> int:
        system, seconds = self.system, self.system.settings.warmup
        if seconds is None:
            seconds = 3 * (system.period * system.network.message_ticks)
            for node in self.saved.nodes:
                for poles, factor in ((node.placed_poles, 1e6), (node.fixed_poles, 1e3)):
                    seconds = max([seconds, *(math.log(factor) / -real for real, _ in poles)])
        return min(round(seconds / system.period), 2**30 - 1)

    @cached_property
    def _wanted(self) -> Flags:
        wanted = np.zeros((len(self.chosen), len(self.F)), bool)
        for node, rows in enumerate(self.chosen):
            wanted[node, rows] = self.source_node[rows] != node
        return wanted

    @cached_property
    def _without(self) -> list[Ints]:
        """For each node, the groups into which the others fall without it."""
        kept = ~np.eye(len(self._linked), dtype=bool)
        graphs = (sparse.csr_array(self._linked & np.outer(row, row)) for row in kept)
        return [connected_components(graph, directed=False)[1] for graph in graphs]
