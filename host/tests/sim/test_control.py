"""The law on the nodes, against python-control, sine waves and the law on the host."""

import json
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio_codegen.control import Mode
from outside import module, tool

CARS_FILE = Path(__file__).parents[3] / "examples/cars/spec.toml"
CARS = tomllib.loads(CARS_FILE.read_text())
A, B = np.array([[0, 1, 0], [4.0, -0.2, 0], [0, 1, -1]]), np.array([[0, 0], [1.0, 0], [0, 1]])
UPRIGHT = {
    "name": "upright",
    "period": 0.01,
    "plant": {"A": A, "B": B, "input_bound": 20},
    "node": [
        {"name": "a", "C": [[1, 0, 0]], "known_inputs": ["u1"]},
        {"name": "b", "C": [[0, 0, 1]], "known_inputs": ["u2"]},
    ],
    "network": {"links": [["a", "b"]]},
    "design": {"scheme": "kalman", "noise": 0.001, "process_noise": 0.01},
    "control": {"law": "feedback", "K": [[8.2, 4, 0.1], [0.1, 0.2, 0.4]]},
    "scenario": {"duration": 6, "x0": [0.1, 0, 0.5]},
    "check": {"settle": 3, "tolerance": 0.01},
}


def with_keys(spec, **keys):
    return duio.design(spec, overrides={k.replace("__", "."): value for k, value in keys.items()})


def three_cars(**keys):
    """The leader stops from 25 m/s at 8 m/s^2, at t = 5 s."""
    noise = {k: v for k, v in CARS["scenario"]["noise"].items() if k[-1] not in "456"}
    usual = {
        "platoon__vehicles": 3,
        "scenario__noise": noise,
        "scenario__duration": 10,
        "scenario__inputs": {"u1": {"speed": [[0, 25], [5, 25], [8.125, 0]]}},
        "check": {"settle": 4, "tolerance": 100, "least_gap": 1},
    }
    return with_keys(CARS, **usual | keys)


def test_feedback_gives_minus_k_xhat_and_holds_an_unstable_plant():
    K = module("control").lqr(A, B, np.eye(3), np.eye(2))[0]
    design = with_keys(UPRIGHT, control__K=K, control__limits=[[-1, 20], [-20, 20]])
    result = duio.simulate(design)
    history, runs = result.history, (result.history.mode == Mode.NORMAL).all(axis=1)
    assert result.passed
    assert not history.u[: np.argmax(history.mode.any(axis=1))].any()
    wanted = -np.einsum("in,tin->ti", K, history.xhat).clip(-20, [1, 20])
    assert history.u[runs] == pytest.approx(wanted[runs], abs=1e-5)
    assert history.u[:, 0].min() == -1
    assert np.abs(history.x[-1]).max() < 0.003
    Ad, Bd, *_ = signal.cont2discrete((A, B, np.eye(3), 0 * B), 0.01)
    slowest = np.abs(np.linalg.eigvals(Ad - Bd @ K)).max()
    # The poles of law and observer separate exactly only if every node knows every input.
    nodes = [node | {"known_inputs": ["u1", "u2"]} for node in UPRIGHT["node"]]
    known = with_keys(UPRIGHT | {"node": nodes}, control__K=K)
    assert known.closed_loop.radius == pytest.approx(max(slowest, known.radius), abs=1e-6)


@pytest.mark.parametrize("delay", [0.1, 0.4])
def test_the_analysis_tells_which_delay_the_loop_bears(delay):
    design = with_keys(UPRIGHT, plant__delay={"u1": delay}, scenario__duration=8)
    result = duio.simulate(design)
    assert design.closed_loop.stable == (np.abs(result.history.x[-100:]).max() < 0.01)
    assert design.closed_loop.stable == (delay < 0.2)
    assert result.part("convergence").passed or delay > 0.2, "the observer knows the delay"


@pytest.mark.parametrize(("rule", "command"), [(None, 0), (-0.25, -0.25), ("hold", None)])
def test_a_command_does_what_is_stated_while_its_estimates_are_not_valid(rule, command):
    faults = {"sensor": [{"node": "a", "missing": 1, "start": 1}]}
    keys = {"design__alert_limit": 0.15, "scenario__duration": 3, "faults": faults}
    history = duio.simulate(with_keys(UPRIGHT, control__if_invalid=rule, **keys)).history
    first = np.argmax(history.mode[:, 0] == Mode.INVALID)
    assert 1 < history.t[first] < 3
    assert (history.u[first:, 0] == (history.u[first - 1, 0] if rule == "hold" else command)).all()


def test_a_function_may_be_the_controller():
    K = np.array(UPRIGHT["control"]["K"])

    def law(t, xhat, valid):
        return {"u1": -K[0] @ xhat[0] * valid[0].all(), "u2": -K[1] @ xhat[1] * valid[1].all()}

    own, board = duio.simulate(UPRIGHT | {"control": {"law": law}}), duio.simulate(UPRIGHT)
    assert own.history.x == pytest.approx(board.history.x, abs=1e-4)
    with pytest.raises(duio.InputError, match=r"control.law: .*f\(t, xhat, valid\)"):
        duio.simulate(UPRIGHT | {"control": {"law": lambda t, xhat, valid: [1, 2, 3]}})


@pytest.mark.slow
def test_the_paper_s_law_on_the_nodes_is_that_on_the_host():
    spec = {
        "period": 0.01,
        "platoon": {"vehicles": 3, "length": 4},
        "scenario": {"duration": 8, "inputs": {"u1": {"amplitude": 2, "omega": 1}}},
        "check": {"settle": 7, "tolerance": 1},
    }
    host = duio.simulate(with_keys(spec, scenario__control={}))
    nodes = duio.simulate(spec | {"control": {"law": "paper"}}, numbers="fixed32")
    assert nodes.passed
    assert nodes.history.x == pytest.approx(host.history.x, abs=0.05)
    assert -np.diff(nodes.history.x[-1, ::3]) == pytest.approx(24, abs=0.2)


@pytest.mark.slow
def test_cars_stop_without_reversing_after_their_delay_and_drive_off(tmp_path):
    steps = {"u1": {"steps": [[5, -8], [14, 1]]}}
    design = three_cars(scenario__inputs=steps, scenario__duration=20)
    result = duio.simulate(design, trace=tmp_path / "t.csv", report=tmp_path / "r.html")
    x, t = result.history.x, result.history.t
    assert result.passed, result.parts
    assert t[np.argmax(x[:, 2] < 0)] == pytest.approx(5.22)
    assert x[:, 1::3].min() > -1e-9
    assert np.ptp(x[(t > 10) & (t < 14), 0]) < 1e-6
    assert x[-1, 1::3].min() > 4
    gaps, figures = -np.diff(x[:, ::3]) - 4, result.part("spacing").figures
    assert gaps[0] == pytest.approx(2 + 0.6 * 21)
    assert figures["least_gap"] == gaps.min()
    assert figures["time_to_collision"] == pytest.approx(1 / (np.diff(x[:, 1::3]) / gaps).max())
    assert "car3:mode" in (tmp_path / "t.csv").read_text().partition("\n")[0]
    assert all(title in (tmp_path / "r.html").read_text() for title in ("Modes", "to collision"))
    closer = duio.simulate(three_cars(check__least_gap=5))
    assert closer.part("spacing").reason.startswith("Too close")


def lost(*outputs):
    return [{"node": "car3", "outputs": list(outputs), "missing": 1, "start": 4}]


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("faults", "mode", "braking"),
    [
        ({"sensor": lost("g3", "dg3")}, Mode.POSITIONS, 1.3),
        ({"outage": [{"start": 4}]}, Mode.RADAR, 1.3),
        ({"sensor": lost("s3")}, Mode.NORMAL, 0.2),
        ({"sensor": lost("g3", "dg3"), "outage": [{"start": 4}]}, Mode.INVALID, 2.01),
    ],
)
def test_a_follower_falls_back_by_itself(faults, mode, braking):
    cruise = {"u1": {"speed": [[0, 25], [1, 25]]}}
    result = duio.simulate(
        three_cars(faults=faults, scenario__inputs=cruise, scenario__duration=14)
    )
    history = result.history
    assert (history.mode[history.t > 7, 2] == mode).all()
    assert result.part("spacing").figures["hardest_braking"] < braking
    assert (history.x[-1, 3] - history.x[-1, 6] > 24) == (mode != Mode.NORMAL)


@pytest.mark.campaign
@pytest.mark.parametrize(
    "faults",
    [{"outage": [{"start": 4.8}]}, {"loss": 0.3, "burst": 3}, {"sensor": lost("g3", "dg3")}],
)
def test_a_hard_stop_with_a_fault_leaves_a_gap(faults):
    assert duio.simulate(three_cars(faults=faults), numbers="fixed32").part("spacing").passed


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("shared", "omega", "delay"), [(False, 0.7, 0), (True, 1.5, 0), (True, 1, 0.06)]
)
def test_sine_waves_grow_along_the_string_as_the_design_says(shared, omega, delay):
    design = three_cars(
        network__share_inputs=shared,
        faults__delay=delay,
        design__noise=three_cars().system.settings.noise,
        scenario__noise=0,
        scenario__duration=50,
        scenario__inputs={"u1": {"amplitude": 0.3, "omega": omega}},
    )
    history, string = duio.simulate(design).history, design.closed_loop.strings[shared]
    t = history.t[late := history.t > 32]
    basis = np.column_stack([np.sin(omega * t), np.cos(omega * t)])
    sizes = np.hypot(*np.linalg.lstsq(basis, history.x[late, 2::3])[0])
    predicted = [np.interp(omega, string.omega, gains) for gains in string.gains.T]
    assert sizes[1:] / sizes[:-1] == pytest.approx(predicted, rel=0.005)


@pytest.mark.slow
def test_design_gives_the_least_headway_with_and_without_shared_inputs(tmp_path):
    options = ["--json", "--plot", str(tmp_path / "gain.png"), "--set", "control.headway=0.3"]
    said = json.loads(CliRunner().invoke(app, ["design", str(CARS_FILE), *options]).stdout)
    assert 0.3 < said["control"]["least_headway"] <= 0.55
    assert 0.8 < said["control"]["without_shared_inputs"]["least_headway"] <= 1.2
    assert said["control"]["string_gain"] > 1
    assert any("not string stable" in warning for warning in said["warnings"])
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["kalman", "implicit", "routed"])
def test_shared_inputs_serve_any_plant_and_the_prediction_knows_it(scheme):
    masses = {"A": np.kron(np.eye(2), [[0, 1], [-1, -1]]), "B": np.kron(np.eye(2), [[0], [1]])}
    nodes = [
        {"name": f"n{k}", "C": np.eye(4)[[2 * k]], "known_inputs": [f"u{k + 1}"]} for k in (0, 1)
    ]
    inputs = {"input_size": 1, "input_time": 1}
    spec = {
        "period": 0.02,
        "plant": masses | {"input_bound": 10},
        "node": nodes,
        "network": {"links": [[0, 1]], "message_period": 0.2},
        "design": {"scheme": scheme, "decay": 2, "process_noise": 1e-4, **inputs},
        "scenario": {"duration": 400, "noise": 0.001, **inputs},
        "check": {"settle": 10, "tolerance": 100},
    }
    errors = []
    for shared in (False, True):
        design = with_keys(spec, network__share_inputs=shared)
        history = duio.simulate(design).history
        errors.append((history.xhat[300:, 0, 3] - history.x[300:, 3]).std())
        assert errors[-1] == pytest.approx(design.estimates(0)["x4"][0], rel=0.1)
    assert errors[1] < 0.9 * errors[0]


DESIGNS = {
    "cars": lambda: three_cars(faults={"loss": 0.2, "jitter": 0.05}, scenario__duration=9),
    "horizon": lambda: three_cars(
        platoon__horizon=1, platoon__sensors=["speed", "gap"], scenario__noise=0.05
    ),
    "routed": lambda: three_cars(
        design={"scheme": "routed"}, scenario__noise=0, faults__jitter=0.05
    ),
    "paper": lambda: three_cars(
        design={},
        control={"law": "paper"},
        network__message_period=0.02,
        scenario__noise=0,
        platoon__delay=0,
    ),
    "feedback": lambda: with_keys(
        UPRIGHT, plant__operating_point={"u1": 30, "x3": 7}, scenario__x0=[0.1, 0, 7.5]
    ),
}


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["fixed32", "float32"])
@pytest.mark.parametrize("name", DESIGNS)
def test_c_and_micropython_command_as_the_interpreter_does(name, numbers, tmp_path):
    tool("micropython")
    design = DESIGNS[name]()
    result = duio.hil(
        design, board={"*": "native", design.system.nodes[1].name: "micropython"}, numbers=numbers
    )
    assert result.part("equivalence").passed, result.part("equivalence")
    assert (result.history.mode[-1, 1:] > Mode.WAITING).all()
    folder = [*duio.generate(design, tmp_path, numbers=numbers).folders.values()][1]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-DDUIO_SELFTEST_MAIN"]
    flags += ["-fsanitize=undefined", "-fno-sanitize-recover"]
    subprocess.run([tool("gcc"), *flags, *folder.glob("*.c"), "-o", tmp_path / "test"], check=True)
    assert subprocess.run([tmp_path / "test"]).returncode == 0


@pytest.mark.slow
def test_the_application_drives_and_the_other_files_have_the_command(tmp_path):
    design = three_cars(faults__clock=[{"node": "car2", "phase": 0.007, "drift": 80}])
    result = duio.hil(design, app=True, capture=tmp_path / "bus.asc")
    assert result.passed, result.parts
    for kind in ("dbc", "a2l", "fmu", "gains"):
        if kind == "gains":
            duio.gains(design, tmp_path / "gains.json")
        else:
            duio.export(
                design, tmp_path / f"c.{kind}", format=kind, node=None if kind == "dbc" else "car2"
            )
    database = module("cantools").database.load_file(tmp_path / "c.dbc")
    frames = module("can").LogReader(tmp_path / "bus.asc")
    sent = [database.decode_message(f.arbitration_id, f.data).get("u2_next", 0) for f in frames]
    assert min(sent) == pytest.approx(result.history.u[:, 1].min(), abs=0.3)
    assert "car2.command.u2" in (tmp_path / "c.a2l").read_text()
    rows = module("fmpy").simulate_fmu(str(tmp_path / "c.fmu"), stop_time=1)
    assert {"command.u2", "mode"} <= set(rows.dtype.names)


@pytest.mark.slow
def test_a_saved_design_keeps_its_law_and_hashes_it(tmp_path):
    design = with_keys(UPRIGHT, plant__delay=0.02, network__share_inputs=True)
    path = duio.save_design(design, tmp_path / "design.json")
    keys = {"plant.delay": 0.02, "network.share_inputs": True}
    saved = duio.design(UPRIGHT, overrides=keys, saved=path)
    runs = [duio.simulate(own, numbers="fixed32") for own in (design, saved)]
    assert np.array_equal(*(run.history.u for run in runs))
    assert saved.closed_loop.radius == pytest.approx(design.closed_loop.radius)
    keys["control.limits"] = [-5, 5]
    other = duio.simulate(duio.design(UPRIGHT, overrides=keys), numbers="fixed32")
    assert other.nodes[0].design_hash != runs[0].nodes[0].design_hash
    with pytest.raises(duio.InputError, match=r"control\.limits"):
        duio.design(UPRIGHT, overrides=keys, saved=path)


@pytest.mark.parametrize(
    ("spec", "key", "value", "said"),
    [
        (UPRIGHT, "control.K", [[1, 2]], "control.K: is 1 x 2"),
        (UPRIGHT, "control.kp", 1, 'is for law = "headway"'),
        (UPRIGHT, "control.law", "pid", "not a choice"),
        (UPRIGHT, "control", {"law": "headway"}, r"for a \[platoon\]"),
        (UPRIGHT, "control.limits", [3, -3], "low below high"),
        (UPRIGHT, "control.limits", [-30, 3], "beyond input_bound"),
        (UPRIGHT, "node.b.known_inputs", [], "'u2', which no node knows"),
        (UPRIGHT, "plant.delay", 0.015, "multiple of period"),
        (CARS, "platoon.commands", "none", "know their own commands"),
        (CARS, "control.headway", 2, "up to fallback_headway"),
        (CARS, "scenario.control", {}, "both close the loop"),
    ],
)
def test_a_wrong_table_is_named(spec, key, value, said):
    with pytest.raises(duio.InputError, match=said):
        duio.design(spec, overrides={key: value})
