"""The operations of the three schemes of format 1, in the order in which they run."""

import numpy as np

from duio.model import Array
from duio.saved.format1.network import Network, direction_names
from duio.saved.format1.signals import Signals, Term
from duio_codegen.program import Advance, Consensus, Ints, Link, Message, Op, Program, Select, Sign
from duio_codegen.text import identifiers


def step_program(network: Network, index: int) -> Program:
    """One node's step, with the exact coefficients that the file holds."""
    system, step = network.system, _Step(network, index)
    links, ops = step.routed() if system.settings.scheme == "routed" else step.averaging()
    ops += step.estimate_and_update()
    return Program(
        operation_version=1,
        packet_version=1,
        system=system.name,
        node=system.nodes[index].name,
        index=index,
        scheme=system.settings.scheme,
        period=system.period,
        signals=step.declared,
        links=tuple(links),
        ops=tuple(ops),
        supervision=network.supervision(index),
        drifting=network.drifting,
    )


class _Step(Signals):
    def __init__(self, network: Network, index: int) -> None:
        super().__init__(network, index)
        self.network, self.index, self.system = network, index, network.system
        self.explicit = self.system.settings.scheme == "explicit"
        self.directions = direction_names(self.W.T, self.system.plant.states, "w")
        self.neighbours = self.system.network.neighbours(index)
        self.names = [self.system.nodes[j].name for j in self.neighbours]
        self.tags = identifiers(self.names)

    def averaging(self) -> tuple[list[Link], list[Op]]:
        sources = tuple(np.unique(self.network.source_node).tolist())
        links, ops = list[Link](), list[Op]()
        for neighbour, name, tag in zip(self.neighbours, self.names, self.tags, strict=True):
            inbox = self.quantities(f"from_{tag}", "inbox", range(len(self.W)))
            catch_up = self._catch_up(inbox, (inbox, "Ad_late"), ("u", "Bd_late"))
            inbound = Message(neighbour, None, inbox, sources)
            outbound = Message(self.index, None, "x", sources)
            links.append(Link(name, inbound, outbound, catch_up, stand_in="x"))
            gap, note = self.local(f"gap_{tag}", "x"), "gap_j = xhat_j - xhat"
            ops.append(self.sum(gap, note, (inbox, 1.0), ("x", -1.0), difference=True))
        note = "zeta = W' (sum of gap_j)"
        ops.append(self.sum(self.local("gaps", "x"), note, *((op.target, 1.0) for op in ops)))
        ops.append(self.sum(self.local("zeta", self.directions), note, ("gaps", "Wt")))
        if self.explicit:
            ops.append(Sign(self.local("side", "zeta"), "side = sign(zeta)", "zeta"))
            delta, note = self.local("delta", "zeta"), "delta = h chi zeta + h gamma side"
            return links, [*ops, self.sum(delta, note, ("zeta", "h_chi"), ("side", "h_gamma"))]
        heard = [1, *range(1, len(links) + 1)]
        slow = self.system.network.message_ticks > 1
        return links, [*ops, self._backward_step(heard[-1:] if slow else heard)]

    def routed(self) -> tuple[list[Link], list[Op]]:
        network, index, chosen = self.network, self.index, self.network.chosen[self.index]
        inbound = [network.carried(j, index) for j in self.neighbours]
        outbound = [network.carried(index, j) for j in self.neighbours]
        relayed = np.setdiff1d(np.hstack([chosen, *outbound]), chosen)
        taken = np.union1d(chosen[network.source_node[chosen] != index], relayed)
        if len(relayed):
            self.measured("relay", "state", self._labels(relayed), network.F[relayed])
        links = [self._link(k, inbound[k], outbound[k], relayed) for k in range(len(inbound))]
        ops: list[Op] = []
        for tag in self.tags:
            gap, note = self.local(f"gap_{tag}", f"from_{tag}"), "gap_j = message_j - F xhat"
            ops.append(self.sum(gap, note, (f"from_{tag}", 1.0), ("x", "F_in"), difference=True))
        places = [{row: k for k, row in enumerate(rows.tolist())} for rows in inbound]
        options = tuple(
            {k: (ops[k].target, place[row]) for k, place in enumerate(places) if row in place}
            for row in taken.tolist()
        )
        update = self.local("news", self._labels(taken), stem="update")
        note = "update = gap_j of the neighbour with the newest data from the row's source node"
        ops.append(Select(update, f"{note}, or 0", self._sources(taken), options))
        zeta = self.local("zeta", self.directions)
        ops += [self.sum(zeta, "zeta = W' inv(F) update", (update, "G")), self._backward_step([1])]
        if len(relayed):
            surplus = self.local("surplus", "relay")
            note = "surplus = update - F W delta, for the rows that are only passed on"
            ops.append(self.sum(surplus, note, (update, _picks(relayed, taken)), ("delta", "FW")))
            each = range(len(links))
            options = tuple(dict.fromkeys(each, (surplus, row)) for row in range(len(relayed)))
            note = "relay = surplus, where there is an update"
            ops.append(Select("relay", note, self._sources(relayed), options, hold=True))
        return links, ops

    def estimate_and_update(self) -> list[Op]:
        feeds_forward = self.network.saved.kappa > 0 and not self.explicit
        terms: list[Term] = [("uhat", 1.0), ("delta", "K")]
        note = "uhat = clamp(uhat + K delta, u_max), K = kappa pinv(Bbar_d) W"
        if not feeds_forward:
            terms = [("uhat", "hold"), ("side" if self.explicit else "delta", "K")]
            raw = "gamma pinv(Bbar) W side" if self.explicit else "pinv(Bbar_d) W delta"
            note = f"uhat = clamp((1 - alpha) uhat + alpha {raw}, u_max)"
        return [
            self.sum("uhat", note, *terms, limit=self.system.plant.input_bound),
            self.sum(
                self.local("agreed", "x"), "agreed = xhat + W delta", ("x", 1.0), ("delta", "W")
            ),
            self.sum(
                self.local("predicted", "x"),
                "predicted = Ad agreed + Bd u" + " + Bbar_d uhat" * feeds_forward,
                *[("agreed", "Ad"), ("u", "Bd"), ("uhat", "Bbar_d")][: 2 + feeds_forward],
            ),
            self.sum(
                self.local("innovation", "y"),
                "innovation = C predicted - y",
                ("predicted", "C"),
                ("y", -1.0),
                gated=True,
                difference=True,
                bounded_by="y",
            ),
            self.sum(
                "x", "xhat = predicted + Ld innovation", ("predicted", 1.0), ("innovation", "Ld")
            ),
        ]

    def _labels(self, rows: Ints) -> list[str]:
        return [self.network.names[row] for row in rows]

    def _sources(self, rows: Ints) -> tuple[int, ...]:
        return tuple(self.network.source_node[rows].tolist())

    def _link(self, k: int, rows_in: Ints, rows_out: Ints, relayed: Ints) -> Link:
        F, tag, neighbour = self.network.F, self.tags[k], self.neighbours[k]
        inbox = self.measured(f"from_{tag}", "inbox", self._labels(rows_in), F[rows_in])
        outbox = self.measured(f"to_{tag}", "outbox", self._labels(rows_out), F[rows_out])
        terms: list[Term] = [("x", "F_out")]
        terms += [("relay", _picks(rows_out, relayed))] if len(relayed) else []
        return Link(
            self.names[k],
            Message(neighbour, self.index, inbox, tuple(sorted(set(self._sources(rows_in))))),
            Message(self.index, neighbour, outbox, tuple(sorted(set(self._sources(rows_out))))),
            self._catch_up(inbox, (inbox, "Ad_late"), ("x", "Ad_late_own"), ("u", "Bd_late")),
            (self.sum(outbox, "message = F xhat" + " + relay" * (len(terms) - 1), *terms),),
        )

    def _catch_up(self, inbox: str, *terms: Term) -> tuple[Op, ...]:
        rate = self.local(f"rate_{inbox}", inbox, stem="rate")
        note = "rate = the change over a tick that the model gives, without uhat"
        advance = Advance(inbox, "message += part of a tick * rate", rate)
        return self.sum(rate, note, *terms), advance

    def _backward_step(self, heard: list[int]) -> Consensus:
        period, d = self.system.period * self.system.network.message_ticks, np.array(heard, float)
        stiffness = period * self.network.saved.chi * d
        return Consensus(
            self.local("delta", self.directions),
            "delta = (h chi zeta + clamp(zeta / d, h gamma)) / (1 + h chi d)",
            "zeta",
            share=1 / d,
            leak=stiffness / (1 + stiffness),
            limit=self.matrix("delta", "h_gamma", (len(self.directions), 1))[:, 0],
        )


def _picks(rows: Ints, among: Ints) -> Array:
    return np.equal.outer(rows, among).astype(np.float64)
