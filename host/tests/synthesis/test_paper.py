"""The figures of the paper, and its errata."""

import numpy as np
import pytest
from scipy import linalg

from duio.errors import DesignError
from duio.synthesis import parts, synthesise
from synthesis.plants import platoon, system


def test_bounds_are_those_of_the_paper():
    gains = synthesise(platoon())
    assert gains.chi_min == pytest.approx(72.3039, abs=5e-5)
    assert gains.gamma_min == pytest.approx(20 / 0.07)
    assert gains.chi == pytest.approx(1.15 * gains.chi_min)
    assert gains.gamma == pytest.approx(1.15 * gains.gamma_min)
    assert gains.warnings == ()
    assert gains.scale.tolist() == [1] * 12


def test_each_vehicle_leaves_exactly_the_others_to_its_neighbours():
    for k, node in enumerate(synthesise(platoon()).nodes):
        own = np.arange(12) // 3 == k
        assert np.array_equal(node.W, np.eye(12)[:, ~own])
        assert np.array_equal(node.P, np.eye(12)[own])
        assert node.placed_poles == pytest.approx([-20, -24, -28])
        assert not node.rank_condition
        assert node.identifiable == (True,) * 3


def test_the_papers_gains_are_accepted():
    gains = synthesise(platoon(chi=82.3039, gamma=383.1159))
    assert (gains.chi, gains.gamma) == (82.3039, 383.1159)


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"chi": 72.3}, "chi = 72.3 .* 72.30389"), ({"gamma": 0.0}, "gamma = 0 .* 285.7143")],
)
def test_a_gain_below_its_bound_is_refused(setting, message):
    with pytest.raises(DesignError, match=message):
        synthesise(platoon(**setting))


@pytest.mark.parametrize("tau", [0.001, 0.01, 0.05, 0.07, 0.5, 5])
@pytest.mark.parametrize("decay", [0.5, 5, 20, 300])
def test_equal_vehicles_get_equal_gains_and_position_feeds_only_position(tau, decay):
    first, second = synthesise(platoon(2, tau, decay=decay)).nodes
    assert np.array_equal(first.L[:3], second.L[3:])
    assert np.flatnonzero(first.L[:, 0]).tolist() == [0]


def test_gamma_takes_the_bound_that_the_proof_needs():
    nodes = {"blind": ([], []), "sighted": (np.eye(2), [0, 1])}
    gains = synthesise(system(np.zeros((2, 2)), [[1, 1], [0, 0.1]], nodes, bound=3.0))
    assert gains.gamma_paper == pytest.approx(3 * 1.1)
    assert gains.gamma_proof == gains.gamma_min == pytest.approx(3 * 2)


def test_a_node_may_know_more_inputs_than_it_has_outputs():
    gains = synthesise(system([[0, 1], [0, 0]], np.eye(2), {"only": ([1, 0], [0, 1])}))
    assert gains.nodes[0].W.shape == (2, 0)
    assert (gains.chi_min, gains.gamma_min) == (0, 0)
    assert min(gains.chi, gains.gamma) > 0


def test_a_long_platoon_has_the_bound_of_a_grounded_path():
    vehicles = 30
    drift = linalg.norm([[0, 1, 0], [0, 0, 1], [0, 0, -1 / 0.07]], 2)
    connectivity = 2 - 2 * np.cos(np.pi / (2 * vehicles - 1))
    assert synthesise(platoon(vehicles)).chi_min == pytest.approx(drift / connectivity)


def test_parts_are_joined_by_a_state_an_input_or_an_output():
    assert parts(platoon(2)) == ((0, 1, 2), (3, 4, 5))
    A = np.zeros((7, 7))
    A[6, 0] = 1
    joined = system(A, [0, 1, 0, 1, 0, 0, 0], {"a": ([0, 0, 1, 0, 0, 1, 0], [0])})
    assert parts(joined) == ((0, 6), (1, 3), (2, 5), (4,))
