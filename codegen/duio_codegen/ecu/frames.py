"""A packet as CAN frames with consecutive identifiers, and the time that they take on the bus."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from duio_codegen.packet import HEADER_BYTES, field_sizes
from duio_codegen.program import Program

LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
OTHERS_BYTES = 8
_PADDING = b"\xcc"
_TAIL_BITS = 12
"""Acknowledgement, end of frame and intermission."""
_RUN = re.compile("0{5}|1{5}")
_CRC15 = 0xC599


@dataclass(frozen=True)
class Bus:
    """The kind of frames, and their speed in bits a second."""

    fd: bool
    extended: bool
    bitrate: int
    data_bitrate: int
    latency: float = 0.0
    """Seconds from a sender's step until its first frame starts."""
    other_load: float = 0.0
    """The share of its time that others' frames take. They have `OTHERS_BYTES`, and go first."""

    @property
    def switches(self) -> bool:
        """Whether frames change their bit rate for the data."""
        return self.fd and self.data_bitrate != self.bitrate

    def seconds(self, length: int) -> float:
        """The longest that a frame of so many bytes holds the bus: every stuff bit is counted."""
        if not self.fd:
            return self._held(_stuffed((39 if self.extended else 19) + 8 * length + 15), 0, length)
        arbitration = 36 if self.extended else 17
        return self._held(_stuffed(arbitration + 5 + 8 * length), _stuffed(arbitration), length)

    def seconds_of(self, identifier: int, data: bytes) -> float:
        """For how long this very frame holds it, with the stuff bits of ISO 11898-1."""
        bits = f"0{identifier:011b}00"
        if self.extended:
            bits = f"0{identifier >> 18:011b}11{identifier & 0x3FFFF:018b}0" + "0" * (not self.fd)
        bits += f"10{self.switches:d}" if self.fd else ""
        rest = f"0{LENGTHS.index(len(data)):04b}" + bin(int.from_bytes(b"\1" + data))[3:]
        if not self.fd:
            return self._held(_stuffed_length(bits + rest + _crc15(bits + rest)), 0, len(data))
        # The first fixed stuff bit of the CRC field takes the place of one after the last data bit.
        whole = _stuffed_length((bits + rest)[:-1]) + 1
        return self._held(whole, _stuffed_length(bits[:-1]) + 1, len(data))

    def _held(self, stuffed: int, slow: int, length: int) -> float:
        """From the bits that are stuffed as they come, of which `slow` are before the switch."""
        if not self.fd:
            return (stuffed + 1 + _TAIL_BITS) / self.bitrate
        # The CRC field has a stuff count and a delimiter, and its stuff bits are fixed.
        fast = stuffed + (28 if length <= 16 else 33) - slow
        return (slow + _TAIL_BITS) / self.bitrate + fast / self.data_bitrate

    def wire_us(self, route: "Route") -> int:
        """What a receiver takes a message's first frame to last."""
        return round(self.seconds(route.lengths[0]) * 1e6) if route.ids else 0

    def __str__(self) -> str:
        rates = [self.bitrate, self.data_bitrate][: 1 + self.switches]
        speed = " and ".join(f"{rate / 1000:g}" for rate in rates)
        kind = "CAN FD" if self.fd else "classic CAN"
        return f"{kind} at {speed} kbit/s, {29 if self.extended else 11}-bit identifiers"


def _stuffed(bits: int) -> int:
    return bits + (bits - 1) // 4


def _stuffed_length(bits: str) -> int:
    """After five like bits comes one of the other kind, which counts towards the next five."""
    count = len(bits)
    while run := _RUN.search(bits):
        bits, count = "10"[run[0][0] == "1"] + bits[run.end() :], count + 1
    return count


def _crc15(bits: str) -> str:
    rest = int(bits, 2) << 15
    while (beyond := rest.bit_length() - 16) >= 0:
        rest ^= _CRC15 << beyond
    return f"{rest:015b}"


class Route(NamedTuple):
    """One message on the bus. Nodes are given by their index."""

    sender: int
    link: int
    """The sender's link that composes it."""
    receivers: tuple[int, ...]
    id: int
    """Of the first frame."""
    starts: tuple[int, ...]
    """Where each frame begins in the packet, and then the packet's size."""

    @property
    def ids(self) -> range:
        """Each frame's identifier."""
        return range(self.id, self.id + len(self.starts) - 1)

    @property
    def lengths(self) -> list[int]:
        """Each frame's length, padded to one that exists."""
        return [min(n for n in LENGTHS if n >= end - at) for at, end in pairwise(self.starts)]

    def split(self, packet: bytes, padding: bytes = _PADDING) -> list[bytes]:
        """Each frame's data."""
        spans = zip(pairwise(self.starts), self.lengths, strict=True)
        return [packet[at:end].ljust(length, padding) for (at, end), length in spans]


@dataclass(frozen=True)
class CanMap:
    """Every message of a network, on one bus."""

    bus: Bus
    routes: tuple[Route, ...]

    def sent_by(self, program: Program) -> list[Route]:
        """In the order of `program.senders`."""
        return [route for route in self.routes if route.sender == program.index]

    def heard_by(self, program: Program) -> list[Route]:
        """In the order of the links. One that works only outwards has no frames."""
        heard = {route.sender: route for route in self.routes if program.index in route.receivers}
        silent = Route(0, 0, (), 0, (0,))
        return [heard[link.inbound.sender] if link.heard else silent for link in program.links]

    def seconds(self) -> float:
        """The longest that one round of all messages holds the bus."""
        return sum(self.bus.seconds(n) for route in self.routes for n in route.lengths)

    def longest_wait(self, route: Route) -> float:
        """For one round of all the other messages, stretched by others' frames."""
        bus = self.bus
        others = bus.seconds(OTHERS_BYTES) * (bus.other_load > 0)
        return (self.seconds() - sum(map(bus.seconds, route.lengths)) + others) / (
            1 - bus.other_load
        )


def routes_of(program: Program, fd: bool) -> list[Route]:
    """The messages that a node sends, still without identifiers. One for nobody has no frames."""
    routes = []
    for link in program.senders:
        message = program.links[link].outbound
        receivers = tuple(
            other.inbound.sender
            for k, other in enumerate(program.links)
            if program.outbox_link(k) == link and other.told
        )
        starts = _cut(field_sizes(program, message), 64 if fd else 8) if receivers else (0,)
        routes.append(Route(program.index, link, receivers, 0, starts))
    return routes


def _cut(sizes: list[int], room: int) -> tuple[int, ...]:
    """Fill each frame with whole fields, so that a tool can decode any frame alone."""
    starts, end = [0], HEADER_BYTES
    for size in sizes:
        if end + size - starts[-1] > room:
            starts.append(end)
        end += size
    return (*starts, end)
