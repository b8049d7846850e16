"""Run emulated boards, each in a process of its own behind a serial port."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from duio.boards.board import Board, Firmware
from duio.boards.building import build_image
from duio.boards.line_options import LineOptions
from duio.boards.wiring import EmulatedPort as EmulatedPort, Wire, wire
from duio.errors import BoardError

_LAST_LINES = 8
_DYING_SECONDS = 0.05
_START_SECONDS = 60.0
"""How long all emulators may be silent before their firmware is taken to be at fault."""


@dataclass(frozen=True)
class _Emulator:
    node: str
    port: EmulatedPort
    process: subprocess.Popen[bytes]
    log: IO[bytes]
    line: Wire

    def await_start(self, seconds: float) -> bool:
        """Whether the firmware has sent its first byte, or the process has ended, in that time."""
        deadline = time.monotonic() + seconds
        while not self.line.spoke(_DYING_SECONDS) and self.process.poll() is None:
            if time.monotonic() >= deadline:
                return False
        return True

    def describe_exit(self) -> str:
        """How the process ended, or nothing if it still runs."""
        try:
            status = self.process.wait(_DYING_SECONDS)
        except subprocess.TimeoutExpired:
            return ""
        self.log.seek(0)
        output = self.log.read().decode(errors="replace").splitlines()[-_LAST_LINES:]
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return "\n".join([f"\nThe emulator of {self.node} {how}.", *output])


@contextmanager
def emulate(
    nodes: Sequence[tuple[Board, Firmware]], options: LineOptions
) -> Iterator[list[EmulatedPort]]:
    """Build and start a board for each node, and yield their ports in the same order.

    It yields once all have booted, so that a busy computer does not use up the handshake's timeout.
    No process outlives the block, or this process. A BoardError that leaves the block gains the
    last output of any emulator whose port it names.
    """
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        build = partial(build_image, compiler=options.compiler, baud=options.baud)
        images = list(pool.map(lambda node: build(*node), nodes))
    with ExitStack() as stack:
        guard = _start_guard(stack)
        emulators = [
            _start(stack, guard, firmware.node, board.emulator(image))
            for (board, firmware), image in zip(nodes, images, strict=True)
        ]
        for emulator in emulators:
            if not emulator.await_start(_START_SECONDS):
                break  # The handshake will say so.
        try:
            yield [emulator.port for emulator in emulators]
        except BoardError as error:
            named = [each for each in emulators if each.port in str(error)]
            error.args = (str(error) + "".join(each.describe_exit() for each in named),)
            raise


def _start_guard(stack: ExitStack) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("reaper.py"))]
    guard = subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, **_in_group(0)
    )
    stack.enter_context(guard)
    if sys.platform == "win32":
        stack.callback(guard.kill)  # By then its process ids may belong to others.
    return guard


def _start(
    stack: ExitStack, guard: subprocess.Popen[bytes], node: str, command: list[str]
) -> _Emulator:
    try:
        log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        line = stack.enter_context(wire(command))
        with line.stdin, line.stdout:
            process = subprocess.Popen(
                line.command,
                stdin=line.stdin,
                stdout=line.stdout,
                stderr=log,
                **_in_group(guard.pid),
            )
    except OSError as error:
        raise BoardError(
            f"Cannot start the emulator of node {node}, {command[0]}: {error.strerror or error}."
        ) from error
    stack.callback(process.wait)
    stack.callback(process.kill)
    if guard.stdin:
        with suppress(OSError):
            guard.stdin.write(b"%d\n" % process.pid)
    return _Emulator(node, EmulatedPort(line.url, process.pid), process, log, line)


def _in_group(leader: int) -> dict[str, Any]:
    """Options that put a process out of reach of the terminal's Ctrl-C; 0 starts a new group."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": leader}
