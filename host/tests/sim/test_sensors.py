"""Faults of sensors, and what the gate makes of them."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest

import duio
from duio.sim.running import scenario_experiment
from duio_codegen.interpreter import Observer
from duio_codegen.program import Reading
from platoon_benchmark import platoon
from systems import trucks_spec

ROAD = Path(__file__).parents[3] / "examples/road/spec.toml"


def fault(node="car1", outputs=("s1",), **keys):
    return {"sensor": [{"node": node, "outputs": list(outputs), **keys}]}


def readings(**keys):
    """The true position, what is read of it, and whether that is there; a fault from 1 to 2 s."""
    design = duio.design(platoon(1, duration=3, faults=fault(start=1, end=2, **keys)))
    world = scenario_experiment(design).world
    parts = [world.stimulus(first, 75) for first in range(0, 300, 75)]
    x, y, present = (np.vstack([getattr(p, name) for p in parts]) for name in ("x", "y", "present"))
    outside = np.r_[:100, 200:300]
    assert np.array_equal(y[outside, 0], x[outside, 0])
    assert np.array_equal(y[:, 1], x[:, 1])
    assert present[outside].all()
    assert present[:, 1].all()
    return x[100:200, 0], y[100:200, 0], present[100:200, 0]


def test_stuck_drifting_jumping_and_quantised_sensors():
    x, y, _ = readings(stuck=True)
    assert y.tolist() == [x[0]] * 100
    assert readings(drift=2)[1] - x == pytest.approx(0.02 * np.arange(100))
    jumps = np.round(readings(jump=5, jump_chance=0.3)[1] - x, 9)
    assert (set(jumps), jumps.mean()) == ({0, 5}, pytest.approx(1.5, abs=0.6))
    y = readings(resolution=0.5)[1]
    assert not (y % 0.5).any()
    assert 0.2 < np.abs(y - x).max() <= 0.25
    assert np.isnan(readings(value=np.nan)[1]).all()


def test_an_output_has_its_own_rate_and_goes_missing_by_itself():
    assert np.flatnonzero(readings(period=0.1)[2]).tolist() == list(range(0, 100, 10))
    assert readings(missing=0.4)[2].mean() == pytest.approx(0.6, abs=0.15)
    with pytest.raises(duio.InputError, match=r"not a multiple .* nearest is 0\.02"):
        readings(period=0.024)


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
def test_gnss_at_10_hz_beside_wheel_speed_at_100(scheme, numbers):
    slow = [{"node": f"car{k}", "outputs": [f"s{k}"], "period": 0.1} for k in (1, 2)]
    spec = platoon(2, duration=14, settle=12, design={"scheme": scheme}, faults={"sensor": slow})
    result = duio.simulate(spec, numbers=numbers)
    assert result.passed, result.parts
    assert [(node.valid_share, node.flagged) for node in result.nodes] == [(1, {})] * 2


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e30])
def test_nonsense_is_flagged_without_a_gate(value, numbers):
    faults = fault(outputs=["s1", "v1"], start=2.5, end=2.55, value=value)
    result = duio.simulate(platoon(2, duration=3, faults=faults), numbers=numbers)
    assert result.passed, result.parts
    assert {name: flag.ticks for name, flag in result.nodes[0].flagged.items()} == {
        "s1": 5,
        "v1": 5,
    }


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    spec = tomllib.loads(ROAD.read_text())
    spec["design"]["gate"] = 6
    saved = duio.save_design(spec, tmp_path_factory.mktemp("road") / "design.json")

    def run(duration, faults=None, **options):
        scenario = spec["scenario"] | {"duration": duration}
        design = duio.design(spec | {"scenario": scenario, "faults": faults or {}}, saved=saved)
        return duio.simulate(design, numbers="float32", **options)

    return run


@pytest.mark.slow
def test_a_jump_of_20_m_is_flagged_at_once_and_is_as_a_gap(road, tmp_path):
    files = {"trace": tmp_path / "t.csv", "report": tmp_path / "r.html"}
    result = road(48, fault("car3", ["s3"], start=45, end=46, jump=20), **files)
    gap = road(48, fault("car3", ["s3"], start=45, end=46, value=np.nan))
    assert np.array_equal(result.history.xhat, gap.history.xhat)
    assert np.abs(result.history.xhat - road(48).history.xhat).max() < 1
    assert {part.name: part.passed for part in result.parts}["integrity"]
    assert [list(node.flagged) for node in result.nodes] == [[], [], ["s3"], [], [], []]
    assert "s3 at car3 in 50 ticks" in result.warnings[0]
    assert result.to_dict()["nodes"][2]["flagged"]["s3"]["first"] == 45
    with files["trace"].open() as file:
        flags = [row["car3.s3:flagged"] for row in csv.DictReader(file)]
    assert flags == ["0"] * 2250 + ["1"] * 50 + ["0"] * 101
    assert "<td>car3</td><td>s3</td><td>50</td>" in files["report"].read_text("utf-8")


@pytest.mark.slow
def test_ten_minutes_without_a_fault_raise_no_flag(road):
    assert not any(node.flagged for node in road(600).nodes)


@pytest.mark.parametrize(
    "faults",
    [
        fault("car2", ["s2"], start=8, end=20, jump=20),
        fault("car2", ["v2"], start=8, end=20, stuck=True),
        {"outage": [{"between": ["car1", "car2"], "start": 12, "end": 20}]},
        {"reboot": [{"node": "car2", "at": 18, "down": 2}]},
    ],
    ids=["jump", "stuck", "outage", "reboot"],
)
def test_the_gate_locks_nothing_out_for_good(faults):
    spec = trucks_spec(duration=36, design={"gate": 6}, faults=faults, check={"settle": 6})
    run = duio.simulate(spec).history
    assert not run.valid[(run.t > 8) & (run.t < 20), 1].all()
    assert run.valid[run.t > 33].all()
    assert run.error[run.t > 33].max() < 1


@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
def test_a_sensor_that_stays_off_is_not_valid_until_it_is_believed(scheme):
    tables = {"design": {"scheme": scheme, "gate": 6}, "scenario": {"noise": 0.01}}
    result = duio.simulate(platoon(2, duration=25, faults=fault(start=3, jump=20), **tables))
    run = result.history
    assert np.abs(run.xhat - run.x[:, None])[250:790, 0, 0].max() < 0.5
    assert run.valid[290].all()
    assert not run.valid[420:790].any()
    assert run.valid[-1].all()
    assert run.xhat[-1, :, 0] - run.x[-1, 0] == pytest.approx([20, 20], abs=0.1)
    assert not result.passed


def test_an_outage_leaves_the_gate_shut_where_a_node_predicts_its_outputs_alone():
    faults = fault(start=5, end=5.2, jump=20) | {"outage": [{"start": 3}]}
    spec = platoon(2, duration=6, faults=faults, design={"gate": 6}, scenario={"noise": 0.01})
    run = duio.simulate(spec).history
    assert np.abs(run.xhat[300:, 0, 0] - run.x[300:, 0]).max() < 0.1


def test_a_glitch_after_a_long_gap_is_still_left_out():
    faults = fault(start=3, end=10, missing=1)
    faults["sensor"] += fault(start=10, end=10.05, jump=1000)["sensor"]
    spec = platoon(2, duration=11, faults=faults, design={"gate": 6}, scenario={"noise": 0.01})
    run = duio.simulate(spec).history
    assert np.abs(run.xhat[1000:, 0, 0] - run.x[1000:, 0]).max() < 1


def test_with_a_gate_an_input_far_beyond_its_bound_is_left_out():
    observer = Observer(duio.design(platoon(1, design={"gate": 6})).programs[0])
    for command in (20.0, 1000.0):
        observer.step(np.zeros(2), np.array([command]))
    assert (observer.reading[2], observer.view["u"][0]) == (Reading.BAD, 20)
