"""Whole runs on the host: the trace, sensors, the compiled rig and the closed loop."""

import csv
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import duio
from duio.sim.compiled import CompiledRig
from duio.sim.pacing import Pacer
from duio.sim.running import scenario_experiment
from duio.workflows import setup
from platoon_benchmark import platoon
from systems import SHAPES, random_spec

US06 = Path(__file__).parents[4] / "shared" / "data" / "us06.csv"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_trace_holds_every_tick_exactly(tmp_path):
    run = duio.simulate(platoon(duration=3), trace=tmp_path / "t.csv").history
    trace = rows(tmp_path / "t.csv")
    assert list(trace[0])[:18] == ["t", *run_names(), "u1", "u2", "u3", "u4", "car1.s1"]
    assert "car2.u2" not in trace[0]
    assert [row["t"] for row in trace[:4]] == ["0.0", "0.01", "0.02", "0.03"]
    columns = {"v3": run.x[:, 7], "car2.s4": run.xhat[:, 1, 9], "car2.u3": run.uhat[:, 1, 2]}
    for name, values in columns.items():
        assert [float(row[name]) for row in trace] == values.tolist()
    assert float(trace[100]["u2"]) == pytest.approx(2 * np.sin(0.7))
    assert [trace[k]["car1:valid"] for k in (0, -1)] == ["0", "1"]


def run_names():
    return [f"{kind}{car}" for car in range(1, 5) for kind in "sva"]


def test_a_trace_replaces_a_trace_and_nothing_else(tmp_path):
    spec, path = SHAPES["hostile names"], tmp_path / "t.csv"
    for _ in range(2):
        duio.simulate(spec, trace=path)
    assert 'int.é"\\ ??/' in rows(path)[0]
    path.write_text("t,x1\n0,1\n")
    with pytest.raises(duio.InputError, match="did not generate"):
        duio.simulate(spec, trace=path)
    assert path.read_text() == "t,x1\n0,1\n"


def test_a_name_is_no_formula_in_the_trace(tmp_path):
    spec = SHAPES["one node"]
    duio.simulate(spec | {"plant": spec["plant"] | {"states": ["=1+1", "v"]}}, trace=tmp_path / "t")
    assert "'=1+1" in rows(tmp_path / "t")[0]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_duration(tmp_path):
    def peak(duration):
        design = duio.design(SHAPES["one node"], overrides={"scenario.duration": duration})
        tracemalloc.start()
        duio.simulate(design, trace=tmp_path / "t.csv")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1000) < 1.5 * peak(100)


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float64", "float32", "fixed32"])
@pytest.mark.parametrize(
    "spec",
    [
        platoon(duration=3, network={"message_period": 0.03}, scenario={"noise": 0.01}),
        random_spec(4, "routed", 2) | {"faults": {"sensor": [{"node": "n1", "dropout": 0.3}]}},
    ],
    ids=["platoon", "coupled"],
)
def test_the_compiled_rig_gives_the_interpreters_trace(spec, numbers, tmp_path, monkeypatch):
    design = duio.design(spec)
    slow = duio.simulate(design, numbers=numbers, trace=tmp_path / "slow.csv")
    monkeypatch.setattr(setup, "_COMPILE_FROM_TICKS", 0)
    assert isinstance(
        setup.host_bench(design, scenario_experiment(design).world, numbers).rig, CompiledRig
    )
    fast = duio.simulate(design, numbers=numbers, trace=tmp_path / "fast.csv")
    assert rows(tmp_path / "fast.csv") == rows(tmp_path / "slow.csv")
    assert (fast.messages_sent, fast.nodes) == (slow.messages_sent, slow.nodes)


def test_a_biased_sensor_shifts_everyones_estimate_in_its_window():
    fault = {"node": "car2", "outputs": ["s2"], "bias": 1.5, "start": 3, "end": 5}
    run = duio.simulate(platoon(faults={"sensor": [fault]}, scenario={"inputs": {}})).history
    shift = run.xhat[:, :, 3] - run.x[:, None, 3]
    np.testing.assert_allclose(shift[[299, 499, 799]], [[0] * 4, [1.5] * 4, [0] * 4], atol=0.01)


def test_a_sensor_that_drops_out_is_bridged_and_then_flagged():
    fault = {"node": "car1", "dropout": 1, "start": 3, "end": 4}
    result = duio.simulate(platoon(faults={"sensor": [fault]}, duration=5))
    assert result.passed
    assert result.history.valid[[330, 390, 450]].tolist() == [[True] * 4, [False] * 4, [True] * 4]


def test_noise_is_seeded():
    errors = [
        duio.simulate(platoon(duration=3, scenario={"noise": 0.1, "seed": seed})).settled_error
        for seed in (1, 1, 2)
    ]
    assert errors[0] == errors[1] != errors[2]


def test_inputs_beyond_their_bound_void_the_guarantee():
    result = duio.simulate(platoon(duration=3, platoon={"input_bound": 1}))
    assert "Inputs exceed input_bound = 1 (u1 2, " in result.warnings[0]
    assert not duio.simulate(platoon(duration=3)).warnings


def test_the_control_law_is_the_papers():
    scenario = {"control": {"engage": 1}, "inputs": {"u1": 1}}
    run = duio.simulate(platoon(duration=4, scenario=scenario)).history
    k, x = 350, run.x[350]
    seen = run.xhat[k, 2]
    law = run.uhat[k, 2, 1] + sum(
        3.5 * (seen[3 * j] - x[6] - 20 * (2 - j))
        + 4 * (seen[3 * j + 1] - x[7])
        + seen[3 * j + 2]
        - seen[8]
        for j in (0, 1)
    )
    assert run.u[k, 2] == pytest.approx(law)
    assert not run.u[:100, 1:].any()


def test_a_collision_fails_the_run():
    scenario = {"control": {"engage": 30}, "inputs": {"u1": -5}}
    assert not duio.simulate(platoon(duration=5, scenario=scenario)).part("spacing").passed


@pytest.mark.slow
@pytest.mark.skipif(not US06.exists(), reason="the US06 drive cycle is not beside the checkout")
def test_the_whole_us06_cycle_has_no_collision():
    scenario = {"control": {}, "inputs": {"u1": {"speed": str(US06)}}}
    result = duio.simulate(platoon(duration=600, scenario=scenario))
    assert result.part("spacing").passed
    assert result.history.x[:, 1].max() == pytest.approx(35.9, abs=0.1)


def test_the_pacer_counts_each_miss_once(monkeypatch):
    clock = [0.0]

    def wait(seconds):
        clock[0] += seconds

    monkeypatch.setattr("time.perf_counter", lambda: wait(1e-6) or clock[0])
    monkeypatch.setattr("time.sleep", wait)
    pacer = Pacer(0.01)
    for work in (0.002, 0.035, 0.002, 0.002):
        pacer.begin()
        wait(work)
        pacer.end()
    assert pacer.timing().missed_deadlines == 1
    assert pacer.timing().latency_max == pytest.approx(0.035, abs=1e-4)
    assert clock[0] == pytest.approx(0.057, abs=1e-4)
