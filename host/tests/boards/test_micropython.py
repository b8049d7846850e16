"""The MicroPython server: its heap, its ways out, its UART, and the tools that read it."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
import serial

from boards.counting_node import OPTIONS, board, firmware, running, step
from duio.boards import emulate, find_board, image_sources
from duio.boards.sources import application_files
from duio.errors import BoardError
from duio.output import write_folder
from outside import missing, tool

BOARD = find_board("micropython")
NODE = firmware("micropython")


def test_only_the_fixed_point_step_may_not_allocate():
    with board("micropython", numbers="float32") as port, running(port) as connection:
        assert step(connection, b"A") == 1
    with (
        pytest.raises(BoardError, match=r"(?s)Node car1.*MemoryError.*heap is locked"),
        board("micropython", numbers="fixed32") as port,
        running(port) as connection,
    ):
        step(connection, b"A")


@pytest.fixture
def board_with_repl():
    """As on hardware, the REPL follows main.py on the same port."""
    program = tool("micropython")
    kind = replace(BOARD, emulator=lambda main: [program, "-i", str(main)])
    with emulate([(kind, NODE)], OPTIONS) as (port,):
        yield port


def test_mpremote_gets_in_after_a_run(board_with_repl):
    with running(board_with_repl) as connection:
        assert step(connection, b"\r\x03\x03") == 1
    command = [tool("mpremote"), "connect", board_with_repl, "resume", "exec", "print(6 * 7)"]
    assert subprocess.check_output(command, timeout=60).split() == [b"42"]


def test_ctrl_c_during_a_run_needs_a_quiet_second(board_with_repl):
    with running(board_with_repl) as connection, serial.Serial(board_with_repl, timeout=20) as keys:
        connection.send(b"x")
        keys.write(b"\x03")
        connection.receive()
        assert step(connection) == 2
        time.sleep(2)
        keys.write(b"\x03")
        assert keys.read_until(b">>> ").endswith(b">>> ")


FAKE_MACHINE = """
import sys

class UART:
    "Times out on every other read, and takes three bytes a write."

    def __init__(self, number, *, baudrate, timeout, rxbuf):
        assert (number, baudrate) == (1, 9600) and rxbuf > 600
        self.late = False

    def readinto(self, buffer):
        self.late = not self.late
        return None if self.late else sys.stdin.buffer.readinto(buffer)

    def write(self, data):
        return sys.stdout.buffer.write(data[:3])
"""


def test_the_server_runs_on_a_uart(tmp_path):
    files = image_sources(BOARD, NODE) | {"machine.py": FAKE_MACHINE}
    files["main.py"] = files["main.py"].replace("= {}", '= {"id": 1, "baudrate": 9600}')
    assert "9600" in files["main.py"]
    write_folder(tmp_path, files)
    kind = replace(BOARD, emulator=lambda _: [tool("micropython"), str(tmp_path / "main.py")])
    with emulate([(kind, NODE)], OPTIONS) as (port,), running(port) as connection:
        assert step(connection, bytes(range(256))) == 1


@pytest.mark.parametrize("arch", ["armv6m", "armv7emsp", "rv32imc", "xtensawin"])
def test_mpy_cross_compiles_the_firmware(arch, tmp_path):
    for path in write_folder(tmp_path, image_sources(BOARD, NODE) | application_files()):
        subprocess.run([tool("mpy-cross"), f"-march={arch}", "-X", "emit=native", path], check=True)
        assert path.with_suffix(".mpy").stat().st_size > 0


def test_the_firmware_type_checks_against_the_stubs(tmp_path):
    stubs = Path(os.environ.get("MICROPYTHON_STUBS", Path(sys.prefix, "micropython-stubs")))
    if not (stubs / "machine.pyi").exists():
        missing(f"pip install --target {stubs} micropython-rp2-stubs has not been run")
    paths = write_folder(tmp_path, image_sources(BOARD, NODE) | application_files())
    flags = ["--config-file=", "--no-site-packages", "--check-untyped-defs"]
    flags += ["--custom-typeshed-dir", stubs]
    result = subprocess.run(
        [tool("mypy"), *flags, *paths],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(stubs)},
        capture_output=True,
        text=True,
    )
    assert f"{len(paths)} source files" in result.stdout, result.stdout + result.stderr
    # The stubs have errors of their own.
    names = tuple(path.name for path in paths)
    assert [line for line in result.stdout.splitlines() if line.startswith(names)] == []
