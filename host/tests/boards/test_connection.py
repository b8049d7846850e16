"""The host against real servers, over lines that misbehave."""

import errno
import os
import random
import re
import select
import socket
import struct
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from boards.counting_node import (
    HASH,
    OPTIONS,
    background,
    board,
    noise,
    pty,
    running,
    step,
    tampered,
)
from duio.boards import LineOptions, connect, protocol
from duio.errors import BoardError

IMPATIENT = LineOptions(timeout=0.5)


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["virtual-m4f", "micropython"])
def test_a_noisy_line_gives_the_replies_of_a_clean_one(name):
    rng = random.Random(0)
    with (
        board(name) as port,
        tampered(port, noise(0.001, 1), noise(0.001, 2)) as url,
        running(url) as connection,
    ):
        counts = [step(connection, rng.randbytes(100)) for _ in range(400)]
    assert counts == list(range(1, 401))
    assert connection.retries > 100


@pytest.mark.slow
def test_lost_and_doubled_frames_step_once():
    rng = random.Random(3)

    def unreliable(data):
        return [data] * rng.choice([0, 1, 1, 1, 1, 1, 2, 2, 2, 2])

    with board("native") as port, tampered(port, unreliable, unreliable) as url:
        with running(url) as connection:
            assert [step(connection) for _ in range(40)] == list(range(1, 41))
        assert connection.retries > 0


@pytest.mark.slow
def test_a_slow_board_is_not_asked_twice_at_every_step():
    def slow(data):
        time.sleep(0.15)
        return [data]

    with board("native", size=8) as port, tampered(port, slow) as url, running(url) as connection:
        assert step(connection) == 1
        while_learning = connection.retries
        assert [step(connection) for _ in range(5)] == [2, 3, 4, 5, 6]
    assert connection.retries - while_learning < 3


def test_bytes_may_arrive_one_by_one():
    def trickle(data):
        for byte in data:
            time.sleep(0.0005)
            yield bytes([byte])

    with board("native") as port, tampered(port, trickle, trickle) as url, running(url) as link:
        assert [step(link, b"\0ab\0") for _ in range(3)] == [1, 2, 3]


def test_a_board_may_reset_and_chatter_when_the_port_opens():
    requests = []

    def deaf_at_first(data):
        requests.append(data)
        return [data] if len(requests) > 2 else []

    def chatter(data):
        return [b"rst:0x1 (POWERON_RESET)\r\n\0\xff\xfeboot", data]

    with board("native") as port, tampered(port, deaf_at_first, chatter) as url:
        with running(url) as connection:
            assert step(connection) == 1
        assert requests[0] == requests[1]


@pytest.mark.parametrize("name", ["virtual-m4f", "micropython"])
def test_a_restart_is_reported(name):
    with board(name) as first, board(name) as fresh, running(first) as connection:
        assert step(connection) == 1
        with serial.Serial(fresh) as other:
            os.dup2(other.fileno(), connection._line._descriptor)
        with pytest.raises(BoardError, match=f"car1 on {first} restarted during the run"):
            step(connection)


def test_swapped_and_stale_boards_are_refused_by_name():
    with board("native", node="car2") as port, connect(port, "car1", OPTIONS) as connection:
        connection.expect("car2", HASH)
        with pytest.raises(BoardError, match=f"car1 on {port} answers as car2, not car1"):
            connection.expect("car1", HASH)
        with pytest.raises(BoardError, match=f"stale firmware: design {HASH}.*needs {'f' * 16}"):
            connection.expect("car2", "f" * 16)


def test_steps_that_cannot_work_are_refused():
    with board("native") as port, connect(port, "car1", OPTIONS) as connection:
        with pytest.raises(BoardError, match="before it was reset"):
            connection.send(b"x")
        connection.reset()
        with pytest.raises(BoardError, match="steps of 600 bytes, not 601"):
            connection.send(bytes(601))
        with pytest.raises(BoardError, match="refused a step as malformed"):
            step(connection, b"")


def test_a_hung_board_times_out():
    with (
        board("native") as port,
        running(port, LineOptions(timeout=2)) as connection,
        pytest.raises(BoardError, match="gave no valid answer for 2 s"),
    ):
        step(connection, b"L")


def hello_reply(payload):
    return protocol.encode(struct.pack("<BHB", 0xC8, protocol.HELLO_SEQUENCE, 0) + payload)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (b"", "did not answer the handshake in 0.5 s.*115200 baud"),
        (b"\x1b[2JGPS ready\r\n", 'It last sent ".\\[2JGPS ready'),
        (None, "did not answer the handshake"),
        (hello_reply(b"\x02more"), "speaks protocol 2, and this duio speaks 1"),
        (hello_reply(b"\x01short"), "malformed handshake"),
        (hello_reply(b""), "malformed handshake"),
    ],
    ids=["silent", "foreign", "echo", "newer", "short", "empty"],
)
def test_other_devices_are_told_apart(answer, message):
    with pty() as (device, url):

        def respond():
            if select.select([device], [], [], 0.02)[0]:
                request = os.read(device, 100)
                os.write(device, request if answer is None else answer)

        with background(respond), pytest.raises(BoardError, match=message) as caught:
            connect(url, "car1", IMPATIENT).__enter__()
    assert "\x1b" not in str(caught.value)


def refusal(url):
    with pytest.raises(BoardError) as caught:
        connect(str(url), "car1", IMPATIENT).__enter__()
    assert f"Cannot open {url} for node car1" in str(caught.value)
    return str(caught.value)


def test_a_port_that_does_not_open_says_why(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    assert "no such port" in refusal(tmp_path / "ttyUSB9")
    assert "a folder" in refusal(tmp_path)
    assert "not a serial port" in refusal(notes)
    assert notes.read_text() == "mine"
    assert "socket://HOST:PORT" in refusal("nonsense://")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "nothing listens" in refusal(f"socket://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_busy_port_is_left_to_its_owner():
    with board("native") as port, running(port) as connection:
        assert "another program has it open" in refusal(port)
        assert step(connection) == 1


def test_missing_permission_names_the_remedy(monkeypatch):
    def denied(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with pty() as (_, url), monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)  # File modes do not stop root, who often runs CI.
        assert "dialout" in refusal(url)


class PtyPort(serial.Serial):
    """A pty has no modem lines."""

    cts = dsr = ri = cd = False
    _update_dtr_state = _update_rts_state = lambda self: None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
def test_a_board_behind_an_rfc2217_server():
    def serve():
        with listener.accept()[0] as client, suppress(ConnectionError):
            manager = rfc2217.PortManager(device, SimpleNamespace(write=client.sendall))
            while True:
                if device in select.select([client, device], [], [])[0]:
                    client.sendall(b"".join(manager.escape(device.read(4096))))
                elif data := client.recv(4096):
                    device.write(b"".join(manager.filter(data)))
                else:
                    break
        raise ConnectionError

    with (
        board("native") as port,
        PtyPort(port, timeout=0) as device,
        socket.create_server(("127.0.0.1", 0)) as listener,
        background(serve),
        running(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}") as connection,
    ):
        assert [step(connection, bytes(range(256))) for _ in range(3)] == [1, 2, 3]


@pytest.mark.slow
def test_long_requests_are_paced_once_the_repls_buffer_has_overflowed():
    def ring_buffer(data):
        return [data[:259]]

    with board("micropython") as port, tampered(port, ring_buffer) as url, running(url) as link:
        assert [step(link, b"x" * 471) for _ in range(20)] == list(range(1, 21))
    assert 0 < link.retries < 10


def test_no_reply_fills_its_last_usb_packet():
    """An ESP32's own USB port would hold it back."""
    heard = bytearray()

    def listen(data):
        heard.extend(data)
        return [data]

    with board("micropython") as port, tampered(port, to_host=listen) as url, running(url) as link:
        for size in range(40, 70):
            step(link, b"x" * size)
    frames = [len(frame) for frame in re.findall(b"[^\0]+\0+", heard)]
    assert len(frames) > 30
    assert not {64, 128} & set(frames)
    assert frames.count(65) == 2
