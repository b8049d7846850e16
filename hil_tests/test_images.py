"""What is linked into the observer's real images."""

import re

import pytest
from elftools.elf.elffile import ELFFile

import duio
from duio.boards import build_image, find_board
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from platoon_benchmark import platoon

SOFT_FLOAT = re.compile(r"__aeabi_(c?[fd]|u?[il]2[fd])|__\w+[sd]f")


@pytest.mark.parametrize("board", ["virtual-m0", "microbit"])
@pytest.mark.parametrize(("numbers", "linked"), [("fixed32", False), ("float32", True)])
def test_a_fixed_point_image_has_no_soft_float(board, numbers, linked):
    design = duio.design(platoon())
    firmware = firmware_of(design.system, programs_in(design, numbers)[1], "c")
    with build_image(find_board(board), firmware).open("rb") as file:
        names = [s.name for s in ELFFile(file).get_section_by_name(".symtab").iter_symbols()]
    assert any(map(SOFT_FLOAT.match, names)) == linked
