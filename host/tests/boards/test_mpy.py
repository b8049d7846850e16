"""The .mpy files for each kind of board, held against the header that its loader checks."""

import pytest

import duio
from duio.boards.mpy import MpyFormat, compile_modules
from duio.output import has_mark
from outside import tool
from platoon_benchmark import platoon


@pytest.fixture(scope="module")
def observer(tmp_path_factory):
    tool("mpy-cross")
    folder = tmp_path_factory.mktemp("generated")
    made = duio.generate(platoon(), folder, lang="micropython", numbers="fixed32")
    return made.folders["car2"] / "platoon_car2.py"


@pytest.mark.parametrize(
    "code",
    [0x1306, 0x1F06, 0x2B06, 0x2F06, 0x2A06, 0x1106],
    ids=["pico", "nucleo", "esp32", "esp32-c3", "esp32-1.22", "pico-1.20"],
)
def test_the_header_is_what_the_board_asks_for(code, observer, tmp_path):
    (compiled,) = compile_modules([observer], MpyFormat(code), tmp_path)
    assert compiled.read_bytes()[:4] == b"M" + code.to_bytes(2, "little") + bytes([31])
    assert has_mark(compiled)


@pytest.mark.parametrize(
    ("code", "reason"), [(0, "older than 1.19"), (0x1307, "Cannot compile .mpy version 7.3")]
)
def test_a_board_that_no_compiler_suits_is_told_why(code, reason, observer, tmp_path):
    with pytest.raises(duio.BoardError, match=reason):
        compile_modules([observer], MpyFormat(code), tmp_path)


def test_only_a_board_that_says_so_lacks_machine_code():
    assert [MpyFormat(code).lacks_machine_code for code in (0x0306, 0x1306, 0)] == [
        True,
        False,
        False,
    ]
