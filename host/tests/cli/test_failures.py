"""Whatever stops a command, its status and its JSON say what."""

import json
import os
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import duio
from boards.command_line import drafted
from duio.cli import app, show
from outside import missing

SPEC = """
period = 0.01
platoon.vehicles = 2
scenario.duration = 3
check = { settle = 2, tolerance = 1 }
"""
DUIO = [sys.executable, "-m", "duio"]


@pytest.fixture(autouse=True)
def _spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC)


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "Out of memory"),
        (ZeroDivisionError("x / 0"), "A fault in duio: ZeroDivisionError at test_failures.py"),
        (EOFError(), "A fault in duio: EOFError"),
        (OSError(24, "Too many open files"), "reports: Too many open files"),
    ],
)
def test_a_fault_of_ours_is_no_failed_check(error, said, monkeypatch):
    def broken(*_):
        raise error

    monkeypatch.setattr(import_module("duio.workflows.design"), "design_spec", broken)
    run = CliRunner().invoke(app, ["simulate", "spec.toml", "--json"])
    result = json.loads(run.stdout)
    assert (run.exit_code, result["exit_status"], result["passed"]) == (4, 4, False)
    assert said in result["error"]
    assert "Traceback" not in run.stderr
    run = CliRunner(env={"DUIO_TRACEBACK": "1"}).invoke(app, ["simulate", "spec.toml"])
    assert (run.exit_code, "in broken" in run.stderr) == (4, True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["hil"], "SPEC"),
        (["hil", "spec.toml", "--baud", "fast"], "--baud"),
        (["hil", "spec.toml", "--bord", "native"], "--bord"),
        (["fly", "spec.toml"], "fly"),
        ([], "--json"),
    ],
)
def test_a_wrong_command_line_gives_json_if_asked(words, said):
    run = CliRunner().invoke(app, [*words, "--json"])
    result = json.loads(run.stdout)
    assert (run.exit_code, result["exit_status"], result["passed"]) == (2, 2, False)
    assert said in result["error"]
    assert "exit_status" not in CliRunner().invoke(app, words).stdout


@pytest.mark.parametrize("option", [[], ["--json"]])
def test_output_that_nobody_takes_is_no_failed_check(option):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*DUIO, "simulate", "spec.toml", *option]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
def test_output_on_a_full_disk():
    if not Path("/dev/full").exists():
        missing("this system has no /dev/full")
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*DUIO, "doctor", "--json"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 4
    assert done.stderr == b"error: The operating system reports: No space left on device.\n"


def test_the_trace_of_a_killed_run_is_in_sight_and_is_mentioned():
    command = [*DUIO, "simulate", "spec.toml", "--trace", "run.csv"]
    with subprocess.Popen(
        [*command, "--set=scenario.duration=1e5", "--set=faults.loss=0.1"]
    ) as run:
        while drafted(Path()) <= 400_000:
            assert run.poll() is None
            time.sleep(0.05)
        run.kill()
    (left,) = Path().glob("run.csv*")
    (warning,) = duio.simulate("spec.toml", trace="run.csv").warnings
    assert f"{left} is the trace of a run that was killed" in warning
    whole, kept = (path.read_text().splitlines() for path in (Path("run.csv"), left))
    assert kept[0] == whole[0]
    assert {row.count(",") for row in kept[:-1]} == {whole[0].count(",")}


def test_long_work_leaves_lines_in_a_log(monkeypatch, capsys):
    with show.progress("Quick"):
        pass
    monkeypatch.setattr(show, "_FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr(show, "_LINE_SECONDS", 0.01)
    said, deadline = "", time.monotonic() + 60
    with show.progress("Designing") as advance:
        advance(1, 4)
        while "s so far, 25% done" not in said:
            assert time.monotonic() < deadline
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert said.startswith("Designing: ")
