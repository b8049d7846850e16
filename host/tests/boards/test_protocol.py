"""The frames, and each server's answers to frames written by hand."""

import random
import re
import struct
from pathlib import Path

import pytest
import serial

from boards.counting_node import board, firmware
from duio.boards import protocol
from duio.boards.protocol import HELLO, RESET, STEP, Status, decode, encode

SEND_AGAIN = (0x80, 0, Status.SEND_AGAIN, b"")


def bitwise_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc ^ 0xFFFF


def test_the_crc_is_genibus():
    assert bitwise_crc(b"123456789") == 0xD64E
    assert encode(b"123456789") == b"\0\x0c123456789\xd6\x4e\0"


def test_no_single_fault_passes_for_another_body():
    body = b"S\x01\x00" + random.Random(1).randbytes(40) + b"\0\0"
    frame = encode(body)
    for at in range(len(frame)):
        faults = [b"", *(bytes([frame[at] ^ 1 << bit]) for bit in range(8))]
        faults += [bytes([extra, frame[at]]) for extra in range(256)]
        for fault in faults:
            for piece in (frame[:at] + fault + frame[at + 1 :]).split(b"\0"):
                assert decode(piece) in (None, body)


def test_hello_holds_no_key_of_the_repl():
    frame = encode(struct.pack("<BH", HELLO, protocol.HELLO_SEQUENCE))
    assert not set(frame) & set(b"\x01\x02\x03\x04\x05\r\n")


def test_the_manual_shows_real_frames():
    page = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text()
    examples = re.findall(r"\| `([0-9a-f ]+)` \| `(00 [0-9a-f ]+)` \|", page)
    assert len(examples) >= 3
    for body, frame in examples:
        assert encode(bytes.fromhex(body)) == bytes.fromhex(frame)


@pytest.mark.parametrize("size", [10, 300, 5000])
def test_line_time_counts_the_longest_frames(size):
    sent = len(encode(b"x" * (3 + size))) + len(encode(b"x" * (8 + size + 4)))
    node = firmware(size=size)
    seconds = protocol.step_line_seconds(node.request_max, node.reply_max, 115200)
    assert seconds == pytest.approx(sent / 11520)


class Server:
    def __init__(self, port):
        self.port = port

    def reply(self):
        frame = b""
        while not frame:
            frame = self.port.read_until(b"\0")
            assert frame, "no answer"
            frame = frame.rstrip(b"\0")
        body = decode(frame)
        return (*struct.unpack_from("<BHB", body), body[4:])

    def ask(self, command, sequence, payload=b""):
        self.port.write(encode(struct.pack("<BH", command, sequence) + payload))
        while (reply := self.reply()) == SEND_AGAIN:
            pass
        assert reply[:2] == (command | 0x80, sequence)
        return reply[2:]

    def count(self, sequence):
        status, payload = self.ask(STEP, sequence, b"x")
        return (
            struct.unpack_from("<I", payload, 4)[0] if status == Status.OK else Status(status).name
        )


@pytest.fixture(params=["virtual-m0", "micropython"])
def server(request):
    with board(request.param) as url, serial.Serial(url, timeout=30) as port:
        server = Server(port)
        server.ask(HELLO, protocol.HELLO_SEQUENCE)
        yield server


def test_a_repeated_step_is_answered_but_not_run(server):
    server.ask(RESET, 0xFFFE)
    sequences = [0xFFFF, 0xFFFF, 0, 0, 0, 1]
    assert [server.count(number) for number in sequences] == [1, 1, 2, 2, 2, 3]


def test_a_step_needs_a_reset_and_the_next_number(server):
    assert server.count(1) == "NOT_RESET"
    server.ask(RESET, 10)
    answers = [server.count(number) for number in (12, 11, 10, 11)]
    assert answers == ["OUT_OF_ORDER", 1, "OUT_OF_ORDER", 1]
    server.ask(HELLO, protocol.HELLO_SEQUENCE)
    assert server.count(12) == "NOT_RESET"


def test_bad_requests_leave_the_run_as_it_was(server):
    server.ask(RESET, 0)
    assert server.count(1) == 1
    too_long = encode(b"S\x02\x00" + b"x" * 601)
    for frame in (b"\0junk\0", encode(b"S"), too_long, b"\0" + b"y" * 6000 + b"\0"):
        server.port.write(frame)
        assert server.reply() == SEND_AGAIN
    server.port.write(encode(b"\xd3\x02\x00\x00"))  # An echoed reply gets no answer.
    assert server.ask(ord("?"), 2) == (Status.UNKNOWN_COMMAND, b"")
    assert server.count(1) == 1
    assert server.ask(STEP, 2) == (Status.BAD_PAYLOAD, b"")
    assert server.count(3) == 2
