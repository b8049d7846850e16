"""Generated C under the sanitizers, against the interpreter, on seeded hostile input."""

import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import duio
from duio.saved.programs import programs_in
from duio_codegen import c
from duio_codegen.calibration import GainTable
from duio_codegen.exchange import Layout, Reference
from duio_codegen.fixed_point import INT_MAX, MANTISSA_MAX
from duio_codegen.packet import Outcome
from duio_codegen.program import Combine, Consensus
from outside import tool
from platoon_benchmark import platoon
from stimulus import Stimulus
from systems import (
    REAL_WORLD,
    SHAPES,
    design_of,
    high_gain_spec,
    in_scheme,
    overlapping_spec,
    random_spec,
)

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
# Unoptimised, no fault is folded away before a sanitizer sees it. The boards run optimised code.
SANITIZED = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SHORT = {"duration": 1, "settle": 0}
CASES = {
    "platoon": (platoon(**SHORT), 1),
    "platoon, explicit": (platoon(period=0.001, design={"scheme": "explicit"}, **SHORT), 1),
    "platoon, routed": (platoon(6, design={"scheme": "routed"}, **SHORT), 2),
    "coupled": (random_spec(0, duration=1), 0),
    "coupled, routed": (overlapping_spec(0, duration=1), 1),
    "rotated": (random_spec(1, duration=1), 0),
    "rotated, routed": (random_spec(3, "routed", duration=1), 0),
    "high gain": (high_gain_spec(11, duration=1), 0),
    "one node": (SHAPES["one node"], 0),
    "a blind node": (in_scheme(SHAPES["a blind node"], "routed"), 1),
    "redundant outputs": (SHAPES["redundant outputs"], 0),
    **REAL_WORLD,
}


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


def check(program, folder, count=400):
    asked, reference = list(Stimulus(program).requests(count)), Reference(program)
    replies = compiled_replies(program, asked, folder, [tool("gcc"), *SANITIZED])
    assert replies == [reference.answer(request) for request in asked]


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize(
    ("case", "calibrated"),
    [(case, False) for case in CASES] + [("platoon", True), ("coupled, routed", True)],
)
def test_c_equals_the_interpreter(case, calibrated, numbers, tmp_path):
    spec, node = CASES[case]
    check(programs_in(design_of(spec), numbers, calibrated)[node], tmp_path)


def at_bounds(program, rng):
    """The program as a calibration tool may leave it, with every gain at one of its limits."""

    def moved(op):
        if isinstance(op, Combine):
            ends = rng.choice([-MANTISSA_MAX, MANTISSA_MAX], len(op.tunable))
            mantissa = np.where(op.tunable, ends, op.fixed.mantissa)
            return replace(op, fixed=replace(op.fixed, mantissa=mantissa))
        if isinstance(op, Consensus):
            ends = rng.choice([0.0, INT_MAX], len(op.limit))
            limit = np.ldexp(ends, -program.formats[op.source].frac)
            return replace(op, leak=rng.choice([0.0, 1.0], len(op.leak)), limit=limit)
        return op

    return program.rewritten(moved)


@pytest.mark.campaign
@pytest.mark.parametrize("case", ["platoon", "platoon, explicit", "coupled, routed"])
def test_no_sum_overflows_with_the_gains_at_their_bounds(case, tmp_path):
    spec, node = CASES[case]
    program = programs_in(design_of(spec), "fixed32", calibrated=True)[node]
    program = at_bounds(program, np.random.default_rng(0))
    gains = [gain for array in GainTable(program).arrays.values() for gain in array]
    assert sum(gain.raw in gain.bounds for gain in gains) > len(gains) / 2
    check(program, tmp_path)


def test_the_input_reaches_every_outcome_and_saturates():
    program = programs_in(duio.design(CASES["platoon"][0]), "fixed32")[1]
    reference, outcomes, codes = Reference(program), set(), set()
    for request in Stimulus(program).requests(400):
        if not request.restart:
            outcomes |= {reference.observer.receive(*packet) for packet in request.packets}
        reference.answer(request._replace(packets=()))
        codes.add(reference.observer.saturated)
    assert outcomes == set(Outcome)
    assert 0 in codes
    assert {program.flagged(code)[0].role for code in codes - {0}} >= {"input", "inbox"}


def test_a_compiler_that_may_fuse_multiply_adds_gives_the_same_bits(tmp_path):
    program = programs_in(duio.design(CASES["coupled"][0]), "float32")[0]
    asked, reference = list(Stimulus(program, seed=2).requests(400)), Reference(program)
    expected = [reference.answer(request) for request in asked]
    for compiler in ("gcc", "clang"):
        command = [tool(compiler), "-O3", "-march=native"]
        assert compiled_replies(program, asked, tmp_path, command) == expected


def test_some_case_relays_rows_that_it_does_not_use():
    spec, node = CASES["coupled, routed"]
    assert "relay" in design_of(spec).programs[node].signals
