"""The emulated boards, and the life of their processes."""

import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from boards.counting_node import HASH, OPTIONS, board, firmware, running, step
from duio.boards import Hello, LineOptions, emulate, emulation, find_board
from duio.errors import BoardError, InputError
from outside import heed_ctrl_c

NAMES = ["virtual-m4f", "virtual-m0", "native", "micropython"]


def no_pty():
    raise OSError("out of pty devices")


@pytest.mark.parametrize("name", NAMES)
def test_a_board_carries_any_payload(name):
    rng = random.Random(0)
    payloads = [bytes(range(256)), b"\r\x03", b"\x03" * 9, bytes(9000), b"\xff" * 9000]
    payloads += [b"\x01" * size for size in [*range(240, 260), *range(495, 512)]]
    payloads += [rng.randbytes(rng.randrange(2, 9000)) for _ in range(5)]
    with board(name, node="Zürich", size=9000) as port, running(port) as connection:
        lang = find_board(name).lang
        assert connection.hello == Hello(1, 9000, 9004, "Zürich", HASH, "fixed32", lang, name)
        assert [step(connection, data) for data in payloads] == list(range(1, len(payloads) + 1))
        connection.reset()
        assert step(connection) == 1


def test_only_a_board_with_a_timer_times_its_steps():
    for name, timed in (("native", True), ("virtual-m4f", False)):
        with board(name) as port, running(port) as connection:
            seconds = [step(connection) and connection.step_seconds for _ in range(200)]
        assert (0 < max(seconds) < 4) == timed


@pytest.mark.parametrize("has_pty", [True, False])
def test_a_port_serves_one_connection_after_another_until_its_board_dies(has_pty, monkeypatch):
    if not has_pty:
        monkeypatch.setattr(os, "openpty", no_pty)
    with pytest.raises(BoardError) as caught, board("native") as port:  # noqa: PT012
        assert port.startswith("/dev/" if has_pty else "socket://127.0.0.1:")
        with running(port) as connection:
            assert step(connection) == 1
        with running(port) as connection:
            assert step(connection) == 1
            os.kill(port.pid, signal.SIGKILL)
            step(connection)
    assert f"Node car1 on {port} was unplugged" in str(caught.value)
    assert "killed by signal 9" in str(caught.value)


@pytest.mark.parametrize("name", ["microbit", "arduino"])
def test_without_a_pty_qemus_line_is_a_socket_and_not_its_stdin(name, monkeypatch):
    monkeypatch.setattr(os, "openpty", no_pty)
    with board(name) as port, running(port) as connection:
        assert step(connection, b"\r\r\n\x01x") == 1
        words = subprocess.check_output(["ps", "-ww", "-o", "args=", "-p", str(port.pid)])
    assert b"socket,host=127.0.0.1" in words
    assert b"stdio" not in words


@pytest.mark.campaign
@pytest.mark.parametrize("has_pty", [True, False])
def test_an_emulators_start_does_not_count_against_the_timeout(has_pty, monkeypatch):
    if not has_pty:
        monkeypatch.setattr(os, "openpty", no_pty)
    slow = replace(
        find_board("native"), emulator=lambda image: ["sh", "-c", 'sleep 2.5; exec "$0"', image]
    )
    options = LineOptions(timeout=2)
    with emulate([(slow, firmware())], options) as (port,), running(port, options) as connection:
        assert step(connection) == 1


def test_firmware_that_never_starts_is_given_up(monkeypatch):
    monkeypatch.setattr(emulation, "_START_SECONDS", 0.2)
    mute, options = (
        replace(find_board("native"), emulator=lambda _: ["sleep", "60"]),
        LineOptions(timeout=0.2),
    )
    with (
        pytest.raises(BoardError, match="did not answer the handshake"),
        emulate([(mute, firmware())], options) as (port,),
    ):
        running(port, options).__enter__()


def test_a_fault_of_the_core_is_reported():
    with (
        pytest.raises(BoardError, match=r"(?s)Node car1.*The core faulted near 0x"),
        board("virtual-m4f") as port,
        running(port) as connection,
    ):
        step(connection, b"F")


def test_the_m0_refuses_an_image_for_the_m4f():
    m0, m4f = find_board("virtual-m0"), find_board("virtual-m4f")
    wrong = replace(m0, target=m4f.target)
    with (
        pytest.raises(BoardError, match="The core faulted"),
        emulate([(wrong, firmware())], OPTIONS) as (port,),
        running(port) as connection,
    ):
        step(connection)


HUNG_RUN = """
import os, time
from boards.counting_node import board, running
with board("virtual-m4f") as port, running(port) as connection:
    connection.send(b"L")
    print(port.pid, os.getpgid(port.pid), flush=True)
    time.sleep(60)
"""


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_a_run_even_on_a_hung_board(ending):
    with subprocess.Popen(
        [sys.executable, "-c", HUNG_RUN],
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        preexec_fn=heed_ctrl_c,
        text=True,
    ) as run:
        pids = run.stdout.readline().split()
        assert [alive(pid) for pid in pids] == [True, True]
        run.send_signal(ending)
    deadline = time.monotonic() + 20
    while any(map(alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not any(map(alive, pids))


def test_a_typo_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean virtual-m4f"):
        find_board("virtual-m4")


@pytest.mark.parametrize("bad", [{"baud": 0}, {"timeout": 0}, {"timeout": float("nan")}])
def test_senseless_options_are_refused(bad):
    with pytest.raises(InputError):
        LineOptions(**bad)
