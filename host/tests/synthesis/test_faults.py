"""The kalman scheme under faults that it was not designed for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import duio
from duio.synthesis.integrity.anchor import Anchor, LocalModel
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
