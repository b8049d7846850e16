"""The kalman scheme under faults that it was not designed for."""

import tomllib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm, solve_discrete_are

import duio
from duio.synthesis.integrity.anchor import Anchor, LocalModel
from duio.synthesis.sampled.spread import _fading
from duio.workflows.fault_trial import try_faults
from fault_runs import FAULTS, blocks_of, fault_figures, stable_plant


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(FAULTS * 2, 1)))
def test_no_valid_estimate_of_a_random_plant_is_far_wrong(seed, kind, numbers):
    spec = stable_plant(seed + 100)
    figures = fault_figures(duio.design(spec), spec, kind, numbers)
    assert not figures["diverged"]
    if (seed, numbers) == (2, "fixed32"):
        # Its start saturates, so it falls back; and no node alone knows x4 to within its size.
        assert figures["outside"] == 0
    else:
        assert figures["valid error"] < 0.2
    assert figures["error"] < 10


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(4))
def test_a_healthy_network_runs_the_plain_scheme_and_is_valid(seed):
    spec = stable_plant(seed)
    spec["scenario"]["duration"] = 7
    design = duio.design(spec)
    plain = replace(design, builds={"float64": design.plain_programs})
    tethered, bare = (blocks_of(own, spec, "float64") for own in (design, plain))
    np.testing.assert_allclose(tethered.xhat, bare.xhat, atol=1e-9)
    assert tethered.valid[tethered.t >= 5].mean() >= 0.95


def test_a_triangle_whose_link_fails_stays_near_the_truth_where_the_plain_gains_diverge():
    spec = stable_plant(8)
    design = duio.design(spec)
    plain = replace(design, builds={"float64": design.plain_programs})
    assert fault_figures(plain, spec, "outage", "float64")["error"] > 1e6
    assert fault_figures(design, spec, "outage")["error"] < 0.05


def test_the_anchor_is_the_kalman_filter_of_a_nodes_own_readings():
    design = duio.design(stable_plant(1))
    model = LocalModel.of(design.sampling, 0, np.ones(len(design.estimates(0))))
    anchor, (F, Q, H, R) = Anchor.of(model), (model.F, model.Q, model.H, model.R)
    P = solve_discrete_are(F.T, H.T, Q, R)
    P -= P @ H.T @ np.linalg.solve(H @ P @ H.T + R, H @ P)
    np.testing.assert_allclose(anchor.base[: len(F)], np.sqrt(np.diag(P)), rtol=0.01)


@pytest.mark.parametrize("seed", [2, 3, 10])
def test_the_anchors_start_is_bounded_after_every_reading_and_fades(seed):
    design = duio.design(stable_plant(seed))
    anchor = Anchor.of(LocalModel.of(design.sampling, 0, np.ones(len(design.estimates(0)))))
    own, start, rows = anchor.own, anchor.start, anchor.rows
    bounds, P = anchor.base[rows, None] + start.excess[rows], np.diag((own.size / own.scale) ** 2)
    row_of = np.searchsorted(start.firsts, np.arange(3001), side="right") - 1
    for row, after in pairwise(row_of):
        L = start.gains[start.stages[row]]
        kept = np.eye(len(P)) - L @ own.H
        P = kept @ (own.F @ P @ own.F.T + own.Q) @ kept.T + L @ own.R @ L.T
        # The curve is from samples, and an error that swings can peak between two.
        assert (np.sqrt(np.diag(P)) * own.scale <= 1.05 * bounds[:, after]).all()
    np.testing.assert_allclose(bounds[:, -1], anchor.base[rows], rtol=0.05)


@pytest.mark.parametrize("ticks", [1, 3, 5])
@pytest.mark.parametrize("omega", [0.02, 0.049, 0.1, 0.39])
def test_the_curve_of_a_start_covers_an_error_that_swings(omega, ticks):
    A = expm(np.array([[-0.004, omega], [-omega, -0.004]]) * ticks)
    excess = np.diag([1.0, 0.0])
    curve = np.array(list(_fading(A, excess, ticks, sparse.eye_array(2, format="csr"))))
    curve = np.maximum.accumulate(curve[::-1])[::-1]
    for tick in range(0, 600, ticks):
        row = curve[tick.bit_length()]
        # Half octaves are at most a third apart, so one is within 30 degrees of the first peak.
        assert (np.sqrt(np.diag(excess)) * np.cos(np.pi / 6) <= np.sqrt(row)).all()
        assert row.max() <= np.exp(-0.008 * (tick / 4 - ticks))
        excess = A @ excess @ A.T


@pytest.mark.slow
def test_all_is_valid_within_two_seconds_of_a_trucks_reboot():
    spec = tomllib.loads((Path(__file__).parents[3] / "examples/road/spec.toml").read_text())
    spec["design"]["alert_limit"] = {f"s{k}": 1.5 for k in range(1, 7)}
    design = duio.design(spec)
    spec["scenario"]["duration"], spec["check"]["settle"] = 27, 20
    run = blocks_of(design, spec | {"faults": {"reboot": [{"node": "car3", "at": 22, "down": 1}]}})
    assert 23 < run.t[~run.valid.all(axis=(1, 2))].max() < 25
    # Positions and speeds. The trucks' lag is not the model's, which shows in the accelerations.
    assert (np.abs(run.gap) <= run.bound)[run.t >= 23][:, :, np.arange(18) % 3 < 2].all()


@pytest.mark.campaign
@pytest.mark.parametrize(("seed", "delay"), [(1, 0.01), (5, 0.04), (0, 0.02)])
def test_the_prediction_allows_for_a_stated_delay(seed, delay):
    spec = stable_plant(seed) | {"faults": {"delay": delay}}
    size = {"input_size": 0.7, "input_time": 1.0, "process_noise": 0.002}
    spec["scenario"] = {"duration": 30, "noise": 0.003} | size
    spec["design"] |= size
    design = duio.design(spec)
    blocks = blocks_of(design, spec, "float64")
    simulated = np.sqrt(np.mean(blocks.gap[blocks.t > 5] ** 2, axis=0))
    predicted = np.array([own[: simulated.shape[1]] for own in design.prediction.deviation])
    assert np.median(simulated / predicted) == pytest.approx(1, abs=0.15)
    assert (simulated / predicted).max() < 1.5


@pytest.mark.slow
def test_the_designs_own_trial_tells_a_tether_that_holds_from_one_that_does_not():
    design = duio.design(stable_plant(8))
    assert not any(finding.warning for finding in try_faults(design))

    def overconfident(program):
        tables = program.supervision.integrity
        tables = replace(tables, unit=tables.unit / 100)
        return replace(program, supervision=replace(program.supervision, integrity=tables))

    wrong = tuple(map(overconfident, design.programs))
    wrong = replace(design, builds={"float64": wrong}, saved_prediction=design.prediction)
    assert all("left their bounds" in finding.warning for finding in try_faults(wrong))
