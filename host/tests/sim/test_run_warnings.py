"""The warnings that keep a verdict from misleading."""

import numpy as np

import duio


def rooms(rate, x0, duration, settle):
    """Two states that grow at `rate`, each with a node of its own."""
    return {
        "period": 1,
        "plant": {"A": rate * np.eye(2), "B": np.eye(2), "input_bound": 0.1},
        "node": [
            {"name": f"n{k}", "C": np.eye(2)[k - 1], "known_inputs": [f"u{k}"]} for k in (1, 2)
        ],
        "network": {"links": [[0, 1]]},
        "design": {"decay": 20},
        "scenario": {"duration": duration, "x0": [x0, x0]},
        "check": {"settle": settle, "tolerance": 0.01},
    }


def test_a_fault_after_the_end_is_not_passed_off_as_tested():
    spec = rooms(-0.1, 1, 50, 40)
    result = duio.simulate(spec | {"faults": {"reboot": [{"node": "n1", "at": 60}]}})
    assert result.passed
    assert ["not tested" in warning for warning in result.warnings] == [True]
    assert not duio.simulate(spec | {"faults": {"reboot": [{"node": "n1", "at": 50}]}}).warnings


def test_a_plant_that_outgrows_the_numbers_is_named_as_the_cause():
    spec = rooms(0.2, 0.1, 100, 50)
    assert duio.simulate(spec).passed
    result = duio.simulate(spec, numbers="float32")
    assert not result.passed
    assert ["float32 cannot resolve" in warning for warning in result.warnings] == [True]


def test_a_far_start_names_a_remedy_that_works():
    spec = rooms(-1e-3, 300, 200, 100)
    result = duio.simulate(spec)
    assert not result.passed
    assert ["Raise [design] chi" in warning for warning in result.warnings] == [False, True]
    assert "never had every estimate valid" in result.warnings[0]
    assert duio.simulate(spec | {"design": {"decay": 20, "chi": 1}}).passed
