"""The kalman scheme against dense equations, SciPy's Riccati solver and its own predictions."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

import duio
from platoon_benchmark import platoon
from synthesis.dense import hold
from systems import SHAPES, gaussian_spec, in_scheme, small_spec, trucks_spec

SEEDS = range(8)


def gauss_markov(spec):
    """F, Q, H and R of z = [x; the last input], from the spec alone."""
    stated, h = spec["design"], spec["period"]
    Ad, Bd = hold(spec["plant"]["A"], spec["plant"]["B"], h)
    (n, m), nodes = Bd.shape, spec["node"]
    size, lasting = (np.array(list(stated[key].values())) for key in ("input_size", "input_time"))
    rho, process = np.exp(-h / lasting), stated["process_noise"]
    F = np.block([[Ad, Bd * rho], [np.zeros((m, n)), np.diag(rho)]])
    G = np.vstack([Bd, np.eye(m)]) * size * np.sqrt(1 - rho**2)
    wander = [h * process.get(f"x{k + 1}", process["all"]) ** 2 for k in range(n)]
    Hs = [np.hstack([node["C"], node.get("D", np.zeros((len(node["C"]), m)))]) for node in nodes]
    noise = [
        [
            stated["noise"].get(f"{node['name']}_y{k + 1}", stated["noise"]["all"]) ** 2
            for k in range(len(H))
        ]
        for node, H in zip(nodes, Hs, strict=True)
    ]
    return F, G @ G.T + np.diag(wander + [0] * m), Hs, noise


def graph_of(spec):
    network = spec["network"]
    return nx.DiGraph(nx.Graph(network["links"]) if "links" in network else network["one_way"])


def dense_run(spec, design, x, u):
    """Each node's z by tick. A known input replaces the node's own guess at it."""
    F, _, Hs, _ = gauss_markov(spec)
    n, graph, ticks = x.shape[1], graph_of(spec), design.system.network.message_ticks
    z, sent, history = np.zeros((len(Hs), len(F))), None, []
    for k in range(len(x)):
        last = u[k - 1] * (k > 0)
        for i, H in enumerate(Hs):
            gains = (design.sampling.network.start or design.sampling.network.warm)[i]
            heard = graph.predecessors(i) if sent is not None else ()
            rows = np.delete(np.eye(len(F)), n + i, axis=1)  # No gain acts on its own input.
            agreed = z[i] + sum(rows @ gains.K[j] @ (sent[j] - z[i, :n]) for j in heard)
            predicted = F @ agreed
            surprise = last[i] - predicted[n + i]
            predicted += surprise * F[:, n + i] / F[n + i, n + i]
            z[i] = predicted + rows @ gains.L @ (H @ np.append(x[k], last) - H @ predicted)
        sent = z[:, :n].copy() if k % ticks == 0 else None
        history.append(z.copy())
    return np.array(history)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_programs_follow_the_equations(seed):
    """No node ends its warm-up, so that none ignores another."""
    spec = gaussian_spec(seed, duration=2)
    design = duio.design(spec, overrides={"scenario.noise": 0, "design.warmup": 100})
    run = duio.simulate(design).history
    z, n = dense_run(spec, design, run.x, run.u), run.x.shape[1]
    np.testing.assert_allclose(run.xhat, z[:, :, :n], rtol=0, atol=1e-9)
    for node in range(len(spec["node"])):
        unknown = np.array(design.system.unknown(node))
        np.testing.assert_allclose(run.uhat[:, node, unknown], z[:, node, n + unknown], atol=1e-9)


def after_measurement(F, Q, H, R):
    P = linalg.solve_discrete_are(F.T, H.T, Q, R)
    return P - P @ H.T @ np.linalg.solve(H @ P @ H.T + R, H @ P)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_node_alone_is_the_kalman_filter(seed):
    spec = gaussian_spec(seed)
    spec |= {"node": [spec["node"][0] | {"known_inputs": []}], "network": {}}
    F, Q, Hs, noise = gauss_markov(spec)
    expected = np.sqrt(np.diag(after_measurement(F, Q, Hs[0], np.diag(noise[0]))))
    prediction = duio.design(spec).prediction
    assert prediction.deviation[0] == pytest.approx(expected, rel=1e-3)
    assert prediction.bound[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_is_a_filter_that_gets_everything_late_by_its_hops(seed):
    """Here the late measurements are those of old states, which are stacked below the new."""
    spec = gaussian_spec(seed)
    spec["network"]["message_period"] = spec["period"]
    design, (F, Q, Hs, noise) = duio.design(spec), gauss_markov(spec)
    d, n, count = len(F), len(spec["plant"]["A"]), len(Hs)
    stacked = np.eye(count * d, k=-d)
    stacked[:d, :d] = F
    for node in range(count):
        hops = nx.shortest_path_length(graph_of(spec), target=node)
        rows = [np.vstack([H, np.eye(d)[n + j]]) for j, H in enumerate(Hs)]
        H = np.vstack([own @ np.eye(d, count * d, k=hops[j] * d) for j, own in enumerate(rows)])
        R = np.diag(np.concatenate([[*own, 1e-10] for own in noise]))
        P = after_measurement(stacked, np.pad(Q, (0, count * d - d)), H, R)
        wanted = [*range(n), *(n + k for k in design.system.unknown(node))]
        assert design.prediction.bound[node] == pytest.approx(np.sqrt(np.diag(P))[wanted], rel=1e-3)


def simulated_and_predicted(seed, crowded):
    """Standard deviations of every state and unknown input at every node, and their bounds."""
    design = duio.design(gaussian_spec(seed, duration=200, crowded=crowded))
    run, settled = duio.simulate(design).history, slice(500, None)
    errors = [
        np.hstack(
            [
                (run.xhat[:, node] - run.x)[settled],
                (run.uhat[1:, node] - run.u[:-1])[499:, list(design.system.unknown(node))],
            ]
        )
        for node in range(len(design.system.nodes))
    ]
    simulated = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=0))
    return simulated, np.hstack(design.prediction.deviation), np.hstack(design.prediction.bound)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", SEEDS)
def test_gaussian_runs_have_the_predicted_deviations(seed):
    simulated, predicted, bound = simulated_and_predicted(seed, crowded=True)
    assert simulated == pytest.approx(predicted, rel=0.2)
    assert (predicted >= 0.999 * bound).all()


@pytest.mark.slow
def test_with_fewer_inputs_than_states_the_median_is_near_the_bound():
    runs = [simulated_and_predicted(seed, crowded=False) for seed in SEEDS]
    simulated, predicted, bound = map(np.hstack, zip(*runs, strict=True))
    assert simulated == pytest.approx(predicted, rel=0.2)
    assert np.median(simulated / bound) <= 1.2


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("name", SHAPES)
def test_degenerate_shapes_converge(name, numbers):
    assert duio.simulate(in_scheme(SHAPES[name], "kalman"), numbers=numbers).passed


FAULTS = {
    "loss": {"loss": 0.3},
    "delay": {"delay": 0.1},
    "jitter": {"jitter": 0.15, "duplicate": 0.1, "reorder": 0.1, "corrupt": 0.05},
    "reboot": {"reboot": [{"node": "car2", "at": 14, "down": 1}]},
    "outage": {"outage": [{"between": ["car1", "car2"], "start": 12, "end": 15}]},
    "no readings": {"sensor": [{"node": "car3", "dropout": 0.3}]},
}


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("fault", FAULTS)
def test_trucks_ride_out_faults(fault, numbers):
    result = duio.simulate(
        trucks_spec(duration=40, faults=FAULTS[fault], check={"settle": 10, "recovery": 10}),
        numbers=numbers,
    )
    assert result.passed, result.parts
    assert result.history.valid[-1].all()


def test_fixed_point_has_room_for_a_start_with_jitter():
    spec = platoon(3, duration=3, design={"scheme": "kalman"}, faults={"jitter": 0.04})
    assert duio.simulate(spec, numbers="fixed32").part("saturation").passed


@pytest.mark.slow
def test_a_cold_start_is_forgotten_by_the_gains_of_the_warm_up():
    def position_error(**design):
        spec = trucks_spec(
            design=design, scenario={"noise": {"all": 0.05, "s1": 0.5, "s2": 0.5, "s3": 0.5}}
        )
        run = duio.simulate(spec).history
        return np.abs(run.xhat[:, 2, 0] - run.x[:, 0])[run.t >= 15].max()

    assert position_error() < 0.15
    assert position_error(warmup=0) > 1


def test_control_inputs_are_never_sent():
    for program in duio.design(trucks_spec()).programs:
        for link in program.links:
            assert program.signals[link.outbound.signal].labels == program.signals["x"].labels


def refusal(spec):
    with pytest.raises(duio.DesignError) as caught:
        duio.design(in_scheme(spec, "kalman"))
    return str(caught.value)


def test_an_undetectable_plant_is_refused_with_a_sensor_that_mends_it():
    spec = small_spec([("a", [[0, 1]], ["u1"])])
    assert "not detectable" in refusal(spec)
    assert "measure x1 at any node" in refusal(spec)
    assert duio.design(in_scheme(small_spec([("a", np.eye(2), ["u1"])]), "kalman")).stable


def test_a_node_out_of_reach_is_refused_with_a_link_that_mends_it():
    spec = SHAPES["no inputs"] | {"network": {"one_way": [["b", "a"]]}}
    assert 'reaches node b shows x1. Add ["a", "b"]' in refusal(spec)
    mended = spec | {"network": {"one_way": [["a", "b"]]}}
    assert duio.simulate(in_scheme(mended, "kalman")).passed


def test_what_dies_out_need_not_be_seen_or_linked():
    spec = small_spec([("a", [[1, 0]], ["u1"]), ("b", [], ["u1"])], A=((-3, 1), (0, -4)))
    assert duio.simulate(in_scheme(spec, "kalman")).passed


def test_an_oscillation_that_falls_between_the_samples_is_refused():
    omega = np.pi / 0.01
    spec = small_spec([("a", [[1, 0]], ["u1"])], A=((0, omega), (-omega, 0)))
    assert "falls between the samples" in refusal(spec)


def test_a_system_that_is_too_large_is_refused_before_any_gain_is_sought(monkeypatch):
    monkeypatch.setattr("duio.synthesis.schemes.kalman.design_network", None)
    assert "the limit is 1600" in refusal(trucks_spec(20))


def test_progress_rises_to_its_whole():
    seen = []
    duio.design(trucks_spec(), progress=lambda done, whole: seen.append(done / whole))
    assert len(seen) > 5
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_the_papers_gains_are_said_to_have_no_effect():
    design = duio.design(platoon(2, design={"scheme": "kalman", "chi": 90}))
    assert design.gains.warnings == ("design.chi has no effect: the kalman scheme has no chi.",)
