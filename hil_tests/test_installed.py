"""The demo, from a wheel and in an empty folder."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from outside import module

ROOT = Path(__file__).parents[1]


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
