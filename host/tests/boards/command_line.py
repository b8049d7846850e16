"""The platoon benchmark as a user runs it: a spec file, the command line, and running boards."""

import json
import socket
import subprocess
from contextlib import contextmanager, suppress

from typer.testing import CliRunner

import duio
from boards.counting_node import needs
from duio.boards import LineOptions, emulate, find_board
from duio.boards.wiring import wire
from duio.cli import app
from duio.workflows.build import jobs_for
from outside import tool

SPEC = """\
name = "platoon"
period = 0.01
[platoon]
vehicles = 4
[scenario]
duration = {duration}
inputs.all = {{ amplitude = 2, omega = 1, phase_step = -0.3 }}
[check]
settle = {settle}
tolerance = 0.3
"""


def write_spec(folder, duration=1.0):
    path = folder / "spec.toml"
    path.write_text(SPEC.format(duration=duration, settle=min(2, duration - 0.1)))
    return path


def command(*words, status=0):
    """Run duio with --json, and return its object."""
    result = CliRunner().invoke(app, [*map(str, words), "--timeout=30", "--json"])
    assert result.exit_code == status, result.stdout + result.stderr
    return json.loads(result.stdout)


def part(result, name):
    return next(each for each in result.parts if each.name == name)


@contextmanager
def switched_on(spec, kind, nodes):
    """The ports of emulated boards that run these nodes."""
    kind = find_board(kind) if isinstance(kind, str) else kind
    jobs = jobs_for(duio.design(spec), kind, nodes, "float32", False, False)
    with emulate([(kind, job.firmware) for job in jobs], LineOptions()) as ports:
        yield ports


@contextmanager
def blank_machine(board):
    """The serial port and the GDB server of a QEMU machine with nothing in its flash."""
    needs(board)
    tool("gdb-multiarch")
    with socket.create_server(("127.0.0.1", 0)) as server, wire() as line:
        stub = f"socket,id=gdb,fd={server.fileno()},server=on,wait=off,nodelay=on"
        words = [*find_board(board).emulator(None), "-S", "-chardev", stub, "-gdb", "chardev:gdb"]
        with line.stdin:
            process = subprocess.Popen(
                words, stdin=line.stdin, stdout=line.stdout, pass_fds=[server.fileno()]
            )
        try:
            yield line.url, f"127.0.0.1:{server.getsockname()[1]}"
        finally:
            process.kill()
            process.wait()


def drafted(folder):
    """The bytes that a running command has in its drafts."""
    size = 0
    for draft in folder.glob("*.partial"):
        with suppress(FileNotFoundError):  # The probe for room is gone as soon as it is made.
            size += draft.stat().st_size
    return size
