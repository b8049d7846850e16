"""Programs written against a release run unchanged, and print what they printed then."""

import json
import subprocess
import sys

import pytest

import duio
from compatibility.interface import interface
from compatibility.recordings import released
from outside import tool

SCHEMES = {"format-1": "routed", "format-2": "kalman"}
PRIVATE = {"admit(self, counter: int, tick: int, late: int)"}
"""Recorded with the public names, but a method of the private class `_Link`."""
each_release = pytest.mark.parametrize(
    "release", [released() / name for name in SCHEMES], ids=list(SCHEMES)
)


def output_of(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_c_program(release, build, folder):
    numbers, calibrated = build[:7], build.endswith("calibrated")
    design = release / f"platoon/{SCHEMES[release.name]}.json"
    duio.generate(design, folder, numbers=numbers, calibration=calibrated)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Icar1", "-Icar2"]
    flags += ["-DFIXED"] * (numbers == "fixed32") + ["-DCALIBRATED"] * calibrated
    sources = [release / "programs/program.c", *folder.glob("car[12]/*.c")]
    output_of(tool("gcc"), *flags, *sources, "-o", "program", folder=folder)
    return output_of("./program", folder=folder)


@pytest.mark.campaign
@pytest.mark.parametrize(
    "build", ["float32", "float32-calibrated", "fixed32", "fixed32-calibrated"]
)
@each_release
def test_the_c_program(release, build, tmp_path):
    printed = (release / f"programs/c-{build}.txt").read_text()
    assert run_c_program(release, build, tmp_path) == printed


@pytest.mark.slow
def test_the_python_program(tmp_path):
    release = released() / "format-1"
    command = sys.executable, release / "programs/program.py", release / "platoon"
    assert output_of(*command, folder=tmp_path) == (release / "programs/python.txt").read_text()


@each_release
def test_no_public_name_is_gone(release):
    now = interface()
    for group, names in json.loads((release / "programs/interface.json").read_text()).items():
        assert set(names) - PRIVATE <= set(now[group]), group
