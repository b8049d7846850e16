"""The HIL server: runs the node of duio_node.py for a host, over a byte stream."""

import gc
import struct
import time

import duio_frame
import duio_node
import micropython
from micropython import const

_PROTOCOL = const(1)

_NONE = const(0x00)
_HELLO = const(0x48)
_RESET = const(0x52)
_STEP = const(0x53)
_REPLY_FLAG = const(0x80)

_OK = const(0)
_SEND_AGAIN = const(1)
_UNKNOWN_COMMAND = const(2)
_NOT_RESET = const(3)
_OUT_OF_ORDER = const(4)
_BAD_PAYLOAD = const(5)

_REQUEST_HEADER = const(3)  # command, sequence number
_REPLY_HEADER = const(4)  # command, sequence number, status
_TIME_SIZE = const(4)
_LONGEST_US = const(4294967)  # More does not fit 32 bits as nanoseconds.

_CTRL_C = const(0x03)
_RETURN = const(0x0D)
_QUIET_MS = const(1000)

_IDENTITY = (
    struct.pack("<BII", _PROTOCOL, duio_node.REQUEST_MAX, duio_node.REPLY_MAX)
    + "\0".join(
        (duio_node.NAME, duio_node.HASH, duio_node.NUMBERS, "micropython", "micropython")
    ).encode()
)
_REPLY_MAX = _REPLY_HEADER + max(len(_IDENTITY), _TIME_SIZE + duio_node.REPLY_MAX)
_LEAD = duio_frame.lead_size(_REPLY_MAX)
_PAYLOAD_AT = _LEAD + _REPLY_HEADER

# What a UART must be able to hold, as the line can be faster than this loop.
RECEIVE_BUFFER = max(256, duio_frame.frame_size(_REQUEST_HEADER + duio_node.REQUEST_MAX))


def _timed_step() -> int:
    """Step the node and return the nanoseconds. Fixed point runs with the heap locked."""
    locked = duio_node.NUMBERS == "fixed32"
    if locked:
        micropython.heap_lock()
    try:
        started = time.ticks_us()
        duio_node.step()
        elapsed = time.ticks_diff(time.ticks_us(), started)
    finally:
        if locked:
            micropython.heap_unlock()
    return elapsed * 1000 if elapsed <= _LONGEST_US else 0xFFFFFFFF


class Server:
    """Answers requests that `source.readinto` delivers, through `sink.write`."""

    def __init__(self, source, sink) -> None:
        self._source = source
        self._sink = sink
        self._decoder = duio_frame.Decoder(_REQUEST_HEADER + duio_node.REQUEST_MAX)
        self._request = memoryview(self._decoder.buffer)
        self._notice = bytearray(duio_frame.frame_size(_REPLY_HEADER))
        self._reply = bytearray(duio_frame.frame_size(_REPLY_MAX))  # As sent, kept for a retry.
        self._reply_size = 0
        self._sequence = 0  # Of the request that the kept reply answers.
        self._running = False  # RESET has come since the start, and since the last HELLO.
        start = _PAYLOAD_AT + _TIME_SIZE
        self._result = memoryview(self._reply)[start : start + duio_node.REPLY_MAX]

    def run(self) -> None:
        """Serve until the stream ends, or Ctrl-C comes where it cannot be part of a frame."""
        one = bytearray(1)
        read, decode = self._source.readinto, self._decoder.decode
        ticks_ms, ticks_diff = time.ticks_ms, time.ticks_diff
        heard_at = ticks_ms()
        keyboard = True
        self._notify(_NONE, 0, _SEND_AGAIN)
        while True:
            count = read(one)
            if count is None:  # A UART's timeout.
                continue
            now = ticks_ms()
            # The difference is negative after a silence of days.
            keyboard = keyboard or not 0 <= ticks_diff(now, heard_at) < _QUIET_MS
            heard_at = now
            byte = one[0]
            if not count or (keyboard and byte == _CTRL_C):
                return
            keyboard = keyboard and byte == _RETURN  # mpremote sends one before its Ctrl-C.
            size = decode(byte)
            if size != duio_frame.PENDING:
                self._dispatch(size)
                heard_at = ticks_ms()
                keyboard = size >= _REQUEST_HEADER and self._request[0] == _HELLO

    def _dispatch(self, size: int) -> None:
        if size < _REQUEST_HEADER:
            self._notify(_NONE, 0, _SEND_AGAIN)
            return
        command = self._request[0]
        sequence = self._request[1] | self._request[2] << 8
        if command == _STEP:
            self._step(sequence, self._request[_REQUEST_HEADER:size])
        elif command == _RESET:
            duio_node.reset()
            gc.collect()
            self._running = True
            self._answer(_RESET, sequence, _OK, 0)
        elif command == _HELLO:
            self._running = False
            self._reply[_PAYLOAD_AT : _PAYLOAD_AT + len(_IDENTITY)] = _IDENTITY
            self._answer(_HELLO, sequence, _OK, len(_IDENTITY))
        elif not command & _REPLY_FLAG:  # To answer a reply would never end on a line that echoes.
            self._notify(command, sequence, _UNKNOWN_COMMAND)

    def _step(self, sequence: int, request: memoryview) -> None:
        if not self._running:
            self._notify(_STEP, sequence, _NOT_RESET)
        elif sequence == self._sequence:
            self._write(self._reply, self._reply_size)
        elif sequence != (self._sequence + 1) & 0xFFFF:
            self._notify(_STEP, sequence, _OUT_OF_ORDER)
        elif not duio_node.load(request):
            self._answer(_STEP, sequence, _BAD_PAYLOAD, 0)
        else:
            struct.pack_into("<I", self._reply, _PAYLOAD_AT, _timed_step())
            self._answer(_STEP, sequence, _OK, _TIME_SIZE + duio_node.store(self._result))

    def _notify(self, command: int, sequence: int, status: int) -> None:
        """Send a bare status, and leave the kept reply as it is."""
        lead = duio_frame.lead_size(_REPLY_HEADER)
        struct.pack_into("<BHB", self._notice, lead, command | _REPLY_FLAG, sequence, status)
        self._write(self._notice, duio_frame.encode(self._notice, lead, _REPLY_HEADER))

    def _answer(self, command: int, sequence: int, status: int, size: int) -> None:
        """Send and keep a reply whose `size` bytes of payload stand at _PAYLOAD_AT."""
        struct.pack_into("<BHB", self._reply, _LEAD, command | _REPLY_FLAG, sequence, status)
        self._reply_size = duio_frame.encode(self._reply, _LEAD, _REPLY_HEADER + size)
        self._sequence = sequence
        self._write(self._reply, self._reply_size)

    def _write(self, frame: bytearray, size: int) -> None:
        view = memoryview(frame)
        sent = 0
        while sent < size:
            sent += self._sink.write(view[sent:size]) or 0
        if size % 64 == 0:  # An ESP32's own USB port holds back what fills its last packet.
            self._sink.write(b"\0")
