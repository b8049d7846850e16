"""The twin of duio_node.c. The one-byte request "A" allocates in the step."""

import struct

NAME = "car1"
HASH = "0123456789abcdef"
NUMBERS = "fixed32"
REQUEST_MAX = 600
REPLY_MAX = REQUEST_MAX + 4

_kept = b""
_steps = 0


def reset() -> None:
    global _steps
    _steps = 0


def load(request: memoryview) -> bool:
    global _kept
    _kept = bytes(request)
    return len(request) > 0


def step() -> None:
    global _steps
    _steps += len(bytearray(1)) if _kept == b"A" else 1
    while _kept == b"L":
        pass


def store(reply: memoryview) -> int:
    struct.pack_into("<I", reply, 0, _steps)
    reply[4 : 4 + len(_kept)] = _kept
    return 4 + len(_kept)
