"""The predicted error against runs, and the warnings for what it cannot show."""

from pathlib import Path

import numpy as np
import pytest

import duio
from duio.workflows.precision import build_warnings
from platoon_benchmark import platoon
from systems import random_spec, small_spec

CASES = Path(__file__).parents[1] / "sim/cases"


def factor(design):
    ratio = duio.simulate(design).settled_error / design.predicted_error()
    return max(ratio, 1 / ratio)


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["explicit", "implicit", "routed", "kalman"])
@pytest.mark.parametrize(("seed", "noise"), [(0, 0), (1, 0.001), (2, 0.1), (3, 0.1)])
def test_random_plants_run_as_predicted(seed, noise, scheme):
    spec = random_spec(seed, scheme)
    spec["scenario"] |= {"noise": noise, "seed": seed + 1}
    design = duio.design(spec)
    assert factor(design) < 2 if design.stable else design.predicted_error() == np.inf


def test_noise_counts_in_the_explicit_scheme_and_a_default_decay_may_be_too_fast():
    design = duio.design(CASES / "slow-house.toml", overrides={"design.scheme": "explicit"})
    assert factor(design) < 2
    assert 'decay = "auto"' in design.warnings[-1]
    mended = duio.design(CASES / "slow-house.toml", overrides={"design.decay": "auto"})
    assert not any("too fast" in warning for warning in mended.warnings)


def test_a_long_run_is_predicted_over_many_ticks():
    assert factor(duio.design(CASES / "long-run.toml")) < 2


def test_a_start_that_a_slow_fixed_pole_keeps_is_counted():
    spec = small_spec([("a", [[1, 0]], ["u1"])], A=((-1, 0), (0, -0.01)), B=((1,), (0,)))
    assert duio.design(spec).predicted_error() == pytest.approx(np.exp(-0.03), rel=1e-3)


def test_noise_that_saturates_a_clamp_is_counted_and_named():
    design = duio.design(platoon(3, duration=4, scenario={"noise": 1}, design={"noise": 0}))
    assert factor(design) < 2
    assert "still saturate" in design.forecast.warnings[0]


def test_what_the_prediction_leaves_out_is_said():
    assert not duio.design(platoon(2, duration=3)).forecast.warnings
    lossy = duio.design(platoon(2, duration=3, faults={"loss": 0.1}))
    assert "leaves out the faults" in lossy.forecast.warnings[0]


def test_an_output_without_an_effect_is_named():
    assert (
        "No estimate depends on radar at follow,"
        in duio.design(CASES / "unused-radar.toml").warnings[0]
    )
    assert not duio.design(
        CASES / "unused-radar.toml", overrides={"design.scheme": "kalman"}
    ).warnings


@pytest.mark.slow
def test_a_range_from_a_state_that_still_grows_is_named(tmp_path):
    path = CASES / "growing-angle.toml"
    warning, *_ = duio.simulate(path, numbers="fixed32").warnings
    assert all(text in warning for text in ("th1", "th2", "still growing"))
    stated = duio.design(path, overrides={"ranges": dict.fromkeys(["th1", "th2", "w1", "w2"], 500)})
    assert not any("growing" in warning for warning in build_warnings(stated))
    assert not list(build_warnings(duio.design(platoon(2, duration=4))))


def test_fixed_point_that_is_much_worse_than_float64_is_named():
    spec = platoon(2, duration=3, tolerance=0.01, ranges={"a1": 1e6, "v1": 1e7, "s1": 1e7})
    assert "much worse than float64" in next(build_warnings(duio.design(spec)))
    assert "much worse" in duio.simulate(spec, numbers="fixed32").warnings[-1]
    assert not duio.simulate(spec, numbers="float32").warnings
