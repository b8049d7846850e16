"""A pyserial port as a line of bytes that never blocks for long."""

import errno
import re
import select
import time
from contextlib import suppress

import serial

from duio.boards import devices
from duio.boards.line_options import DEFAULT_BAUD, LineOptions
from duio.boards.wiring import EmulatedPort

_CHUNK = 8192
_POLL_SECONDS = 0.01
_RETURN_SECONDS = 0.1
_BUSY = "another program has it open. Close that program, such as a serial monitor or another run"
_OPEN_FAILURES = {
    errno.ENOENT: "there is no such port. Check the cable and the name",
    errno.EACCES: "permission is denied. Join the group that owns the port (often dialout or uucp) "
    "and log in again",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
    errno.EISDIR: "it is a folder. Name a serial port",
    errno.ENOTTY: "it is not a serial port. Check the name",
    errno.ECONNREFUSED: "nothing listens there. Start the serial server, and check its port number",
}
_WINDOWS_FAILURES = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}
"""There pyserial only quotes the error. Access is denied to a COM port that is in use."""
_RATE_FAILURES = ("baud rate", "Cannot configure port")


class Line:
    """An open port. Every method raises OSError when the port fails or goes away."""

    def __init__(self, url: str, options: LineOptions) -> None:
        self.url, self._options = url, options
        self.emulated = isinstance(url, EmulatedPort)
        self._plugged = not self.emulated and "://" not in url
        self._whereabouts = devices.follow(url) if self._plugged else None
        self._open()

    def _open(self) -> None:
        # A pty has no rate, and on macOS it may refuse a high one.
        baud = DEFAULT_BAUD if self.emulated else self._options.baud
        self._port = _open(self.url, baud, self._options.timeout)
        self.opened_at = time.monotonic()
        self._early = b""
        self._descriptor = self._port.fileno() if self._port.timeout == 0 else None
        # An FTDI adapter otherwise holds each reply back for 16 ms.
        with suppress(AttributeError, NotImplementedError, ValueError, OSError):
            self._port.set_low_latency_mode(True)

    def reopen(self, deadline: float) -> bool:
        """Wait for a device that has left, as a chip's own USB port does when the chip resets."""
        self.close()
        while self._whereabouts and time.monotonic() < deadline:
            time.sleep(_RETURN_SECONDS)
            if url := self._whereabouts():
                self.url = url
                with suppress(OSError):  # Its permissions may be set a moment after it appears.
                    self._open()
                    return True
        return False

    def close(self) -> None:
        """Release the port."""
        if self._plugged:
            # Windows would drop DTR first, and RTS by itself resets an ESP32.
            with suppress(OSError):
                self._port.rts = False
        with suppress(OSError):
            self._port.close()

    def read(self, seconds: float) -> bytes:
        """What has arrived, after waiting at most about `seconds` for the first byte."""
        if self._early:
            data, self._early = self._early, b""
            return data
        if self._descriptor is None:
            return self._port.read(self._port.in_waiting or 1)
        ready = select.select([self._descriptor], [], [], seconds)[0]
        return self._port.read(_CHUNK) if ready else b""

    def write(self, data: bytes) -> None:
        """Send all of `data`, and read meanwhile, as the board may be stuck in a write too."""
        if self._descriptor is None:
            self._port.write(data)
            return
        port = [self._descriptor]
        timeout = self._options.timeout
        deadline = time.monotonic() + timeout
        while data:
            readable, writable, _ = select.select(port, port, [], timeout)
            if readable:
                self._early += self._port.read(_CHUNK)
            if writable:
                data = data[self._port.write(data) :]
            elif time.monotonic() >= deadline:
                raise TimeoutError(f"it took no data for {timeout:g} s")


def _open(url: str, baud: int, timeout: float) -> serial.Serial:
    """DTR and RTS stay asserted, as pyserial has them: a chip's own USB port is mute without."""
    try:
        port = serial.serial_for_url(url, baud, exclusive=True, do_not_open=True)
        if type(port).fileno is not serial.SerialBase.fileno:
            port.timeout = port.write_timeout = 0
        else:
            # Windows and rfc2217:// have nothing to select on, and are slow to change a timeout.
            port.timeout = _POLL_SECONDS
            if "://" not in url:
                port.write_timeout = timeout
        port.open()
    except Exception as error:  # pyserial's URL handlers fail in many ways on a malformed URL.
        raise OSError(_explain(error, baud)) from error
    return port


def _explain(error: BaseException, baud: int) -> str:
    """Say why a port did not open. pyserial often leaves the number in the error's context."""
    quoted = re.match(r"could not open port .*?: (\w+Error)\(", str(error))
    if quoted and quoted[1] in _WINDOWS_FAILURES:
        return _OPEN_FAILURES[_WINDOWS_FAILURES[quoted[1]]]
    cause: BaseException | None = error
    while cause:
        if cause.args and isinstance(cause.args[0], int) and cause.args[0] in _OPEN_FAILURES:
            return _OPEN_FAILURES[cause.args[0]]
        cause = cause.__context__
    if any(text in str(error) for text in _RATE_FAILURES):
        return f"its driver does not take {baud} baud. Choose another --baud, or plug it in again"
    return f"{error}. Name a device, socket://HOST:PORT or rfc2217://HOST:PORT"
