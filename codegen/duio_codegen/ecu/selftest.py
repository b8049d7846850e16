"""The known answers of a node's self-test: templates/ecu/selftest.c.j2, run on the interpreter.

Both sides draw the same pseudo-random estimates, inputs and packets, and keep a CRC-32 of what
comes out, so the target stores no vectors. A few values of each step are large and the rest small:
in a sum of values of one size, rounding would hide the smallest gains.
"""

import math
import struct
import zlib
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from duio_codegen.arithmetic import DTYPES
from duio_codegen.calibration import GainTable
from duio_codegen.control import COMMAND
from duio_codegen.ecu.frames import CanMap
from duio_codegen.interpreter import Observer
from duio_codegen.packet import WARM, WIRE_TYPES, Codec
from duio_codegen.program import NEVER, TICK, Combine, Consensus, Ints, Program, Vector

_STEPS = 96
FIRST_TICK = 0xFFF0
"""So that the counter wraps during the test."""
MIXERS = (0x9E3779B1, 0x85EBCA6B)
LEVELS, LEVEL_BITS = 4, 4
"""Steps cycle through so many sizes of value, so many bits apart."""
SMALL_BITS = {"float32": 32, "fixed32": 16}


class Fault(IntEnum):
    """What is wrong with the extra packet of a step."""

    SHORT = 0
    FLIPPED = 1
    OTHER_ID = 2
    SAME_COUNTER = 3
    TOO_LATE = 4
    NOT_WARM = 5


class Answers(NamedTuple):
    """What the test's C needs to know."""

    steps: int
    exponent: int
    """The biased exponent of the largest float."""
    late_spans: tuple[int, int]
    """A packet is less late than the first, or in the odd steps of the warm-up the second."""
    digests: dict[str, int]


def known_answers(program: Program, can: CanMap) -> Answers:
    """Run the test on the interpreter."""
    run = _Run(program)
    steps = max(_STEPS, 8 * len(program.links))
    for step in range(steps):
        run.step(step, warm=step >= steps // 2)
    run.frames(can)
    table = [gain.raw for gains in GainTable(program).arrays.values() for gain in gains]
    run.note("gains", np.array(table, WIRE_TYPES[program.numbers]).tobytes())
    return Answers(steps, run.exponent, run.late_spans, run.digests)


def _largest(program: Program) -> int:
    """An exponent well beyond every clamp, so that both sides of each are reached."""
    limits = [op.limit or 1.0 for op in program.ops if isinstance(op, Combine)]
    limits += [op.limit.max(initial=1.0) for op in program.ops if isinstance(op, Consensus)]
    return 127 + min(math.ceil(math.log2(max(1.0, *limits))) + 6, 48)


class _Run:
    def __init__(self, program: Program) -> None:
        self.program, self.observer = program, Observer(program, FIRST_TICK)
        self.codecs = [Codec(program, link.inbound) for link in program.links]
        self.exponent = _largest(program)
        most = program.supervision.max_late * TICK
        brief = min(most, TICK + TICK // 4)
        self.late_spans = brief + 1, (most if any(k.strides for k in program.links) else brief) + 1
        self.digests = dict.fromkeys(("gains", "step", "receive", "send", "frames"), 0)
        self._wire = np.dtype(WIRE_TYPES[program.numbers])
        self._drawn, self._level = 0, 0

    def note(self, part: str, data: bytes) -> None:
        self.digests[part] = zlib.crc32(data, self.digests[part])

    def _draw(self, count: int) -> Ints:
        word = np.arange(self._drawn + 1, self._drawn + count + 1, dtype=np.uint32)
        self._drawn += count
        for mixer in MIXERS:
            word *= np.uint32(mixer)
            word ^= word >> 15
        return word.astype(np.int64)

    def _numbers(self, count: int) -> Vector:
        word = self._draw(count)
        small = ((word & 0xC) != 0) * SMALL_BITS[self.program.numbers]
        down = self._level * LEVEL_BITS + (word & 3) + small
        if self.program.numbers == "fixed32":
            size = (word >> 1) >> down
            return np.asarray(np.where(word & 0x10, -size, size), self._wire)
        bits = (word & 0x10) << 27 | (self.exponent - down) << 23 | word >> 9
        return np.asarray(bits, "<u4").view(self._wire)

    def _signal(self, name: str) -> Vector:
        return self._numbers(len(self.program.signals[name])).astype(DTYPES[self.program.numbers])

    def _packet(self, link: int, counter: int, flags: int = WARM, id_offset: int = 0) -> bytes:
        message = self.program.links[link].inbound
        data_id = (self.codecs[link].data_id + id_offset) & 0xFFFF
        ages = 3 * (self._draw(len(message.source_nodes)) & 7 == 0)
        body: bytes = struct.pack("<HHB", data_id, counter & 0xFFFF, flags)
        body += bytes(self.program.stamped)
        body += ages.astype("<u2").tobytes()
        count = len(self.program.signals[message.signal])
        body += bytes((self._draw(self.program.notes(message)) & 0x1F).tolist())
        body += self._numbers(count).tobytes()
        return struct.pack("<H", crc_hqx(body, 0xFFFF)) + bytes(body)

    def _receive(self, step: int, warm: bool) -> None:
        """Every number of neighbours is heard in turn; then one of them sends a bad packet."""
        links, observer = len(self.codecs), self.observer
        heard = links if step % 3 else step // 3 % (links + 1)
        outcomes, long = [], step % 2 == 1 and not warm
        if long:  # Or else no packet that late would bring an update.
            observer.age[:] = [NEVER] * len(observer.age)
        for k in range(heard):
            link = (step + k) % links
            packet = self._packet(link, observer.tick - 1)
            late = None if step % 7 == 0 else int(self._draw(1)[0]) % self.late_spans[long]
            outcomes.append(observer.receive(link, packet, late))
        if step % 5 == 0:
            outcomes.append(observer.receive(step % links, *self._bad(step)))
        self.note("receive", bytes(outcomes) + struct.pack("<5H", *observer.dropped))

    def _bad(self, step: int) -> tuple[bytes, int]:
        fault = Fault(step // 5 % len(Fault))
        packet = self._packet(
            step % len(self.codecs),
            self.observer.tick - (fault == Fault.SAME_COUNTER),
            0 if fault == Fault.NOT_WARM else WARM,
            fault == Fault.OTHER_ID,
        )
        if fault == Fault.FLIPPED:
            packet = packet[:-1] + bytes([packet[-1] ^ 1])
        late = self.program.supervision.max_late * TICK + 1 if fault == Fault.TOO_LATE else 0
        return packet[:-1] if fault == Fault.SHORT else packet, late

    def step(self, step: int, warm: bool) -> None:
        observer = self.observer
        self._level = step // 2 % LEVELS
        observer.supervisor.saturated = 0
        if warm:
            observer.supervisor.warmup = 0
        if step % 2 == 0:
            observer.view["uhat"][:] = 0
        observer.set_estimate(self._signal("x"))
        if self.codecs:
            self._receive(step, warm)
        observer.step(self._signal("y"), self._signal("u"), measured=step % 11 < 8)
        for name in filter(observer.view.__contains__, ("x", "uhat", "yhat", COMMAND)):
            self.note("step", getattr(observer, name).astype(self._wire).tobytes())
        if self.program.supervision.integrity:
            self.note("step", np.array(observer.update_bounds(), "<u2").tobytes())
        self.note("step", bytes(observer.valid()) + struct.pack("<H", observer.saturated))
        for link in self.program.senders:
            self.note("send", observer.send(link))

    def frames(self, can: CanMap) -> None:
        for route in can.sent_by(self.program) + can.heard_by(self.program):
            packet = self._draw(route.starts[-1]).astype(np.uint8).tobytes()
            for identifier, data in zip(route.ids, route.split(packet), strict=True):
                head = struct.pack("<I??", identifier, can.bus.extended, can.bus.fd)
                self.note("frames", head + data)
