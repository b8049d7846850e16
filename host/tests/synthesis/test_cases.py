"""Plants from the field that the paper's observer refuses or serves badly, and published ones."""

from pathlib import Path

import numpy as np
import pytest

import duio
from duio.synthesis.advice import advise

CASES = Path(__file__).with_name("cases")
PUBLISHED = Path(__file__).parents[4] / "shared" / "plants"


def designed(name, scheme):
    return duio.design(CASES / f"{name}.toml", overrides={"design.scheme": scheme})


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["disturbance", "two-tanks", "rooms", "shaft-load", "radar"])
def test_the_papers_condition_fails_and_kalman_serves(name):
    for scheme in ("implicit", "explicit", "routed"):
        with pytest.raises(duio.DesignError) as caught:
            designed(name, scheme)
        text = str(caught.value)
        assert "no observer exists" not in text.lower()
        assert "joint condition" in text
        assert 'scheme = "kalman"' in text
        assert "e+0" not in text
    design = designed(name, "auto")
    assert (design.system.settings.scheme, design.stable) == ("kalman", True)
    assert design.spec.scenario is None or duio.simulate(design, numbers="float32").passed


def test_a_load_that_no_node_knows_is_estimated():
    run = duio.simulate(designed("shaft-load", "auto")).history
    load = run.uhat[:, :, 2]
    assert load[(run.t > 1) & (run.t < 1.5)].mean(axis=0) == pytest.approx([0, 0], abs=0.1)
    assert load[run.t > 2].mean(axis=0) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.slow
def test_the_advice_counts_the_noise_of_sensor_faults():
    advice = advise(designed("trucks", "implicit"))
    predicted = {option.scheme: option.error for option in advice.options}
    schemes = ("implicit", "routed", "kalman")
    simulated = {name: duio.simulate(designed("trucks", name)).settled_error for name in schemes}
    assert advice.recommended == min(simulated, key=simulated.get)
    ratios = [predicted[name] / simulated[name] for name in schemes]
    assert np.abs(np.log2(ratios)).max() < 1


@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
def test_an_input_estimate_gets_a_fixed_point_scale_of_its_own(scheme):
    assert duio.simulate(designed("fixed-uhat", scheme), numbers="fixed32").passed


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["ammonia", "bicycle", "boiler", "l1011"])
def test_published_plants_pass(name):
    if not PUBLISHED.is_dir():
        pytest.skip("the published plants are not beside this checkout")
    design = duio.design(PUBLISHED / f"{name}.toml", overrides={"design.scheme": "auto"})
    assert duio.simulate(design, numbers="float32").passed
