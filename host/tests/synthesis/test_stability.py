"""What a design predicts, against what a run shows."""

import math
import re

import numpy as np
import pytest

import duio
from duio.synthesis.advice import advise
from duio.synthesis.kappa import mapped
from duio.synthesis.schemes import SCHEMES
from platoon_benchmark import platoon
from systems import SHAPES, high_gain_spec, in_scheme, random_spec, small_spec

# A plant at rest leaves no round-off, so what one wrong reading stirs up decays without a floor.
AT_REST = {"inputs": {}, "x0": [0] * 12}
GLITCH = {"sensor": [{"node": "car1", "bias": 0.1, "end": 0.01}]}
STEADY = {"inputs": {}, "x0": [90, 20, 0, 60, 20, 0, 30, 20, 0, 0, 20, 0]}


@pytest.mark.campaign
@pytest.mark.parametrize("network", [{}, {"message_period": 0.05}], ids=["fast", "slow radio"])
def test_errors_shrink_at_the_spectral_radius(network):
    design = duio.design(platoon(duration=60, scenario=AT_REST, network=network, faults=GLITCH))
    error = duio.simulate(design).history.error.max(axis=1)
    ticks = design.system.network.message_ticks
    envelope = np.maximum.accumulate(error[::-1])[::-1]
    start, end = (np.argmax(envelope < level) for level in (1e-20, 1e-40))
    assert 0 < start < end
    measured = math.log(envelope[end] / envelope[start]) / (end - start) * ticks
    assert measured == pytest.approx(math.log(design.radius), rel=0.02)


@pytest.mark.parametrize(("kappa", "stable"), [(0.25, True), (0.35, False)])
def test_the_limit_on_kappa_is_where_runs_start_to_ring(kappa, stable):
    design = duio.design(platoon(design={"kappa": kappa}, scenario=STEADY, settle=7))
    assert design.stable == stable
    assert (duio.simulate(design).settled_error < 1e-3) == stable


def test_an_unstable_period_names_one_that_works():
    explicit = {"scheme": "explicit"}
    design = duio.design(platoon(design=explicit))
    assert not design.stable
    named = float(re.search(r"A period of (\S+) s works", design.instability())[1])
    assert duio.simulate(platoon(period=named, design=explicit, tolerance=10)).passed
    assert duio.design(platoon(period=design.longest_period, design=explicit)).stable
    assert not duio.design(platoon(period=1.1 * design.longest_period, design=explicit)).stable
    result = duio.simulate(design)
    assert not result.passed
    assert "unstable" in result.warnings[0]


def test_a_slow_radio_counts_in_the_stability():
    spec = platoon(period=0.001, design={"scheme": "explicit"})
    assert duio.design(spec).stable
    assert not duio.design(spec | {"network": {"message_period": 0.01}}).stable


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("network", [{}, {"message_period": 0.1}], ids=["fast", "slow radio"])
def test_the_predicted_error_is_the_settled_one(scheme, network):
    design = duio.design(platoon(duration=14, settle=9, design={"scheme": scheme}, network=network))
    assert design.predicted_error() == pytest.approx(duio.simulate(design).settled_error, rel=0.05)


def test_a_slow_radios_messages_may_come_in_different_ticks():
    spec = platoon(duration=20, settle=12, network={"message_period": 0.1})
    late = {"faults": {"link": [{"from": "car1", "delay": 0.03}]}}
    assert duio.simulate(spec | late).settled_error < 2 * duio.simulate(spec).settled_error


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_a_late_message_keeps_a_free_oscillation(scheme):
    nodes = [("a", [[1, 0]], ["u1"]), ("b", [], [])]
    spec = in_scheme(small_spec(nodes, [("a", "b")], A=((0, 1), (-9, 0))), scheme)
    spec["scenario"]["inputs"] = {}
    assert duio.simulate(spec | {"faults": {"delay": 0.03}}).settled_error < 1e-6


@pytest.mark.parametrize("seed", [11, 21, 23])
def test_fixed_point_bears_large_gains(seed):
    """Without a bound on the innovation, each of these is over 0.01."""
    result = duio.simulate(high_gain_spec(seed), numbers="fixed32")
    assert max(np.abs(node.L).max() for node in result.design.gains.nodes) > 1000
    assert result.part("saturation").passed
    assert result.settled_error < 0.004


def test_a_very_large_system_is_compared_on_request(monkeypatch):
    monkeypatch.setattr("duio.synthesis.schemes.base._COMPARED_UP_TO", 10)
    monkeypatch.setattr("duio.synthesis.schemes.kalman._QUICK", 10)
    design = duio.design(platoon(duration=3))
    assert [option.scheme for option in advise(design).options] == ["implicit"]
    assert advise(design).recommended is None
    assert [option.scheme for option in advise(design, compare=True).options] == list(SCHEMES)


def test_the_radius_of_a_large_map_is_that_of_its_dense_matrix():
    taus = np.linspace(0.05, 0.3, 14)
    design = duio.design(platoon(14, platoon={"tau": taus}))
    dense = mapped(design.sampling).heard.state.toarray()
    assert design.radius == pytest.approx(np.abs(np.linalg.eigvals(dense)).max(), abs=1e-7)


@pytest.mark.slow
def test_a_long_platoon_is_advised_to_route():
    advice = advise(duio.design(platoon(12)))
    options = {option.scheme: option for option in advice.options}
    assert advice.recommended == "routed"
    assert options["explicit"].error == math.inf
    assert options["routed"].message_bytes < options["implicit"].message_bytes == 8 + 12 * 14


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("seed", range(8))
def test_random_plants_on_random_graphs_converge(seed, scheme):
    """Averaging lags behind a changing input far more than routing does."""
    result = duio.simulate(random_spec(seed, scheme, duration=6))
    initial = result.part("convergence").figures["initial"]
    assert result.settled_error < initial * {"implicit": 0.02, "routed": 0.001}[scheme]


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("numbers", ["float64", "fixed32"])
@pytest.mark.parametrize("shape", SHAPES)
def test_degenerate_shapes_converge(shape, numbers, scheme):
    result = duio.simulate(in_scheme(SHAPES[shape], scheme), numbers=numbers)
    assert result.design.stable
    assert result.passed, result.parts
    assert result.history.valid[-1].all()


def test_inputs_that_cannot_be_told_apart_have_no_estimate():
    uhat = duio.simulate(SHAPES["dependent inputs"]).history.uhat
    assert np.isnan(uhat).all()
    uhat = duio.simulate(SHAPES["a blind node"]).history.uhat
    assert uhat[-1, 1, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float64", "float32", "fixed32"])
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("seed", [0, 1])
def test_units_six_decades_apart_change_nothing(seed, scheme, numbers):
    spec = random_spec(seed, scheme)
    plant, scenario = spec["plant"], spec["scenario"]
    unit = np.logspace(-3, 3, len(plant["A"]))
    plant |= {"A": unit[:, None] * plant["A"] / unit, "B": unit[:, None] * plant["B"]}
    scenario["x0"] = unit * scenario["x0"]
    for node in spec["node"]:
        node["C"] = node["C"] / unit
    run = duio.simulate(spec, numbers=numbers).history
    error = np.linalg.norm((run.xhat - run.x[:, None]) / unit, axis=2)
    assert error[run.t >= 3].max() < 0.03
