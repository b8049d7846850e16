"""Discrete plants, feedthrough and one-way links."""

import numpy as np
import pytest
from scipy import linalg

import duio
from systems import discrete, gaussian_spec, in_scheme, overlapping_spec, random_spec, small_spec


def with_zeros(zero_margin):
    """Its invariant zeros are 0.5 and 0.9999."""
    A = [[0.2, 1, 2, 0], [0, 0.5, 0, 0], [0, 0, 0.9999, 0], [0, 0, 0, 0.3]]
    return {
        "period": 0.01,
        "plant": {"Ad": A, "Bd": [1, 0, 0, 0], "input_bound": 1},
        "node": [
            {"name": "a", "C": np.eye(4)[[0, 3]]},
            {"name": "b", "C": np.eye(4), "known_inputs": ["u1"]},
        ],
        "network": {"links": [["a", "b"]]},
        "design": {"zero_margin": zero_margin},
    }


@pytest.mark.parametrize(("margin", "size"), [(0, 1), (0.001, 2), (0.6, 3)])
def test_the_zeros_near_the_unit_circle_join_w(margin, size):
    assert duio.design(with_zeros(margin)).gains.nodes[0].W.shape == (4, size)


@pytest.mark.parametrize("decay", [8, "auto"])
@pytest.mark.parametrize("seed", range(4))
def test_a_discrete_l_keeps_w_invariant_and_the_rest_inside_the_circle(seed, decay):
    spec = in_scheme(discrete(random_spec(seed)), "implicit", decay=decay)
    design, A, B = duio.design(spec), spec["plant"]["Ad"], spec["plant"]["Bd"]
    for k, (node, own) in enumerate(zip(spec["node"], design.gains.nodes, strict=True)):
        rest, closed = linalg.null_space(own.W.T).T, A + own.L @ node["C"]
        assert np.abs(rest @ np.hstack([closed @ own.W, np.delete(B, k, axis=1)])).max() < 1e-8
        assert np.abs(np.linalg.eigvals(rest @ closed @ rest.T)).max() < 1


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
@pytest.mark.parametrize(
    ("spec", "numbers"),
    [(random_spec(4), "float32"), (random_spec(1), "fixed32"), (overlapping_spec(0), "float32")],
    ids=["coupled", "rotated", "relayed"],
)
def test_a_discrete_plant_moves_as_given_and_is_followed(spec, numbers, scheme):
    spec = in_scheme(discrete(spec), scheme)
    result, plant = duio.simulate(spec, numbers=numbers), spec["plant"]
    x, u = result.history.x, result.history.u
    np.testing.assert_allclose(x[1:], x[:-1] @ plant["Ad"].T + u[:-1] @ plant["Bd"].T, atol=1e-11)
    assert result.passed, result.parts


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_a_discrete_node_recovers_its_part_exactly_whatever_the_unknown_inputs_do(scheme):
    spec = in_scheme(discrete(random_spec(1)), scheme)
    keys = {"scenario.input_size": 2, "scenario.input_time": 0.001}
    result = duio.simulate(duio.design(spec, overrides=keys))
    error = (result.history.xhat - result.history.x[:, None])[-100:]
    for k, own in enumerate(result.design.gains.nodes):
        assert np.abs(error[:, k] @ linalg.null_space(own.W.T)).max() < 1e-8
        assert np.abs(error[:, k]).max() > 1e-3


def test_kalman_gives_a_plant_and_its_hold_the_same_deviations():
    spec = gaussian_spec(3)
    ours, theirs = (np.hstack(duio.design(s).prediction.deviation) for s in (spec, discrete(spec)))
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_a_delay_line_has_no_continuous_model_and_is_served():
    nodes = [("a", [[1, 0]], ["u1"]), ("b", [[0, 1]], [])]
    spec = small_spec(nodes, [("a", "b")])
    spec["plant"] = {"Ad": [[0, 1], [0, 0]], "Bd": [0, 1], "input_bound": 5}
    for scheme in ("implicit", "routed", "kalman", "auto"):
        assert duio.simulate(in_scheme(spec, scheme)).passed


def through(known):
    spec = small_spec([("a", [[1, 0]], known), ("b", np.eye(2), ["u1"])], [("a", "b")])
    spec["node"][0]["D"] = [[3]]
    spec["scenario"]["inputs"] = {"u1": {"amplitude": 1, "omega": 1}}
    return spec


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("scheme", ["implicit", "routed", "kalman"])
def test_feedthrough_of_a_known_input_is_taken_out(scheme, numbers):
    assert duio.simulate(in_scheme(through(["u1"]), scheme), numbers=numbers).settled_error < 1e-3


def test_feedthrough_shows_kalman_an_unknown_input():
    run = duio.simulate(in_scheme(through([]), "kalman")).history
    assert np.abs(run.uhat[1:, 0] - run.u[:-1])[300:].max() < 1e-3


@pytest.mark.parametrize(
    ("spec", "scheme", "message"),
    [
        (
            through([]),
            "routed",
            'feedthrough from an input that its node does not know. Use scheme = "kalman".',
        ),
        (gaussian_spec(4), "implicit", 'one-way links. Use scheme = "kalman".'),
        (
            discrete(random_spec(0)),
            "explicit",
            'a discrete plant. Use scheme = "implicit" or "routed" or "kalman".',
        ),
    ],
)
def test_a_scheme_that_cannot_serve_a_model_says_which_can(spec, scheme, message):
    with pytest.raises(duio.DesignError) as caught:
        duio.design(in_scheme(spec, scheme))
    assert str(caught.value) == f"the {scheme} scheme cannot serve {message}"
    assert duio.design(in_scheme(spec, "auto")).stable


def test_nothing_travels_against_a_one_way_link():
    def estimates(bias):
        spec = in_scheme(through(["u1"]), "kalman") | {"network": {"one_way": [["a", "b"]]}}
        sensors = [{"node": node, "bias": value} for node, value in bias.items()]
        result = duio.simulate(spec | {"faults": {"sensor": sensors}})
        assert result.messages_sent == result.ticks
        return result.history.xhat

    sound = estimates({})
    assert np.array_equal(estimates({"b": 1})[:, 0], sound[:, 0])
    assert not np.array_equal(estimates({"a": 1})[:, 1], sound[:, 1])
