"""The payloads of one HIL step, which the generated adapter reads and writes on a board.

request: tick (2) | flags (1) | y | u | for each packet: link (1), size (2), bytes
reply:   x | uhat | saturated (2) | drops (2 each) | valid (a bit a state) | guard | packets out
guard:   rejected (2) | restarts (2) | reading (1 for each of y and u), if the program has a guard
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duio_codegen.arithmetic import DTYPES, Vector
from duio_codegen.interpreter import Observer
from duio_codegen.packet import DROPS, WIRE_TYPES, Codec
from duio_codegen.program import Program

MEASURED = 1
RESTART = 2
PACKETS_PER_LINK = 3
"""A request has room for this many packets from each neighbour."""

_HEAD = struct.Struct("<HB")
_PACKET_HEAD = struct.Struct("<BH")
_COUNTS = struct.Struct(f"<{1 + len(DROPS)}H")


class Request(NamedTuple):
    """All that a node is told in a tick, with y and u in its own number format."""

    tick: int
    y: Vector
    u: Vector
    packets: Sequence[tuple[int, bytes]] = ()
    measured: bool = True
    restart: bool = False


class Layout:
    """Where each field stands in one program's payloads."""

    def __init__(self, program: Program) -> None:
        self.dtype = np.dtype(WIRE_TYPES[program.numbers])
        size = {name: len(signal) for name, signal in program.signals.items()}
        width = self.dtype.itemsize
        self.inputs_end = _HEAD.size + width * (size["y"] + size["u"])
        packets = sum(_PACKET_HEAD.size + Codec(program, k.inbound).size for k in program.links)
        self.request_usual = self.inputs_end + packets
        self.request_max = self.inputs_end + PACKETS_PER_LINK * packets
        guard = [
            ("rejected", "<u2"),
            ("restarts", "<u2"),
            ("reading", "u1", (size["y"] + size["u"],)),
        ]
        self.record = np.dtype(
            [
                ("x", self.dtype, (size["x"],)),
                ("uhat", self.dtype, (size["uhat"],)),
                ("saturated", "<u2"),
                ("dropped", "<u2", (len(DROPS),)),
                ("valid", "u1", ((size["x"] + 7) // 8,)),
                *(guard if program.supervision.guard else ()),
            ]
        )
        """The reply up to its packets."""
        self.reply_size = self.record.itemsize
        spans = {}
        for link in program.senders:
            end = self.reply_size + Codec(program, program.links[link].outbound).size
            spans[link], self.reply_size = slice(self.reply_size, end), end
        self.packets = [spans[program.outbox_link(k)] for k in range(len(program.links))]
        """The part of a reply that goes out on each link."""

    def encode(self, request: Request) -> bytes:
        """The bytes of a request."""
        flags = request.measured * MEASURED | request.restart * RESTART
        parts = [
            _HEAD.pack(request.tick & 0xFFFF, flags),
            request.y.astype(self.dtype, copy=False).tobytes(),
            request.u.astype(self.dtype, copy=False).tobytes(),
        ]
        for link, packet in request.packets:
            parts += (_PACKET_HEAD.pack(link, len(packet)), packet)
        return b"".join(parts)


class Reference:
    """Answers requests as a board that runs this program must."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.observer = Observer(program)
        self._wire = np.dtype(WIRE_TYPES[program.numbers])
        self._valid: list[bool] = []
        self._valid_bits = b""

    def answer(self, request: Request) -> bytes:
        """Step once, and return the reply's bytes."""
        if request.restart:
            self.observer = Observer(self.program, request.tick)
        observer, dtype = self.observer, DTYPES[self.program.numbers]
        for link, packet in request.packets:
            observer.receive(link, packet)
        y, u = request.y.astype(dtype, copy=False), request.u.astype(dtype, copy=False)
        observer.step(y, u, request.measured)
        if (valid := observer.valid()) != self._valid:
            self._valid, self._valid_bits = valid, np.packbits(valid, bitorder="little").tobytes()
        guard = b""
        if readings := observer.readings:
            guard = struct.pack("<HH", readings.rejected, observer.restarts) + bytes(
                readings.status
            )
        return b"".join(
            [
                observer.view["x"].astype(self._wire, copy=False).tobytes(),
                observer.view["uhat"].astype(self._wire, copy=False).tobytes(),
                _COUNTS.pack(observer.saturated, *observer.dropped),
                self._valid_bits,
                guard,
                *map(observer.send, self.program.senders),
            ]
        )
