"""What the design chooses by itself: the noise that is left out, L, and the scheme."""

import numpy as np
import pytest
from scipy import linalg

import duio
from duio.synthesis.schemes import SCHEMES
from platoon_benchmark import platoon
from systems import gaussian_spec, in_scheme, random_spec, small_spec, trucks_spec


def four_vehicles(decay):
    """GNSS and wheel speed at 100 Hz, with a 10 Hz radio."""
    inputs = {
        f"u{j + 1}": {"sines": [[1, 0.6, -0.3 * j], [0.5, 1.7, 1 - 0.85 * j]]} for j in range(4)
    }
    noise = {"all": 0.05} | {f"s{j}": 0.5 for j in range(1, 5)}
    return platoon(
        duration=80,
        settle=40,
        platoon={"tau": 0.3},
        network={"message_period": 0.1},
        design={"scheme": "routed", "decay": decay, "process_noise": 0.01},
        scenario={"inputs": inputs, "noise": noise},
    )


@pytest.mark.slow
def test_an_l_for_the_noise_follows_the_leader_closely():
    def errors(decay):
        run = duio.simulate(four_vehicles(decay)).history
        return np.sqrt(np.mean((run.xhat[:, 3, :2] - run.x[:, :2])[run.t >= 40] ** 2, axis=0))

    assert (errors("auto") <= [0.04, 0.03]).all()
    assert (errors(20) >= [0.1, 0.06]).all()


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(6))
def test_that_l_keeps_the_papers_w_invariant_and_the_rest_stable(seed):
    spec = random_spec(seed)
    placed, chosen = (duio.design(in_scheme(spec, "implicit", decay=d)) for d in (8, "auto"))
    for node, old, new in zip(spec["node"], placed.gains.nodes, chosen.gains.nodes, strict=True):
        np.testing.assert_allclose(new.W @ new.W.T, old.W @ old.W.T, atol=1e-9)
        rest, closed = linalg.null_space(new.W.T).T, spec["plant"]["A"] + new.L @ node["C"]
        assert np.abs(rest @ closed @ new.W).max(initial=0) < 1e-8 * np.abs(closed).max()
        assert np.linalg.eigvals(rest @ closed @ rest.T).real.max() < 0
    assert chosen.gains.chi > chosen.gains.chi_min
    assert duio.simulate(chosen).settled_error < 2 * duio.simulate(placed).settled_error


def test_with_no_unknown_input_it_is_the_kalman_bucy_gain():
    spec = small_spec([("a", [[1, 0]], ["u1"])])
    design = duio.design(in_scheme(spec, "implicit", decay="auto", noise=0.2, process_noise=0.3))
    A, C, R = spec["plant"]["A"], np.array([[1.0, 0]]), 0.2**2 * spec["period"]
    P = linalg.solve_continuous_are(A.T, C.T, 0.3**2 * np.eye(2), R)
    assert pytest.approx(-P @ C.T / R, rel=1e-6) == design.gains.nodes[0].L


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_the_papers_schemes_have_their_predicted_deviations_too(scheme):
    stated = {"noise": 0.01, "process_noise": 0.02, "input_size": 1, "input_time": 0.5}
    spec = in_scheme(random_spec(1, duration=40), scheme, **stated)
    spec["scenario"] = {"duration": 40, **stated}
    design = duio.design(spec)
    run = duio.simulate(design).history
    simulated = np.sqrt(np.mean((run.xhat - run.x[:, None])[run.t >= 2] ** 2, axis=0))
    predicted = [own[: run.x.shape[1]] for own in design.prediction.deviation]
    np.testing.assert_allclose(simulated, predicted, rtol=0.2)


def test_what_is_left_out_is_chosen_and_said():
    spec = small_spec([("a", np.eye(2), [])], A=((-1, 0), (0, -2)))
    spec["scenario"] |= {"duration": 20 * np.pi, "inputs": {"u1": {"amplitude": 3, "omega": 2}}}
    stated = duio.design(in_scheme(spec, "kalman", noise={"a_y1": 0.7})).system.statistics
    assert stated.noise[0] == 0.7
    assert (stated.input_size[0], stated.input_time[0]) == (2.1, 5)
    noise, *others = stated.assumed
    assert noise.startswith(f"noise = a_y2 {stated.noise[1]:g}: ")
    assert [text.split()[0] for text in others] == ["input_size", "input_time", "process_noise"]
    assert duio.design(gaussian_spec(0)).system.statistics.assumed == ()


def test_a_chain_of_integrators_is_sized_by_its_swing_and_not_by_its_drift():
    spec = small_spec([("a", np.eye(6)[:1], [])], A=np.eye(6, k=1), B=np.eye(6)[:, 5:].tolist())
    spec["scenario"] = {"duration": 200, "input_size": 1, "input_time": 10}
    stated = duio.design(in_scheme(spec, "kalman")).system.statistics
    assert stated.noise == pytest.approx([1e-3], rel=0.1)


def test_without_a_scenario_sizes_come_from_the_input_bound():
    spec = small_spec([("a", np.eye(2), [])])
    del spec["scenario"], spec["check"]
    stated = duio.design(in_scheme(spec, "kalman")).system.statistics
    assert stated.input_size == pytest.approx([5 / 3], rel=0.03)
    assert "input_size = 1.7: a third of input_bound." in stated.assumed


@pytest.mark.parametrize(
    ("errors", "chosen", "reason"),
    [
        ((3, 9, 2, 1), "kalman", "the least predicted error, 1; routed has 2"),
        ((3, 9, 1.09, 1), "routed", "within 10% of the least (kalman, 1)"),
        ((3, 9, 1.09, 1), "routed", "The paper's theorem does not cover its consensus"),
        ((1.09, 9, 1.05, 1), "implicit", "in continuous time the paper's theorem covers it"),
        ((3, 9, 1.11, 1), "kalman", "the least predicted error"),
        ((1.09, 9, 1.05, 1), "implicit", "within 10% of the least (kalman, 1)"),
        ((1, 9, 2, 3), "implicit", "the least predicted error"),
    ],
)
def test_the_least_error_wins_but_for_a_preference_for_the_paper(
    errors, chosen, reason, monkeypatch
):
    by_scheme = dict(zip(SCHEMES, errors, strict=True))
    monkeypatch.setattr(
        duio.Design, "predicted_error", lambda design: by_scheme[design.system.settings.scheme]
    )
    design = duio.design(platoon(2, duration=1, settle=0, design={"scheme": "auto"}))
    assert design.system.settings.scheme == chosen
    assert reason in design.reason


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_choice_is_the_best_in_simulation(noise):
    spec = platoon(3, settle=4, scenario={"noise": noise})
    errors = {name: duio.simulate(in_scheme(spec, name)).settled_error for name in SCHEMES}
    chosen = duio.design(in_scheme(spec, "auto")).system.settings.scheme
    assert errors[chosen] <= 1.25 * min(errors.values())


def test_stated_gains_of_the_papers_keep_the_choice_among_its_schemes():
    design = duio.design(platoon(2, design={"scheme": "auto", "chi": 90}))
    assert [option.scheme for option in design.options] == ["implicit", "explicit", "routed"]
    assert design.gains.chi == 90


def test_a_spec_without_a_scheme_is_the_papers():
    assert duio.design(platoon(2)).system.settings.scheme == "implicit"
    assert duio.design(trucks_spec(design={"scheme": "auto"})).system.settings.scheme == "kalman"
