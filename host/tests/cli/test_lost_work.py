"""A path that cannot be written is found first, and a write that fails loses no result."""

import json
import resource
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.reports.junit import write_junit

SAVED = Path(__file__).parents[1] / "compatibility/format-1/no-ranges/design.json"
SPEC = """
period = 0.01
platoon.vehicles = 2
scenario = { duration = 3, noise = 0.001 }
check = { settle = 2, tolerance = 1 }
"""


@pytest.fixture(autouse=True)
def _spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC)


def on_a_small_disk(command, room):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    words = [sys.executable, "-B", "-m", "duio", *command.split()]
    return subprocess.run(words, preexec_fn=limit, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "command",
    [
        "simulate spec.toml --report",
        "simulate spec.toml --trace",
        "hil spec.toml --junit",
        "replay spec.toml --log log.csv --report",
        "tune spec.toml --log log.csv -o",
        "sweep spec.toml --seeds 2 -j 1 -o",
        "design spec.toml -o",
        "generate spec.toml -o",
        "build spec.toml --board stm32f4 -o",
        "export spec.toml --format dbc -o",
        "design spec.toml --plot",
    ],
)
@pytest.mark.parametrize("folder", ["spec.toml", "x" * 300])
def test_an_unwritable_path_is_refused_before_any_design(command, folder, monkeypatch):
    monkeypatch.setattr(import_module("duio.workflows.design"), "design_spec", None)
    Path("log.csv").write_text("t,s1\n0,0\n")
    suffix = ".png" if "plot" in command else ".toml" if "tune" in command else ".json"
    run = CliRunner().invoke(app, [*command.split(), f"{folder}/out{suffix}"])
    assert (run.exit_code, "Cannot write" in run.stderr) == (2, True), run.stderr


@pytest.mark.parametrize(
    "command",
    [
        "design spec.toml --plot",
        "export spec.toml --format dbc -o",
        "gains spec.toml --format json -o",
        "simulate spec.toml --report",
        "replay spec.toml --log log.csv --trace",
        "hil spec.toml --app --capture",
    ],
)
def test_so_is_a_saved_design_or_another_s_file_and_it_stays(command, monkeypatch):
    monkeypatch.setattr(import_module("duio.workflows.design"), "design_spec", None)
    for content in (SAVED.read_bytes(), SPEC.encode()):
        Path("kept.json").write_bytes(content)
        run = CliRunner().invoke(app, [*command.split(), "kept.json"])
        assert (run.exit_code, "kept.json exists" in run.stderr) == (2, True), run.stderr
        assert Path("kept.json").read_bytes() == content


@pytest.mark.parametrize(
    ("options", "said"),
    [("-o out", "End it with .json"), ("-o a.json --plot a.json", "two outputs")],
)
def test_so_is_a_name_that_a_design_cannot_have(options, said, monkeypatch):
    monkeypatch.setattr(import_module("duio.workflows.design"), "design_spec", None)
    run = CliRunner().invoke(app, ["design", "spec.toml", *options.split()])
    assert (run.exit_code, said in run.stderr) == (2, True), run.stderr


def test_so_is_a_folder_for_sources_or_images(monkeypatch):
    monkeypatch.setattr(import_module("duio.workflows.design"), "design_spec", None)
    for make, keys in ((duio.generate, {}), (duio.build, {"board": "stm32f4"})):
        with pytest.raises(duio.InputError, match="Cannot write"):
            make("spec.toml", "spec.toml/out", **keys)


def test_nor_does_python_write_another_output_over_a_saved_design():
    (path := Path("design.json")).write_bytes(SAVED.read_bytes())
    with pytest.raises(duio.InputError, match="another kind"):
        duio.export("spec.toml", path, format="dbc")
    with pytest.raises(duio.InputError, match="another kind"):
        write_junit(duio.simulate("spec.toml"), path)
    assert path.read_bytes() == SAVED.read_bytes()


@pytest.mark.slow
def test_a_full_disk_leaves_the_verdict_and_the_rows_so_far():
    duio.simulate("spec.toml", trace="whole.csv", report="warms-the-font-cache.html")
    run = on_a_small_disk("simulate spec.toml --trace t.csv --report r.html --json", 20_000)
    assert (run.returncode, json.loads(run.stdout)["passed"]) == (2, True)
    assert "Cannot write all of t.csv" in run.stderr
    assert "r.html" in run.stderr
    kept = Path("t.csv").read_text()
    assert kept.endswith("\n")
    assert len(kept) > 19_000
    assert Path("whole.csv").read_text().startswith(kept)
    assert not list(Path().glob("*r.html*"))


@pytest.mark.slow
def test_a_full_disk_leaves_the_fit():
    duio.simulate("spec.toml", trace="log.csv")
    run = on_a_small_disk("tune spec.toml --log log.csv -o tuned.toml", 10)
    assert (run.returncode, "Cannot write tuned.toml" in run.stderr) == (2, True), run.stderr
    assert "[design.noise]" in run.stdout


def test_a_sweep_may_vary_one_part_of_a_number_that_stands_for_all():
    swept = duio.sweep("spec.toml", {"scenario.noise.s1": [0.001, 3]}, jobs=1)
    assert [case.outcome.status for case in swept.cases] == ["pass", "fail"]
    alike = duio.simulate("spec.toml").settled_error
    assert swept.cases[0].outcome.settled_error == alike


def test_a_range_of_too_many_cases_names_the_limit():
    run = CliRunner().invoke(app, ["sweep", "spec.toml", "--vary", "faults.loss=0:0.5:1000000000"])
    assert "over the limit of 100,000 cases" in run.stderr
