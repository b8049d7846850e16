"""The plugin, as a user's own pytest run meets it."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import duio
from duio.boards import LineOptions, emulate, find_board
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from outside import missing

SPEC = """
period = 0.01
platoon.vehicles = 2
scenario.duration = 1.5
check = { settle = 1.4, tolerance = 0.1 }
"""


@pytest.fixture
def project(tmp_path):
    """Runs pytest on a file of tests, and gives its exit status and output."""
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/spec.toml").write_text(SPEC)
    (tmp_path / "pytest.ini").write_text("[pytest]\ntestpaths = tests")

    def run(tests, *options):
        (tmp_path / "tests/test_it.py").write_text(tests)
        clean = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
        command = [sys.executable, "-m", "pytest", *options]
        done = subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return run


@pytest.mark.slow
def test_verdicts_options_and_reports(project, tmp_path):
    tests = """
import tomllib
from pathlib import Path
import pytest

DEAF = {"faults.loss": 1}

def test_passes(hil):
    nodes = hil("spec.toml", board=None).nodes
    assert [(n.board, n.numbers) for n in nodes] == [("native", "float32"), ("native", "fixed32")]

def test_fails(hil):
    hil("spec.toml", overrides=DEAF, numbers="float32")

@pytest.mark.parametrize("case", ["a/b", "a:b"])
def test_unchecked(hil, case):
    spec = tomllib.loads(Path("tests/spec.toml").read_text())
    result = hil(spec, overrides=DEAF, numbers="float32", check=False)
    assert not result.passed and result.nodes[1].numbers == "float32"

def test_expected(hil):
    hil("spec.toml", overrides=DEAF, numbers="float32", expect_failure=True)
    hil("spec.toml", expect_failure=True)
"""
    options = ["--board", "native", "--duio-numbers=car2=fixed32", "--duio-reports=out"]
    status, output = project(tests, *options, "--junitxml=j.xml")
    cases = ElementTree.parse(tmp_path / "j.xml").iter("testcase")
    failures = {c.get("name"): f.get("message") for c in cases for f in c.iter("failure")}
    assert (status, list(failures)) == (1, ["test_fails", "test_expected"]), output
    assert "3 passed" in output
    assert "FAIL convergence: From t = 1.4 s on" in failures["test_fails"]
    assert "was expected to fail" in failures["test_expected"]
    assert len(list((tmp_path / "out").glob("test_*.html"))) == 6


@pytest.mark.slow
def test_a_board_on_a_port(project, tmp_path):
    design, board = duio.design(tmp_path / "tests/spec.toml"), find_board("native")
    firmware = firmware_of(design.system, programs_in(design, "float32")[1], board.lang)
    tests = "def test(hil):\n assert [n.emulated for n in hil('spec.toml').nodes] == [True, False]"
    with emulate([(board, firmware)], LineOptions()) as ports:
        status, output = project(tests, f"--port=car2={ports[0]}", "--duio-board=native")
    assert status == 0, output


def test_a_project_keeps_its_own_port_option_and_loads_nothing_heavy(project, tmp_path):
    (tmp_path / "tests/conftest.py").write_text(
        "def pytest_addoption(parser): parser.addoption('--port')"
    )
    tests = """
import sys

def test(pytestconfig):
    assert (pytestconfig.option.port, pytestconfig.option.duio_port) == ("8080", None)
    assert not {"numpy", "typer", "pydantic", "serial"} & set(sys.modules)
"""
    status, output = project(tests, "--port=8080")
    assert status == 0, output


def test_parallel_tests_cannot_share_a_port(project, tmp_path):
    status, output = project("", f"--duio-port=car1={tmp_path / 'absent'}", "-n", "2")
    assert status == pytest.ExitCode.USAGE_ERROR
    assert "cannot share a board" in output


@pytest.mark.slow
def test_the_pytest_of_debian_12(project, monkeypatch):
    old = Path(sys.prefix, "old-pytest")
    if not old.exists():
        missing("pytest 7.2 is not installed beside this one; `make test` does that")
    monkeypatch.setenv("PYTHONPATH", str(old))
    tests = """
import pluggy, pytest

def test_unrelated():
    assert (pytest.__version__, pluggy.__version__) == ("7.2.1", "1.0.0")

def test_ours(hil):
    assert hil("spec.toml").nodes[0].board == "native"
"""
    status, output = project(tests, "-p", "no:anyio", "--board=native")
    assert (status, "2 passed" in output) == (0, True), output
