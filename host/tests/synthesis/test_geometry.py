"""W*_g, the zeros and L, against planted answers and SLICOT."""

import numpy as np
import pytest
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from duio.errors import DesignError
from duio.synthesis import describe, synthesise
from outside import module
from synthesis.plants import NONE, ZEROS, jordan, pair, planted, system, with_oracle


def slicot_zeros(A, B, C):
    (n, m), p = B.shape, len(C)
    found = module("slycot").ab08nd(n, m, p, A, B, C, np.zeros((p, m)), tol=1e-9, ldwork=2000)
    count, pencil = found[0], found[-2:]
    return linalg.eigvals(*(matrix[:count, :count] for matrix in pencil))


def assert_same_roots(found, expected):
    """A triple root is known to about eps^(1/3), but the sum of the roots much better."""
    assert len(found) == len(expected)
    distance = np.abs(np.subtract.outer(np.array(found), expected))
    assert distance[linear_sum_assignment(distance)].max(initial=0) < 2e-3
    assert sum(found) == pytest.approx(sum(expected), abs=1e-5)


@pytest.mark.campaign
@pytest.mark.parametrize("decades", [0, 4, 8])
@pytest.mark.parametrize("kind", ZEROS)
def test_the_planted_subspace_and_zeros_are_recovered(kind, decades):
    good, bad = ZEROS[kind]
    for seed in range(4):
        plant = planted(np.random.default_rng([seed, decades]), good, bad, decades)
        node = synthesise(with_oracle(plant.A, plant.B, plant.C, decay=2)).nodes[0]
        assert node.W.shape == plant.W.shape
        assert np.allclose(node.W.T @ node.W, np.eye(node.W.shape[1]), atol=1e-12)
        assert linalg.subspace_angles(node.W / plant.units[:, None], plant.W).max() < 1e-6
        assert_same_roots(node.fixed_poles, np.linalg.eigvals(good))
        assert_same_roots(node.bad_zeros, np.linalg.eigvals(bad))

        closed = (plant.A + node.L @ plant.C) * plant.units / plant.units[:, None]
        P = linalg.null_space(plant.W.T).T
        assert np.abs(P @ closed @ plant.W).max(initial=0) < 1e-6 * np.abs(closed).max()
        assert_same_roots(node.placed_poles + node.fixed_poles, np.linalg.eigvals(P @ closed @ P.T))
        assert all(pole.real < -2 + 1e-6 for pole in node.placed_poles)


@pytest.mark.parametrize("kind", ZEROS)
def test_planted_zeros_agree_with_slicot(kind):
    for seed in range(3):
        plain, scaled = (planted(np.random.default_rng(seed), *ZEROS[kind], d) for d in (0, 5))
        node = synthesise(with_oracle(scaled.A, scaled.B, scaled.C, decay=2)).nodes[0]
        expected = slicot_zeros(plain.A, plain.B, plain.C)
        assert_same_roots(node.fixed_poles + node.bad_zeros, expected)


@pytest.mark.parametrize("seed", range(40))
def test_sparse_plants_agree_with_slicot_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(2, 8), rng.integers(1, 3), rng.integers(1, 4)
    shapes = (n, n), (n, m), (p, n)
    A, B, C = (rng.integers(-2, 3, s) * (rng.random(s) < 0.4) * 1.0 for s in shapes)
    units, rate = 10 ** rng.uniform(-3, 3, (n, 1)), 10 ** rng.uniform(-3, 3)
    scaled = with_oracle(rate * units * A / units.T, units * B, C / units.T, decay=2 * rate)
    node = synthesise(scaled).nodes[0]
    zeros = np.array(node.fixed_poles + node.bad_zeros) / rate
    assert_same_roots(zeros, slicot_zeros(A, B, C))


def two_zeros(**settings):
    A = [[0, 1, 2, 0], [0, -2, 0, 0], [0, 0, 1, 0], [0, 0, 0, -3]]
    return synthesise(with_oracle(A, np.eye(4)[:, :1], np.eye(4)[[0, 3]], **settings))


def test_only_the_bad_zero_joins_w():
    gains = two_zeros()
    node = gains.nodes[0]
    assert np.array_equal(node.W, np.eye(4)[:, [0, 2]])
    assert (node.fixed_poles, node.bad_zeros) == (pytest.approx([-2]), pytest.approx([1]))
    assert node.rank_condition
    assert describe(gains, 0).slow_poles == ("-2",)
    assert describe(two_zeros(decay=1), 0).slow_poles == ()


@pytest.mark.parametrize(("margin", "width"), [(1.99, 2), (2.0, 3), (2.5, 3)])
def test_a_zero_on_the_margin_is_bad(margin, width):
    assert two_zeros(zero_margin=margin).nodes[0].W.shape[1] == width


def test_a_high_relative_degree_fills_the_whole_space():
    node = synthesise(with_oracle(jordan(0, 12), np.eye(12)[:, -1:], np.eye(12)[:1])).nodes[0]
    assert np.array_equal(node.W, np.eye(12))
    assert not node.L.any()


def test_a_node_without_outputs_recovers_the_stable_modes_that_it_can_predict():
    A = linalg.block_diag(pair(-1, 3), 0, -2)
    gains = synthesise(with_oracle(A, np.eye(4)[:, 3:], []))
    assert gains.nodes[0].L.shape == (4, 0)
    words = describe(gains, 0)
    assert (words.alone, words.needs_neighbours) == (("x1", "x2"), ("x3", "x4"))
    assert words.slow_poles == ("-1 +/- 3j",)


def test_dependent_inputs_are_not_identifiable():
    gains = synthesise(with_oracle(-np.eye(2), [[1, 2e-6, 0, 0], [0, 0, 1e-9, 0]], np.eye(2)))
    assert gains.nodes[0].identifiable == (False, False, True, False)
    assert describe(gains, 0).not_identifiable == ("u1", "u2", "u4")


def test_a_combination_is_described_in_the_users_units():
    words = describe(synthesise(with_oracle(np.zeros((2, 2)), [[1], [4e3]], np.eye(2))), 0)
    assert (words.alone, words.needs_neighbours) == (("x1 - 0.00025 x2",), ("x1", "x2"))


def test_redundant_outputs_share_the_gain():
    node = synthesise(system([[0]], [], {"a": ([[1], [1], [0]], [])})).nodes[0]
    assert node.L[0] == pytest.approx([-10, -10, 0])


def test_fast_modes_stay_and_oscillations_keep_their_frequency():
    A = linalg.block_diag(pair(-1, 300), -500)
    node = synthesise(system(A, [], {"a": ([1, 0, 1], [])})).nodes[0]
    assert node.placed_poles == pytest.approx([-20 + 300j, -20 - 300j, -500])
    assert node.L[2, 0] == 0


def test_round_off_in_the_plant_does_not_change_the_units():
    A = np.array([[0, 1, 1e-17], [3e-18, 0, 1], [-1e-19, 0, -14]])
    gains = synthesise(system(A, [1e-17, 0, 14], {"a": (np.eye(3)[:2], [0])}))
    assert gains.scale.tolist() == [1, 1, 1]


def test_a_close_rank_decision_draws_a_warning():
    def warnings(direct):
        turn = linalg.expm(pair(0, 0.7))
        A, B, C = turn @ jordan(-1, 2) @ turn.T, turn @ [[direct], [1]], turn.T[:1]
        return synthesise(with_oracle(A, B, C)).warnings

    assert "close at node tested" in warnings(1e-8)[0]
    assert warnings(0) == warnings(0.1) == ()


def rod(cells, decay):
    A = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)
    return system(A, [], {"end": (np.eye(cells)[0], [])}, decay=decay)


def test_a_huge_gain_draws_a_warning():
    assert "very large at node end" in synthesise(rod(6, 20)).warnings[0]


def test_an_unreachable_decay_is_refused_with_one_that_works():
    with pytest.raises(DesignError, match="node end cannot place") as error:
        synthesise(rod(14, 20))
    lower = float(str(error.value).split("decay: ")[1].split()[0])
    assert synthesise(rod(14, lower)).nodes[0].placed_poles[0].real < -lower * (1 - 1e-6)


def test_many_poles_are_placed():
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(50, 50)) / 7, rng.normal(size=(15, 50))
    L = synthesise(system(A, [], {"a": (C, [])}, decay=1)).nodes[0].L
    assert np.linalg.eigvals(A + L @ C).real.max() < -1


@pytest.mark.parametrize("nodes", [3, 110])
def test_chi_min_agrees_with_the_dense_formula(nodes):
    rng = np.random.default_rng(1)
    plant = planted(rng, NONE, ZEROS["unstable"][1])
    n, m = plant.B.shape
    members = {f"n{k}": (plant.C, []) for k in range(nodes - 1)} | {"all": (np.eye(n), range(m))}
    gains = synthesise(system(plant.A, plant.B, members, decay=2))
    W = linalg.block_diag(*(node.W for node in gains.nodes))
    incidence = np.diff(np.eye(nodes), axis=0)
    Q = W.T @ np.kron(incidence.T @ incidence, np.eye(n)) @ W
    first = gains.nodes[0]
    drift = linalg.norm(first.W.T @ (plant.A + first.L @ plant.C) @ first.W, 2)
    assert gains.chi_min == pytest.approx(drift / linalg.eigvalsh(Q)[0], rel=1e-8)
