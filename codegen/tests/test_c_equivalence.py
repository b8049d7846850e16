"""Generated C under the sanitizers, against the interpreter, on seeded hostile input."""

import struct
import subprocess

import numpy as np
import pytest

import duio
from benchmark_b import platoon
from duio.deploy.programs import programs_in
from duio_codegen import c
from duio_codegen.exchange import Layout, Reference, Request
from duio_codegen.packet import Codec, Contents, Outcome
from outside import tool
from systems import SHAPES, in_scheme, overlapping_spec, random_spec

DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "duio_node.h"
int main(void) {
    uint32_t size;
    while (fread(&size, 4, 1, stdin) == 1) {
        uint8_t *request = malloc(size), *reply = malloc(DUIO_NODE_REPLY_MAX);
        if (fread(request, 1, size, stdin) != size || !duio_node_load(request, size)) return 1;
        duio_node_step();
        fwrite(reply, 1, duio_node_store(reply), stdout);
        free(request);
        free(reply);
    }
    return 0;
}
"""
EXTREMES = [0, 1, -1, 2**31 - 1, -(2**31), 2**28, -(2**28), 2**28 + 1, 2**30, 0xFFFF, -0x8000]
SHORT = {"duration": 1, "settle": 0}
CASES = {
    "platoon": (platoon(**SHORT), 1),
    "platoon, explicit": (platoon(period=0.001, design={"scheme": "explicit"}, **SHORT), 1),
    "platoon, routed": (platoon(6, design={"scheme": "routed"}, **SHORT), 2),
    "coupled": (random_spec(0, duration=1), 0),
    "coupled, routed": (overlapping_spec(0, duration=1), 1),
    "rotated": (random_spec(1, duration=1), 0),
    "rotated, routed": (random_spec(3, "routed", duration=1), 0),
    "one node": (SHAPES["one node"], 0),
    "a blind node": (in_scheme(SHAPES["a blind node"], "routed"), 1),
    "redundant outputs": (SHAPES["redundant outputs"], 0),
}


def values(program, rng, count, wild):
    if program.numbers == "float32":
        size = 10.0 ** rng.integers(-42 if wild else -3, 6 if wild else 1, count)
        return (rng.normal(size=count) * size * (rng.random(count) > 0.1)).astype(np.float32)
    if not wild:
        return rng.integers(-(2**20), 2**20, count)
    anything = rng.integers(-(2**31), 2**31, count)
    return np.where(rng.random(count) < 0.6, rng.choice(EXTREMES, count), anything)


def packet(program, rng, link, tick, wild):
    message = program.links[link].inbound
    late = rng.choice([0, 0, 0, 1, 3, program.supervision.max_late + 1, -1])
    ages = rng.choice([0, 1, 2, 70, 0xFFFF], len(message.origins)).tolist()
    numbers = values(program, rng, len(program.signals[message.signal]), wild)
    codec, damage = Codec(program, message), rng.integers(20)
    codec.data_id ^= int(damage == 0)
    if damage == 1 and len(numbers) and program.numbers == "float32":
        numbers[0] = np.nan
    data = codec.pack(Contents((tick - 1 - late) & 0xFFFF, rng.random() < 0.9, ages, numbers))
    broken = {2: data[: rng.integers(len(data))], 3: data + b"x", 4: data[:-1] + b"\xa5"}
    return broken.get(damage, data)


def requests(program, seed):
    rng = np.random.default_rng(seed)
    for k in range(400):
        # The tick wraps, and restarts clear the saturation code.
        tick, wild = 65_400 + k, k // 25 % 2 == 1
        links = [link for link in range(len(program.links)) for _ in range(rng.integers(3))]
        packets = [(link, packet(program, rng, link, tick, wild)) for link in links]
        packets += [(200, b"no such link")] * (k == 7)
        y, u = (values(program, rng, len(program.signals[name]), wild) for name in "yu")
        restart = k == 0 or (k > 200 and rng.random() < 0.15)
        yield Request(tick, y, u, packets, rng.random() < 0.9, restart)


def compiled_replies(program, asked, folder, command):
    files = c.observer_files(program, "obs") | c.adapter_files(program, "obs") | {"main.c": DRIVER}
    for name, text in files.items():
        (folder / name).write_text(text)
    sources = [name for name in files if name.endswith(".c")]
    subprocess.run([*command, *sources, "-o", "node"], cwd=folder, check=True)
    layout = Layout(program)
    stream = b"".join(struct.pack("<I", len(data)) + data for data in map(layout.encode, asked))
    output = subprocess.run([folder / "node"], input=stream, stdout=subprocess.PIPE, check=True)
    size = layout.reply_size
    return [output.stdout[at : at + size] for at in range(0, len(output.stdout), size)]


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize(
    ("case", "calibrated"),
    [(case, False) for case in CASES] + [("platoon", True), ("coupled, routed", True)],
)
def test_c_equals_the_interpreter(case, calibrated, numbers, tmp_path):
    spec, node = CASES[case]
    program = programs_in(duio.design(spec), numbers, calibrated)[node]
    asked, reference = list(requests(program, seed=1)), Reference(program)
    sanitized = [tool("gcc"), "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    replies = compiled_replies(program, asked, tmp_path, sanitized)
    assert replies == [reference.answer(request) for request in asked]


def test_the_input_reaches_every_outcome_and_saturates():
    program = programs_in(duio.design(CASES["platoon"][0]), "fixed32")[1]
    reference, outcomes, codes = Reference(program), set(), set()
    for request in requests(program, seed=1):
        if not request.restart:
            outcomes |= {reference.observer.receive(*packet) for packet in request.packets}
        reference.answer(request._replace(packets=()))
        codes.add(reference.observer.saturated)
    assert outcomes == set(Outcome)
    assert 0 in codes
    assert {program.flagged(code)[0].role for code in codes - {0}} >= {"input", "inbox"}


def test_a_compiler_that_may_fuse_multiply_adds_gives_the_same_bits(tmp_path):
    program = programs_in(duio.design(CASES["coupled"][0]), "float32")[0]
    asked, reference = list(requests(program, seed=2)), Reference(program)
    expected = [reference.answer(request) for request in asked]
    for compiler in ("gcc", "clang"):
        command = [tool(compiler), "-O3", "-march=native"]
        assert compiled_replies(program, asked, tmp_path, command) == expected


def test_some_case_relays_rows_that_it_does_not_use():
    spec, node = CASES["coupled, routed"]
    assert "relay" in duio.design(spec).programs[node].signals
