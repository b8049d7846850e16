"""The demo, from a wheel and in an empty folder."""

import json
import os
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

from outside import missing, module

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel(tmp_path):
    module("hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    site, empty = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    packages = {path.name for path in site.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"duio", "duio_codegen", "duio_firmware"}
    empty.mkdir()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *arguments], cwd=empty, env=environment)

    assert python("-c", "import duio_firmware as f; print(f.__file__)").startswith(bytes(site))
    result = json.loads(python("-m", "duio", "demo", "--json"))
    assert [part["passed"] for part in result["verdict"].values()] == [True, True, True]
    assert [node["board"] for node in result["nodes"]] == ["virtual-m4f"] * 4
    assert (empty / result["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_demo_runs_on_the_oldest_versions_that_are_admitted(tmp_path):
    if sys.version_info[:2] > (3, 12):
        pytest.skip("the oldest versions have no wheels for this Python")
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [each.partition(",")[0].replace(">=", "==") for each in wanted]
    oldest = [f"{each}.*" if each.startswith("ziglang") else each for each in oldest]
    venv.create(tmp_path / "old")
    python = tmp_path / "old" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
    if (run := subprocess.run([*pip, ROOT, *oldest], capture_output=True, check=False)).returncode:
        missing(f"pip cannot install the oldest versions: {run.stderr.decode()[-500:]}")
    environment = os.environ | {"DUIO_CACHE": str(tmp_path / "cache"), "PYTHONPATH": ""}
    for command in (["demo", "--json"], ["design", "--help"]):
        subprocess.run([python, "-m", "duio", *command], cwd=tmp_path, env=environment, check=True)
