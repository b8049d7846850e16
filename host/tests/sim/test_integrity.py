import csv
from dataclasses import replace

import numpy as np
import pytest

import duio
from duio.errors import InputError
from fault_runs import blocks_of
from platoon_benchmark import platoon

ROOMS = {
    "name": "rooms",
    "period": 0.02,
    "plant": {
        "A": [[-2, 1, 0], [1, -3, 1], [0, 1, -2]],
        "B": [[1, 0], [0, 1], [0, 0]],
        "input_bound": 3,
    },
    "node": [
        {"name": "a", "C": [[1, 0, 0]], "known_inputs": ["u1"]},
        {"name": "b", "C": [[0, 1, 0]], "known_inputs": ["u2"]},
        {"name": "c", "C": [[0, 0, 1]]},
    ],
    "network": {"links": [["a", "b"], ["b", "c"], ["c", "a"]]},
    "design": {"scheme": "kalman"},
    "scenario": {
        "duration": 10,
        "noise": 0.003,
        "inputs": {"u1": {"amplitude": 1, "omega": 0.9}, "u2": {"amplitude": 1, "omega": 0.4}},
    },
    "check": {"settle": 4, "tolerance": 0.1},
}
WHEEL = {
    "period": 0.01,
    "plant": {"A": [[0, 1], [0, -1]], "B": [[0], [5]], "input_bound": 10},
    "node": [{"name": "hub", "C": [[1, 0]], "outputs": ["angle"], "known_inputs": ["u1"]}],
    "design": {"scheme": "kalman"},
    "scenario": {"duration": 8, "noise": 0.001, "inputs": {"u1": {"amplitude": 1, "hz": 0.5}}},
    "check": {"settle": 2, "tolerance": 1},
}


def run(spec, numbers="float32", **keys):
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    return duio.simulate(duio.design(spec, overrides=overrides), numbers=numbers)


def test_a_sensor_that_is_off_from_the_start_fails_integrity_alone():
    result = run(WHEEL, faults__sensor=[{"node": "hub", "bias": 0.2}])
    assert [part.name for part in result.parts if not part.passed] == ["integrity"]
    assert "x1 at hub" in result.part("integrity").reason
    assert run(WHEEL).part("integrity").figures == {"valid": 1, "outside": 0}


@pytest.mark.parametrize("keys", [{"design__alert_limit": {"x2": 1e-9}}, {"design__warmup": 9}])
def test_a_run_that_is_never_valid_does_not_pass(keys):
    result = run(WHEEL, **keys)
    assert result.part("convergence").passed
    assert not result.passed
    assert "x2 at hub" in result.part("integrity").reason


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_the_trace_has_each_bound_and_valid_means_within_the_limit(numbers, tmp_path):
    faults = {"outage": [{"node": "c", "start": 5, "end": 7}]}
    spec = ROOMS | {"faults": faults, "design": {"scheme": "kalman", "alert_limit": 0.03}}
    duio.simulate(spec, numbers=numbers, trace=tmp_path / "t.csv", bounds=True)
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    table = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    for name in ("c.x1", "c.u1", "c.c_y1", "a.x3"):
        np.testing.assert_array_equal(table[f"{name}:valid"], table[f"{name}:bound"] <= 0.03)
    np.testing.assert_allclose(table["c.c_y1"], table["c.x3"], atol=1e-6)
    before, during = (table["c.x1:bound"][round(t / 0.02)] for t in (4.9, 6.9))
    assert before < 0.03 < during
    assert table["c.c_y1:valid"][table["t"] > 4].all()
    assert (np.abs(table["c.x1"] - table["x1"]) <= table["c.x1:bound"]).all()


def test_bounds_without_a_trace_are_refused():
    with pytest.raises(InputError, match="--trace"):
        duio.simulate(WHEEL, bounds=True)


def test_a_tolerance_may_name_an_input():
    result = run(ROOMS, check__tolerance={"x1": 0.1, "u1": 1e-3})
    assert result.part("convergence").figures["worst_state"] == "u1"
    assert not result.passed
    assert run(ROOMS, check__tolerance={"u1": 2}).passed
    with pytest.raises(InputError, match="no node estimates u1"):
        run(WHEEL, check__tolerance={"u1": 1})


@pytest.mark.parametrize("numbers", ["float64", "float32", "fixed32"])
def test_a_stated_range_rejects_a_reading_in_every_number_format(numbers):
    spec = platoon(2, period=0.02, duration=6, settle=4, tolerance=3, design={"scheme": "kalman"})
    spec["platoon"] |= {"sensors": ["position", "speed", "gap"]}
    glitch = {"node": "car2", "outputs": ["g2"], "value": 65535, "start": 5, "end": 5.02}
    result = run(spec, numbers, ranges__g2=200, faults__sensor=[glitch])
    assert result.passed
    assert result.nodes[1].flagged["g2"].ticks == 1


def test_the_gate_passes_any_manoeuvre_within_the_bound():
    spec = WHEEL | {"node": [WHEEL["node"][0] | {"known_inputs": []}]}
    design = duio.design(spec, overrides={"design.gate": 6})
    steps = {"u1": {"steps": [[3, 10], [4, -10], [5, 0]]}}
    blocks = blocks_of(design, spec | {"scenario": spec["scenario"] | {"inputs": steps}})
    assert not blocks.reading.any()
    jump = {"sensor": [{"node": "hub", "jump": 1, "start": 3, "end": 3.01}]}
    assert np.count_nonzero(blocks_of(design, spec | {"faults": jump}).reading) == 1


@pytest.mark.parametrize("scheme", ["implicit", "explicit", "routed", "kalman"])
def test_estimates_that_a_reading_contradicts_are_valid_nowhere(scheme):
    spec = platoon(3, period=0.005, duration=4, settle=2, design={"scheme": scheme})
    jump = {"node": "car1", "outputs": ["s1"], "bias": 500, "start": 3}
    blocks = blocks_of(duio.design(spec), spec | {"faults": {"sensor": [jump]}})
    assert blocks.valid[round(2.9 / 0.005)].all()
    assert not blocks.valid[round(3.01 / 0.005), 0, 0]
    wrong = blocks.valid[:, :, 0] & (
        np.abs(blocks.gap[:, :, 0] - 500 * (blocks.t >= 3)[:, None]) > 50
    )
    assert wrong[blocks.t > 3.6].sum() == 0


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_the_papers_bound_holds_for_inputs_that_jump_between_their_limits(scheme):
    spec = platoon(3, period=0.01, duration=5, settle=2, design={"scheme": scheme})
    design, rng = duio.design(spec), np.random.default_rng(0)
    limit, times = design.system.plant.input_bound, np.cumsum(rng.uniform(0.02, 0.2, 40))
    steps = [[float(t), limit * (-1) ** k] for k, t in enumerate(times)]
    blocks = blocks_of(
        design, spec | {"scenario": {"duration": 5, "inputs": {"all": {"steps": steps}}}}
    )
    shares = (np.abs(blocks.gap) / blocks.bound)[blocks.valid]
    assert blocks.valid[blocks.t > 2].mean() > 0.9
    assert 0.2 < shares.max() <= 1


def test_a_consensus_that_is_far_from_done_is_not_valid():
    spec = platoon(4, period=0.01, duration=3, settle=2)
    spec["scenario"]["x0"] = [value for k in range(4) for value in (1e4 - 30 * k, 20, 0)]
    blocks = blocks_of(duio.design(spec, overrides={"design.warmup": 0.3}), spec)
    far = np.abs(blocks.gap[:, :, ::3]) > 100
    assert far[blocks.t > 0.4].any()
    assert not (far & blocks.valid[:, :, ::3]).any()


def test_nothing_is_valid_after_a_value_has_saturated():
    spec = WHEEL | {"ranges": {"x2": 2}}
    faster = {"u1": {"steps": [[0, 0.1], [4, 3]]}}
    blocks = blocks_of(
        duio.design(spec), spec | {"scenario": spec["scenario"] | {"inputs": faster}}, "fixed32"
    )
    saturated = blocks.saturated[:, 0] > 0
    assert blocks.valid[~saturated].any()
    assert saturated.any()
    assert not blocks.valid[saturated].any()


def test_a_design_that_was_saved_without_bounds_keeps_its_verdict():
    design = duio.design(WHEEL, overrides={"design.warmup": 9})
    old = replace(design, builds={"float64": design.plain_programs})
    assert [part.name for part in duio.simulate(old).parts] == ["convergence"]
    assert duio.simulate(old).passed


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
@pytest.mark.parametrize("speed", [300, -300])
def test_the_rounding_of_a_far_position_is_no_evidence_but_a_jump_is(scheme, speed):
    x0 = [30, speed, 0, 0, speed, 0]
    spec = platoon(2, 0.002, duration=8, settle=4, design={"scheme": scheme}, scenario={"x0": x0})
    design = duio.design(spec)
    run = blocks_of(design, spec)
    assert run.valid[run.t > 4].all()
    jump = {"sensor": [{"node": "car1", "outputs": ["s1"], "bias": 2, "start": 7.9}]}
    assert not blocks_of(design, spec | {"faults": jump}).valid[-40, 0, 0]


@pytest.mark.slow
def test_kalmans_bound_allows_for_the_rounding_of_a_far_position():
    spec = platoon(duration=600, settle=5, design={"scheme": "kalman"})
    assert duio.simulate(spec, numbers="float32").part("integrity").passed
