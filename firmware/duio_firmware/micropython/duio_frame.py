"""Framing: a zero, then a body and its CRC-16/GENIBUS in COBS, then a zero.

Both directions work in buffers made once, on integers small enough to need no heap.
"""

from micropython import const

PENDING = const(-1)
DAMAGED = const(-2)

_CRC_SIZE = const(2)
_CRC_RESIDUE = const(0x1D0F)
_FULL_BLOCK = const(0xFF)  # The code of 254 data bytes, the only block that no zero follows.


def lead_size(body_size: int) -> int:
    """The room that encoding needs before a body: a delimiter and the COBS code bytes."""
    return 2 + (body_size + _CRC_SIZE) // 254


def frame_size(body_size: int) -> int:
    """The most bytes that a body takes on the line."""
    return lead_size(body_size) + body_size + _CRC_SIZE + 1


def _crc_register(buffer: bytearray, start: int, end: int) -> int:
    crc = 0xFFFF
    for i in range(start, end):
        top = (crc >> 8) ^ buffer[i]
        top ^= top >> 4
        crc = ((crc << 8) ^ (top << 12) ^ (top << 5) ^ top) & 0xFFFF
    return crc


def encode(buffer: bytearray, lead: int, size: int) -> int:
    """Turn the body at buffer[lead] into a frame at buffer[0], and return the frame's length."""
    end = lead + size + _CRC_SIZE
    crc = _crc_register(buffer, lead, lead + size) ^ 0xFFFF
    buffer[end - 2] = crc >> 8
    buffer[end - 1] = crc & 0xFF
    code_at = 1
    out = 2
    for i in range(lead, end):
        byte = buffer[i]
        if byte:
            buffer[out] = byte
            out += 1
        if not byte or out - code_at == _FULL_BLOCK:
            buffer[code_at] = out - code_at
            code_at = out
            out += 1
    buffer[code_at] = out - code_at
    buffer[0] = buffer[out] = 0
    return out + 1


class Decoder:
    """Collects bodies of up to `body_max` bytes at the start of `buffer`."""

    def __init__(self, body_max: int) -> None:
        self._limit = body_max + _CRC_SIZE
        self.buffer = bytearray(self._limit)
        self._size = 0
        self._code = 0  # Of the current block; 0 between frames.
        self._left = 0  # Data bytes still to come in that block.

    def decode(self, byte: int) -> int:
        """Take one byte. Return the size of the body that it completes, PENDING or DAMAGED."""
        if not byte:
            return self._end_frame()
        if self._left:
            self._left -= 1
        else:
            previous = self._code
            self._code = byte
            self._left = byte - 1
            if previous in (0, _FULL_BLOCK):
                return PENDING
            byte = 0
        size = self._size
        if size < self._limit:
            self.buffer[size] = byte
        if size <= self._limit:
            self._size = size + 1
        return PENDING

    def _end_frame(self) -> int:
        size = self._size
        if not self._code:
            return PENDING
        whole = not self._left and _CRC_SIZE <= size <= self._limit
        self._size = self._code = self._left = 0
        if whole and _crc_register(self.buffer, 0, size) == _CRC_RESIDUE:
            return size - _CRC_SIZE
        return DAMAGED
