"""Give an emulator's stdin and stdout a name that pyserial can open."""

import os
import select
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, NamedTuple

_CHUNK = 65536
_POLL_SECONDS = 0.1


class Wire(NamedTuple):
    """A serial line. Close the emulator's ends once it has them, so that its death hangs up."""

    url: str
    stdin: BinaryIO
    stdout: BinaryIO


@contextmanager
def wire() -> Iterator[Wire]:
    """A pty, or a loopback socket where there is none."""
    with ExitStack() as stack:
        yield _pty(stack) or _loopback(stack)


def _pty(stack: ExitStack) -> Wire | None:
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
    return Wire(os.ttyname(slave), end, end)


def _loopback(stack: ExitStack) -> Wire:
    stdin, to_board = os.pipe()
    from_board, stdout = os.pipe()
    relay = _Relay()
    threading.Thread(target=relay.requests, args=(to_board,), daemon=True).start()
    threading.Thread(target=relay.replies, args=(from_board,), daemon=True).start()
    return Wire(
        relay.url,
        stack.enter_context(os.fdopen(stdin, "rb")),
        stack.enter_context(os.fdopen(stdout, "wb")),
    )


class _Relay:
    """Copies between an emulator's pipes and one client at a time, until the emulator ends."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self._ended = threading.Event()
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def requests(self, pipe: int) -> None:
        with suppress(OSError), self._listener, os.fdopen(pipe, "wb") as board:
            while self._wait(self._listener):
                client = self._client = self._listener.accept()[0]
                with client, suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    while self._wait(client) and (data := client.recv(_CHUNK)):
                        board.write(data)
                        board.flush()

    def replies(self, pipe: int) -> None:
        with os.fdopen(pipe, "rb", buffering=0) as board:
            while data := board.read(_CHUNK):
                if self._client:
                    with suppress(OSError):
                        self._client.sendall(data)
        self._ended.set()

    def _wait(self, source: socket.socket) -> bool:
        while not self._ended.is_set():
            if select.select([source], [], [], _POLL_SECONDS)[0]:
                return True
        return False
