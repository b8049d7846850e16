"""The reference for every board: a step program run on the host, call for call as in C."""

from dataclasses import dataclass
from operator import le
from typing import Any

import numpy as np

from duio_codegen.arithmetic import Action, Registers
from duio_codegen.control import COMMAND, DEMAND
from duio_codegen.guard import Checked, Unchecked
from duio_codegen.packet import Codec, Outcome
from duio_codegen.program import NO_NUMBER, TICK, Link, Op, Program, Vector, wrapped
from duio_codegen.supervision import Bounded, Commanding


@dataclass
class _Channel:
    link: Link
    inbound: Codec
    outbound: Codec
    catch_up: dict[tuple[Op, ...], list[Action]]
    compose: list[Action]
    waiting: bool = False
    late: int = 0


class Observer:
    """One node. Values go in and come out in the program's own number format."""

    def __init__(self, program: Program, tick: int = 0) -> None:
        self.program = program
        self.registers = Registers(program)
        self.view = self.registers.view
        self._ops = self.registers.bind(program.ops)
        self._channels = [
            _Channel(
                link,
                Codec(program, link.inbound),
                Codec(program, link.outbound),
                {ops: self.registers.bind(ops) for ops in link.by_ticks.values()},
                self.registers.bind(link.compose),
            )
            for link in program.links
        ]
        self.supervisor = self.registers.supervisor
        self.supervisor.tick = tick & 0xFFFF
        self._intake = (Checked if program.supervision.guard else Unchecked)(self.registers)
        self._states = self.supervisor.GROUP[: len(self.view["x"])]
        self._groups = {group: k for k, group in enumerate(self._states)}
        """A state of each group, as all of a group are valid together."""
        shown = ("x", "uhat", "yhat", "y", "u") if program.signals["x"].offset else ()
        self._points = {name: program.offsets(name) for name in shown}
        self._bounds_known = False
        self.caught_up = 0
        """Ticks by which the last step moved messages forward, in all."""

    def __getattr__(self, name: str) -> Any:
        """The node's outputs go by their names, as in generated code."""
        registers = vars(self)["registers"]
        if name in vars(self).get("_points", ()):
            absolute = registers.view[name] + self._points[name]
            return wrapped(absolute) if registers.fixed else absolute
        if name in registers.view:
            return registers.view[name]
        return getattr(registers.supervisor, name)

    def deviation(self, name: str, values: Vector) -> Vector:
        """Absolute values of a signal, less its operating point."""
        if name not in self._points:
            return values
        less = values - self._points[name]
        return (
            np.where(values <= NO_NUMBER, values, wrapped(less)) if self.registers.fixed else less
        )

    def set_estimate(self, x: Vector) -> None:
        """Replace the estimate by finite values."""
        self.registers.store("x", self.deviation("x", x))

    def receive(self, link: int, packet: bytes, late: int | None = None) -> Outcome:
        """Take a packet for the next step. Without `late`, its counter tells how late it is."""
        outcome = self._take(link, packet, late) if link < len(self._channels) else Outcome.FOREIGN
        self.supervisor.count_drop(outcome)
        self._bounds_known = False
        return outcome

    def _take(self, link: int, packet: bytes, late: int | None) -> Outcome:
        channel, supervisor = self._channels[link], self.supervisor
        contents = channel.inbound.unpack(packet)
        if isinstance(contents, Outcome):
            return contents
        late = supervisor.lateness(link, packet) if late is None else late
        if (outcome := supervisor.admit(link, packet, late)) == Outcome.ACCEPTED:
            supervisor.take_ages(link, packet, late)
            self.registers.store(channel.link.inbound.signal, contents.values)
            channel.waiting, channel.late = True, late
        return outcome

    def step(self, y: Vector, u: Vector, measured: bool = True) -> None:
        """One tick, with the outputs now and the known inputs since the last tick."""
        now, supervisor = self.registers.now, self.supervisor
        self._intake.take(self.deviation("y", y), self.deviation("u", u), measured)
        supervisor.prepare()
        self._bounds_known = False
        now.measured, now.heard, self.caught_up = measured, 0, 0
        now.starting, now.warm = supervisor.warmup > 0, supervisor.warmup == 0
        with np.errstate(over="ignore", invalid="ignore"):
            for channel in self._channels:
                self._collect(channel)
            for op in self._ops:
                op()
            supervisor.end_step(measured)
            self._intake.recover()
        if isinstance(supervisor, Commanding) and (law := self.program.control):
            supervisor.seen[:] = self.view[DEMAND].astype(np.int64).tolist()
            supervisor.decide()
            orders = np.array([*map(supervisor.given, range(len(law.low)))], self.view["x"].dtype)
            self.view[COMMAND][:] = orders if self.registers.fixed else orders * law.unit

    def _collect(self, channel: _Channel) -> None:
        now, link = self.registers.now, channel.link
        if not channel.waiting:
            if link.stand_in is not None:
                rows = list(link.stand_in_rows) or slice(None)
                own = self.view[link.stand_in][rows]
                self.view[link.inbound.signal][: len(own)] = own
            return
        channel.waiting = False
        now.heard += 1
        for ops, now.part in link.passes(channel.late) if channel.late else ():
            self.caught_up += -(-now.part // TICK)
            for op in channel.catch_up[ops]:
                op()

    def send(self, link: int) -> bytes:
        """The packet that tells a neighbour the result of the last step."""
        channel = self._channels[link]
        for op in channel.compose:
            op()
        self.supervisor.write_header(link, header := bytearray(channel.outbound.values_at))
        return channel.outbound.seal(header, self.view[channel.link.outbound.signal])

    def valid(self) -> list[bool]:
        """For each element of x, whether its estimate can be trusted."""
        supervisor = self.supervisor
        if isinstance(supervisor, Bounded):
            if supervisor.slip or getattr(supervisor, "own_clock", False):
                return list(map(supervisor.is_valid, range(len(self._states))))
            return list(map(le, self.update_bounds(), supervisor.ALERT[: len(self._states)]))
        trusted = {group: supervisor.trusts(k) for group, k in self._groups.items()}
        return [trusted[group] for group in self._states]

    def update_bounds(self) -> list[int]:
        """Bring `bounds` up to date. They change only with a step or a packet."""
        supervisor = self.supervisor
        assert isinstance(supervisor, Bounded)
        if supervisor.calm and not supervisor.slip:
            supervisor.bounds[:] = supervisor.STEADY
        elif not self._bounds_known:
            supervisor.fill_bounds()
        self._bounds_known = True
        return supervisor.bounds
