"""The bytes of a message between neighbours. Every field is little-endian.

crc (2) | data ID (2) | counter (2) | flags (2) | ages (2 each) | notes (1 each) | values

The upper 15 bits of the flags are a stamp. Packets of version 1 have one byte of flags.
"""

import hashlib
import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from duio_codegen.program import NO_NUMBER, Floats, Message, Program, Vector, wrapped

HEADER_BYTES, STAMP_BYTES, AGE_BYTES, VALUE_BYTES = 7, 1, 2, 4
WARM = 1
"""The flag of a sender that is past its warm-up."""
WIRE_TYPES = {"float64": "<f8", "float32": "<f4", "fixed32": "<i4"}


class Outcome(IntEnum):
    """What became of a packet. The first five are counted as drops."""

    INCOMPLETE = 0
    CORRUPT = 1
    FOREIGN = 2
    REPEATED = 3
    STALE = 4
    COLD = 5
    ACCEPTED = 6


DROPS = tuple(outcome for outcome in Outcome if outcome <= Outcome.STALE)


class Contents(NamedTuple):
    """A message, with its values in the program's own number format."""

    counter: int
    warm: bool
    ages: tuple[int, ...]
    values: Vector
    notes: bytes = b""
    """How stale the network is, and then one for each value. Zeros stand in for those missing."""
    stamp: int = 0


def to_numbers(program: Program, signal: str, values: Floats) -> Vector:
    """Physical values in the program's format. Integers round, then wrap or saturate."""
    if program.numbers != "fixed32":
        return values.astype(program.numbers)
    form = program.formats[signal]
    whole = np.floor(np.ldexp(np.nan_to_num(values), form.frac) + 0.5)
    modular = wrapped(np.fmod(whole, 2.0**32).astype(np.int64))
    counts = np.where(form.wraps, modular, np.clip(whole, -(2**31), 2**31 - 1).astype(np.int64))
    if program.supervision.guard and signal in ("y", "u"):
        lowest = np.where(form.wraps, np.abs(whole) > 4e18, whole < NO_NUMBER)
        counts[np.isnan(values) | lowest] = NO_NUMBER
    return counts


def to_physical(program: Program, signal: str, values: Vector) -> Floats:
    """The reverse of `to_numbers`, except that a value that wraps stays wrapped."""
    physical = values.astype(np.float64)
    if program.numbers == "fixed32":
        return np.ldexp(physical, -program.formats[signal].frac)
    return physical


def wrap_period(program: Program, signal: str) -> Floats:
    """The distance at which each element wraps, or zero where it does not."""
    if program.numbers != "fixed32":
        return np.zeros(len(program.signals[signal]))
    form = program.formats[signal]
    return np.where(form.wraps, np.ldexp(1.0, 32 - form.frac), 0.0)


def field_sizes(program: Program, message: Message) -> list[int]:
    """The bytes of each field after the header, in a number format of 32 bits."""
    values = len(program.signals[message.signal])
    ages = [AGE_BYTES] * len(message.source_nodes)
    notes = [1] * program.notes(message)
    return [STAMP_BYTES] * program.stamped + ages + notes + [VALUE_BYTES] * values


def _all_finite(values: Vector) -> bool:
    return bool(np.count_nonzero(np.isfinite(values)) == len(values))


class Codec:
    """Packs and unpacks one message of one program."""

    def __init__(self, program: Program, message: Message) -> None:
        self.dtype = np.dtype(WIRE_TYPES[program.numbers])
        values = len(program.signals[message.signal])
        words = f"{'H' if program.stamped else 'B'}{len(message.source_nodes)}H"
        self._fields = struct.Struct(f"<HH{words}{program.notes(message)}s")
        self.values_at = 2 + self._fields.size
        self.size = self.values_at + values * self.dtype.itemsize
        design = hashlib.sha256(program.design_hash.encode()).digest()
        nodes = program.supervision.nodes
        route = message.sender * (nodes + 1)
        route += nodes if message.receiver is None else message.receiver
        self.data_id = (int.from_bytes(design[:2], "little") + route) & 0xFFFF
        self._float, self._guarded = self.dtype.kind == "f", bool(program.supervision.guard)

    def pack(self, contents: Contents) -> bytes:
        """A packet with any contents."""
        counter, warm, ages, values, notes, stamp = contents
        header = self._fields.pack(self.data_id, counter, warm * WARM | stamp << 1, *ages, notes)
        return self.seal(bytes(2) + header, values)

    def seal(self, header: bytes | bytearray, values: Vector) -> bytes:
        """An infinite value is sent as the largest finite one. With a guard, so is a NaN."""
        values = values.astype(self.dtype)
        if self._float and not _all_finite(values):
            largest = np.finfo(self.dtype).max
            values = np.clip(values, -largest, largest)
            if self._guarded:
                values[np.isnan(values)] = largest
        body = header[2:] + values.tobytes()
        return crc_hqx(body, 0xFFFF).to_bytes(2, "little") + body

    def unpack(self, packet: bytes) -> Contents | Outcome:
        """The contents, or why the bytes are not this message."""
        if len(packet) < HEADER_BYTES:
            return Outcome.INCOMPLETE
        intact = crc_hqx(packet[2:], 0xFFFF) == packet[0] | packet[1] << 8
        if intact and packet[2] | packet[3] << 8 != self.data_id:
            return Outcome.FOREIGN
        if len(packet) < self.size:
            return Outcome.INCOMPLETE
        if not intact or len(packet) > self.size:
            return Outcome.CORRUPT
        _, counter, flags, *ages, notes = self._fields.unpack_from(packet, 2)
        values = np.frombuffer(packet, self.dtype, offset=self.values_at)
        if self._float and not _all_finite(values):
            return Outcome.CORRUPT
        return Contents(counter, bool(flags & WARM), tuple(ages), values, notes, flags >> 1)
