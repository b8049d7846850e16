"""Programs written against a release run unchanged, and print what they printed then."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import duio
from compatibility.interface import interface
from outside import tool

RELEASE = Path(__file__).parent / "format-1"
PROGRAMS = RELEASE / "programs"


def output_of(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_c_program(build, folder):
    numbers, calibrated = build[:7], build.endswith("calibrated")
    duio.generate(RELEASE / "platoon/routed.json", folder, numbers=numbers, calibration=calibrated)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Icar1", "-Icar2"]
    flags += ["-DFIXED"] * (numbers == "fixed32") + ["-DCALIBRATED"] * calibrated
    sources = [PROGRAMS / "program.c", *folder.glob("car[12]/*.c")]
    output_of(tool("gcc"), *flags, *sources, "-o", "program", folder=folder)
    return output_of("./program", folder=folder)


@pytest.mark.campaign
@pytest.mark.parametrize(
    "build", ["float32", "float32-calibrated", "fixed32", "fixed32-calibrated"]
)
def test_the_c_program(build, tmp_path):
    assert run_c_program(build, tmp_path) == (PROGRAMS / f"c-{build}.txt").read_text()


def test_the_python_program(tmp_path):
    command = sys.executable, PROGRAMS / "program.py", RELEASE / "platoon"
    assert output_of(*command, folder=tmp_path) == (PROGRAMS / "python.txt").read_text()


def test_no_public_name_is_gone():
    now = interface()
    for group, names in json.loads((PROGRAMS / "interface.json").read_text()).items():
        assert set(names) <= set(now[group]), group
