import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.cli.sweep import _values
from duio.workflows.sweep import pools
from duio.workflows.sweep.cases import Job, Outcome, run_case
from duio.workflows.sweep.journal import Journal
from duio.workflows.sweep.results import Case, Sweep
from outside import heed_ctrl_c, module

SPEC = """
period = 0.01
platoon.vehicles = 2
check = { settle = 1.4, tolerance = 0.5 }
[scenario]
duration = 1.5
inputs = "inputs.csv"
"""
LOSS = {"faults.loss": [0.1, 1]}


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "inputs.csv").write_text("t,u1,u2\n0,1,0\n1.3,1.1,0\n")
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path / "spec.toml"


def alone(spec, values):
    return duio.simulate(duio.design(spec, overrides=values)).settled_error


def test_the_command_gives_a_row_for_every_case(spec, tmp_path):
    out = tmp_path / "out"
    options = ["--vary", "design.chi=0.1,900", "--vary", "faults.loss=0.1,1,=2", "--seeds", "2"]
    options += ["-o", str(out), "--junit", str(out / "j.xml")]
    run = CliRunner().invoke(app, ["sweep", str(spec), *options])
    assert run.exit_code == 1, run.output
    assert "4 no design, 4 invalid, 2 pass, 2 fail" in run.stdout
    assert "pass 2/2" in run.stdout
    rows = list(csv.DictReader((out / "table.csv").read_text().splitlines()))
    assert [row["status"] for row in rows[::2]] == [
        *("no design", "no design", "invalid", "pass", "fail", "invalid")
    ]
    assert rows[-1]["faults.loss"] == "'=2"
    values = {"design.chi": 900, "faults.loss": 0.1, "scenario.seed": 1}
    assert float(rows[7]["settled_error"]) == alone(spec, values) != float(rows[6]["settled_error"])
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(out / "j.xml").find("testsuite").get("failures") == "10"
    times = [float(case.get("time")) for case in ElementTree.parse(out / "j.xml").iter("testcase")]
    assert min(times[6:10]) > 0 == times[-1]


@pytest.mark.slow
def test_only_the_same_run_is_reused(spec, tmp_path):
    def again(vary=LOSS, **keywords):
        return duio.sweep(spec, vary, output=tmp_path / "out", jobs=1, **keywords)

    first = again()
    spec.write_text("# A comment changes nothing.\n" + SPEC)
    assert (again().reused, again().cases) == (2, first.cases)
    (tmp_path / "inputs.csv").write_text("t,u1,u2\n0,1,0\n1.3,1.2,0\n")
    changed = again()
    assert changed.reused == 0
    assert changed.cases[0].outcome.settled_error == alone(spec, {"faults.loss": 0.1})
    on_boards = again(board="native")
    assert (on_boards.reused, on_boards.counts) == (0, {"pass": 1, "fail": 1})


def test_a_data_file_that_changes_meanwhile_stops_it(spec, tmp_path):
    def edit(done, total):
        (tmp_path / "inputs.csv").write_text("t,u1,u2\n0,2,0\n")

    with pytest.raises(duio.InputError, match="changed during the sweep"):
        duio.sweep(spec, seeds=4, jobs=1, progress=edit)


@pytest.mark.campaign
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_it_resumes_and_leaves_no_worker(stop, spec, tmp_path):
    out = tmp_path / "out"
    command = [sys.executable, "-m", "duio", "sweep", spec, "-o", out, "-j", "1"]
    command += ["--vary", "scenario.duration=1.5,2,1e6"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as running:
        try:
            deadline = time.monotonic() + 120
            while len(Journal(out / "journal.jsonl").outcomes) < 2:
                assert running.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
        finally:
            running.send_signal(getattr(signal, stop))
        # The worker shares this pipe, so its end shows that the worker has gone, too.
        said = running.communicate(timeout=60)[1]
    if stop == "SIGINT":
        assert running.returncode == 130
        assert "Run it again to resume" in said
        assert "1000000.0,pending" in (out / "table.csv").read_text()
    with (out / "journal.jsonl").open("a") as journal:
        journal.write('\n{"key": "cut sh')
    result = duio.sweep(spec, {"scenario.duration": [1.5, 2, 3]}, output=out)
    assert (result.reused, result.counts) == (2, {"pass": 3})
    assert len(Journal(out / "journal.jsonl").outcomes) == 3


class Fatal:
    """Ends the worker that reads it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_worker_that_dies_takes_only_its_case(spec, tmp_path):
    with pools.local_pool(1) as pool:
        lost = pool.submit(Fatal()).result()
        after = pool.submit(Job(duio.load_spec(spec), None, None, duio.__version__)).result()
    assert (lost.status, after.status) == ("error", "pass")
    Journal(tmp_path / "journal").add("key", lost)
    assert Journal(tmp_path / "journal").outcomes == {}


def test_another_version_is_not_mixed_in(spec):
    assert run_case(Job(duio.load_spec(spec), None, None, "0.0")).status == "error"


@contextmanager
def dask_cluster(count, folder):
    """A scheduler's address, its cluster, a client, and workers that run in another folder."""
    distributed = module("distributed")
    folder.mkdir()
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        scheduler = {"cls": distributed.Scheduler, "options": local}
        cluster = stack.enter_context(distributed.SpecCluster(scheduler=scheduler))
        address, workers = cluster.scheduler_address, []
        for _ in range(count):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
            command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            command += ["--no-dashboard", "--no-nanny", "--nthreads", "1"]
            workers.append(stack.enter_context(subprocess.Popen(command, cwd=folder)))
            stack.callback(workers[-1].kill)
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(count, timeout=120)
        yield address, cluster, client, workers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "said"), [("worker", "no workers for"), ("scheduler", "has gone")]
)
def test_a_cluster_that_goes_away_ends_the_sweep(lost, said, spec, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 2)
    with dask_cluster(1, tmp_path / "far") as (address, cluster, _, workers):

        def pull_the_plug(done, _):
            if done == 1:
                workers[0].kill() if lost == "worker" else cluster.close()

        with pytest.raises(duio.BoardError, match=said) as stop:
            duio.sweep(spec, seeds=200, dask=address, output=tmp_path, progress=pull_the_plug)
    assert "Run it again to resume" in stop.value.__notes__[0]
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert {"pass", "pending"} <= {row["status"] for row in rows}


@pytest.mark.slow
def test_on_a_dask_cluster_that_lacks_the_files(spec, tmp_path, monkeypatch):
    with dask_cluster(2, tmp_path / "far") as (address, _, client, _):
        monkeypatch.chdir(tmp_path)
        result = duio.sweep("spec.toml", LOSS, seeds=3, dask=address)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert (len(counts), sum(counts), min(counts) > 0) == (2, 6, True)
    for values, outcome in result.cases:
        assert outcome.settled_error == alone(spec, values)


def test_a_scheduler_that_is_not_there(spec, monkeypatch):
    module("distributed")
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(duio.BoardError, match="No Dask scheduler answers"):
            duio.sweep(spec, LOSS, dask=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Nothing is varied"),
        (["--vary", "faults.los=0,1"], "loss"),
        (["--vary", "faults.loss"], "gives no values"),
        (["--vary", "faults.loss="], "no list of values"),
        (["--vary", "faults.loss=0:1:0.1"], "FIRST:LAST:COUNT"),
        (["--vary", "period=1", "--vary", "period=2"], "given twice"),
        (["--vary", "period=1", "--set", "period=2"], "both set and varied"),
        (["--vary", "period=1:2:999", "--seeds", "999"], "over the limit"),
        (["--seeds", "0"], "no list of values"),
        (["--seeds", "many"], "scenario.seed"),
        (["--seeds", "2", "--jobs", "0"], "1 or more"),
        (["--seeds", "2", "--board", "toaster"], "toaster"),
        (["--seeds", "2", "--numbers", "float8"], "float8"),
    ],
)
def test_a_mistake_is_no_finding(options, message, spec, tmp_path):
    command = ["sweep", str(spec), "-o", str(tmp_path / "out"), "--json", *options]
    run = CliRunner().invoke(app, command)
    assert run.exit_code == 2
    assert message in json.loads(run.stdout)["error"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["table.csv", "map.png", "journal.jsonl"])
def test_a_users_file_is_left_alone(name, spec, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(duio.InputError, match="did not generate"):
        duio.sweep(spec, LOSS, output=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,0.1", [0, 0.1]),
        ("implicit, routed", ["implicit", "routed"]),
        ("0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("[1, 2],[3, 4]", [[1, 2], [3, 4]]),
        ("a.mat:A,b.mat:A", ["a.mat:A", "b.mat:A"]),
    ],
)
def test_values_as_users_type_them(text, values):
    assert _values(text) == values


def test_the_map_puts_each_case_in_its_place():
    axes = {"a": [1, 2], "b": ["x", "y"], "c": [0.1, 0.2, 0.3], "scenario.seed": [0, 1]}
    cases = [Case({}, Outcome("fail" if k == 15 else "pass", "", k)) for k in range(24)]
    found = Sweep(axes, cases, 0, 0).map()
    assert (found.rows, found.across) == (["1, x", "1, y", "2, x", "2, y"], "c")
    assert [cell.text for cell in found.cells[2]] == [
        *("pass 2/2\n13", "mixed 1/2\n15", "pass 2/2\n17")
    ]
