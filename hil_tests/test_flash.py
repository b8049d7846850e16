"""Blank boards, flashed by the real GDB, avrdude and mpremote, and then run."""

import os
import select
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import xor

import pytest

import duio
from boards.command_line import command, switched_on, write_spec
from boards.counting_node import OPTIONS, background, needs, pty
from duio.boards import find_board
from duio.boards.flashers import micropython
from duio.boards.wiring import wire
from outside import tool


def passes_with(spec, port, board):
    result = duio.hil(spec, board="native", ports={"car2": port}, line=OPTIONS)
    return result.passed and result.nodes[1].board == board and not result.nodes[1].emulated


@contextmanager
def started(words, **options):
    """The serial port of a program."""
    with wire() as line:
        with line.stdin:
            process = subprocess.Popen(words, stdin=line.stdin, stdout=line.stdout, **options)
        try:
            yield line.url
        finally:
            process.kill()
            process.wait()


@pytest.mark.parametrize("board", ["stm32f4", "microbit"])
def test_a_blank_machine_is_flashed_through_its_gdb_server(board, tmp_path):
    needs(board)
    tool("gdb-multiarch")
    spec = write_spec(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as server:
        stub = f"socket,id=gdb,fd={server.fileno()},server=on,wait=off,nodelay=on"
        words = [*find_board(board).emulator(None), "-S", "-chardev", stub, "-gdb", "chardev:gdb"]
        with started(words, pass_fds=[server.fileno()]) as port:
            where = ["--board", board, "--port", port, f"--gdb=127.0.0.1:{server.getsockname()[1]}"]
            for node in ("car1", "car2"):  # The second replaces firmware that is running.
                assert command("flash", spec, "--node", node, *where)["hello"]["node"] == node
            assert passes_with(spec, port, board)


# As on a board, Ctrl-D starts the interpreter afresh, which runs main.py and then the REPL.
BOOT = 'import os\nif "main.py" in os.listdir():\n    exec(open("main.py").read())'
REBOOTING = """
import subprocess, sys
while not subprocess.call([sys.argv[1], "-i", "-c", sys.argv[2]]):
    pass
"""


@pytest.mark.parametrize("reboots", [False, True], ids=["unix", "like-a-board"])
def test_mpremote_copies_a_node_and_keeps_a_foreign_main(reboots, tmp_path, monkeypatch):
    tool("mpremote")
    spec, disk = write_spec(tmp_path), tmp_path / "disk"
    disk.mkdir()
    (disk / "main.py").write_text("print('mine')\n")
    (disk / "main.py.bak").write_text("older")
    words = [tool("micropython"), "-i", "-c", BOOT]
    if reboots:
        monkeypatch.setattr(micropython, "_START_ON_UNIX", "pass")
        words = [sys.executable, "-c", REBOOTING, words[0], BOOT]
    kind = replace(find_board("native"), emulator=lambda _: words)
    monkeypatch.chdir(disk)
    with switched_on(spec, kind, ["car1"]) as (port,):
        monkeypatch.chdir(tmp_path)
        options = {"board": "micropython", "port": port, "numbers": "fixed32", "line": OPTIONS}
        first, second = (duio.flash(spec, node, **options) for node in ("car1", "car2"))
        assert passes_with(spec, port, "micropython")
    assert "main.py as main.py.bak.bak" in first.warnings[0]
    assert (second.hello.node, second.warnings) == ("car2", ())
    kept = {path.name: path.read_text() for path in disk.glob("*.bak")}
    assert kept == {"main.py.bak": "older", "main.py.bak.bak": "print('mine')\n"}


class BootLoader:
    """As much of the Mega's STK500v2 boot loader as avrdude uses. QEMU cannot write AVR flash."""

    def __init__(self, line):
        self.line, self.heard, self.address = line, b"", 0
        self.flash = bytearray(b"\xff" * (256 << 10))

    def poll(self):
        if not select.select([self.line], [], [], 0.02)[0]:
            return
        self.heard += os.read(self.line, 4096)
        size = int.from_bytes(self.heard[2:4])
        if len(self.heard) >= size + 6:
            request, self.heard = self.heard[: size + 6], self.heard[size + 6 :]
            body = bytes([request[5], 0]) + self.answer(request[5], request[6:-1])
            reply = struct.pack(">BBHB", 0x1B, request[1], len(body), 0x0E) + body
            os.write(self.line, reply + bytes([reduce(xor, reply)]))

    def answer(self, order, data):
        if order == 0x06:  # Load the address, in words.
            self.address = (int.from_bytes(data) & 0x7FFF_FFFF) * 2
        if order in (0x13, 0x14):  # Write or read a page.
            span = slice(self.address, self.address + int.from_bytes(data[:2]))
            self.address = span.stop
            if order == 0x14:
                return self.flash[span] + b"\0"
            self.flash[span] = data[9:]
        if order == 0x1B:  # Read a byte of the signature.
            return bytes([b"\x1e\x98\x01"[data[3]], 0])
        return {0x01: b"\x08AVRISP_2", 0x03: b"\x02"}.get(order, b"")


def test_avrdude_writes_the_image_that_then_runs(tmp_path):
    needs("arduino")
    tool("avrdude")
    spec = write_spec(tmp_path)
    with pty() as (far, port):
        loader = BootLoader(far)
        # The stand-in starts no sketch, so only the handshake can fail.
        with background(loader.poll), pytest.raises(duio.BoardError, match="the handshake"):
            duio.flash(spec, "car2", board="arduino", port=port, line=duio.LineOptions(timeout=0.2))
    (tmp_path / "flash.bin").write_bytes(loader.flash)
    with started(find_board("arduino").emulator(tmp_path / "flash.bin")) as port:
        assert passes_with(spec, port, "arduino")
