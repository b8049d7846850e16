"""The frames and commands of the serial protocol, as docs/protocol.md sets them out."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from cobs import cobs

VERSION = 1
HELLO, RESET, STEP = b"HRS"
REPLY_FLAG = 0x80
HELLO_SEQUENCE = 0x2120
"""With this number the frame holds no character that a MicroPython REPL acts on."""

REQUEST_HEADER = struct.Struct("<BH")
REPLY_HEADER = struct.Struct("<BHB")
STEP_TIME = struct.Struct("<I")

_HELLO_NUMBERS = struct.Struct("<BII")
_CRC_RESIDUE = 0x1D0F
_BITS_PER_BYTE = 10


class Status(IntEnum):
    """What a board made of a request."""

    OK = 0
    SEND_AGAIN = 1
    UNKNOWN_COMMAND = 2
    NOT_RESET = 3
    OUT_OF_ORDER = 4
    BAD_PAYLOAD = 5


@dataclass(frozen=True)
class Hello:
    """What a board says of itself."""

    protocol: int
    request_max: int
    reply_max: int
    node: str
    design_hash: str
    numbers: str
    lang: str
    board: str


def encode(body: bytes) -> bytes:
    """The frame that carries a body, with both delimiters."""
    return b"\0%b\0" % cobs.encode(body + (crc_hqx(body, 0xFFFF) ^ 0xFFFF).to_bytes(2))


def decode(frame: bytes) -> bytes | None:
    """The body of what stood between two delimiters, or None if it is damaged."""
    try:
        data: bytes = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    return data[:-2] if crc_hqx(data, 0xFFFF) == _CRC_RESIDUE else None


def parse_hello(payload: bytes) -> Hello | None:
    """Read the answer to HELLO, or return None if it is malformed."""
    texts = [printable(text) for text in payload[_HELLO_NUMBERS.size :].split(b"\0")]
    if len(texts) != 5:
        return None
    protocol, request_max, reply_max = _HELLO_NUMBERS.unpack_from(payload)
    return Hello(protocol, request_max, reply_max, *texts)


def printable(data: bytes) -> str:
    """A board's bytes as text that cannot drive a terminal."""
    return "".join(
        "\N{REPLACEMENT CHARACTER}" if letter < " " or "\x7f" <= letter <= "\x9f" else letter
        for letter in data.decode(errors="replace")
    )


def step_line_seconds(request_size: int, reply_size: int, baud: int) -> float:
    """The longest time that a step's request and then its reply take on an 8N1 line."""
    bodies = (REQUEST_HEADER.size + request_size, REPLY_HEADER.size + STEP_TIME.size + reply_size)
    return sum(body + 5 + (body + 2) // 254 for body in bodies) * _BITS_PER_BYTE / baud
