"""Add the control law to a node's finished program."""

import math
from dataclasses import replace

import numpy as np

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import Array, Controller, FeedbackLaw, HeadwayLaw, PlatoonControl, System
from duio.synthesis.control.laws import headway_rows, hidden_length, paper_law
from duio.synthesis.schemes.shared_inputs import input_signal
from duio_codegen.builder import Builder, Term
from duio_codegen.control import (
    COMMAND,
    DEMAND,
    DEMAND_MAX,
    HEADWAY_BITS,
    LONGER_BITS,
    MOTION_BITS,
    PUSH_BITS,
    Control,
    Headway,
    Row,
)
from duio_codegen.program import Op, Program, Rows, Signal

_COMMAND_BITS = 22
"""Of the largest command. A float32 holds each count, and the demand may be 64 times as large."""
_SPARE_TICKS = 2
"""By which a command from ahead may be overdue, as it is where nodes have their own clocks."""


def with_control(system: System, program: Program) -> Program:
    """The same program on a node that neither drives an input nor tells of one."""
    return _Step(system, system.control, program).build() if system.control else program


class _Step(Builder):
    def __init__(self, system: System, control: Controller, program: Program) -> None:
        super().__init__()
        self.system, self.control, self.program = system, control, program
        self.signals, self.node = dict(program.signals), program.index
        self.inputs = tuple(k for k, node in control.drivers.items() if node == self.node)
        self.ops: list[Op] = []

    def build(self) -> Program:
        law, control = self.control.law, None
        if self.inputs:
            self.declare(
                replace(input_signal(self.system, self.inputs), name=COMMAND, role="output")
            )
        if isinstance(law, HeadwayLaw) and self.system.network.share_inputs:
            self._tell_commands()
        if self.inputs and isinstance(law, HeadwayLaw):
            control = self._headway(law)
        elif self.inputs:
            control = self._feedback(law) if isinstance(law, FeedbackLaw) else self._paper(law)
        *ops, yhat = self.program.ops
        ops = [*ops, *self.ops, yhat]
        return replace(self.program, signals=self.signals, ops=tuple(ops), control=control)

    def _tell_commands(self) -> None:
        """The leader tells the one that it was last given."""
        system = self.system
        told = {
            j: input_signal(system, system.nodes[j].known, "_next")
            for j in (self.node, *system.network.heard_by(self.node))
        }
        sent = replace(told[self.node], name=COMMAND if self.inputs else "u_given")
        if not self.inputs:
            self.ops.append(self.combine(self.declare(sent), "u_given = u", Term("u")))
        self.program = self.longer_messages(self.program, sent, told)

    def _ahead(self) -> Array:
        """The row of uhat for the command of the vehicle ahead."""
        return 1.0 * np.equal(self.system.unknown(self.node), self.node - 1)

    def _paper(self, law: PlatoonControl | HeadwayLaw) -> Control:
        assert isinstance(law, PlatoonControl)
        (gains, bias, hears), own = paper_law(self.system, law), [self.node]
        return self._linear(gains[own], bias[own], Term("uhat", hears[own, None] * self._ahead()))

    def _feedback(self, law: FeedbackLaw) -> Control:
        inputs = list(self.inputs)
        return self._linear(-law.K[inputs], self.system.point.u[inputs])

    def _linear(self, gains: Array, bias: Array, *more: Term) -> Control:
        largest = np.abs(self.control.limits[list(self.inputs)]).max()
        unit = 2.0 ** (math.ceil(math.log2(largest)) - _COMMAND_BITS)
        terms = (Term(term.source, term.matrix / unit) for term in more)
        self._demand(self.signals[COMMAND].labels, gains / unit, *terms)
        return self._control(unit, bias, np.flatnonzero(gains.any(axis=0)).tolist())

    def _headway(self, law: HeadwayLaw) -> Control:
        system, program, ahead = self.system, self.program, self.node - 1
        if ahead not in system.network.heard_by(self.node) or ahead not in program.slots:
            raise DesignError(
                f"control.law: {program.node} must hear the vehicle ahead, and estimate it. Link "
                "the two, and give any horizon at least 1."
            )
        rows = headway_rows(system, law)[ahead]
        needs = np.flatnonzero(rows[Row.GAP] + rows[Row.SPEED]).tolist()
        rows[Row.LONGER] *= law.fallback_headway - law.headway
        rows *= 2.0 ** np.array([PUSH_BITS, LONGER_BITS, *[MOTION_BITS] * (len(rows) - 2)])[:, None]
        count = len(Row) - (not (system.network.share_inputs and system.nodes[ahead].known))
        place, inbox = 2.0**PUSH_BITS * np.eye(count), program.links[program.link_to(ahead)].inbound
        terms = [Term("uhat", np.outer(place[Row.ESTIMATED], self._ahead()))]
        if count > Row.TOLD:
            last = np.eye(len(self.signals[inbox.signal]))[-1]
            terms.append(Term(inbox.signal, np.outer(place[Row.TOLD], last)))
        labels = tuple(row.name.lower() for row in Row)[:count]
        self._demand(labels, np.pad(rows, ((0, count - len(rows)), (0, 0))), *terms)
        length, delay = hidden_length(system), system.assumptions.delay
        headway = Headway(
            ahead,
            tuple(self._radar()),
            system.network.message_ticks + math.ceil(delay / system.period) + _SPARE_TICKS,
            *(
                round(h / system.period * 2**HEADWAY_BITS)
                for h in (law.headway, law.fallback_headway)
            ),
            *(round(metres * 2**MOTION_BITS) for metres in (length, law.standstill)),
        )
        bias = np.array([-law.kp * (length + law.standstill)])
        return replace(self._control(2.0**-PUSH_BITS, bias, needs), headway=headway)

    def _radar(self) -> list[int]:
        outputs = self.system.nodes[self.node].outputs
        return [k for k, name in enumerate(outputs) if name == f"g{self.node + 1}"]

    def _demand(self, labels: tuple[str, ...], gains: Array, *more: Term) -> None:
        """Positions may wrap in fixed point, so their differences are taken first."""
        program, plant = self.program, self.system.plant
        if lacking := set(np.flatnonzero(gains.any(axis=0)).tolist()) - {*program.states.tolist()}:
            names = listed([plant.states[k] for k in sorted(lacking)])
            raise DesignError(
                f"control: {program.node} needs {names} for its command. Add that to its estimates."
            )
        own, terms = gains[:, program.states], list(more)
        if far := [k for k in program.drifting if own[:, k].any()]:
            spans = np.eye(own.shape[1])[far]
            if len(far) > 1 and np.allclose(
                own[:, far].sum(axis=1), 0, atol=1e-9 * np.abs(own).max()
            ):
                spans = spans[:-1] - spans[-1]
            own_labels = tuple(self.signals["x"].labels[k] for k in far[: len(spans)])
            measures = Rows.of(spans @ np.eye(len(plant.A))[program.states])
            span = self.declare(Signal("span", "local", own_labels, measures))
            self.ops += [
                self.combine(
                    span, "span = a position, or its distance to another", Term("x", spans)
                ),
                self.combine(
                    self.local("apart_by", span), "apart_by = span", Term(span), difference=True
                ),
            ]
            terms.append(Term("apart_by", own[:, far[: len(spans)]], "Law_span"))
            own[:, far] = 0
        demand, note = (
            self.declare(Signal(DEMAND, "output", labels)),
            "demand = Law xhat, in counts",
        )
        self.ops.append(self.combine(demand, note, *terms, Term("x", own, "Law"), limit=DEMAND_MAX))

    def _control(self, unit: float, bias: Array, states: list[int]) -> Control:
        control, inputs, program = self.control, list(self.inputs), self.program
        heeded = states * (control.otherwise != "continue")
        needs = instead = np.searchsorted(program.states, heeded).tolist()
        if self.system.stops and (radar := self._radar()):
            gap = len(self.signals["x"]) + len(self.signals["uhat"]) + radar[0]
            instead = [gap if k in program.drifting else k for k in needs]
        low, high = control.limits[inputs].T / unit
        idle = np.clip(np.rint(control.if_invalid[inputs] / unit), np.ceil(low), np.floor(high))
        counts = (
            np.ceil(low),
            np.floor(high),
            np.rint(bias / unit).clip(-DEMAND_MAX, DEMAND_MAX),
            idle,
        )
        low_, high_, bias_, idle_ = (tuple(own.astype(int).tolist()) for own in counts)
        wait = min(round(control.engage / self.system.period), DEMAND_MAX)
        return Control(
            low_,
            high_,
            bias_,
            idle_,
            unit,
            tuple(needs),
            tuple(instead),
            control.otherwise == "hold",
            wait,
        )
