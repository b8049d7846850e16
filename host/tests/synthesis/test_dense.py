"""The step programs against the equations written out densely."""

import numpy as np
import pytest
from scipy.signal import cont2discrete

import duio
from platoon_benchmark import platoon
from systems import random_spec


def dense_run(design, x, u):
    """Estimates by tick, node and state, and input estimates by tick and node."""
    system, gains, h = design.system, design.gains, design.system.period
    A, B, bound = system.plant.A, system.plant.B, system.plant.input_bound
    Ad, Bd, *_ = cont2discrete((A, B, np.eye(len(A)), np.zeros(B.shape)), h)
    nodes = range(len(system.nodes))
    xhat = [np.zeros(len(A)) for _ in nodes]
    uhat = [np.zeros(len(system.unknown(i))) for i in nodes]
    history, inputs = [], []
    for k in range(len(x)):
        before = list(xhat)
        for i, node in enumerate(system.nodes):
            W, unknown = gains.nodes[i].W, list(system.unknown(i))
            heard = system.network.neighbours(i) if k else ()
            zeta = W.T @ sum((before[j] - before[i] for j in heard), np.zeros(len(A)))
            push = Bd[:, node.known] @ u[k - 1, list(node.known)] * (k > 0)
            if system.settings.scheme == "implicit":
                d, reach = max(len(heard), 1), h * gains.gamma
                delta = (h * gains.chi * zeta + np.clip(zeta / d, -reach, reach)) / (
                    1 + h * gains.chi * d
                )
                gain = design.sampling.kappa * np.linalg.pinv(Bd[:, unknown])
                uhat[i] = np.clip(uhat[i] + gain @ W @ delta, -bound, bound)
                push = push + Bd[:, unknown] @ uhat[i]
            else:
                delta = h * gains.chi * zeta + h * gains.gamma * np.sign(zeta)
                raw = gains.gamma * np.linalg.pinv(B[:, unknown]) @ W @ np.sign(zeta)
                uhat[i] = uhat[i] + (1 - np.exp(-system.settings.decay * h)) * (raw - uhat[i])
            predicted = Ad @ (before[i] + W @ delta) + push
            xhat[i] = predicted + design.sampling.Ld[i] @ (node.C @ (predicted - x[k]))
        history.append(list(xhat))
        inputs.append(list(uhat))
    return np.array(history), inputs


@pytest.mark.parametrize(
    "spec",
    [
        platoon(duration=2),
        platoon(period=0.001, duration=0.3, settle=0),
        platoon(period=0.001, duration=0.2, settle=0, design={"scheme": "explicit"}),
        random_spec(0, duration=1),
        random_spec(1, duration=1),
    ],
    ids=["100 Hz", "1 kHz", "explicit", "coupled", "rotated"],
)
def test_the_interpreter_follows_the_equations(spec):
    design = duio.design(spec)
    assert (design.gains.scale == 1).all()
    run = duio.simulate(design).history
    xhat, uhat = dense_run(design, run.x, run.u)
    np.testing.assert_allclose(run.xhat, xhat, rtol=0, atol=1e-8)
    for i in range(len(design.system.nodes)):
        ours = run.uhat[:, i, list(design.system.unknown(i))]
        np.testing.assert_allclose(ours, [row[i] for row in uhat], rtol=0, atol=1e-7)


@pytest.mark.parametrize(("numbers", "within"), [("float32", 5e-4), ("fixed32", 2e-3)])
def test_the_target_formats_stay_near_the_equations(numbers, within):
    design = duio.design(platoon(duration=4))
    run = duio.simulate(design, numbers=numbers).history
    gap = np.abs(run.xhat - dense_run(design, run.x, run.u)[0])[run.t >= 2]
    assert 0 < gap.max() < within


def test_the_true_plant_is_the_exact_hold():
    design = duio.design(random_spec(0, duration=3))
    run, plant = duio.simulate(design).history, design.system.plant
    Ad, Bd, *_ = cont2discrete((plant.A, plant.B, plant.A, plant.B), design.system.period)
    np.testing.assert_array_equal(run.x[0], design.spec.scenario.x0)
    np.testing.assert_allclose(run.x[1:], run.x[:-1] @ Ad.T + run.u[:-1] @ Bd.T, atol=1e-11)
