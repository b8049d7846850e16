"""The platoon benchmark at 100 Hz under QEMU, on the images that would be flashed.

DUIO_BOARD_SECONDS=8 runs the whole benchmark.
"""

import os

import pytest

import duio
from boards.command_line import part, write_spec
from boards.counting_node import OPTIONS, needs
from systems import gaussian_spec, in_scheme

SECONDS = float(os.environ.get("DUIO_BOARD_SECONDS", "1"))
MIXED = ["stm32f4", "arduino", "microbit", "micropython"]


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("boards", "numbers"),
    [
        (["stm32f4"] * 4, "float32"),
        (["microbit"] * 4, "float32"),
        (MIXED, "fixed32"),
        (["native", "arduino", "native", "native"], "float32"),
    ],
    ids=["stm32f4", "microbit", "mixed", "avr-soft-float"],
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
