"""The host's side of the serial protocol: requests, retries and the handshake."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from time import monotonic, sleep

from duio.boards import protocol
from duio.boards.line import Line
from duio.boards.line_options import LineOptions
from duio.boards.protocol import REPLY_FLAG, REPLY_HEADER, STEP_TIME, Hello, Status
from duio.errors import BoardError

_PATIENCE_SECONDS = 0.1
"""The least silence after which a request is sent again. It doubles after the second try."""
_SLOW_SECONDS = 0.5
"""The most that a slow board adds to that. Lost frames can pass for slowness, so it is bounded."""
_SETTLE_SECONDS = 0.001
"""The silence after damage, so that one broken frame causes one retry."""
_BOOT_SECONDS = 2.0
"""Opening a port resets many boards, and a byte that reaches their boot loader keeps it running.
So the host is silent until the board says that it has started, or for this long."""
_PIECE, _PAUSES = 128, (0.005, 0.16)
"""Half of that buffer; and the least and most seconds that a board gets to take a piece."""
_STALE_SECONDS = 0.1
"""What comes this soon after opening may have waited in a USB bridge since before that reset."""
_HELLO_PATIENCE_SECONDS = 0.4
_HELD_SECONDS = 12.0
"""Once HELLO has waited that long, it keeps this silence. A Mega's boot loader gives up in 9 s."""
_LAST_TRY_SECONDS = 0.3
_LONGEST_FRAME = 1 << 20
_QUOTED_BYTES = 200

_REFUSALS: dict[int, str] = {
    Status.UNKNOWN_COMMAND: "does not know a command. Flash it with this version of duio",
    Status.NOT_RESET: "restarted during the run and lost its state. Check its power supply, "
    "reset line and watchdog",
    Status.OUT_OF_ORDER: "is out of step with this run. Check that no other program uses the port",
    Status.BAD_PAYLOAD: "refused a step as malformed. Flash it with firmware built from this spec",
}


@contextmanager
def connect(url: str, label: str, options: LineOptions) -> Iterator["Connection"]:
    """Open a port and shake hands with the board on it. Errors call the node `label`."""
    with connect_all([(url, label)], options) as (connection,):
        yield connection


@contextmanager
def connect_all(
    ports: Sequence[tuple[str, str]], options: LineOptions
) -> Iterator[list["Connection"]]:
    """The same for several ports, each with its label. Their boards boot side by side."""
    with ExitStack() as stack:
        lines = [stack.enter_context(closing(_open(url, label, options))) for url, label in ports]
        if real := [line for line in lines if not line.emulated]:
            sleep(_STALE_SECONDS)
        for line in real:
            with suppress(OSError):
                line.read(0)
        labels = (label for _, label in ports)
        connections = [
            Connection(line, line.url, label, options)
            for line, label in zip(lines, labels, strict=True)
        ]
        yield connections
        for line, connection in zip(lines, connections, strict=True):
            if connection.hello.lang == "micropython":
                # HELLO ends the run, so Ctrl-C and mpremote reach the REPL at once.
                with suppress(OSError):
                    line.write(_frame(protocol.HELLO, protocol.HELLO_SEQUENCE, b""))


def _open(url: str, label: str, options: LineOptions) -> Line:
    try:
        return Line(url, options)
    except OSError as error:
        raise BoardError(f"Cannot open {url} for node {label}: {error}.") from error


class Connection:
    """One board, which has at most one request outstanding. Every failure is a BoardError."""

    def __init__(self, line: Line, url: str, label: str, options: LineOptions) -> None:
        self.step_seconds = 0.0
        """How long the last step took by the board's timer; 0 if it has none."""
        self.retries = 0
        """Requests sent again since the handshake."""
        self.label = label
        """What errors call the node."""
        self.url = url
        """Its port, which may have returned from a reset under a new name."""
        self._line, self._options = line, options
        self._sequence = protocol.HELLO_SEQUENCE
        self._command = protocol.HELLO
        self._request = self._unread = self._noise = b""
        self._line_seconds = self._usual_wait = self._last_wait = self._pause = 0.0
        self._running = False
        self.hello = self._shake_hands()
        self.retries, self._usual_wait, self._last_wait = 0, 0.0, 0.0
        self._line_seconds = protocol.step_line_seconds(
            self.hello.request_max, self.hello.reply_max, options.baud
        )

    def expect(self, node: str, design_hash: str, how: str = "") -> None:
        """Refuse a board that runs another node or another design. `how` ends the advice."""
        if self.hello.node != node:
            raise self._error(
                f"answers as {self.hello.node}, not {node}. Swap the ports, or flash {node} there"
            )
        if self.hello.design_hash != design_hash:
            raise self._error(
                f"runs stale firmware: design {self.hello.design_hash} ({self.hello.lang}, "
                f"{self.hello.numbers}), where this run needs {design_hash}. Flash it again{how}"
            )

    def reset(self) -> None:
        """Put the observer in its initial state and begin a run."""
        self._send(protocol.RESET, b"")
        self._reply()
        self._running = True

    def send(self, payload: bytes) -> None:
        """Ask for one step, without waiting for it."""
        if not self._running:
            raise self._error("was asked to step before it was reset")
        if len(payload) > self.hello.request_max:
            raise self._error(
                f"takes steps of {self.hello.request_max} bytes, not {len(payload)}. "
                "Flash it with firmware built from this spec"
            )
        self._send(protocol.STEP, payload)

    def receive(self) -> bytes:
        """Wait for the payload that answers the last `send`."""
        reply = self._reply()
        if len(reply) < STEP_TIME.size:
            raise self._error("sent a malformed reply. Flash it with this version of duio")
        self.step_seconds = STEP_TIME.unpack_from(reply)[0] * 1e-9
        return reply[STEP_TIME.size :]

    def _shake_hands(self) -> Hello:
        payload = self._greet()
        if payload and payload[0] != protocol.VERSION:
            raise self._error(
                f"speaks protocol {payload[0]}, and this duio speaks {protocol.VERSION}. "
                "Flash it again"
            )
        hello = protocol.parse_hello(payload)
        if hello is None:
            raise self._error("sent a malformed handshake. Flash it with this version of duio")
        return hello

    def _greet(self) -> bytes:
        deadline = monotonic() + self._options.timeout
        while True:
            try:
                self._await_start()
                self._send(protocol.HELLO, b"")
                return self._reply()
            except BoardError as error:
                if not (isinstance(error.__cause__, OSError) and self._line.reopen(deadline)):
                    raise
                self.url = self._line.url

    def _await_start(self) -> None:
        """A board that has just started sends "send again". One that was running sends nothing."""
        silence = 0 if self._line.emulated else min(_BOOT_SECONDS, self._options.timeout)
        try:
            while (left := self._line.opened_at + silence - monotonic()) > 0:
                if self._take(self._line.read(left))[1]:
                    break
        except OSError as error:
            raise self._lost(error) from error

    def _send(self, command: int, payload: bytes) -> None:
        if command != protocol.HELLO:
            self._sequence, self._noise = (self._sequence + 1) & 0xFFFF, b""
        self._command = command
        self._request = _frame(command, self._sequence, payload)
        try:
            self._write()
        except OSError as error:
            raise self._lost(error) from error

    def _write(self) -> None:
        """On a UART, MicroPython's REPL drops what its buffer cannot hold, and nothing says so.

        Once a longer request has had to be sent again, all such go in pieces, with pauses.
        """
        size = _PIECE if self._pause and len(self._request) > 2 * _PIECE else len(self._request)
        for at in range(0, len(self._request), size):
            if at:
                sleep(self._pause + 10 * size / self._options.baud)
            self._line.write(self._request[at : at + size])

    def _reply(self) -> bytes:
        """Read until the request is answered, and send it again after damage or silence."""
        started = now = monotonic()
        deadline = started + self._options.timeout + self._line_seconds
        patience = self._patience()
        retry_at, retries = now + patience, self.retries
        try:
            while True:
                data = self._line.read(max(0.0, min(retry_at, deadline) - now))
                reply, damaged = self._take(data)
                now = monotonic()
                if reply is not None:
                    self._last_wait = now - started
                    if self.retries == retries:
                        self._usual_wait += (self._last_wait - self._usual_wait) / 2
                    return reply
                if now >= deadline:
                    raise self._no_answer()
                if damaged:
                    retry_at = min(retry_at, now + _SETTLE_SECONDS)
                    patience = self._patience()
                if now >= retry_at:
                    if self._running and self.hello.lang == "micropython":
                        self._pause = min(max(2 * self._pause, _PAUSES[0]), _PAUSES[1])
                    self._write()
                    self.retries += 1
                    retry_at = now + patience
                    if self._command == protocol.HELLO and patience >= _HELLO_PATIENCE_SECONDS:
                        last_try = deadline - _LAST_TRY_SECONDS
                        retry_at = min(
                            now + _HELD_SECONDS, last_try if last_try > now else deadline
                        )
                    patience *= 2
        except OSError as error:
            raise self._lost(error) from error

    def _patience(self) -> float:
        return _PATIENCE_SECONDS + self._line_seconds + min(4 * self._usual_wait, _SLOW_SECONDS)

    def _take(self, data: bytes) -> tuple[bytes | None, bool]:
        """The payload of the awaited reply if `data` completes it, and whether to ask again."""
        *frames, rest = (self._unread + data).split(b"\0")
        self._unread = rest[-_LONGEST_FRAME:]
        damaged = False
        pending = filter(None, frames)
        for frame in pending:
            body = protocol.decode(frame)
            if body is None:
                self._noise = (self._noise + frame)[-_QUOTED_BYTES:]
                # Before the handshake this is boot chatter, and a boot loader is best left alone.
                damaged |= self._command != protocol.HELLO
            elif len(body) >= REPLY_HEADER.size and body[0] & REPLY_FLAG:
                command, sequence, status = REPLY_HEADER.unpack_from(body)
                if status == Status.SEND_AGAIN:
                    damaged = True
                elif (command ^ REPLY_FLAG, sequence) == (self._command, self._sequence):
                    if status:
                        raise self._error(_REFUSALS.get(status, f"reports status {status}"))
                    self._unread = b"\0".join([*pending, self._unread])
                    return body[REPLY_HEADER.size :], False
                else:
                    # A second answer to the last request: the board was slow, and lost nothing.
                    self._usual_wait = max(self._usual_wait, self._last_wait)
        return None, damaged

    def _no_answer(self) -> BoardError:
        waited = f"{self._options.timeout:g} s"
        if self._command == protocol.HELLO:
            problem = (
                f"did not answer the handshake in {waited}. Check that it runs duio's firmware, "
                f"at {self._options.baud} baud"
            )
        else:
            problem = f"gave no valid answer for {waited}. Check its power and its cable"
        return self._error(problem + self._heard())

    def _lost(self, error: OSError) -> BoardError:
        why = f": {error}" if isinstance(error, TimeoutError) else ""
        return self._error(
            f"was unplugged or has stopped{why}. Check its power and its cable{self._heard()}"
        )

    def _heard(self) -> str:
        """What came in place of frames, such as a traceback or another program's banner."""
        noise = b" ".join((self._noise + self._unread)[-_QUOTED_BYTES:].split())
        return f'. It last sent "{protocol.printable(noise)}"' if noise else ""

    def _error(self, problem: str) -> BoardError:
        return BoardError(f"Node {self.label} on {self.url} {problem}.")


def _frame(command: int, sequence: int, payload: bytes) -> bytes:
    return protocol.encode(protocol.REQUEST_HEADER.pack(command, sequence) + payload)
