"""The platoon benchmark at 100 Hz under QEMU, on the images that would be flashed.

DUIO_BOARD_SECONDS=8 runs the whole benchmark.
"""

import os

import pytest

import duio
from boards.command_line import part, write_spec
from boards.counting_node import OPTIONS, needs

SECONDS = float(os.environ.get("DUIO_BOARD_SECONDS", "1"))
MIXED = ["stm32f4", "arduino", "microbit", "micropython"]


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
