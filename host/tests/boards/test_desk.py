"""What stands between the host and a real board: resets, USB bridges, drivers and baud rates."""

import os
import select
from contextlib import ExitStack

import pytest
import serial

from boards.counting_node import OPTIONS, background, board, pty, running, step, tampered
from duio.boards import LineOptions, connect, connect_all, connection, devices, find_board, protocol
from duio.boards.devices import Device
from duio.boards.line import Line
from duio.boards.rates import slow_line
from duio.errors import BoardError

STARTED = protocol.encode(bytes([0x80, 0, 0, protocol.Status.SEND_AGAIN]))


def test_the_host_is_silent_until_the_board_has_started_whatever_its_bridge_had_kept(monkeypatch):
    monkeypatch.setattr(connection, "_BOOT_SECONDS", 20)
    early, real_open = [], serial.Serial.open
    with pty() as (device, url):

        def open_and_get_an_old_notice(port):
            real_open(port)
            os.write(device, STARTED)
            select.select([port], [], [])

        def boot_and_answer():
            if not early:
                early.append(select.select([device], [], [], 1)[0])
            os.write(device, STARTED)
            if select.select([device], [], [], 0.1)[0]:
                os.read(device, 100)
                hello = bytes([0xC8, 0x20, 0x21, 0, 1]) + bytes(8) + b"car1\0h\0n\0c\0b"
                os.write(device, protocol.encode(hello))

        monkeypatch.setattr(serial.Serial, "open", open_and_get_an_old_notice)
        with background(boot_and_answer), connect(url, "car1", OPTIONS) as link:
            assert link.hello.node == "car1"
    assert early == [[]]


def test_all_ports_are_opened_before_any_board_is_waited_for(tmp_path):
    with pty() as (device, url):
        with pytest.raises(BoardError, match="for node car2: there is no such port"):
            connect_all([(url, "car1"), (str(tmp_path / "gone"), "car2")], OPTIONS).__enter__()
        assert not select.select([device], [], [], 0)[0]


def test_a_port_that_leaves_on_opening_is_followed_to_its_new_name(usb, monkeypatch):
    real_open = serial.Serial.open
    with board("native") as port, tampered(port) as later, ExitStack() as first:
        _, url = first.enter_context(pty())
        usb.append(Device(url, "A1", "303a:1001", "ESP32-S3", "1-2:1.0"))

        def open_and_reset(self):
            real_open(self)
            first.close()
            usb[:] = [Device(later, "A1", "303a:1001", "ESP32-S3", "1-2:1.0")]

        monkeypatch.setattr(serial.Serial, "open", open_and_reset)
        with running(url) as link:
            assert (link.url, step(link)) == (later, 1)


@pytest.mark.parametrize(
    ("before", "after", "name"),
    [
        (("A", "1-2:1.0"), [("/x/0", "B", "1-3:1.0"), ("/x/1", "new", "1-2:1.2")], "/x/1"),
        (("A", "1-2:1.0"), [("/x/0", "A", "1-3:1.0")], None),
        (("A", None), [("/x/0", "B", None), ("/x/1", "A", None)], "/x/1"),
        (("0001", None), [("/x/1", "0001", None), ("/x/2", "0001", None)], None),
        (("A", "1-2:1.0"), [("/x/0", "A", "1-2:1.0"), ("/x/1", "A", "1-2:1.2")], "/x/0"),
        ((None, None), [], "/x/0"),
    ],
    ids=["new-firmware", "another-socket", "by-serial", "clones", "two-ports", "no-usb"],
)
def test_a_device_is_never_taken_for_another(usb, before, after, name):
    usb.append(Device("/x/0", before[0], None, "", before[1]))
    now = devices.follow("/x/0")
    usb[:] = [Device(port, number, None, "", socket) for port, number, socket in after]
    assert now() == name


def test_dtr_is_asserted_and_rts_is_released_before_it(monkeypatch):
    states = []
    for name in ("_update_dtr_state", "_update_rts_state"):
        monkeypatch.setattr(serial.Serial, name, lambda port: states.append((port.dtr, port.rts)))
    with pty() as (_, url):
        Line(url, OPTIONS).close()
    assert states == [(True, True), (True, True), (True, False)]


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        (
            "could not open port 'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)",
            "another program has it open",
        ),
        (
            "could not open port 'COM3': FileNotFoundError(2, 'Cannot find the file.', None, 2)",
            "there is no such port",
        ),
        (
            "Cannot configure port, something went wrong.",
            "its driver does not take 250000 baud",
        ),
        ("Failed to set custom baud rate (250000): x", "its driver does not take 250000 baud"),
    ],
)
def test_pyserials_errors_without_a_number_get_their_own_advice(said, advice, monkeypatch):
    def fail(_):
        raise serial.SerialException(said)

    monkeypatch.setattr(serial.Serial, "open", fail)
    with pytest.raises(BoardError, match=f"Cannot open COM3 for node car1: {advice}"):
        connect("COM3", "car1", LineOptions(250000)).__enter__()


@pytest.mark.parametrize(
    ("names", "needed", "advice"),
    [
        (["stm32f4"], 100, "flash and run with --baud 230400."),
        (["arduino"], 100, "flash and run with --baud 250000."),
        (["stm32f4", "arduino"], 200, "flash and run with --baud 500000."),
        (["stm32f4", "microbit"], 200, "their fastest, --baud 250000, carries 113."),
        (["micropython", "stm32f4"], 100, "as on a Pico or Teensy, is not limited so."),
    ],
)
def test_a_slow_line_is_given_a_rate_that_all_its_boards_have(names, needed, advice):
    boards, sizes = [find_board(name) for name in names], [(120, 80)] * len(names)
    (warning,) = slow_line(boards, sizes, 115200, needed, "it is slow")
    assert warning.startswith("At 115200 baud a UART carries 52 ticks a second")
    assert warning.endswith(advice)
    assert slow_line(boards, sizes, 115200, 52, "it is slow") == []


def test_on_windows_ports_are_compared_without_being_opened(monkeypatch):
    device = Device("COM12", "1", "2341:0043", "Uno")
    with monkeypatch.context() as patched:
        patched.setattr(devices.sys, "platform", "win32")
        patched.setattr(os.path, "realpath", None)
        found = [device.is_at(port) for port in ("com12", r"\\.\COM12", "COM1")]
    assert found == [True, True, False]
