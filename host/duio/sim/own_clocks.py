"""Nodes that run their applications, each on its own clock, and share a bus."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby

import numpy as np

from duio.model import Array
from duio.scenario import Clock, Faults
from duio.sim.between import Between
from duio.sim.can_bus import CanBus, Carried
from duio.sim.data import Block, Stimulus, tick_at
from duio.sim.nodes import Node
from duio.sim.pacing import Pacer
from duio.sim.radio import Channel, Fate
from duio.sim.rig import LockStep
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.ecu.application import CLOCK, AppLayout, Frame, Timing
from duio_codegen.exchange import PACKET_HEAD, Request
from duio_codegen.program import Vector

_WRAPS_AFTER_US = 250_000
"""A node's clock wraps after so long, times its number, so that every run shows that."""
_ON_THE_TICK = 1e-9
"""Seconds. A step that rounding puts so much after a tick still belongs to it."""


@dataclass
class _Board:
    """A node's clock, its receive queue, and its latest step."""

    clock: Clock
    timing: Timing
    layout: AppLayout
    x: Array
    """The true state at that step."""
    record: bytes | None = None
    """None until it has started."""
    started_us: int = 0
    steps: int = 0
    queue: list[tuple[float, int, Frame]] = field(default_factory=list)
    """A heap, by the time at which the application can have each frame."""

    @property
    def _rate(self) -> float:
        return 1e6 + self.clock.drift

    @property
    def due_us(self) -> int:
        """From the node's own phase until its next step."""
        return self.started_us + self.timing.due_us(self.steps)

    @property
    def due(self) -> float:
        """The same in true time."""
        return self.clock.phase + self.due_us / self._rate

    def reads(self, time: float) -> int:
        """What its clock shows."""
        since = math.floor((time - self.clock.phase) * self._rate + 1e-3)
        return (since - _WRAPS_AFTER_US * (self.clock.node + 1)) & CLOCK


class OwnClocks(LockStep):
    """A tick of the run has each node's latest step, moved with the plant to the time of that tick.

    So an error is that at the node's own instant.
    """

    def __init__(
        self,
        sampling: Sampling,
        nodes: Sequence[Node],
        bus: CanBus,
        confirm: bool,
        faults: Faults,
        seed: int,
        pacer: Pacer | None = None,
    ) -> None:
        super().__init__(sampling, nodes, faults, seed, pacer)
        plant, clocks = self.system.plant, {clock.node: clock for clock in faults.clocks}
        self.bus, self._confirm = bus, confirm
        self._between = Between(plant, self.system.period)
        self._boards = [
            _Board(
                clocks.get(k, Clock(k)),
                Timing.of(program, bus.can),
                AppLayout(program, bus.can),
                np.zeros(len(plant.A)),
            )
            for k, program in enumerate(self.programs)
        ]
        self._order = count()
        self._heard: dict[tuple[int, int], tuple[Fate, list[Frame]]] = {}
        """By sender and receiver, what befalls the message that is on the bus, and its frames."""
        self._last: tuple[Array, Array, Array] | None = None
        """x, u_before and y in the last tick."""
        self._moved: Array = np.zeros(0)

    def _step(self, stimulus: Stimulus, ys: list[Vector], us: list[Vector]) -> None:
        self._moved = np.zeros((len(stimulus), len(self._boards), stimulus.x.shape[1]))
        for row in range(len(stimulus)):
            tick = stimulus.first + row
            if self._pacer:
                self._pacer.begin()
            for time, steps in groupby(self._steps(tick, row), lambda step: step[0]):
                for carried in self.bus.until(time):
                    self._hear(carried)
                nodes = [node for _, node in steps]
                for node in nodes:
                    self._poll(node, time, stimulus, row, ys[node][row], us[node][row])
                for node in nodes:
                    self._collect(node, time)
            self._last = stimulus.x[row], stimulus.u_before[row], stimulus.y[row]
            for k, board in enumerate(self._boards):
                self.alive[row, k] = board.record is not None
                self.records[k] += board.record or bytes(board.layout.record.itemsize)
                self._moved[row, k] = stimulus.x[row] - board.x
            if self._pacer:
                self._pacer.end()

    def _steps(self, tick: int, row: int) -> Iterator[tuple[float, int]]:
        """The time and node of each step since the last tick. A node's clock never stops."""
        up, end = self._reboot(tick, row), tick * self.system.period + _ON_THE_TICK
        steps = []
        for k, board in enumerate(self._boards):
            if self._fresh[k] or not up[k]:
                board.started_us, board.steps, board.record = board.due_us, 0, None
                self._fresh[k] = False
                self.bus.silence(k)
            while board.due <= end:
                steps += [(board.due, k)] * up[k]
                board.steps += 1
        yield from sorted(steps)

    def _poll(
        self, node: int, time: float, stimulus: Stimulus, row: int, y: Vector, u: Vector
    ) -> None:
        board, period = self._boards[node], self.system.period
        share = time / period - (stimulus.first + row - 1)
        board.x = stimulus.x[row]
        if self._last and (1 - share) * period > _ON_THE_TICK:
            y, u = self._sample(node, stimulus, row, share, *self._last)
        restart, frames = board.record is None, []
        while board.queue and board.queue[0][0] <= time:
            frames.append(heapq.heappop(board.queue)[2].as_packet(self.bus.can.bus))
        # Like a receiver's queue, a request keeps the newest that fit.
        room = 0 if restart else board.layout.request_max - board.layout.inputs_end
        while sum(PACKET_HEAD.size + len(entry) for _, entry in frames) > room:
            del frames[0]
        measured = bool(stimulus.measured[row, node])
        request = Request(stimulus.first + row, y, u, frames, measured, restart, board.reads(time))
        self._nodes[node].send(request)

    def _sample(
        self, node: int, stimulus: Stimulus, row: int, share: float, x: Array, u: Array, y: Array
    ) -> tuple[Vector, Vector]:
        """The tick's readings, moved back with the plant. One that is stuck stays as it is."""
        own, span, board = self.system.nodes[node], self._spans[node], self._boards[node]
        with np.errstate(over="ignore", invalid="ignore"):
            board.x = self._between.state(x, stimulus.x[row], stimulus.acting[row], share)
            earlier = (1 - share) * (u - stimulus.u_before[row])
            moved = own.C @ (board.x - stimulus.x[row]) + self.system.feedthrough(node) @ earlier
            read = stimulus.y[row, span] + moved * (stimulus.y[row, span] != y[span])
        return self.in_format(
            node,
            read,
            stimulus.present[row, span],
            stimulus.u_before[row] + earlier,
            stimulus.u_before[row],
        )

    def _collect(self, node: int, time: float) -> None:
        board, reply = self._boards[node], self._nodes[node].receive()
        board.record = reply[: board.layout.record.itemsize]
        for frame in board.layout.frames(reply):
            self.bus.queue(node, time, frame)

    def _hear(self, carried: Carried) -> None:
        """A message that is late, or comes twice, has waited whole in the receiver's queue."""
        frame, route, stepped, ended = carried
        if self._confirm and frame.id == route.id:
            self._offer(route.sender, ended, [self._dated(route.sender, frame, ended)])
        for receiver in route.receivers:
            if frame.id == route.id:
                channel = self._channel(route.sender, receiver)
                fate = channel.fate(tick_at(stepped, self.system.period), route.starts[-1])
                self._heard[route.sender, receiver] = fate, []
            fate, frames = self._heard.get((route.sender, receiver), (Fate(0, 0, 0), []))
            part = frame.id - route.id
            flips = (
                route.split(fate.flips.to_bytes(route.starts[-1]), b"\0")[part]
                if fate.flips
                else b""
            )
            data = (int.from_bytes(frame.data) ^ int.from_bytes(flips)).to_bytes(len(frame.data))
            frames.append(self._dated(receiver, frame._replace(data=data), ended))
            prompt = fate.copies > 0 and not fate.delay
            self._offer(receiver, ended, frames[-1:] * prompt)
            if frame.id == route.ids[-1]:
                later = ended + fate.delay * self.system.period
                self._offer(receiver, later, frames * (fate.copies - prompt))
                self._heard.pop((route.sender, receiver), None)

    def _channel(self, sender: int, receiver: int) -> Channel:
        return self._inlets[receiver][self.programs[receiver].link_to(sender)]

    def _dated(self, node: int, frame: Frame, time: float) -> Frame:
        return frame._replace(time_us=self._boards[node].reads(time))

    def _offer(self, node: int, time: float, frames: list[Frame]) -> None:
        board = self._boards[node]
        for frame in frames if board.record else ():
            heapq.heappush(board.queue, (time, next(self._order), frame))

    def block(self, stimulus: Stimulus) -> Block:
        """The ticks that every node has answered, in physical units."""
        block, C = super().block(stimulus), self.system.C
        moved = self._moved[: len(block)]
        with np.errstate(over="ignore", invalid="ignore"):
            block.xhat[:] += moved
            block.yhat[:] += np.einsum("on,ton->to", C, moved[:, self.system.owners])
        return block
