"""The verdict can fail, and says why, with the right exit status."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

import duio
from boards.command_line import drafted
from duio.boards import LineOptions, emulate, find_board
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from duio.spec import read_series, template
from outside import heed_ctrl_c, tool

QUICK = ["--set", "period=0.01", "--set", "check.settle=2", "--set", "check.tolerance=0.3"]
ENDLESS = [*QUICK, "--set", "scenario.duration=3000", "--trace", "trace.csv"]


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text(template("platoon"))
    return tmp_path / "spec.toml"


@contextmanager
def boards(spec, alter=lambda firmware: firmware, period=0.01):
    design = duio.design(spec, overrides={"period": period})
    images = [alter(firmware_of(design.system, p, "c")) for p in programs_in(design, "float32")]
    with emulate([(find_board("virtual-m4f"), image) for image in images], LineOptions()) as ports:
        yield ports


def start(*arguments, ports=()):
    named = [f"--port=car{k + 1}={port}" for k, port in enumerate(ports)]
    command = [sys.executable, "-m", "duio", "hil", "spec.toml", *arguments, *named]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    )


def finish(process):
    out, err = process.communicate(timeout=200)
    assert "Traceback" not in err
    return process.returncode, out, err


def wait_for_ticks(folder):
    deadline = time.monotonic() + 200
    while drafted(folder) <= 100_000:
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_boards_on_ports_are_found_by_their_handshake(spec):
    with boards(spec) as ports:
        listed = [f"--port={port}" for port in reversed(ports[1:])]
        status, out, err = finish(start(*QUICK, "--json", *listed))
    result = json.loads(out)
    assert (status, result["passed"]) == (0, True)
    assert [node["port"] for node in result["nodes"][1:]] == ports[1:]
    assert [node["emulated"] for node in result["nodes"]] == [True, False, False, False]
    assert "At 115200 baud a UART carries" in err


@pytest.mark.slow
def test_a_wrong_gain_in_one_image_fails_equivalence_alone(spec):
    def alter(firmware):
        if firmware.node != "car3":
            return firmware
        text = firmware.sources["platoon_car3.c"]
        assert "(0.01f * " in text
        wrong = text.replace("(0.01f * ", "(0.010001f * ")
        return replace(firmware, sources={**firmware.sources, "platoon_car3.c": wrong})

    with boards(spec, alter) as ports:
        status, out, _ = finish(start(*QUICK, ports=ports))
    assert status == 1
    assert "PASS convergence" in out
    assert "FAIL equivalence: car3 differs from the reference interpreter" in out
    assert "car2 differs" not in out


@pytest.mark.slow
def test_swapped_ports_are_refused_by_name(spec):
    with boards(spec) as ports:
        status, _, err = finish(start(*QUICK, ports=[ports[1], ports[0], *ports[2:]]))
    assert status == 3
    assert "answers as car2, not car1" in err


@pytest.mark.slow
def test_a_stale_board_is_refused_by_name(spec):
    with boards(spec, period=0.02) as ports:
        status, _, err = finish(start(*QUICK, ports=ports))
    assert status == 3
    assert "Node car1" in err
    assert "stale firmware" in err


@pytest.mark.slow
def test_a_board_killed_mid_run_leaves_the_trace_so_far(spec):
    with boards(spec) as ports:
        process = start(*ENDLESS, "--json", ports=ports)
        wait_for_ticks(spec.parent)
        os.kill(ports[2].pid, signal.SIGKILL)
        status, out, err = finish(process)
    assert status == json.loads(out)["exit_status"] == 3
    assert "Node car3" in err
    assert f"{len(read_series('trace.csv').t)} ticks, is in trace.csv" in err


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_trace_and_leaves_no_process(spec, stop):
    process = start(*ENDLESS)
    wait_for_ticks(spec.parent)
    children = subprocess.check_output([tool("pgrep"), "-P", str(process.pid)]).split()
    process.send_signal(stop)
    status, _, err = finish(process)
    assert status == 130
    assert "Interrupted" in err
    assert len(read_series("trace.csv").t) > 50
    assert sorted(path.name for path in spec.parent.iterdir()) == ["spec.toml", "trace.csv"]
    assert len(children) >= 4
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(int(child), 0)


@pytest.mark.slow
def test_a_tolerance_that_is_too_tight_fails_convergence_alone(spec):
    status, out, _ = finish(start(*QUICK, "--set", "check.tolerance=0.01"))
    assert status == 1
    assert "FAIL convergence" in out
    assert "PASS equivalence" in out


@pytest.mark.slow
def test_an_unstable_design_runs_and_fails(spec):
    status, out, err = finish(start(*QUICK, "--set", "design.scheme=explicit"))
    assert status == 1
    assert "FAIL convergence: The estimates diverged" in out
    assert "PASS equivalence" in out
    assert "unstable at a period of 0.01 s" in err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v2", "a3", "u4"])
def test_a_range_that_is_too_small_is_named(spec, name):
    fixed = ["--board", "virtual-m0", "--numbers", "fixed32", "--set", f"ranges.{name}=1"]
    status, out, _ = finish(start(*QUICK, *fixed))
    assert status == 1
    assert f"FAIL saturation: Saturated: {name} " in out
    assert "PASS equivalence" in out
