"""The reference for a board that runs the application: templates/ecu/app.c.j2, on the interpreter.

Its payloads are those of `exchange.py`, with the time after u, and frames in place of packets. The
host polls just when a step is due, so no step is ever missed.
"""

import hashlib
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from duio_codegen.arithmetic import DTYPES
from duio_codegen.ecu.frames import Bus, CanMap, Route
from duio_codegen.exchange import PACKET_HEAD, PACKETS_PER_LINK, Layout, Reference, Request
from duio_codegen.integrity import SLIP_BITS, SLIP_MAX
from duio_codegen.interpreter import Observer
from duio_codegen.packet import Outcome
from duio_codegen.program import TICK, Program, Vector, wrapped
from duio_codegen.rendering import bounded, fields
from duio_codegen.supervision import Bounded
from duio_codegen.supervision.state import get16

CLOCK = 0xFFFFFFFF
"""The mask of a node's clock of microseconds."""
EXTENDED, FD = 1, 2
"""A frame's flags, which stand in place of a packet's link."""
_FRAME_HEAD = struct.Struct("<II")
_AT_COUNTER, _AT_FLAGS, _CARRIED, _STAMP = 4, 6, 16, 0x7FFF
"""As in duio_date.h."""


class Frame(NamedTuple):
    """A frame of the bus's own kind."""

    id: int
    data: bytes
    time_us: int = 0

    def as_packet(self, bus: Bus) -> tuple[int, bytes]:
        """Its entry in a request."""
        flags = EXTENDED * bus.extended | FD * bus.fd
        return flags, _FRAME_HEAD.pack(self.id, self.time_us & CLOCK) + self.data

    @classmethod
    def of(cls, entry: bytes) -> "Frame":
        """The reverse."""
        identifier, time_us = _FRAME_HEAD.unpack_from(entry)
        return cls(identifier, entry[_FRAME_HEAD.size :], time_us)


class Timing(NamedTuple):
    """The application's constants, in microseconds."""

    period_us: int
    period_fraction: int
    """In 1/65536 of one."""
    message_us: int
    latency_us: int
    wait_parts: int
    """The longest that a packet to this node waits for the bus, in 1/256 of a tick."""

    @classmethod
    def of(cls, program: Program, can: CanMap) -> "Timing":
        """Those of a node on this bus."""
        message = program.period * program.supervision.message_ticks
        whole, fraction = divmod(round(program.period * 1e6 * 65536), 65536)
        waits = [can.longest_wait(route) for route in can.heard_by(program) if route.ids]
        parts = min(math.ceil(TICK * min(max(waits, default=0), message) / program.period), 0xFFFF)
        return cls(whole, fraction, round(message * 1e6), round(can.bus.latency * 1e6), parts)

    def due_us(self, step: int) -> int:
        """From the first step until this one."""
        return step * self.period_us + (step * self.period_fraction >> 16)


def gathers(program: Program) -> bool:
    """Whether the application keeps packets back, to average them all in the step that sends."""
    averages = any(link.stand_in for link in program.links)
    return averages and program.supervision.message_ticks > 1


def slip_units(program: Program) -> Vector:
    """For each state, the change that makes one count of `slip`, in the node's number format."""
    own = bounded(program).get("x")
    units = np.ldexp(own.steady if own else [], -SLIP_BITS)
    if own and program.numbers == "fixed32":
        counts = np.ldexp(units, [field.frac for field in fields(program, "x")])
        return np.clip(counts, 1, 2**31 - 1).astype(np.int64)
    return np.clip(units, 1e-30, 1e30).astype(np.float32)


def application_hash(program: Program, can: CanMap) -> str:
    """What the board answers in place of the design hash. It also covers the bus."""
    facts = (
        program.design_hash,
        can.bus,
        Timing.of(program, can),
        can.sent_by(program),
        can.heard_by(program),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class AppLayout(Layout):
    """A request has the frames that the node hears, and the first of each that it sends."""

    def __init__(self, program: Program, can: CanMap) -> None:
        super().__init__(program)
        self.inputs_end += 4
        sent, head = can.sent_by(program), PACKET_HEAD.size + _FRAME_HEAD.size
        lengths = [n for route in can.heard_by(program) for n in route.lengths]
        frames = sum(head + n for n in lengths + [r.lengths[0] for r in sent if r.ids])
        self.request_usual = self.inputs_end + frames
        self.request_max = self.inputs_end + PACKETS_PER_LINK * frames
        self.reply_size = self.record.itemsize + sum(head + n for r in sent for n in r.lengths)
        self.reply_sizes = self.record.itemsize, self.reply_size
        self.packets = []

    def frames(self, reply: bytes) -> Iterator[Frame]:
        """Those that the node has sent."""
        at = self.record.itemsize
        while at + PACKET_HEAD.size + _FRAME_HEAD.size <= len(reply):
            start = at + PACKET_HEAD.size
            at = start + max(PACKET_HEAD.unpack_from(reply, at)[1], _FRAME_HEAD.size)
            yield Frame.of(reply[start:at])


def _reached(now_us: int, then_us: int) -> bool:
    return (now_us - then_us) & CLOCK <= CLOCK >> 1


@dataclass
class _Inlet:
    """duio_can.h's joiner, duio_date.h's dater, and the packets that wait."""

    route: Route
    wire_us: int
    held: list[tuple[bytes, int]] = field(default_factory=list)
    parts: list[bytes] = field(default_factory=list)
    began_us: int = 0
    next: int = 0
    open: bool = False
    last: tuple[int, int] | None = None
    """The latest packet's counter and arrival."""
    exact: tuple[int, int] | None = None
    """The counter and the date of the latest that was dated by its stamp."""

    def join(self, frame: Frame, limit_us: int) -> tuple[bytes | None, int]:
        """The packet that the frame completes, and how many it shows to be incomplete."""
        index, lost = frame.id - self.route.id, 0
        part = frame.data[: self.route.starts[index + 1] - self.route.starts[index]]
        in_time = self.next > 0 and (frame.time_us - self.began_us) & CLOCK < limit_us
        if in_time and index + 1 == self.next and (index or (self.open and self.parts == [part])):
            return None, 0
        if not in_time or index < self.next:
            lost += self.open
            self.began_us, self.next, self.open, self.parts = frame.time_us, 0, True, []
        if self.open and index != self.next:
            lost, self.open = lost + 1, False
        self.next = index + 1
        self.parts += [part] * self.open
        whole = self.open and self.next == len(self.route.ids)
        self.open &= not whole
        return b"".join(self.parts) if whole else None, lost

    def date(self, packet: bytes, nominal_us: int, cycle_us: int, ticks: int) -> int:
        """When the packet's sender stepped."""
        counter, stamp, date = get16(packet, _AT_COUNTER), get16(packet, _AT_FLAGS) >> 1, nominal_us
        stamped = stamp and self.last and (counter - self.last[0]) & 0xFFFF == ticks
        if stamped and self.last:
            date += (self.last[1] + stamp + 0x4000 - nominal_us & _STAMP) - 0x4000
        elif self.exact and (since := (counter - self.exact[0]) & 0xFFFF) <= _CARRIED * ticks:
            date = self.exact[1] + since // ticks * cycle_us
        else:
            self.exact = None
        if (self.began_us - date) & CLOCK > self.began_us - nominal_us + cycle_us:
            date = nominal_us
        elif stamped:
            self.exact = counter, date
        self.last = counter, self.began_us
        return date


class Application(Reference):
    """Answers requests as a board that runs the node's application must."""

    def __init__(self, program: Program, can: CanMap) -> None:
        super().__init__(program)
        self.layout, self._can = AppLayout(program, can), can
        self._timing, self._gathers = Timing.of(program, can), gathers(program)
        self._sent, self._slips = can.sent_by(program), slip_units(program)
        self._start(0)

    def _start(self, now_us: int) -> None:
        self.observer, bus = Observer(self.program), self._can.bus
        self._inlets = [_Inlet(r, bus.wire_us(r)) for r in self._can.heard_by(self.program)]
        self._link_of = {i: k for k, inlet in enumerate(self._inlets) for i in inlet.route.ids}
        self._stepped_us, self._until_message = now_us - self._timing.period_us, 0
        self._unconfirmed: dict[int, int] = {}
        """By the identifier of its first frame, the counter of each packet last sent."""
        self._confirmed_us: dict[int, int] = {}
        self._u: Vector = np.zeros(len(self.program.signals["u"]), DTYPES[self.program.numbers])
        self._last_x, self._last_moved = np.zeros_like(self.observer.x), 0

    def answer(self, request: Request) -> bytes:
        """Poll once, and return the reply's bytes."""
        now_us = request.now_us or 0
        if request.restart:
            self._start(now_us)
        y, u = (each.astype(self._u.dtype, copy=False) for each in (request.y, request.u))
        measured = request.measured
        if not self.program.supervision.guard:
            u = self._u = np.where(np.isfinite(u), u, self._u)
            measured &= bool(np.isfinite(y).all())
        self._deliver_all()
        self._listen([Frame.of(entry) for _, entry in request.packets], now_us)
        self.observer.step(y, u, measured)
        self._stepped_us = now_us
        entries = [frame.as_packet(self._can.bus) for frame in self._compose()]
        self._deliver_all()
        self._allow_for_wait()
        return self.record() + b"".join(PACKET_HEAD.pack(k, len(own)) + own for k, own in entries)

    def _listen(self, frames: list[Frame], now_us: int) -> None:
        for frame in frames:
            if frame.id in self._link_of:
                self._take(self._link_of[frame.id], frame)
            elif self._unconfirmed.get(frame.id) == get16(frame.data, _AT_COUNTER):
                self._confirmed_us[frame.id] = frame.time_us
        for inlet in self._inlets:
            if inlet.open and _reached(now_us, inlet.began_us + self._timing.message_us):
                inlet.open = False
                self.observer.count_drop(Outcome.INCOMPLETE)

    def _take(self, link: int, frame: Frame) -> None:
        inlet, timing = self._inlets[link], self._timing
        if len(inlet.held) == 2:
            self.observer.count_drop(Outcome.STALE)
            del inlet.held[0]
        packet, lost = inlet.join(frame, timing.message_us)
        for _ in range(lost):
            self.observer.count_drop(Outcome.INCOMPLETE)
        if packet is not None:
            date = inlet.began_us - inlet.wire_us - timing.latency_us
            if self.program.stamped:
                ticks = self.program.supervision.message_ticks
                date = inlet.date(packet, date, timing.message_us, ticks)
            inlet.held.append((packet, date))
            self._deliver(link)

    def _deliver_all(self) -> None:
        for link in range(len(self._inlets)):
            self._deliver(link)

    def _deliver(self, link: int) -> None:
        held, period_us = self._inlets[link].held, self._timing.period_us
        wanted = not (self._gathers and self._until_message)
        while wanted and held and _reached(self._stepped_us, held[0][1]):
            packet, date = held.pop(0)
            ticks, rest = divmod((self._stepped_us - date) & CLOCK, period_us)
            late = min(ticks, 0xFFFF) * TICK + (2 * TICK * rest // period_us + 1) // 2
            self.observer.receive(link, packet, late)

    def _allow_for_wait(self) -> None:
        x, supervisor = self.observer.x, self.observer.supervisor
        if not (isinstance(supervisor, Bounded) and self._inlets):
            return
        most = 0
        if any(inlet.last and not inlet.exact for inlet in self._inlets):
            with np.errstate(over="ignore"):
                change = x - self._last_x
                moved = (
                    np.abs(wrapped(change)) // self._slips
                    if x.dtype.kind == "i"
                    else np.abs(change) / self._slips
                )
            most = int(min(moved.max(), 0xFFFF))
        slip = min(most, self._last_moved) * self._timing.wait_parts // TICK
        supervisor.slip, self._last_x, self._last_moved = min(slip, SLIP_MAX), x.copy(), most

    def _compose(self) -> Iterator[Frame]:
        """The frames of this step."""
        due = not self._until_message
        self._until_message = (self._until_message - 1) % self.program.supervision.message_ticks
        for link, route in enumerate(self._sent if due else ()):
            if route.ids:
                ended = self._confirmed_us.pop(route.id, None)
                stamp = 0 if ended is None else (self._stepped_us - ended) & _STAMP or 1
                self.observer.supervisor.stamp = stamp
                packet = self.observer.send(link)
                self._unconfirmed[route.id] = get16(packet, _AT_COUNTER)
                yield from map(Frame, route.ids, route.split(packet))
