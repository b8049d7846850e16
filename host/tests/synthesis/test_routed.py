"""The routed scheme: its targets, its messages and its detours."""

from pathlib import Path

import numpy as np
import pytest

import duio
from platoon_benchmark import platoon
from systems import overlapping_spec, random_spec

EXAMPLES = Path(__file__).parents[3] / "examples"
ROUTED = {"scheme": "routed"}
RING = {"links": [[f"car{k + 1}", f"car{(k + 1) % 6 + 1}"] for k in range(6)]}


@pytest.mark.campaign
@pytest.mark.parametrize(
    "case",
    [
        {"tolerance": 0.033},
        {"period": 0.05, "tolerance": 0.5},
        {"vehicles": 16, "tolerance": 0.65},
        {"vehicles": 32, "tolerance": 2.5, "scenario": {"noise": 0.01}},
        {"tolerance": 0.1, "faults": {"loss": 0.1}},
    ],
    ids=["100 Hz", "20 Hz", "16 vehicles", "32 vehicles with noise", "10% loss"],
)
def test_the_platoon_benchmark(case):
    result = duio.simulate(platoon(design=ROUTED, **case))
    assert result.passed, result.parts


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["microgrid", "tanks"])
def test_the_coupled_examples_lose_nothing(name):
    spec = EXAMPLES / name / "spec.toml"
    routed = duio.simulate(duio.design(spec, overrides={"design.scheme": "routed"}))
    assert routed.settled_error <= duio.simulate(spec).settled_error


def test_a_neighbour_is_sent_only_what_lies_behind_the_sender():
    car2 = duio.design(platoon(design=ROUTED)).programs[1]
    assert car2.signals["to_car3"].labels == ("s1", "v1", "a1", "s2", "v2", "a2")
    assert [label[1] for label in car2.signals["to_car1"].labels] == list("222333444")


def test_news_takes_one_tick_a_hop():
    spec = platoon(8, design=ROUTED, duration=0.2, settle=0)
    first = (duio.simulate(spec).history.xhat[:, :, 0] != 0).argmax(axis=0)
    assert first.tolist() == list(range(8))


@pytest.mark.slow
def test_more_noise_and_more_hops_lower_kappa():
    def kappa(vehicles, noise):
        return duio.design(platoon(vehicles, design=ROUTED | {"noise": noise})).sampling.kappa

    assert kappa(4, 0) > kappa(4, 0.05)
    assert kappa(4, 0) > kappa(16, 0) > kappa(32, 0)


def test_a_ring_takes_the_long_way_round_and_comes_back():
    cut = {"outage": [{"between": ["car1", "car2"], "start": 3, "end": 7}]}
    healthy = duio.simulate(platoon(6, design=ROUTED, network=RING, duration=9)).history
    run = duio.simulate(platoon(6, design=ROUTED, network=RING, duration=9, faults=cut)).history
    assert healthy.error[400:700].max() < run.error[400:700].max() < 0.1
    assert run.error[300:].max() < 0.3
    assert run.valid[100:].all()
    np.testing.assert_allclose(run.error[800:], healthy.error[800:], atol=1e-6)


def test_a_dead_node_is_routed_round_and_only_its_own_states_are_lost():
    dead = {"reboot": [{"node": "car2", "at": 3, "down": 10}]}
    run = duio.simulate(platoon(6, design=ROUTED, network=RING, faults=dead)).history
    error = np.abs(run.xhat - run.x[:, None])[400:, [0, 2, 3, 4, 5]]
    assert np.delete(error, [3, 4, 5], axis=2).max() < 0.05
    assert error[..., 3].max() > 1
    assert not run.valid[-1].any()


@pytest.mark.campaign
@pytest.mark.parametrize("make", [random_spec, overlapping_spec])
@pytest.mark.parametrize("seed", [0, 1])
def test_random_plants_survive_any_one_cut_of_a_ring(seed, make):
    spec = make(seed, "routed")
    names = [node["name"] for node in spec["node"]]
    ring = [[a, b] for a, b in zip(names, names[1:] + names[:1], strict=True)]
    for link in ring:
        faults = {"outage": [{"between": link, "start": 2, "end": 99}]}
        result = duio.simulate(spec | {"network": {"links": ring}, "faults": faults})
        assert result.passed, (link, result.parts)
