"""The zero-order hold and the sampled output injection."""

import numpy as np
import pytest
from scipy import linalg, signal

from duio.errors import DesignError
from duio.synthesis import sampled_injection, synthesise, zero_order_hold
from synthesis.plants import ZEROS, planted, platoon, system, with_oracle


def error_map(gains, period):
    plant, C = gains.system.plant, gains.system.nodes[0].C
    Ld = sampled_injection(gains, 0, period)
    return (np.eye(len(plant.A)) + Ld @ C) @ linalg.expm(plant.A * period)


@pytest.mark.parametrize("seed", range(10))
def test_the_hold_agrees_with_scipy_and_keeps_exact_zeros(seed):
    rng = np.random.default_rng(seed)
    A, B = (rng.normal(size=shape) * (rng.random(shape) < 0.25) for shape in [(7, 7), (7, 2)])
    A[:, 3] = 0
    Ad, Bd = zero_order_hold(A, B, 0.8)
    expected = signal.cont2discrete((A, B, np.eye(7), np.zeros((7, 2))), 0.8)
    assert np.allclose(np.hstack([Ad, Bd]), np.hstack(expected[:2]), rtol=1e-11, atol=1e-14)
    paths = np.linalg.matrix_power(np.eye(7) + (A != 0), 7)
    assert np.array_equal(Ad != 0, paths != 0)
    assert np.array_equal(Bd != 0, paths @ (B != 0) != 0)
    assert np.array_equal(Ad[:, 3], np.eye(7)[3])


@pytest.mark.parametrize("tau", [0.01, 0.05, 0.07])
@pytest.mark.parametrize("period", [1e-5, 1e-3, 0.05, 0.25])
def test_the_platoon_gets_exactly_the_sampled_poles(tau, period):
    gains = synthesise(platoon(2, tau))
    poles = np.sort(np.linalg.eigvals(error_map(gains, period)[:3, :3]).real)
    expected = np.sort(np.exp(np.real(gains.nodes[0].placed_poles) * period))
    assert poles == pytest.approx(expected, abs=1e-10)
    Ld = sampled_injection(gains, 0, period)
    assert np.flatnonzero(Ld[:, 0]).tolist() == [0]
    assert not Ld[3:].any()
    assert np.array_equal(Ld[:3], sampled_injection(gains, 1, period)[3:])


@pytest.mark.parametrize("kind", ["none", "stable", "complex", "axis"])
@pytest.mark.parametrize("seed", range(5))
def test_a_coupled_plant_keeps_its_poles_and_nearly_its_subspace(kind, seed):
    plant = planted(np.random.default_rng(seed), *ZEROS[kind], decades=4)
    gains = synthesise(with_oracle(plant.A, plant.B, plant.C, decay=10))
    node, scale = gains.nodes[0], gains.scale
    W = linalg.orth(plant.W * (plant.units / scale)[:, None])
    P = linalg.null_space(W.T).T
    for period in (1e-3, 1e-2, 1e-1):
        induced = P @ (error_map(gains, period) * scale / scale[:, None])
        poles = np.linalg.eigvals(induced @ P.T)
        assert np.abs(poles).max(initial=0) < 1
        for pole in np.exp(np.array(node.placed_poles) * period):
            assert np.abs(poles - pole).min() < period * abs(1 - pole)  # first order in h
        assert np.abs(induced @ W).max(initial=0) < 50 * period**2


def test_the_sampled_injection_tends_to_the_continuous_one():
    plant = planted(np.random.default_rng(3), *ZEROS["complex"])
    gains = synthesise(with_oracle(plant.A, plant.B, plant.C, decay=3))
    L = gains.nodes[0].L
    assert np.abs(sampled_injection(gains, 0, 1e-6) / 1e-6 - L).max() < 1e-4 * np.abs(L).max()


def test_a_node_without_outputs_injects_nothing():
    gains = synthesise(with_oracle(-np.eye(2), np.eye(2)[:, :1], []))
    assert sampled_injection(gains, 0, 0.1).shape == (2, 0)


def test_a_mode_that_dies_within_a_period_needs_no_placing():
    gains = synthesise(system([[-10]], [], {"a": ([1], [])}))
    assert error_map(gains, 1000.0) == 0


def test_a_plant_that_overflows_within_a_period_is_refused():
    with pytest.raises(DesignError, match="period of 100 s"):
        zero_order_hold(np.array([[50.0]]), np.ones((1, 1)), 100.0)


@pytest.mark.parametrize("period", [0.5, 1, 5, 60])
def test_a_slow_plant_converges_though_its_poles_die_within_a_period(period):
    A = 1e-4 * np.array([[-2, 1, 0], [1, -3, 1], [0, 1, -2]])
    gains = synthesise(with_oracle(A, np.eye(3)[:, 2:], np.eye(3)[[0, 2]]))
    P = gains.nodes[0].P
    assert len(P) == 2
    assert np.abs(np.linalg.eigvals(P @ error_map(gains, period) @ P.T)).max() < 0.2
