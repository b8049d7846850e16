"""Real platoons, noise by name, and a true plant that is not the model."""

import numpy as np
import pytest

import duio
from duio.sim.plant import SimulatedPlant
from duio.spec import parse_spec, system_from_dict, system_to_dict
from synthesis.dense import hold
from systems import discrete, gaussian_spec, in_scheme, small_spec, trucks_spec

ALL = ["position", "speed", "gap", "gap_rate", "acceleration"]


def test_each_sensor_reads_what_its_name_says():
    system = parse_spec(trucks_spec(2, platoon={"sensors": ALL})).system
    x = np.array([100, 22, 0.5, 70, 20, -1])
    read = dict(zip(system.outputs, system.C @ x, strict=True))
    assert read == {
        "s1": 100,
        "v1": 22,
        "a1": 0.5,
        "s2": 70,
        "v2": 20,
        "g2": 30,
        "dg2": 2,
        "a2": -1,
    }
    assert system.plant.inputs == ("u1", "u2", "d1", "d2")
    rate = system.plant.A @ x + system.plant.B @ [1, 2, 0.25, 0.5]
    assert rate.tolist() == [22, 0.25, 1, 20, -1.5, 6]


def test_without_positions_the_gaps_are_the_states():
    whole, relative = (
        duio.simulate(trucks_spec(platoon={"sensors": sensors}))
        for sensors in (ALL[:3], ["speed", "gap"])
    )
    assert relative.design.system.plant.states == ("v1", "a1", "g2", "v2", "a2", "g3", "v3", "a3")
    expected = whole.history.x.copy()
    expected[:, 3::3] = -np.diff(whole.history.x[:, 0::3])
    np.testing.assert_allclose(relative.history.x, expected[:, 1:], atol=1e-9)
    assert relative.passed


@pytest.mark.parametrize(
    ("commands", "known"),
    [("all", [(0,), (1,), (2,)]), ("followers", [(), (1,), (2,)]), ("none", [(), (), ()])],
)
def test_commands_say_who_knows_its_own(commands, known):
    design = duio.design(trucks_spec(platoon={"commands": commands}))
    assert [node.known for node in design.system.nodes] == known
    assert design.stable


@pytest.mark.campaign
@pytest.mark.parametrize("sensors", [ALL[:3], ["speed", "gap"]])
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_followers_keep_their_gaps_in_closed_loop(sensors, numbers):
    spec = trucks_spec(
        duration=40,
        platoon={"sensors": sensors, "input_bound": 20},
        scenario={"control": {"gap": 25, "engage": 10}},
    )
    result = duio.simulate(spec, numbers=numbers)
    x, late = result.history.x, result.history.t > 30
    gaps = -np.diff(x[:, 0::3]) if "position" in sensors else x[:, 2::3]
    assert np.abs(gaps[late] - 25).max() < 1
    assert gaps.min() > 15
    assert not any(node.saturated for node in result.nodes)


def test_each_output_and_state_gets_its_own_noise():
    spec = small_spec([("a", np.eye(2), [])], A=((0, 0), (0, 0)), B=None)
    spec["scenario"] |= {"noise": {"all": 0.1, "a_y2": 2}, "process_noise": {"x2": 3}}
    design = duio.design(spec)
    run = SimulatedPlant(design.sampling, design.spec.scenario).stimulus(0, 5000)
    assert (run.y - run.x).std(axis=0) == pytest.approx([0.1, 2], rel=0.05)
    assert np.diff(run.x, axis=0).std(axis=0) == pytest.approx([0, 3 * 0.01**0.5], rel=0.05)


def test_a_random_input_has_its_size_and_correlation_time():
    spec = small_spec([("a", np.eye(2), ["u1"])])
    spec["scenario"] = {"duration": 100, "input_size": 0.7, "input_time": 0.05}
    u = duio.simulate(spec).history.u[:, 0]
    assert u.std() == pytest.approx(0.7, rel=0.05)
    assert np.corrcoef(u[5:], u[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.05)


@pytest.mark.parametrize(
    "true", [{"A": [[0, 1], [0, -3]]}, {"B": [[0], [2]]}, {"A": [[0, 1], [-1, -1]], "B": [0, 2]}]
)
def test_the_true_plant_moves_the_run_and_not_the_design(true):
    spec = small_spec([("a", [[1, 0]], ["u1"])])
    perfect = duio.simulate(spec)
    result = duio.simulate(spec | {"scenario": spec["scenario"] | {"plant": true}})
    plant = spec["plant"] | true
    Ad, Bd = hold(np.array(plant["A"], float), np.reshape(plant["B"], (2, 1)), 0.01)
    x, u = result.history.x, result.history.u
    np.testing.assert_allclose(x[1:], x[:-1] @ Ad.T + u[:-1] @ Bd.T, atol=1e-12)
    assert result.nodes[0].design_hash == perfect.nodes[0].design_hash
    assert (perfect.passed, result.passed) == (True, False)


def test_a_platoons_true_lag():
    scenario = parse_spec(trucks_spec(2, scenario={"plant": {"tau": [0.25, 2]}})).scenario
    assert np.diag(scenario.plant.A)[2::3].tolist() == [-4, -0.5]


def test_the_new_kinds_of_system_come_back_from_their_keys():
    for spec in (discrete(gaussian_spec(7)), in_scheme(trucks_spec(), "routed", decay="auto")):
        system = parse_spec(spec).system
        back = system_from_dict(system_to_dict(system), "saved")
        assert (back.settings, back.network) == (system.settings, system.network)
        assert back.plant.discrete == system.plant.discrete
        assert np.array_equal(back.D, system.D)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design.noise.gauge9": 1}, "gauge9"),
        ({"design.noise": -1}, "design.noise: must"),
        ({"design.input_time": {"pump1": 0}}, "design.input_time.pump1: must"),
        ({"design.process_noise": {"pump1": 1}}, "'pump1'"),
        ({"design.decay": "fast"}, 'or "auto"'),
        ({"scenario.input_size": 1}, "scenario.input_time: is missing for pump1"),
        ({"scenario.plant.tau": 1}, "tau: is for a [platoon]"),
        ({"scenario.plant.A": [[1]]}, "scenario.plant."),
        ({"plant.Ad": [[1]]}, "do not mix them"),
        ({"network.one_way": [["front", "front"]]}, "linked to itself"),
    ],
)
def test_bad_values_are_refused_by_their_key(load, refusal, keys, message):
    assert message in refusal(load, keys)


def test_so_are_those_of_a_platoon(load, refusal):
    assert "Did you mean 'gap'?" in refusal(load, {"platoon.sensors": ["gaps"]}, "platoon")
    assert "platoon.commands" in refusal(load, {"platoon.commands": "leader"}, "platoon")
