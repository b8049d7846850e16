"""Blank boards, flashed by the real GDB and mpremote, and then run."""

import re
import socket
import sys
from dataclasses import replace

import pytest

import duio
from boards.command_line import blank_machine, command, switched_on, write_spec
from boards.counting_node import OPTIONS
from duio.boards import find_board, mpy
from duio.boards.flashers import micropython
from outside import tool


def passes_with(spec, port, board):
    result = duio.hil(spec, board="native", ports={"car2": port}, line=OPTIONS)
    return result.passed and result.nodes[1].board == board and not result.nodes[1].emulated


@pytest.mark.slow
@pytest.mark.parametrize("board", ["stm32f4", "microbit"])
def test_a_blank_machine_is_flashed_through_its_gdb_server(board, tmp_path):
    spec = write_spec(tmp_path)
    with blank_machine(board) as (port, gdb):
        where = ["--board", board, "--port", port, "--gdb", gdb]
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


@pytest.fixture(params=["unix", "like-a-board"])
def blank(request, tmp_path, monkeypatch):
    """A spec, and the disk and port of a MicroPython that waits in its REPL."""
    tool("mpremote")
    tool("mpy-cross")
    spec, disk = write_spec(tmp_path), tmp_path / "disk"
    disk.mkdir()
    words = [tool("micropython"), "-i", "-c", BOOT]
    if request.param == "like-a-board":
        monkeypatch.setattr(micropython, "_UNIX_PORTS", ())
        words = [sys.executable, "-c", REBOOTING, words[0], BOOT]
    kind = replace(find_board("native"), emulator=lambda _: words)
    monkeypatch.chdir(disk)
    with switched_on(spec, kind, ["car1"]) as (port,):
        monkeypatch.chdir(tmp_path)
        yield spec, disk, port


def modules(disk):
    return sorted(path.name for path in disk.glob("*py"))


@pytest.mark.campaign
def test_mpremote_copies_compiled_modules_and_keeps_foreign_files(blank, monkeypatch):
    spec, disk, port = blank
    (disk / "main.py").write_text("print('mine')\n")
    (disk / "main.py.bak").write_text("older")
    (disk / "duio_settings.py").write_text("WIFI = ('home', 'secret')\n")
    options = {"board": "micropython", "port": port, "numbers": "fixed32", "line": OPTIONS}
    with monkeypatch.context() as patch:
        patch.setattr(mpy, "MPY_CROSS", replace(mpy.MPY_CROSS, programs=("none",), module=""))
        first = duio.flash(spec, "car1", **options)
    assert (
        "gets source, and needs the RAM to compile it. none is not installed" in first.warnings[0]
    )
    assert "main.py as main.py.bak.bak" in first.warnings[1]
    assert "duio_server.py" in modules(disk)
    for _ in range(2):  # The second time, duio knows the .mpy files for its own.
        second = duio.flash(spec, "car2", **options)
        assert (second.hello.node, second.warnings) == ("car2", ())
    assert passes_with(spec, port, "micropython")
    assert modules(disk) == [
        *("duio_frame.mpy", "duio_node.mpy", "duio_server.mpy", "duio_settings.py", "main.py"),
        *("platoon_car1.py", "platoon_car2.mpy"),
    ]
    kept = {path.name: path.read_text() for path in disk.glob("*.bak")}
    assert kept == {"main.py.bak": "older", "main.py.bak.bak": "print('mine')\n"}


@pytest.mark.slow
def test_the_application_takes_the_servers_place_and_leaves_the_users_files_alone(blank):
    spec, disk, port = blank
    words = ["flash", spec, "--node=car1", "--board=micropython", "--port", port]
    command(*words)
    server = (disk / "main.py").read_text()
    said = command(*words, "--standalone", status=2)["error"]
    assert f"Run: mpremote connect {port} cp duio_settings.py duio_hooks.py :" in said
    assert (disk / "main.py").read_text() == server
    with socket.socket(type=socket.SOCK_DGRAM) as neighbour:
        neighbour.bind(("127.0.0.1", 0))
        neighbour.settimeout(30)
        addresses = {"car1": "127.0.0.1:0", "car2": f"127.0.0.1:{neighbour.getsockname()[1]}"}
        (disk / "duio_settings.py").write_text(settings := f"ADDRESSES = {addresses}\n")
        (disk / "duio_hooks.py").write_text("def read(app, y, u):\n    y[0] = encoder()\n")
        said = command(*words, "--standalone", status=3)["error"]
        assert re.search(r"(?s)did not start.*duio_hooks.py.*NameError.*encoder", said)
        (disk / "duio_hooks.py").write_text("def read(app, y, u):\n    y[0] = 1.0\n")
        assert command(*words, "--standalone")["confirmed"]
        assert len({neighbour.recv(100) for _ in range(20)}) == 20
    assert (disk / "duio_settings.py").read_text() == settings
    assert {"duio_app.mpy", "duio_radio.mpy", "platoon_car1.mpy"} < set(modules(disk))
