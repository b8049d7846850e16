"""MicroPython's stand-alone application: in real time over UDP, and in virtual time on ESP-NOW."""

import json
import os
import runpy
import shutil
import socket
import statistics
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import duio
from outside import tool
from platoon_benchmark import platoon

ROBOTS = Path(__file__).with_name("robots")
Vehicles = runpy.run_path(str(ROBOTS / "vehicles.py"))["Vehicles"]
SMALL, FULL_SIZE = (1.0, 0.3, 0.5), (20.0, 2.0, 30.0)  # speed, size of the input, spacing


def designed(motion, **options):
    inputs = {"all": {"amplitude": motion[1], "omega": 1, "phase_step": -0.3}}
    scenario = {"x0": Vehicles(*motion).state(0), "inputs": inputs}
    return duio.design(platoon(duration=9.0, settle=4.0, scenario=scenario, **options))


def lock_step(design, numbers):
    return max(node.settled_error for node in duio.simulate(design, numbers=numbers).nodes)


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in held:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in held]


@pytest.mark.slow
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_four_processes_converge_over_udp_after_staggered_starts_and_a_reboot(numbers, tmp_path):
    program, design = tool("micropython"), designed(SMALL, period=0.02)
    folders = duio.generate(design, tmp_path, lang="micropython", numbers=numbers).folders
    addresses = {n: f"127.0.0.1:{port}" for n, port in zip(folders, free_ports(4), strict=True)}
    epoch = time.time_ns()
    settings = f"ADDRESSES = {addresses}\nEPOCH_NS = {epoch}\nMOTION = {SMALL}\n"
    for folder in folders.values():
        shutil.copytree(ROBOTS, folder, dirs_exist_ok=True)
        (folder / "duio_settings.py").write_text(settings)

    def rows(name):
        lines = (folders[name] / "log").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("[")]

    def wait_for(name, count):
        deadline = time.monotonic() + 60
        while len(rows(name)) < count:
            assert time.monotonic() < deadline, (folders[name] / "log").read_text()
            time.sleep(0.05)

    with ExitStack() as stack:

        def boot(name):
            main = f"import duio_app, platoon_{name}; duio_app.main(platoon_{name})"
            with (folders[name] / "log").open("w") as log:
                options = {"cwd": folders[name], "stdout": log, "stderr": log}
                process = stack.enter_context(subprocess.Popen([program, "-c", main], **options))
            stack.callback(process.kill)
            wait_for(name, 15)
            return process

        processes = {name: boot(name) for name in ("car3", "car1", "car4", "car2")}
        wait_for("car2", 50)
        processes["car2"].kill()
        time.sleep(0.5)
        boot("car2")
        wait_for("car2", 350)
    settled = rows("car2")[200][0]
    errors = [[error for t, error in rows(name) if t >= settled] for name in folders]
    valid = [[error for error in own if error is not None] for own in errors]
    median, reference = max(map(statistics.median, valid)), lock_step(design, numbers)
    worst = max(map(max, valid))
    print(f"{numbers}: median {median:.4f}, worst {worst:.4f}, lock-step {reference:.4f}")
    # A busy computer delays some steps, so the worst error is held in virtual time, below.
    assert all(len(own) > len(every) / 2 for own, every in zip(valid, errors, strict=True))
    assert median < 3 * reference


def in_virtual_time(design, folder, numbers="float32", **changes):
    folders = duio.generate(design, folder, lang="micropython", numbers=numbers).folders
    options = {"motion": FULL_SIZE, "duration": 9, "settle": 4, "loss": 0, "jitter": 0, "stall": 0}
    options |= {"addressed": True, "dropouts": False, "bad_buffer": 0} | changes
    environment = os.environ | {"MICROPYPATH": os.pathsep.join(map(str, folders.values()))}
    words = [tool("micropython"), ROBOTS / "virtual_air.py", json.dumps(options)]
    run = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    return json.loads(run.stdout.splitlines()[-1])


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("scheme", "numbers", "tables", "changes", "tolerance"),
    [
        ("implicit", "float32", {}, {}, 0.4),
        ("implicit", "fixed32", {"network": {"message_period": 0.05}}, {"addressed": False}, 2.0),
        ("routed", "fixed32", {}, {"addressed": False}, 0.1),
        ("kalman", "float32", {}, {"dropouts": True}, 0.1),
        # To date by arrival would put 0.4 m on a packet that is 20 ms late.
        ("routed", "float32", {}, {"jitter": 0.02, "loss": 0.05}, 0.2),
    ],
)
def test_drifting_clocks_that_wrap(scheme, numbers, tables, changes, tolerance, tmp_path):
    design = designed(FULL_SIZE, design={"scheme": scheme}, **tables)
    run = in_virtual_time(design, tmp_path, numbers, **changes)
    worst, reference = max(run["worst"]), lock_step(design, numbers)
    print(f"{scheme}, {numbers}, {changes}: stand-alone {worst:.4f}, lock-step {reference:.4f}")
    assert worst < tolerance
    for counts in run["counts"]:
        assert (counts["missed"], counts["restarts"], counts["unsent"]) == (0, 0, 0)
        assert (counts["ignored"] > 0) == ("addressed" in changes)


@pytest.mark.slow
def test_the_dates_follow_clocks_that_have_drifted_far_apart(tmp_path):
    design = designed(SMALL, period=0.1, design={"scheme": "routed"})
    run = in_virtual_time(design, tmp_path, motion=(20, 0, 30), duration=100, settle=97)
    assert max(run["worst"]) < 0.1  # By then the clocks are 20 ms apart, which is 0.4 m.


@pytest.mark.parametrize(("stall", "missed", "restarts"), [(0.105, 10, 0), (0.5, 0, 1)])
def test_a_stall_is_made_up_or_started_again(stall, missed, restarts, tmp_path):
    design = designed(FULL_SIZE, design={"scheme": "routed"})
    run = in_virtual_time(design, tmp_path, stall=stall, duration=6)
    assert run["counts"][1]["missed"] == pytest.approx(missed, abs=1)
    assert run["counts"][1]["restarts"] == restarts
    assert max(run["worst"]) < 0.1


def test_a_radio_whose_buffer_has_lost_its_place_is_started_again(tmp_path):
    design = designed(FULL_SIZE, design={"scheme": "routed"})
    run = in_virtual_time(design, tmp_path, bad_buffer=2, duration=6)
    assert run["bad_reads"] == 4
    assert max(run["worst"]) < 0.1
