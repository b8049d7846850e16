"""The platoon benchmark at 100 Hz under QEMU, on the images that would be flashed.

DUIO_BOARD_SECONDS=8 runs the whole benchmark.
"""

import os
import platform
from dataclasses import replace
from pathlib import Path

import pytest

import duio
from boards.command_line import part, write_spec
from boards.counting_node import OPTIONS, needs
from duio.sim import equivalence
from outside import tool
from systems import gaussian_spec, in_scheme

SECONDS = float(os.environ.get("DUIO_BOARD_SECONDS", "1"))
EXAMPLES = Path(__file__).parents[1] / "examples"
MIXED = ["stm32f4", "arduino", "microbit", "micropython"]


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("boards", "numbers"),
    [
        (["stm32f4"] * 4, "float32"),
        (["microbit"] * 4, "float32"),
        (MIXED, "fixed32"),
        (["native", "arduino", "native", "native"], "float32"),
        (["nano", "uno", "native", "native"], "fixed32"),
    ],
    ids=["stm32f4", "microbit", "mixed", "avr-soft-float", "atmega328p"],
)
def test_the_platoon_benchmark_passes_bit_for_bit(boards, numbers, tmp_path):
    needs(*boards)
    rig = {f"car{k}": board for k, board in enumerate(boards, 1)}
    result = duio.hil(write_spec(tmp_path, SECONDS), board=rig, numbers=numbers, line=OPTIONS)
    assert result.passed, result.parts
    assert [node.board for node in result.nodes] == boards
    replies = 4 * (round(SECONDS * 100) + 1)
    assert part(result, "equivalence").reason == (
        f"All {replies} replies equal the reference interpreter's bit for bit."
    )


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_kalman_runs_bit_for_bit_on_every_kind_of_board(numbers):
    """With a one-way ring, feedthrough, loss and a reboot, through the end of the warm-up."""
    needs(*MIXED)
    spec = in_scheme(gaussian_spec(6, duration=2), "kalman", warmup=0.5)
    spec["faults"] = {"loss": 0.1, "reboot": [{"node": "n1", "at": 0.6, "down": 0.1}]}
    rig = {f"n{k}": board for k, board in enumerate(MIXED)}
    result = duio.hil(spec, board=rig, numbers=numbers, line=OPTIONS)
    assert result.passed, result.parts
    assert "bit for bit" in part(result, "equivalence").reason


@pytest.mark.slow
def test_a_truck_is_refused_for_an_uno_with_both_sizes(tmp_path):
    needs("uno")
    with pytest.raises(
        duio.DesignError, match=r"does not fit.*needs \d+ bytes.*there are (2048|32256)"
    ):
        duio.build(EXAMPLES / "road" / "spec.toml", tmp_path, board="uno")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it sets a register of the x86")
def test_a_chip_that_flushes_subnormal_floats_is_equivalent(tmp_path, monkeypatch):
    """As the RP2040's ROM does. The plant comes to rest, so every value decays that far."""
    (flush := tmp_path / "flush.h").write_text(
        "__attribute__((constructor)) static void flush(void) { __builtin_ia32_ldmxcsr(0x9fc0); }"
    )
    spec = {
        "period": 0.1,
        "plant": {"A": [[-5, 0], [0, -6]], "B": [[1], [1]], "input_bound": 1},
        "node": [
            {"name": "a", "C": [[1, 0]], "known_inputs": ["u1"]},
            {"name": "b", "C": [[0, 1]], "known_inputs": ["u1"]},
        ],
        "network": {"links": [["a", "b"]]},
        "scenario": {"duration": 40, "x0": [1, 1]},
        "check": {"settle": 5, "tolerance": 0.1},
    }
    line = replace(OPTIONS, compiler=f"{tool('gcc')} -include {flush}")
    assert duio.hil(spec, board="native", line=line).passed
    monkeypatch.setattr(equivalence, "_FLUSHED", 0)
    assert not part(duio.hil(spec, board="native", line=line), "equivalence").passed
