"""Operating points, outputs that wrap, raw counts, and a feedthrough of the same row."""

import copy
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import duio
from duio.synthesis.sampled.turns import turns_of
from outside import module, tool

ROOT = Path(__file__).parents[3]
COUNTS = 4096 / (2 * np.pi)
HEATER = {
    "name": "heater",
    "period": 1,
    "plant": {
        "A": [[-0.02, 0], [0.1, -0.1]],
        "B": [[0.01, 0.02], [0, 0]],
        "states": ["block", "probe"],
        "inputs": ["power", "draught"],
        "input_bound": 70,
        "operating_point": {"all": 45, "power": 30, "draught": 5, "ohms": 117.3},
    },
    "node": [
        {"name": "oven", "C": [[0, 1]], "outputs": ["reading"], "known_inputs": ["power"]},
        {"name": "panel", "C": [[0.385, 0]], "outputs": ["ohms"], "known_inputs": ["draught"]},
    ],
    "network": {"links": [["oven", "panel"]], "max_delay": 3},
    "design": {"scheme": "kalman", "noise": 0.01},
    "scenario": {
        "duration": 300,
        "noise": 0.01,
        "x0": {"block": 47},
        "inputs": {"power": {"offset": 30, "steps": [[150, 10]]}},
    },
    "check": {"settle": 100, "tolerance": 0.3},
}
WHEEL = {
    "name": "wheel",
    "period": 0.001,
    "plant": {
        "A": [[0, 1], [0, -1]],
        "B": [[0], [50]],
        "states": ["angle", "speed"],
        "inputs": ["current"],
        "input_bound": 10,
        "modulus": {"counts": 65536},
    },
    "node": [
        {"name": "hub", "C": [[COUNTS, 0]], "outputs": ["counts"], "known_inputs": ["current"]}
    ],
    "design": {"scheme": "kalman", "process_noise": {"angle": 0.0001, "speed": 0.5}},
    "scenario": {
        "duration": 2,
        "noise": 0.29,
        "x0": [0, 200],
        "inputs": {"current": {"offset": 4, "amplitude": 1, "hz": 0.5}},
    },
    "check": {"settle": 0.5, "tolerance": {"angle": 0.002, "speed": 0.2}},
}
SHAFT = tomllib.loads((ROOT / "examples/shaft/spec.toml").read_text()) | {"faults": {}}
SHAFT["check"] = {"settle": 0.3, "tolerance": {"all": 0.6, "angle1": 0.004, "angle2": 0.004}}
BATTERY = {
    "name": "cell",
    "period": 1,
    "plant": {
        "A": [[-1e-5, 0], [0, -0.05]],
        "B": [[-1e-4], [0.001]],
        "states": ["charge", "drop"],
        "inputs": ["amps"],
        "input_bound": 10,
        "operating_point": {"charge": 0.6, "volts": 3.7},
    },
    "node": [
        {
            "name": "bms",
            "C": [[0.8, -1]],
            "D": [[-0.05]],
            "outputs": ["volts"],
            "known_inputs": ["amps"],
            "same_row": True,
        }
    ],
    "design": {"scheme": "kalman", "noise": 0.001},
    "scenario": {
        "duration": 200,
        "x0": {"charge": 0.55},
        "inputs": {"amps": {"amplitude": 4, "omega": 1.3}},
    },
    "check": {"settle": 100, "tolerance": 0.001},
}


def with_keys(spec, **keys):
    return duio.design(spec, overrides={k.replace("__", "."): value for k, value in keys.items()})


def exact_run(spec, x0, u):
    """The absolute states, by SciPy's matrix exponential."""
    plant, system = spec["plant"], duio.design(spec).system
    A, B = np.array(plant["A"]), np.array(plant["B"])
    step = linalg.expm(np.block([[A, B], [np.zeros((B.shape[1], sum(B.shape)))]]) * spec["period"])
    x = [np.array(x0, float)]
    for row in u[:-1]:
        x.append(
            system.point.x
            + step[: len(A)] @ np.append(x[-1] - system.point.x, row - system.point.u)
        )
    return np.array(x)


def write_log(path, **columns):
    np.savetxt(
        path,
        np.column_stack([*columns.values()]),
        "%.12g",
        ",",
        header=",".join(columns),
        comments="",
    )
    return path


def test_a_run_about_an_operating_point_is_the_run_about_zero_moved_there(tmp_path):
    about_zero = copy.deepcopy(HEATER)
    del about_zero["plant"]["operating_point"]
    about_zero["scenario"] |= {"x0": {"block": 2}, "inputs": {"power": {"steps": [[150, 10]]}}}
    moved, plain = duio.simulate(HEATER, trace=tmp_path / "t.csv"), duio.simulate(about_zero)
    assert moved.passed
    assert moved.history.xhat - 45 == pytest.approx(plain.history.xhat, abs=1e-9)
    assert moved.history.u[-1].tolist() == [40, 5]
    assert moved.history.x == pytest.approx(exact_run(HEATER, [47, 45], moved.history.u))
    last = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True, deletechars="")[-1]
    assert [last["block"], last["oven.block"], last["panel.power"]] == pytest.approx(
        [49.7, 49.7, 40], abs=1.5
    )


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["fixed32", "float32"])
@pytest.mark.parametrize("name", ["heater", "shaft", "battery", "paper", "wheel"])
def test_c_and_micropython_give_the_interpreter_s_results(name, numbers, tmp_path):
    tool("micropython")
    faults = {"faults__loss": 0.1, "faults__jitter": 2 * (0.001 if name == "shaft" else 1)}
    design = {
        "heater": lambda: with_keys(HEATER, **faults),
        "paper": lambda: with_keys(
            HEATER,
            design__scheme="implicit",
            design__decay=0.05,
            node__panel__known_inputs=["power", "draught"],
        ),
        "shaft": lambda: with_keys(SHAFT, scenario__duration=0.7, **faults),
        "battery": lambda: duio.design(BATTERY),
        "wheel": lambda: with_keys(WHEEL, scenario__duration=0.7),
    }[name]()
    for board in ("native", "micropython"):
        result = duio.hil(design, board=board, numbers=numbers)
        assert result.passed, result.parts
    folder = next(iter(duio.generate(design, tmp_path, numbers=numbers).folders.values()))
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-DDUIO_SELFTEST_MAIN"]
    subprocess.run([tool("gcc"), *flags, *folder.glob("*.c"), "-o", tmp_path / "test"], check=True)
    assert subprocess.run([tmp_path / "test"]).returncode == 0


RAW_PROGRAM = r"""
#include <stdio.h>
#include "heater_oven.h"
int main(void)
{
    static heater_oven_t node;
    heater_oven_init(&node, 0u);
    printf("%g ", (double)heater_oven_x_to_float(0u, node.x[0]));
    for (int k = 0; k < 400; k++) {
        const int32_t y = heater_oven_shifted(50 * 16, HEATER_OVEN_FRAC_Y_READING - 4, false);
        const int32_t u = heater_oven_u_from_int(HEATER_OVEN_U_POWER, 40);
        heater_oven_step(&node, &y, &u);
    }
    printf("%d ", (int)heater_oven_shifted(node.x[1], 4 - HEATER_OVEN_FRAC_X_PROBE, false));
    const int32_t cases[][3] = { {-5, -1, 0}, {-7, -2, 0}, {-3, 40, 0}, {3, 31, 1}, {9, -40, 0} };
    for (int k = 0; k < 5; k++) {
        printf("%d ", (int)heater_oven_shifted(cases[k][0], cases[k][1], cases[k][2]));
    }
    return 0;
}
"""


def test_the_c_takes_a_driver_s_counts_and_gives_absolute_values(tmp_path):
    folder = duio.generate(HEATER, tmp_path, numbers="fixed32").folders["oven"]
    (tmp_path / "main.c").write_text(RAW_PROGRAM)
    sources = [tmp_path / "main.c", folder / "heater_oven.c", "-fsanitize=undefined", "-I", folder]
    subprocess.run(
        [tool("gcc"), *sources, "-fno-sanitize-recover", "-o", tmp_path / "run"], check=True
    )
    printed = subprocess.check_output([tmp_path / "run"]).split()
    assert list(map(float, printed)) == [45, 50 * 16, -2, -2, 1 - 2**31, -(2**31), 0]


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["fixed32", "float32"])
def test_the_dbc_the_a2l_and_the_fmu_are_in_absolute_units(numbers, tmp_path):
    design = with_keys(HEATER, ranges__block=16)
    result = duio.hil(design, board="native", numbers=numbers, app=True, capture=tmp_path / "b.asc")
    for kind in ("dbc", "a2l", "fmu"):
        node = None if kind == "dbc" else "oven"
        duio.export(design, tmp_path / f"h.{kind}", format=kind, numbers=numbers, node=node)
    last = list(module("can").LogReader(tmp_path / "b.asc"))[-1]
    sent = (
        module("cantools")
        .database.load_file(tmp_path / "h.dbc")
        .decode_message(last.arbitration_id, last.data)
    )
    assert sent["block"] == pytest.approx(result.history.xhat[-2, 1, 0], abs=1e-5)
    assert "29.0 61.0" in " ".join((tmp_path / "h.a2l").read_text().split())
    rows = module("fmpy").simulate_fmu(str(tmp_path / "h.fmu"), stop_time=50, output_interval=1)
    assert rows["x.block"] == pytest.approx(45)


def test_a_true_plant_that_is_a_function_gets_absolute_values():
    def heater(t, x, u):
        return [-0.02 * (x[0] - 45) + 0.01 * (u[0] - 30) + 0.02 * (u[1] - 5), 0.1 * (x[0] - x[1])]

    own = duio.simulate(with_keys(HEATER, scenario__plant=heater))
    assert own.history.x == pytest.approx(duio.simulate(HEATER).history.x)


def test_a_log_is_absolute_and_an_offset_suggests_the_operating_point(tmp_path):
    u = np.column_stack([30 + 10 * (np.arange(600) > 200), np.full(600, 5)])
    x, rng = exact_run(HEATER, [46, 45], u), np.random.default_rng(0)
    y = np.column_stack([x[:, 1], 117.3 + 0.385 * (x[:, 0] - 45)]) + rng.normal(0, 0.01, x.shape)
    log = write_log(
        tmp_path / "l.csv",
        t=np.arange(600),
        reading=y[:, 0],
        ohms=y[:, 1],
        power=u[:, 0],
        draught=u[:, 1],
    )
    result = duio.replay(HEATER, log)
    assert result.passed
    assert result.history.xhat[100:, 0] == pytest.approx(x[100:], abs=0.1)
    without = copy.deepcopy(HEATER)
    del without["plant"]["operating_point"]
    result = duio.replay(without, log)
    assert not result.passed
    assert any("plant.operating_point" in text and "bias" in text for text in result.warnings)


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["fixed32", "float32"])
@pytest.mark.parametrize("spec", [WHEEL, SHAFT], ids=["wheel", "shaft"])
def test_a_node_runs_for_long_at_the_accuracy_of_its_first_seconds(spec, numbers):
    """Without a modulus, the wheel's speed is 4.5 rad/s off by then."""
    result = duio.simulate(with_keys(spec, scenario__duration=300), numbers=numbers)
    assert result.passed, result.parts
    assert result.history.xhat[-1, 0, 0] > 20_000
    error = np.abs(result.history.xhat - result.history.x[:, None])[20:]
    assert error[-1000:].std(axis=0) == pytest.approx(error[:1000].std(axis=0), rel=0.3)


@pytest.mark.slow
def test_the_node_itself_stays_within_a_turn_and_is_given_wrapped_readings(tmp_path):
    design = with_keys(SHAFT, scenario__duration=1.2)
    duio.hil(design, board="native", app=True, capture=tmp_path / "b.blf")
    duio.export(design, tmp_path / "s.dbc", format="dbc")
    database = module("cantools").database.load_file(tmp_path / "s.dbc")
    frames = module("can").LogReader(tmp_path / "b.blf")
    angles = [database.decode_message(f.arbitration_id, f.data)["angle1"] for f in frames]
    assert [min(angles), max(angles)] == pytest.approx([-16 * np.pi, 16 * np.pi], abs=0.2)


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
def test_an_angle_wraps_in_every_scheme_through_a_reboot_and_an_outage(scheme):
    plant = {"A": np.kron(np.eye(2), [[0, 1], [0, -1]]), "B": np.kron(np.eye(2), [[0], [1]])}
    spec = {
        "period": 0.01,
        "plant": plant | {"input_bound": 20, "modulus": {"all": 2 * np.pi}},
        "node": [
            {"name": "a", "C": [[1, 0, 0, 0]], "known_inputs": ["u1"]},
            {"name": "b", "C": [[0, 0, 1, 0]], "known_inputs": ["u2"]},
        ],
        "network": {"links": [["a", "b"]]},
        "design": {"scheme": scheme},
        "scenario": {
            "duration": 12,
            "x0": [100, 5, -3, -8],
            "inputs": {"u1": 5, "u2": {"offset": -8, "amplitude": 1, "omega": 1}},
        },
        "faults": {"reboot": [{"node": "b", "at": 4}], "outage": [{"start": 7, "end": 8}]},
        "check": {"settle": 2, "tolerance": 0.1, "recovery": 2},
    }
    if scheme == "kalman":  # It trusts the model, and forgets its start as slowly as that does.
        spec["check"]["settle"] = 6
    for numbers in ("float32", "fixed32"):
        result = duio.simulate(spec, numbers=numbers)
        assert result.passed, result.parts


@pytest.mark.parametrize(
    ("C", "modulus", "turn"),
    [
        ([[1, 0], [3, 0]], {"all": 360}, 360),
        ([[2, 0], [3, 0]], {"all": 60}, 60),
        ([[1, 0], [1, 0]], {"a": 100, "b": 40}, 200),
        ([[1, 0], [1, 0]], {"a": 100}, None),
        ([[1, 0], [2**0.5 + 1e-4, 0]], {"all": 1}, None),
    ],
)
def test_a_turn_is_the_least_shift_that_no_output_shows(C, modulus, turn):
    nodes = [{"name": "n", "C": C, "outputs": ["a", "b"]}]
    system = duio.make_system(
        ([[0, 1], [0, -1]], [[0], [1]]), nodes, period=1, input_bound=1, modulus=modulus
    )
    assert turns_of(system).T.tolist() == ([[pytest.approx(turn), 0]] if turn else [])


def test_a_log_of_a_counter_is_unwrapped_across_its_gaps(tmp_path):
    history = duio.simulate(WHEEL).history
    kept = (history.t < 0.9) | (history.t > 1.5)
    counts = np.rint(COUNTS * history.x[:, 0]) % 65536 - 32768 * 2 * (
        history.x[:, 0] % (32 * np.pi) > 16 * np.pi
    )
    log = write_log(
        tmp_path / "l.csv", t=history.t[kept], counts=counts[kept], current=history.u[kept, 0]
    )
    result = duio.replay(WHEEL, log)
    assert result.history.xhat[-1, 0] == pytest.approx(history.x[-1], abs=0.2)


def test_a_feedthrough_may_take_the_input_of_the_same_row(tmp_path):
    u = np.random.default_rng(0).uniform(-4, 4, (400, 1))
    x = exact_run(BATTERY, [0.55, 0], u)
    volts = 3.7 + 0.8 * (x[:, 0] - 0.6) - x[:, 1] - 0.05 * u[:, 0]
    log = write_log(tmp_path / "l.csv", t=np.arange(400), volts=volts, amps=u[:, 0])
    result = duio.replay(BATTERY, log, board="native")
    assert result.passed
    assert result.history.xhat[200:, 0] == pytest.approx(x[200:], abs=1e-4)
    assert not duio.replay(with_keys(BATTERY, node__bms__same_row=False), log).passed


def test_a_saved_design_keeps_them_and_wrong_names_are_refused(tmp_path):
    for spec in (BATTERY, WHEEL):
        saved = duio.design(spec, saved=duio.save_design(spec, tmp_path / "design.json"))
        assert duio.simulate(saved, numbers="fixed32").passed
    with pytest.raises(duio.InputError, match=r"plant.modulus.counts is 4096"):
        duio.design(WHEEL, overrides={"plant.modulus.counts": 4096}, saved=tmp_path / "design.json")
    for key, value, said in [
        ("plant.modulus.angle", 1, "plant.modulus: .*no output"),
        ("plant.modulus.counts", 0, "plant.modulus.counts"),
        ("plant.operating_point.sped", 1, "plant.operating_point: .*'speed'"),
        ("node.hub.same_row", True, "same_row: is for a D on a known input"),
    ]:
        with pytest.raises(duio.InputError, match=said):
            duio.design(WHEEL, overrides={key: value})
