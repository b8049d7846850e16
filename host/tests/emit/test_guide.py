"""The guide's own text, built with CMake and run."""

import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import duio
from duio.emit.bus import CanTable, can_map
from duio_codegen.packet import Codec, Contents
from emit.generated_node import ROOT, STRICT, on_bus, run
from outside import tool

GUIDE = (ROOT / "docs/ecu.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def test_the_guide_builds_and_follows_a_vehicle(designs, tmp_path):
    program = duio.generate(designs(), tmp_path / "ecu", calibration=True).programs[0]
    for code in blocks("c"):
        (tmp_path / code.split()[1]).write_text(code)
    (tmp_path / "board.c").write_text(Path(__file__).with_name("guide_board.c").read_text())
    project = "cmake_minimum_required(VERSION 3.13)\nproject(mine C)\n"
    project += "add_executable(firmware board.c observer.c)\n"
    (tmp_path / "CMakeLists.txt").write_text(project + blocks("cmake")[0])
    run(tool("cmake"), "-S", tmp_path, "-B", tmp_path / "b", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}")
    run(tool("cmake"), "--build", tmp_path / "b")

    codec, x = Codec(program, program.links[0].outbound), np.eye(12)[0] * 150
    recording = b"".join(codec.pack(Contents(k, True, (0,) * 4, x)) for k in range(500))
    for arguments in ([], ["rtos"]):
        said = subprocess.check_output([tmp_path / "b/firmware", *arguments], input=recording)
        sent, gap = map(float, said.split())
        assert (sent, gap) == (500, pytest.approx(30, abs=0.01))


def test_the_guide_has_every_key_and_a_table_that_works(designs):
    assert all(f"| `{key}` |" in GUIDE for key in CanTable.model_fields)
    design = on_bus(designs(), **tomllib.loads(blocks("toml")[0])["can"])
    assert [route.id for route in can_map(design.spec, design.programs).routes[:2]] == [
        0x120,
        0x208,
    ]
