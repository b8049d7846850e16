"""Give an emulator's line a name that pyserial can open."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, NamedTuple, Self

QEMU_LINE = "stdio,signal=off"
"""The start of the -chardev that puts QEMU's UART on stdin and stdout."""

_HOST = "127.0.0.1"
_CHUNK = 65536
_POLL_SECONDS = 0.1


class EmulatedPort(str):
    """The pyserial URL of an emulated board, with the id of its process."""

    pid: int

    def __new__(cls, url: str, pid: int) -> Self:
        port = super().__new__(cls, url)
        port.pid = pid
        return port

    def __getnewargs__(self) -> tuple[str, int]:  # type: ignore[override]
        return self.url, self.pid

    @property
    def url(self) -> str:
        """The URL as a plain string."""
        return str(self)


class Wire(NamedTuple):
    """A serial line. Close the emulator's ends once it has them, so that its death hangs up."""

    url: str
    stdin: BinaryIO
    stdout: BinaryIO
    command: list[str]
    """The emulator's command, as this line needs it."""
    spoke: Callable[[float], bool]
    """Waits up to so many seconds for the board's first byte, and tells whether it has come."""


@contextmanager
def wire(command: Sequence[str] = ()) -> Iterator[Wire]:
    """A pty, or a loopback socket where there is none."""
    words = list(map(os.fspath, command))
    with ExitStack() as stack:
        yield _pty(stack, words) or _loopback(stack, words)


def _pty(stack: ExitStack, command: list[str]) -> Wire | None:
    if sys.platform == "win32":
        return None
    import termios
    import tty

    try:
        master, slave = os.openpty()
    except OSError:
        return None
    # The slave stays open here, or the emulator would see a hang-up between two connections.
    stack.callback(os.close, slave)
    end = stack.enter_context(os.fdopen(master, "r+b", buffering=0))
    tty.setraw(slave)
    # QEMU turns output processing on again, which must then find nothing to translate.
    settings = termios.tcgetattr(slave)
    settings[tty.OFLAG] = 0
    termios.tcsetattr(slave, termios.TCSANOW, settings)

    def spoke(seconds: float) -> bool:
        return bool(select.select([slave], [], [], seconds)[0])

    return Wire(os.ttyname(slave), end, end, command, spoke)


def _loopback(stack: ExitStack, command: list[str]) -> Wire:
    stdin, to_board = os.pipe()
    from_board, stdout = os.pipe()
    pipes = os.fdopen(from_board, "rb", buffering=0), os.fdopen(to_board, "wb")
    relay = _Relay()
    stack.callback(relay.ended.set)
    if any(word.startswith(QEMU_LINE) for word in command):
        # On Windows, QEMU drops every 0x0D that comes through a pipe. So it connects to us.
        listener = socket.create_server((_HOST, 0))
        line = f"socket,host={_HOST},port={listener.getsockname()[1]},nodelay=on"
        command = [word.replace(QEMU_LINE, line) for word in command]
        for pipe in pipes:
            stack.enter_context(pipe)
        _background(relay.serve_socket, listener)
    else:
        _background(relay.serve, *pipes)
    ends = stack.enter_context(os.fdopen(stdin, "rb")), stack.enter_context(os.fdopen(stdout, "wb"))
    return Wire(relay.url, *ends, command, relay.spoke.wait)


def _background(work: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()


class _Relay:
    """Copies between an emulator and one client at a time, until the emulator ends."""

    def __init__(self) -> None:
        self._listener = socket.create_server((_HOST, 0))
        self._client: socket.socket | None = None
        self.spoke, self.ended = threading.Event(), threading.Event()
        self.url = f"socket://{_HOST}:{self._listener.getsockname()[1]}"

    def serve_socket(self, listener: socket.socket) -> None:
        with listener:
            if not self._wait(listener):
                self._listener.close()
                return
            board = _accept(listener)
        with board:  # It stays open until both files are closed.
            files = board.makefile("rb", buffering=0), board.makefile("wb")
        self.serve(*files)  # type: ignore[arg-type]

    def serve(self, from_board: BinaryIO, to_board: BinaryIO) -> None:
        _background(self._requests, to_board)
        with suppress(OSError), from_board:
            while data := from_board.read(_CHUNK):
                self.spoke.set()
                if self._client:
                    with suppress(OSError):
                        self._client.sendall(data)
        self.ended.set()

    def _requests(self, board: BinaryIO) -> None:
        with suppress(OSError), self._listener, board:
            while self._wait(self._listener):
                client = self._client = _accept(self._listener)
                with client, suppress(ConnectionError):
                    while self._wait(client) and (data := client.recv(_CHUNK)):
                        board.write(data)
                        board.flush()

    def _wait(self, source: socket.socket) -> bool:
        while not self.ended.is_set():
            if select.select([source], [], [], _POLL_SECONDS)[0]:
                return True
        return False


def _accept(listener: socket.socket) -> socket.socket:
    connection = listener.accept()[0]
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
