"""The signals and equations that all schemes share."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from duio.model import Array, Flags
from duio.synthesis.sampled.paths import ByLink
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes.shared_inputs import with_shared_inputs
from duio_codegen.builder import Builder, Term
from duio_codegen.program import (
    NEVER,
    OPERATION_VERSION,
    PACKET_VERSION,
    Combine,
    Guard,
    Link,
    Message,
    Op,
    Phase,
    Program,
    Role,
    Rows,
    Screen,
    Select,
    Signal,
    Stride,
    Supervision,
)
from duio_codegen.text import identifiers

_LATE_MAX = 0x3FFF
"""Ticks: a quarter of the 16-bit tick in a packet, so that late is never taken for early."""
_WARMUP_MAX = 2**30 - 1
"""Ticks: the largest of MicroPython's small integers."""
_OUTPUT_BITS, _INPUT_BITS, _LIMIT_BITS_MAX = 36, 20, 120
"""A reading is taken as no reading beyond 2**bits times its usual size."""
_FLOAT32_STEP, _ROUND_OFF = 2.0**-24, 1e-12
"""The share of a value that float32 resolves, and that the design's own arithmetic does."""
_RELOCK = 10
"""Timeouts for which a reading may be an outlier, before it is used after all."""


class CommonStages(Builder, ABC):
    """One node's program in the making. Its quantities are the plant's states, then its inputs."""

    notes = False
    """Whether its messages tell how good each value is."""

    def __init__(self, sampling: Sampling, index: int, warmup: int) -> None:
        super().__init__()
        self.sampling, self.index, self.system = sampling, index, sampling.system
        self.node, self.warmup = self.system.nodes[index], min(warmup, _WARMUP_MAX)
        self.neighbours = self.system.network.neighbours(index)
        self.tags = identifiers(self.system.nodes[j].name for j in self.neighbours)
        plant, unknown = self.system.plant, self.system.unknown(index)
        n, held = len(plant.states), self.system.states_of(index)
        self.held = held
        """The states of x. Every matrix here has a row or a column for just these."""
        self.labels = self.signals[self._quantities("x", "state", held.tolist())].labels
        self._quantities("uhat", "state", [n + k for k in unknown])
        D = self.system.feedthrough(index)
        self.measured("y", "input", self.node.outputs, np.hstack([self.node.C, D]))
        self.C, self.D, self.Dbar = self.node.C[:, held], D[:, self.node.known], D[:, unknown]
        self._quantities("u", "input", [n + k for k in self.node.known])
        self.Ad, self.scale = sampling.Ad[np.ix_(held, held)], sampling.scale[held]
        self.Bd, self.Bbar_d = sampling.Bd[held][:, self.node.known], sampling.Bd[held][:, unknown]
        self.max_late = min(round(self.system.network.max_delay / self.system.period), _LATE_MAX)
        self.told = {
            j: self.local(f"told_u_{tag}", [plant.inputs[k] for k in inputs])
            for j, tag in zip(self.neighbours, self.tags, strict=True)
            if (inputs := self.system.told(j, index))
        }
        """By sender, the signal that holds what its inputs are above their estimates."""

    def measured(
        self, name: str, role: Role, labels: tuple[str, ...], rows: Array, relative: bool = False
    ) -> str:
        """Declare a signal that holds rows @ x."""
        units = tuple(self.system.plant.units.get(label, "") for label in labels)
        return self.declare(Signal(name, role, labels, Rows.of(rows), units, relative))

    def _quantities(self, name: str, role: Role, indices: list[int]) -> str:
        plant, count = self.system.plant, len(indices)
        names = plant.states + plant.inputs
        labels = tuple(names[k] for k in indices)
        rows = Rows(np.arange(count + 1), np.array(indices, np.int64), np.ones(count))
        units = tuple(plant.units.get(label, "") for label in labels)
        return self.declare(Signal(name, role, labels, rows, units))

    @cached_property
    def late_model(self) -> tuple[Array, Array]:
        """The change of a late message over a tick, from itself and from the known inputs.

        An unknown input whose states settle quickly is taken as the one that changes them least:
        for a vehicle, the input that keeps its acceleration constant. Any other is taken as zero.
        With uhat in their place, a message m ticks late would feed uhat back on itself with the
        gain m kappa, which is unstable at 20 ms.
        """
        sampling, scale = self.sampling, self.scale
        inverse = sampling.input_inverse(self.index, sampling.Bd)
        inverse *= sampling.settling_inputs[list(self.system.unknown(self.index)), None]
        # Below this, a term moves even the latest message by less than a float32 resolves.
        unseen, results = _FLOAT32_STEP / max(self.max_late, 1), []
        for M, size in ((self.Ad - np.eye(len(scale)), scale), (self.Bd, 1.0)):
            left = M - self.Bbar_d @ (inverse @ M)
            even = size / scale[:, None]
            round_off = max(_ROUND_OFF * np.abs(M * even).max(initial=0), unseen)
            results.append(np.where(np.abs(left * even) > round_off, left, 0.0))
        return results[0], results[1]

    def forward(self, own: Term, *others: Term) -> tuple[tuple[Op, ...], tuple[Stride, ...]]:
        """A link's `catch_up` and `strides`, from the terms of its message's change over a tick."""
        note = "rate = the change over a tick that the model gives"
        catch_up = self.catch_up(own.source, note, own, *others)
        return catch_up, self.strides(self.max_late, own, *others)

    def _even(self, signal: str) -> Array | None:
        """The size of each element in the balanced plant, if all are states or inputs."""
        plant, labels = self.system.plant, self.signals[signal].labels
        sizes = dict.fromkeys(plant.inputs, 1.0) | dict(zip(self.labels, self.scale, strict=True))
        return np.array([sizes[k] for k in labels]) if sizes.keys() >= set(labels) else None

    def _without_round_off(self, op: Op) -> Op:
        """A stride is applied once or twice to a message, so float32 shows no more of it."""
        if not isinstance(op, Combine) or (target := self._even(op.target)) is None:
            return op
        sources = [sizes for sizes in map(self._even, op.sources) if sizes is not None]
        if len(sources) < len(op.sources):
            return op
        rows, largest = op.rows, np.zeros(len(target))
        sizes = np.abs(rows.value) * np.hstack([np.zeros(0), *sources])[rows.column]
        np.maximum.at(largest, rows.row, sizes)
        is_stride = re.match(r"rate\d", op.target)
        kept = sizes > (_FLOAT32_STEP * target if is_stride else _ROUND_OFF * largest)[rows.row]
        kept |= np.abs(rows.value) == 1
        return replace(
            op, rows=Rows.gather(len(rows), rows.row[kept], rows.column[kept], rows.value[kept])
        )

    def innovation(self, target: str, estimate: str, inputs: str = "uhat") -> list[Op]:
        """What an estimate of the states, and one of the unknown inputs, miss the outputs by."""
        through = [Term("u", self.D, "D")] * bool(self.D.any())
        through += [Term(inputs, self.Dbar, "Dbar")] * bool(self.Dbar.any())
        terms = "".join(f" + {term.name} {term.source}" for term in through)
        miss = self.combine(
            self.local("miss", "y"),
            f"miss = C {'xhat' if estimate == 'x' else estimate}{terms} - y",
            Term(estimate, self.C, "C"),
            *through,
            Term("y", -1.0),
            difference=True,
            bounded_by="y",
        )
        gates = self.sampling.gates[self.index] if self.sampling.gates else np.zeros(len(self.D))
        note = f"{target} = miss, or 0 for an output that is left out"
        return [miss, Screen(target, note, "miss", gates)]

    def products(
        self, name: str, like: str, gains: Mapping[str, tuple[Array, Array | None]], said: str
    ) -> tuple[list[Op], list[Term]]:
        """The terms of the sum of gain @ source, and their operations. A second gain warms up."""
        names = {s: name + "".join(s.partition("_")[1:]) for s in gains}
        warm = [Term(source, pair[0], names[source]) for source, pair in gains.items()]
        if not any(M is not None and M.any() for _, M in gains.values()):
            return [], warm
        start = [Term(s, M, f"{names[s]}_start") for s, (_, M) in gains.items() if M is not None]
        phases: dict[Phase, list[Term]] = {"starting": start, "warm": warm}
        ops: list[Op] = [
            self.combine(
                self.local(f"{name}_{phase}", like),
                f"{said}, with the gains {'of' if phase == 'starting' else 'after'} the warm-up",
                *terms,
                bounded_by=like,
                phase=phase,
            )
            for phase, terms in phases.items()
        ]
        return ops, [Term(op.target) for op in ops]

    def late_terms(self, inbox: str, rows: Flags) -> list[Term]:
        """The change over a tick of a message that has these of the node's states."""
        change, driven = self.late_model
        own = [Term("x", change[rows] * ~rows, "Ad_late_own")] * self.system.is_partial
        return [
            Term(inbox, change[np.ix_(rows, rows)], "Ad_late"),
            *own,
            Term("u", driven[rows], "Bd_late"),
        ]

    def exchange(self, source_nodes: tuple[int, ...]) -> tuple[list[Link], list[Op]]:
        """Links on which nodes send their whole estimate, and the gap to each that is heard."""
        network, every = self.system.network, np.ones(len(self.held), bool)
        links, ops = list[Link](), list[Op]()
        for neighbour, tag in zip(self.neighbours, self.tags, strict=True):
            name, inbox = self.system.nodes[neighbour].name, f"from_{tag}"
            outbound, told = (
                Message(self.index, None, "x", source_nodes, self.notes),
                self.index in network.heard_by(neighbour),
            )
            if neighbour not in network.heard_by(self.index):
                empty = self._quantities(inbox, "inbox", [])
                nothing = Message(neighbour, None, empty, (), self.notes)
                links.append(Link(name, nothing, outbound, (), heard=False))
                continue
            self._quantities(inbox, "inbox", self.held.tolist())
            catch_up, strides = self.forward(*self.late_terms(inbox, every))
            inbound = Message(neighbour, None, inbox, source_nodes, self.notes)
            links.append(
                Link(name, inbound, outbound, catch_up, stand_in="x", told=told, strides=strides)
            )
            gap, note = self.local(f"gap_{tag}", "x"), "gap_j = xhat_j - xhat"
            ops.append(self.combine(gap, note, Term(inbox), Term("x", -1.0), difference=True))
        return links, ops

    def share(self, states: ByLink, ages: ByLink) -> tuple[list[Link], list[Op]]:
        """The same where each link has its own states and ages, by sender and receiver.

        A link without either still has messages, from which a node takes its count of ticks.
        """
        links, ops, identity = list[Link](), list[Op](), np.eye(len(self.held))
        for neighbour, tag in zip(self.neighbours, self.tags, strict=True):
            inwards, outwards = (neighbour, self.index), (self.index, neighbour)
            inbox = self._quantities(f"from_{tag}", "inbox", list(states.get(inwards, ())))
            outbox = self._quantities(f"to_{tag}", "outbox", list(states.get(outwards, ())))
            rows, sent = (np.isin(self.held, states.get(ends, ())) for ends in (inwards, outwards))
            catch_up, strides = self.forward(*self.late_terms(inbox, rows))
            link = Link(
                self.system.nodes[neighbour].name,
                Message(*inwards, inbox, ages.get(inwards, ()), self.notes),
                Message(*outwards, outbox, ages.get(outwards, ()), self.notes),
                catch_up,
                (self.combine(outbox, "message = part of xhat", Term("x", identity[sent])),),
                stand_in="x" if rows.any() else None,
                heard=inwards in states,
                told=outwards in states,
                strides=strides,
                stand_in_rows=tuple(np.flatnonzero(rows).tolist()),
            )
            links.append(link)
            if link.heard:
                gap, note = self.local(f"gap_{tag}", inbox), "gap_j = xhat_j - xhat"
                terms = Term(inbox), Term("x", -identity[rows])
                ops.append(self.combine(gap, note, *terms, difference=True))
        return links, ops

    def program(self, links: list[Link], ops: list[Op], drifting: tuple[int, ...]) -> Program:
        """The finished program. `drifting` is among the plant's states."""
        system = self.system
        program = Program(
            OPERATION_VERSION,
            PACKET_VERSION,
            system.name,
            self.node.name,
            self.index,
            system.settings.scheme,
            system.period,
            self.signals,
            tuple(links),
            tuple(ops),
            self._supervision(links, ops),
            tuple(np.flatnonzero(np.isin(self.held, drifting)).tolist()),
        ).rewritten(self._without_round_off)
        if not (system.network.share_inputs and links):
            return program
        return with_shared_inputs(system, self, program, self.told)

    @abstractmethod
    def needs(self) -> tuple[tuple[int, ...], ...]:
        """For each state, the nodes that its estimate depends on."""

    def _supervision(self, links: list[Link], ops: list[Op]) -> Supervision:
        network, period, paths = self.system.network, self.system.period, self.sampling.paths
        transit = paths.longest_path(self.index) * network.message_ticks
        away = paths.hops[list(self.neighbours)] % (len(paths.hops) + 1)  # Unreached is furthest.
        nearest = away.argmin(axis=0) if self.neighbours else []
        usual = {node: int(k) for node, k in enumerate(nearest) if node != self.index}
        if self.node.holds is not None:
            heard = {node for link in links for node in link.inbound.source_nodes}
            usual = {node: usual[node] for node in sorted(heard - {self.index})}
        return Supervision(
            nodes=len(self.system.nodes),
            warmup=self.warmup,
            max_late=self.max_late,
            max_age=min(round(network.timeout / period) + transit, NEVER - 1),
            message_ticks=network.message_ticks,
            needs=self.needs(),
            usual_link=usual,
            guard=self._guard(ops),
        )

    def _guard(self, ops: list[Op]) -> Guard:
        """The limits are far from any true value, and do not depend on the scenario."""
        system, used = self.system, set[int]()
        for op in ops:
            if isinstance(op, Combine) and op.sources[-1:] in (("innovation",), ("joined",)):
                first = sum(len(self.signals[name]) for name in op.sources[:-1])
                used.update((op.rows.column - first).tolist())
        bound = max(system.plant.input_bound, 1.0)
        size = (np.abs(self.C) @ self.scale).max(initial=bound)
        y_limit, u_limit = (
            2.0 ** min(math.ceil(math.log2(value)) + bits, _LIMIT_BITS_MAX)
            for value, bits in ((size, _OUTPUT_BITS), (bound, _INPUT_BITS))
        )
        if system.settings.gate:  # No gate can doubt an input, so its bound must.
            u_limit = 2.0 ** min(
                math.ceil(math.log2(system.plant.input_bound)) + 2, _LIMIT_BITS_MAX
            )
        patience = min(round(system.network.timeout / system.period), NEVER - 1)
        unused = tuple(k for k in range(len(self.node.C)) if k not in used)
        resettle = min(self.warmup, NEVER) * bool(self.neighbours) * (not self.notes)
        averages = not any(isinstance(op, Select) for op in ops)
        relock = min(_RELOCK * max(patience, 1), NEVER)
        return Guard(
            y_limit, u_limit, patience, relock, unused, self.leans_on(), resettle, averages
        )

    def leans_on(self) -> tuple[int, ...]:
        """The nodes without which its outputs cannot be predicted well enough for a gate."""
        if not self.sampling.gates:
            return ()
        return tuple(sorted({node for nodes in self.needs() for node in nodes} - {self.index}))
