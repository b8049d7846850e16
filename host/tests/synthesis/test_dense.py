"""The step programs against the equations written out densely."""

import numpy as np
import pytest
from scipy.signal import cont2discrete

import duio
from platoon_benchmark import platoon
from synthesis.dense import dense_run
from systems import overlapping_spec, random_spec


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


def in_units(spec, units):
    """The same plant with each state in a unit so many times smaller."""
    T, plant = np.resize(np.array(units, float), len(spec["plant"]["A"])), spec["plant"]
    return spec | {
        "plant": plant | {"A": T[:, None] * plant["A"] / T, "B": T[:, None] * plant["B"]},
        "node": [node | {"C": np.array(node["C"]) / T} for node in spec["node"]],
        "scenario": spec["scenario"] | {"x0": T * spec["scenario"]["x0"]},
    }


RING = {"links": [[f"car{k + 1}", f"car{(k + 1) % 5 + 1}"] for k in range(5)]}
PLANTS = {
    "chain": (platoon(duration=1, settle=0), True),
    "ring": (platoon(5, duration=1, settle=0, network=RING), True),
    "slow lag": (platoon(3, duration=1, settle=0, platoon={"tau": 2}), False),
    "relayed": (overlapping_spec(0, duration=1), False),
    "uneven": (in_units(random_spec(0, duration=1), [1, 1e4, 1e-3]), False),
    "uneven, relayed": (in_units(overlapping_spec(0, duration=1), [1e3, 1, 1e-3]), False),
}
"""Each with whether the states that its unknown inputs drive soon settle."""


def designed_for(plant, scheme, ticks=1, late=0, **settings):
    """No node ends its warm-up, so that none ignores another."""
    spec, settling = PLANTS[plant]
    keys = {f"design.{key}": value for key, value in settings.items()}
    keys |= {"design.scheme": scheme, "design.warmup": 100, "faults.delay": late * spec["period"]}
    keys["network.message_period"] = ticks * spec["period"]
    return duio.design(spec, overrides=keys), {"late": late, "settling": settling}


def gap(design, run, **options):
    """The largest difference from the dense equations, as a part of each signal's size."""
    xhat, uhat = dense_run(design, run.x, run.u, **options)
    gaps = [(np.abs(run.xhat - xhat).max(axis=(0, 1)) / np.abs(xhat).max(axis=(0, 1))).max()]
    for i in range(len(design.system.nodes)):
        ours = run.uhat[:, i, list(design.system.unknown(i))]
        difference = np.nan_to_num(np.abs(ours - [row[i] for row in uhat]))
        gaps.append(difference.max(initial=0) / design.system.plant.input_bound)
    return max(gaps)


@pytest.mark.campaign
@pytest.mark.parametrize(("ticks", "late"), [(1, 0), (5, 0), (1, 3), (4, 6)])
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("plant", PLANTS)
def test_so_it_does_when_routed_late_slow_or_in_uneven_units(plant, scheme, ticks, late):
    design, options = designed_for(plant, scheme, ticks, late)
    assert (design.gains.scale != 1).any() == ("uneven" in plant)
    if scheme == "routed" and "relayed" in plant:
        assert any("relay" in program.signals for program in design.programs)
    # A late message's model leaves out terms that are below the resolution of a float32.
    assert gap(design, duio.simulate(design).history, **options) < (1e-7 if late else 1e-11)


@pytest.mark.parametrize(
    ("scheme", "settings"), [("explicit", {}), ("implicit", {"kappa": 0}), ("routed", {"kappa": 0})]
)
def test_and_with_the_input_estimate_as_a_filter(scheme, settings):
    design, options = designed_for("slow lag", scheme, ticks=2, late=1, **settings)
    assert design.sampling.kappa == 0
    assert gap(design, duio.simulate(design).history, **options) < 1e-7


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize(
    ("plant", "wrong"),
    [("chain", {"late": 2}), ("chain", {"settling": False}), ("uneven", {"balanced": False})],
)
def test_other_equations_would_show(plant, wrong, scheme):
    design, options = designed_for(plant, scheme, ticks=4, late=3)
    assert gap(design, duio.simulate(design).history, **options | wrong) > 1e-3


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
