"""Routed consensus: each direction comes from the neighbour with the newest update of it.

Every node recovers some rows F x alone, and is their source node. Rows travel outwards by one hop
for each message, along with their age. A node takes a source node's rows from whichever link brings
them newer than its own, so it follows the shortest path that works, without loops.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from duio.model import Array, by_name
from duio.synthesis.sampled.error_map import ErrorMap
from duio.synthesis.sampled.exact import snap
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.paths import Indices
from duio.synthesis.schemes.base import Scheme
from duio.synthesis.schemes.stages import Stages
from duio_codegen.builder import Term
from duio_codegen.program import Link, Message, Op, Program, Role, Select, Signal, Stride

_STRING_GAIN = 25.0
"""The most by which kappa may multiply the noise that the worst node sees."""
_UPDATE = "news"
"""Gain tables show this name, and keep their names. Generated code calls it `update`."""


class Routed(Scheme):
    """W, L and the clamp as in the implicit scheme; only what is compared differs."""

    needs_all = False

    def program(self, sampling: PaperSampling, node: int) -> Program:
        return _Routed(sampling, node).build()

    def choose_kappa(
        self, sampling: PaperSampling, radii: Mapping[float, float], at: Callable[[float], ErrorMap]
    ) -> float:
        """Weigh the lag behind a ramp against the noise that grows from hop to hop."""
        system, best, least = sampling.system, min(radii), math.inf
        ticks = (10 * int(sampling.routes.hops.max()) + 200) * system.network.message_ticks
        rising = np.arange(ticks) * system.period * system.input_rate
        ramp = np.outer(rising, np.ones(len(system.plant.inputs)))
        stated = by_name(system.settings.noise, system.outputs, 0)
        level = float(stated.max(initial=0))
        noise = np.random.default_rng(0).standard_normal((ticks, len(stated)))
        noise *= stated / level if level else 1

        def scatter(kappa: float) -> float:
            return float(at(kappa).response(0 * ramp, noise).max())

        allowed = _STRING_GAIN * scatter(best)
        for kappa in radii:
            if (spread := scatter(kappa)) > allowed:
                continue
            lag = at(kappa).response(ramp, 0 * noise)[ticks // 2 :].max()
            error = lag + level * spread
            if error > least:
                break
            best, least = kappa, error
        return best


class _Routed(Stages):
    def __init__(self, sampling: PaperSampling, index: int) -> None:
        super().__init__(sampling, index)
        routes = self.routes = sampling.routes
        self.inbound = [routes.carried(j, index) for j in self.neighbours]
        self.outbound = [routes.carried(index, j) for j in self.neighbours]
        self.F, chosen = routes.F[:, self.held], routes.chosen[index]
        used = chosen[routes.source_node[chosen] != index]
        # A row that others use and this node does not is kept as its distance from F xhat.
        self.relayed = np.setdiff1d(np.hstack([chosen, *self.outbound]), chosen)
        self.taken = np.union1d(used, self.relayed)

    def build(self) -> Program:
        routes, chosen = self.routes, self.routes.chosen[self.index]
        if len(self.relayed):
            self._rows("relay", "state", self.relayed, relative=True)
        links = [self._link(k) for k in range(len(self.neighbours))]
        ops = [self._gap(link, k) for k, link in enumerate(links)]
        G = routes.inverse(self.index, chosen) @ _selection(chosen, self.taken)
        G, Z = G / self.scale[:, None], self.basis.Z * self.scale
        size = np.abs(Z).max(axis=1, initial=0)[:, None]
        gain = snap(Z / size @ (G * routes.size[self.taken])) * size / routes.size[self.taken]
        ops += [
            self._newest_update(),
            self.combine(
                self.local("zeta", self.directions),
                "zeta = W' inv(F) update",
                Term(_UPDATE, gain, "G"),
            ),
            self.backward_step([1]),
            *self._relay(),
            self.input_estimate(),
            *self.update(),
        ]
        return self.program(links, ops, routes.drifting(self.sampling.drifting))

    def _names(self, rows: Indices) -> tuple[str, ...]:
        return tuple(self.routes.names[row] for row in rows)

    def _rows(self, name: str, role: Role, rows: Indices, relative: bool = False) -> str:
        return self.measured(name, role, self._names(rows), self.routes.F[rows], relative)

    def _message(self, sender: int, receiver: int, signal: str, rows: Indices) -> Message:
        source_nodes = np.unique(self.routes.source_node[rows]).tolist()
        return Message(sender, receiver, signal, tuple(source_nodes))

    def _link(self, k: int) -> Link:
        neighbour, tag, rows_out = self.neighbours[k], self.tags[k], self.outbound[k]
        inbox = self._rows(f"from_{tag}", "inbox", self.inbound[k])
        outbox = self._rows(f"to_{tag}", "outbox", rows_out)
        terms = [Term("x", self.F[rows_out], "F_out")]
        if len(self.relayed):
            terms.append(Term("relay", _selection(rows_out, self.relayed)))
        catch_up, strides = self._catch_up(inbox, self.inbound[k])
        return Link(
            self.system.nodes[neighbour].name,
            self._message(neighbour, self.index, inbox, self.inbound[k]),
            self._message(self.index, neighbour, outbox, rows_out),
            catch_up,
            (self.combine(outbox, "message = F xhat" + " + relay" * (len(terms) - 1), *terms),),
            strides=strides,
        )

    def _catch_up(self, inbox: str, rows: Indices) -> tuple[tuple[Op, ...], tuple[Stride, ...]]:
        """What the message does not hold is filled in from this node's own estimate."""
        F, G, scale = self.F[rows], self.routes.inverse(self.index, rows), self.scale
        identity = np.eye(len(scale))
        change, driven = (F @ M for M in self.late_model)
        rest = snap((identity - G @ F) * scale / scale[:, None], 1.0) * scale[:, None] / scale
        return self.forward(
            Term(inbox, change @ G, "Ad_late"),
            Term("x", change @ rest, "Ad_late_own"),
            Term("u", driven, "Bd_late"),
        )

    def _gap(self, link: Link, k: int) -> Op:
        return self.combine(
            self.local(f"gap_{self.tags[k]}", link.inbound.signal),
            "gap_j = message_j - F xhat",
            Term(link.inbound.signal),
            Term("x", -self.F[self.inbound[k]], "F_in"),
            difference=True,
        )

    def _newest_update(self) -> Op:
        places = [{row: k for k, row in enumerate(rows.tolist())} for rows in self.inbound]
        return Select(
            self.declare(Signal(_UPDATE, "local", self._names(self.taken), stem="update")),
            "update = gap_j of the neighbour with the newest data from the row's source node, or 0",
            tuple(self.routes.source_node[self.taken].tolist()),
            tuple(
                {k: (f"gap_{self.tags[k]}", at[row]) for k, at in enumerate(places) if row in at}
                for row in self.taken.tolist()
            ),
        )

    def _relay(self) -> list[Op]:
        if not len(self.relayed):
            return []
        links = range(len(self.neighbours))
        return [
            self.combine(
                self.local("surplus", "relay"),
                "surplus = update - F W delta, for the rows that are only passed on",
                Term(_UPDATE, _selection(self.relayed, self.taken)),
                Term("delta", -self.F[self.relayed] @ self.basis.W, "FW"),
            ),
            Select(
                "relay",
                "relay = surplus, where there is an update",
                tuple(self.routes.source_node[self.relayed].tolist()),
                tuple(dict.fromkeys(links, ("surplus", row)) for row in range(len(self.relayed))),
                hold=True,
            ),
        ]


def _selection(rows: Indices, among: Indices) -> Array:
    return np.equal.outer(rows, among).astype(np.float64)
