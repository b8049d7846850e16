"""The payloads of one HIL step, which the generated adapter reads and writes on a board.

request: tick (2) | flags (1) | y | u | for each packet: link (1), size (2), bytes
reply:   the entries of `outputs.py` that are replied | packets out
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from duio_codegen.arithmetic import DTYPES
from duio_codegen.interpreter import Observer
from duio_codegen.outputs import Output, outputs_of
from duio_codegen.packet import WIRE_TYPES, Codec
from duio_codegen.program import Program, Vector

MEASURED = 1
RESTART = 2
PACKETS_PER_LINK = 3
"""A request has room for this many packets from each neighbour."""

_HEAD = struct.Struct("<HB")
PACKET_HEAD = struct.Struct("<BH")


class Request(NamedTuple):
    """All that a node is told in a tick, with y and u in its own number format."""

    tick: int
    y: Vector
    u: Vector
    packets: Sequence[tuple[int, bytes]] = ()
    measured: bool = True
    restart: bool = False
    now_us: int | None = None
    """The time on the node's own clock, if it runs the application."""


class Layout:
    """Where each field stands in one program's payloads."""

    def __init__(self, program: Program) -> None:
        self.dtype = np.dtype(WIRE_TYPES[program.numbers])
        size = {name: len(signal) for name, signal in program.signals.items()}
        width = self.dtype.itemsize
        self.inputs_end = _HEAD.size + width * (size["y"] + size["u"])
        packets = sum(PACKET_HEAD.size + Codec(program, k.inbound).size for k in program.links)
        self.request_usual = self.inputs_end + packets
        self.request_max = self.inputs_end + PACKETS_PER_LINK * packets
        self.outputs = [output for output in outputs_of(program) if output.replied]
        self.record = np.dtype(list(map(self._field, self.outputs)))
        """The reply up to its packets."""
        self.reply_size = self.record.itemsize
        spans = {}
        for link in program.senders:
            end = self.reply_size + Codec(program, program.links[link].outbound).size
            spans[link], self.reply_size = slice(self.reply_size, end), end
        self.packets = [spans[program.outbox_link(k)] for k in range(len(program.links))]
        """The part of a reply that goes out on each link."""
        self.reply_sizes: tuple[int, ...] = (self.reply_size,)

    def _field(self, output: Output) -> tuple[str, Any, tuple[int, ...]]:
        kind = {"real": self.dtype, "U16": "<u2"}.get(output.kind, "u1")
        size = -(-output.size // 8) if output.kind == "bit" else output.size
        return output.name, kind, () if output.labels is None else (size,)

    def encode(self, request: Request) -> bytes:
        """The bytes of a request."""
        flags = request.measured * MEASURED | request.restart * RESTART
        parts = [
            _HEAD.pack(request.tick & 0xFFFF, flags),
            request.y.astype(self.dtype, copy=False).tobytes(),
            request.u.astype(self.dtype, copy=False).tobytes(),
        ]
        if request.now_us is not None:
            parts.append(request.now_us.to_bytes(4, "little"))
        for link, packet in request.packets:
            parts += (PACKET_HEAD.pack(link, len(packet)), packet)
        return b"".join(parts)


class Reference:
    """Answers requests as a board that runs this program must."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.observer = Observer(program)
        layout = self.layout = Layout(program)
        self._packers = [(o.update or o.name, _packer(o, layout.dtype)) for o in layout.outputs]

    def answer(self, request: Request) -> bytes:
        """Step once, and return the reply's bytes."""
        if request.restart:
            self.observer = Observer(self.program, request.tick)
        observer, dtype = self.observer, DTYPES[self.program.numbers]
        for link, packet in request.packets:
            observer.receive(link, packet)
        y, u = request.y.astype(dtype, copy=False), request.u.astype(dtype, copy=False)
        observer.step(y, u, request.measured)
        return b"".join([self.record(), *map(observer.send, self.program.senders)])

    def record(self) -> bytes:
        """The reply up to its packets."""
        return b"".join([pack(getattr(self.observer, name)) for name, pack in self._packers])


def _packer(output: Output, real: np.dtype[Any]) -> Callable[[Any], bytes]:
    if output.kind == "real":
        return lambda values: values.astype(real, copy=False).tobytes()
    if output.kind == "bit":
        return lambda call: np.packbits(call(), bitorder="little").tobytes()
    pack = struct.Struct(f"<{output.size}{'H' if output.kind == 'U16' else 'B'}").pack
    if output.update:
        return lambda call: pack(*call())
    return pack if output.labels is None else lambda values: pack(*values)
