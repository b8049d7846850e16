"""The reference for every board: a step program run on the host, call for call as in C."""

import math
from dataclasses import dataclass

import numpy as np

from duio_codegen.arithmetic import Action, Registers, Vector
from duio_codegen.guard import Readings
from duio_codegen.packet import DROPS, Codec, Contents, Outcome
from duio_codegen.program import NEVER, TICK, Link, Op, Program


@dataclass
class _Channel:
    link: Link
    inbound: Codec
    outbound: Codec
    catch_up: dict[tuple[Op, ...], list[Action]]
    compose: list[Action]
    waiting: bool = False
    late: int = 0
    counter: int | None = None
    heard_at: int = 0


def resync_ticks(program: Program) -> int:
    """After this long a silence, a counter that has gone back means that the sender restarted."""
    return min(program.supervision.max_late + 2 * program.supervision.message_ticks, 0x7FFF)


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
        self.tick = tick & 0xFFFF
        self.warmup = program.supervision.warmup
        self.age = dict.fromkeys(program.slots, NEVER)
        self._unsettled: dict[int, int] = {}
        """By a source node that was silent, the ticks until what depends on it is valid again."""
        self.dropped = [0] * len(DROPS)
        guard = program.supervision.guard
        self.readings = guard and Readings(guard, self.registers)
        self.restarts = 0
        """How often the estimates were not finite."""
        self._kept = np.hstack([self.registers.slots(s.name) for s in program.with_role("state")])
        self.caught_up = 0
        """Ticks by which the last step moved messages forward, in all."""

    @property
    def saturated(self) -> int:
        """The highest saturation code so far, or zero."""
        return self.registers.now.saturated

    def receive(self, link: int, packet: bytes, late: int | None = None) -> Outcome:
        """Take a packet for the next step. Without `late`, its counter tells how late it is."""
        outcome = self._admit(link, packet, late)
        if outcome <= Outcome.STALE:
            self.dropped[outcome] = min(self.dropped[outcome] + 1, 0xFFFF)
        return outcome

    def _admit(self, link: int, packet: bytes, late: int | None) -> Outcome:
        if link >= len(self._channels):
            return Outcome.FOREIGN
        channel = self._channels[link]
        contents = channel.inbound.unpack(packet)
        if isinstance(contents, Outcome):
            return contents
        if late is None and self.readings:
            self._take_count(channel, contents)
        if channel.counter is not None:
            ahead = (contents.counter - channel.counter) & 0xFFFF
            if ahead == 0:
                return Outcome.REPEATED
            quiet = (self.tick - channel.heard_at) & 0xFFFF
            if ahead > 0x7FFF and quiet <= resync_ticks(self.program):
                return Outcome.STALE
        if late is None:
            late = ((self.tick - 1 - contents.counter) & 0xFFFF) * TICK
        if late > self.program.supervision.max_late * TICK:
            return Outcome.STALE
        channel.counter, channel.heard_at = contents.counter, self.tick
        if not contents.warm and self.warmup == 0:
            return Outcome.COLD
        inbound = channel.link.inbound
        self.registers.store(inbound.signal, contents.values)
        channel.waiting, channel.late = True, late
        for source_node, age in zip(inbound.source_nodes, contents.ages, strict=True):
            if self.warmup or self.age[source_node] > self.program.supervision.max_age:
                self._await_settling(source_node, age + late // TICK, contents.warm)
            if age + late // TICK < self.age[source_node]:
                self.age[source_node] = age + late // TICK
                self.registers.now.via[source_node] = link
        return Outcome.ACCEPTED

    def _await_settling(self, source_node: int, age: int, warm_sender: bool) -> None:
        """A silence is this node's own once it is warm, and before that a warm sender's."""
        supervision, own = self.program.supervision, self.age[source_node]
        silence = age * warm_sender if self.warmup else own * (age < own)
        overdue = silence - supervision.max_age
        if overdue > 0 and supervision.guard and source_node != self.program.index:
            wait = min(overdue - overdue // 8, supervision.guard.resettle)
            others = self.age.keys() - {self.program.index}
            for node in others if supervision.guard.resettle_all else [source_node]:
                self._unsettled[node] = max(wait, self._unsettled.get(node, 0))

    def _take_count(self, channel: _Channel, contents: Contents) -> None:
        """A warm node's count is taken if it is ahead, or by a cold node that first hears it.

        Cold nodes agree on the higher number, as that of one which has just started is low.
        """
        late, cold = (self.tick - 1 - contents.counter) & 0xFFFF, self.warmup > 0
        follows = cold and (contents.counter + 1) & 0xFFFF > self.tick
        if contents.warm:
            follows = late > 0x7FFF or (cold and channel.counter is None)
        if follows and late > self.program.supervision.max_late:
            self.tick = (contents.counter + 1) & 0xFFFF

    def step(self, y: Vector, u: Vector, measured: bool = True) -> None:
        """One tick, with the outputs now and the known inputs since the last tick."""
        registers, now = self.registers, self.registers.now
        if self.readings:
            self.readings.take(y, u, measured)
        else:
            registers.store("y", y if measured else np.zeros_like(y))
            registers.store("u", u)
        now.measured, now.heard, self.caught_up = measured, 0, 0
        now.starting, now.warm = self.warmup > 0, self.warmup == 0
        with np.errstate(over="ignore", invalid="ignore"):
            for channel in self._channels:
                self._collect(channel)
            for op in self._ops:
                op()
            overflow = bool(self.readings) and not self._finite()
        blind, lost = self.readings.review() if self.readings else (False, False)
        self.age = {node: age + (age < NEVER) for node, age in self.age.items()}
        if lost or (measured and not blind):
            self.age[self.program.index] = NEVER if lost else 0
        if self._unsettled:
            self._unsettled = {node: left - 1 for node, left in self._unsettled.items() if left > 1}
        now.via.clear()
        self.warmup -= self.warmup > 0
        if self.readings:
            self.readings.watch_gate(self.age, not self.warmup)
        if overflow:
            registers.memory[self._kept], self.restarts = 0, min(self.restarts + 1, 0xFFFF)
            self.warmup = self.program.supervision.warmup
        self.tick = (self.tick + 1) & 0xFFFF

    def _finite(self) -> bool:
        """Judged by the estimates' sum, in order, as that is quickest on a chip."""
        registers = self.registers
        return registers.fixed or math.isfinite(np.add.accumulate(registers.memory[self._kept])[-1])

    def _collect(self, channel: _Channel) -> None:
        now, link = self.registers.now, channel.link
        if not channel.waiting:
            if link.stand_in is not None:
                rows = list(link.stand_in_rows) or slice(None)
                self.view[link.inbound.signal][:] = self.view[link.stand_in][rows]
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
        outbound = channel.link.outbound
        ages = tuple([self.age[source_node] for source_node in outbound.source_nodes])
        counter = (self.tick - 1) & 0xFFFF
        return channel.outbound.pack(
            Contents(counter, self.warmup == 0, ages, self.view[outbound.signal])
        )

    def valid(self) -> list[bool]:
        """For each element of x, whether its estimate can be trusted."""
        supervision = self.program.supervision
        if self.warmup or (max(self.age.values()) <= supervision.max_age and not self._unsettled):
            return [not self.warmup] * len(supervision.needs)
        return [
            all(
                self.age[k] <= supervision.max_age and not self._unsettled.get(k)
                for k in source_nodes
            )
            for source_nodes in supervision.needs
        ]
