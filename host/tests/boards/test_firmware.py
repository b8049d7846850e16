"""The hand-written servers under fuzzing, and the C under analysers and a 16-bit int."""

import random
import re
import struct
import subprocess
from pathlib import Path

import pytest

from boards.counting_node import firmware, noise
from duio.boards import find_board, image_sources, server_files
from duio.boards.protocol import HELLO, RESET, STEP, Status, decode, encode
from duio.boards.sources import FIRMWARE
from duio.output import write_folder
from outside import tool


def hostile_stream(size, frames, seed):
    """Mostly the next step of a run, mixed with every kind of wrong frame."""
    rng = random.Random(seed)
    damage = noise(1 / size, seed)
    sequence = 0xFF00
    stream = bytearray()
    for _ in range(frames):
        command = rng.choice([STEP] * 20 + [RESET] * 6 + [HELLO, rng.randrange(256)])
        sequence = (sequence + rng.choice([1] * 12 + [0, 2])) & 0xFFFF
        length = rng.choice([0, 2, size - 1, size, size + 1, 3 * size, rng.randrange(2, size)])
        fill = rng.choice([bytes(length), b"\xff" * length, rng.randbytes(length)])
        frame = encode(struct.pack("<BH", command, sequence) + fill)
        wrong = [damage(frame)[0], frame[: rng.randrange(len(frame))], fill, encode(fill[:2])]
        stream += rng.choice([frame] * 12 + wrong)
        stream += b"\0" if command == HELLO else b""  # Or a 0x03 could pass for Ctrl-C.
    return bytes(stream + b"\0")


def model(stream, size):
    """The manual's rules, on the cobs package: the command, number, status and data of replies."""
    again = (0, 0, Status.SEND_AGAIN, b"")
    yield again
    kept, steps = None, 0
    for body in map(decode, filter(None, stream.split(b"\0"))):
        if body is None or not 3 <= len(body) <= 3 + size:
            yield again
            continue
        request = command, sequence = struct.unpack_from("<BH", body)
        if command in (HELLO, RESET):
            kept, steps = (*request, Status.OK, b"") if command == RESET else None, 0
            yield (*request, Status.OK, b"")
        elif command != STEP:
            yield from [(*request, Status.UNKNOWN_COMMAND, b"")] * (command < 0x80)
        elif kept is None:
            yield (*request, Status.NOT_RESET, b"")
        elif (sequence - kept[1]) & 0xFFFF > 1:
            yield (*request, Status.OUT_OF_ORDER, b"")
        else:
            if sequence != kept[1] and body[3:]:
                steps += 1
                kept = (*request, Status.OK, struct.pack("<I", steps) + body[3:])
            elif sequence != kept[1]:
                kept = (*request, Status.BAD_PAYLOAD, b"")
            yield kept


def check_against_model(command, size, frames):
    stream = hostile_stream(size, frames, seed=size)
    result = subprocess.run(command, input=stream, capture_output=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, b"")
    replies = []
    for body in map(decode, filter(None, result.stdout.split(b"\0"))):
        kind, sequence, status = struct.unpack_from("<BHB", body)
        replies.append((kind ^ 0x80, sequence, status, body[8:] if kind ^ 0x80 == STEP else b""))
    assert replies == list(model(stream, size))
    assert {reply[2] for reply in replies} == set(Status)


@pytest.mark.campaign
@pytest.mark.parametrize("size", [8, 244, 249, 1000])
def test_the_c_server_follows_the_model_under_sanitizers(size, tmp_path):
    port = {"fuzz_server.c": Path(__file__).with_name("fuzz_server.c").read_text()}
    paths = write_folder(tmp_path, server_files("c") | dict(firmware(size=size).sources) | port)
    flags = ["-O1", "-DHARMLESS", "-fsanitize=address,undefined,bounds-strict"]
    flags += ["-fno-sanitize-recover=all", "-o", tmp_path / "fuzz"]
    subprocess.run([tool("gcc"), *flags, *(p for p in paths if p.suffix == ".c")], check=True)
    check_against_model([tmp_path / "fuzz"], size, frames=10_000)


@pytest.mark.parametrize("size", [8, 244, 300])
def test_the_micropython_server_follows_the_model(size, tmp_path):
    write_folder(
        tmp_path, image_sources(find_board("micropython"), firmware("micropython", size=size))
    )
    check_against_model([tool("micropython"), tmp_path / "main.py"], size, frames=1500)


def test_the_server_compiles_where_int_has_16_bits(tmp_path):
    write_folder(tmp_path, server_files("c") | dict(firmware().sources))
    flags = ["-mmcu=atmega2560", "-std=c99", "-Os", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    command = [tool("avr-gcc"), *flags, "-c", "duio_frame.c", "duio_server.c"]
    subprocess.run(command, cwd=tmp_path, check=True)


def cppcheck(name, folder, extra=""):
    """What cppcheck and its MISRA add-on find in a board's hand-written C."""
    files = image_sources(find_board(name), firmware())
    del files["duio_node.c"]
    files["duio_frame.c"] += extra
    write_folder(folder / name, files)
    checks = ["--enable=warning,style,performance,portability", "--addon=misra", "--std=c99"]
    checks += ["--inline-suppr", f"--suppressions-list={FIRMWARE / 'misra.txt'}"]
    checks += ["--suppress=*:*duio_node.h", "--platform=unix32", "--template={file}:{line} {id}"]
    command = [tool("cppcheck"), "-q", *checks, name]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return result.stdout + result.stderr


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["stm32f4", "microbit", "virtual-m4f", "native"])
def test_the_c_keeps_to_misra_but_for_its_justified_deviations(name, tmp_path):
    assert cppcheck(name, tmp_path) == ""


def test_the_misra_check_can_fail(tmp_path):
    assert "misra-c2012-7.1" in cppcheck("native", tmp_path, "static const int octal = 010;\n")


def test_every_deviation_gives_its_reason():
    texts = [path.read_text() for path in FIRMWARE.glob("*/*.[ch]")]
    notes = [line for text in texts for line in text.splitlines() if "cppcheck-suppress" in line]
    assert notes
    assert [note for note in notes if not re.search(r"suppress \S+ ; \w+ \w+", note)] == []
