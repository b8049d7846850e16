"""A Mega with its real boot loader, which every connection starts again."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from intelhex import IntelHex

import duio
from boards.command_line import write_spec
from boards.counting_node import firmware, needs, running, step
from duio.boards import build_image, connection, find_board
from duio.boards.arduino import find_core
from duio.boards.binary import as_bin
from outside import missing, tool

MODULES = Path(sys.prefix, "node_modules")


@contextmanager
def mega(folder, sketch=b""):
    needs("arduino")
    if not (MODULES / "avr8js").is_dir():
        missing(f"npm install --prefix {sys.prefix} avr8js has not been run")
    flash = IntelHex(str(find_core() / "bootloaders/stk500v2/stk500boot_v2_mega2560.hex"))
    flash.puts(0, sketch)
    flash.tobinfile(str(folder / "flash.bin"), start=0)
    words = [tool("node"), Path(__file__).parent / "mega/mega.js", folder / "flash.bin"]
    environment = os.environ | {"NODE_PATH": str(MODULES)}
    with subprocess.Popen(words, stdout=subprocess.PIPE, env=environment) as process:
        try:
            yield f"socket://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


@pytest.mark.slow
def test_a_blank_mega_is_flashed_by_avrdude_and_passes_with_default_options(tmp_path):
    tool("avrdude")
    spec = write_spec(tmp_path)
    with mega(tmp_path) as port:
        done = duio.flash(spec, "car2", board="arduino", port=port)
        result = duio.hil(spec, ports={"car2": port})
    assert (done.flasher, done.hello.node, done.warnings) == ("avrdude", "car2", ())
    assert result.passed
    assert (result.nodes[1].board, result.nodes[1].emulated) == ("arduino", False)
    assert result.nodes[1].longest_step > 0


@pytest.fixture
def flashed(tmp_path):
    needs("arduino")
    with mega(tmp_path, as_bin(build_image(find_board("arduino"), firmware()))) as port:
        yield port


@pytest.mark.slow
def test_bytes_hold_the_boot_loader_as_on_a_board(flashed):
    with socket.create_connection(("127.0.0.1", int(flashed.rpartition(":")[2]))) as line:
        line.settimeout(0.3)
        for _ in range(8):
            line.sendall(b"\0")
            with pytest.raises(TimeoutError):
                line.recv(1)


@pytest.mark.slow
def test_a_boot_loader_that_was_disturbed_gets_the_silence_to_give_up(flashed, monkeypatch):
    monkeypatch.setattr(connection, "_BOOT_SECONDS", 0)
    monkeypatch.setattr(connection, "_HELD_SECONDS", 50)  # A busy computer emulates slowly.
    with running(flashed, duio.LineOptions(timeout=60)) as board:
        assert step(board) == 1
