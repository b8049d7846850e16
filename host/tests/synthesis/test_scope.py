"""Nodes that want only some states: `estimates` and `horizon`."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.saved.programs import programs_in
from duio_codegen.exchange import Layout
from outside import module
from platoon_benchmark import platoon
from systems import gaussian_spec, in_scheme, trucks_spec

SCHEMES = ["routed", "kalman"]


def sighted(vehicles, scheme, horizon=2, **keys):
    keys |= {"design": {"scheme": scheme, **keys.get("design", {})}}
    return platoon(vehicles, **({"duration": 4} | keys), platoon={"horizon": horizon})


def tanks(scheme, wants, links=None, count=4):
    """The first tank drains into the second. A node reads its own tank, and knows its inflow."""
    names, inputs = ([f"{stem}{k + 1}" for k in range(count)] for stem in ("level", "u"))
    nodes = [
        {"name": f"n{k + 1}", "C": [row], "known_inputs": [inputs[k]], "estimates": own}
        for k, (row, own) in enumerate(zip(np.eye(count), wants, strict=True))
    ]
    A = -3 * np.eye(count)
    A[1, 0], nodes[1]["known_inputs"] = 1, inputs[:2]
    return {
        "period": 0.01,
        "plant": {"A": A, "B": np.eye(count), "states": names, "input_bound": 5},
        "node": nodes,
        "network": {"links": links or [[k, k + 1] for k in range(count - 1)]},
        "design": {"scheme": scheme},
        "scenario": {
            "duration": 6,
            "x0": list(range(1, count + 1)),
            "inputs": {"all": {"amplitude": 1, "omega": 1, "phase_step": 1}},
        },
        "check": {"settle": 4, "tolerance": 0.05},
    }


def labels(design, signal="x"):
    return [list(program.signals[signal].labels) for program in design.programs]


def test_a_routed_horizon_changes_no_estimate_that_it_keeps():
    keys = {"design": {"kappa": 0.3}, "scenario": {"noise": 0.01}, "faults": {"delay": 0.05}}
    whole, near = (duio.simulate(sighted(6, "routed", h, **keys)) for h in (None, 2))
    kept = ~np.isnan(near.history.xhat)
    assert labels(near.design)[5] == [f"{kind}{j}" for j in (1, 4, 5, 6) for kind in "sva"]
    assert labels(near.design, "uhat")[5] == ["u1", "u4", "u5"]
    assert kept[0].sum(axis=1).tolist() == [3, 6, 9, 12, 12, 12]
    np.testing.assert_allclose(near.history.xhat[kept], whole.history.xhat[kept], atol=1e-9)


@pytest.mark.parametrize("sensors", [["position", "speed"], ["position", "speed", "gap"]])
def test_a_kalman_horizon_loses_under_a_tenth(sensors):
    spec = platoon(5, design={"scheme": "kalman", "noise": 0.01})
    whole, near = (
        duio.design(spec | {"platoon": {"vehicles": 5, "sensors": sensors, "horizon": horizon}})
        for horizon in (None, 2)
    )
    for node in range(5):
        for name, (deviation, _) in near.estimates(node).items():
            assert 0.9 < deviation / whole.estimates(node)[name][0] < 1.1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_longer_platoon_adds_nothing_to_a_node(scheme):
    def sizes(vehicles):
        programs = duio.design(sighted(vehicles, scheme, design={"noise": 0.01})).programs
        return np.max(
            [(len(p.slots), Layout(p).request_usual, Layout(p).reply_size) for p in programs],
            axis=0,
        )

    assert sizes(12).tolist() == sizes(6).tolist()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_node_holds_what_feeds_its_states_and_what_it_relays(scheme):
    result = duio.simulate(tanks(scheme, [["level1"], ["level2"], ["level3"], ["level1"]]))
    assert result.passed
    held = [[1], [1, 2], [1, 3], [1, 4]]
    assert labels(result.design) == [[f"level{k}" for k in own] for own in held]
    last = result.design.programs[3]
    assert last.signals[last.links[0].inbound.signal].labels == ("level1",)
    assert last.signals[last.links[0].outbound.signal].labels == ()


def test_on_a_ring_any_one_link_may_fail():
    links = [[f"n{k + 1}", f"n{(k + 1) % 5 + 1}"] for k in range(5)]
    spec = tanks("routed", [["level1"], ["level2"], ["level4"], ["level4"], ["level5"]], links, 5)
    outage = {"link": [{"between": ["n3", "n4"], "loss": 1}]}
    result = duio.simulate(spec | {"faults": outage, "check": {"settle": 5, "tolerance": 0.1}})
    assert result.passed
    assert result.history.valid[-1].all()
    assert all("level4" in own for own in labels(result.design))
    assert ["level5" in own for own in labels(result.design)] == [False] * 4 + [True]


def test_links_to_two_ahead_keep_the_horizon_near():
    links = [[k, k + step] for step in (1, 2) for k in range(14 - step)]
    design = duio.design(sighted(14, "routed", network={"links": links}))
    assert design.stable
    assert max(map(len, labels(design))) <= 3 * 8


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_state_that_nobody_wants_need_not_be_detectable(scheme):
    spec = tanks(scheme, [["level1"], ["level2"], ["level3"], ["level3"]])
    spec["plant"]["A"][3, 3], spec["node"][3]["C"] = 0, []
    assert duio.simulate(spec).passed
    spec["node"][0]["estimates"] = ["level4"]
    with pytest.raises(duio.DesignError, match="level4"):
        duio.design(spec)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(8))
def test_random_sparse_plants_and_wishes_converge(seed):
    rng = np.random.default_rng(seed)
    wants = [[f"level{k + 1}" for k in rng.choice(6, 2, replace=False)] for _ in range(6)]
    links = {(int(rng.integers(k)), k) for k in range(1, 6)} | (
        {(0, 5), (1, 4)} if seed & 2 else set()
    )
    spec = tanks(SCHEMES[seed % 2], wants, [list(link) for link in sorted(links)], 6)
    spec["plant"]["A"] += np.tril(rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.2), -1)
    for k, node in enumerate(spec["node"]):
        node["known_inputs"] = [f"u{j + 1}" for j in range(6) if j <= k]
        node["C"] = [np.eye(6)[k], np.eye(6)[k] + np.eye(6)[rng.integers(k + 1)]]
    result = duio.simulate(spec | {"check": {"settle": 5, "tolerance": 0.1}})
    system = result.design.system
    assert result.passed
    assert result.history.valid[-1].all()
    assert not (system.wanted & ~system.held).any()
    assert not any(system.plant.A[own][:, ~own].any() for own in system.held)


@pytest.mark.slow
def test_the_predicted_deviations_are_those_of_a_run():
    spec = trucks_spec(4, 400, platoon={"horizon": 1}, check={"settle": 20})
    stated = {key: spec["design"][key] for key in ("input_size", "input_time", "process_noise")}
    spec["scenario"] = {"duration": 400, "noise": 0.05, **stated}
    result = duio.simulate(spec)
    history, design = result.history, result.design
    errors = (history.xhat - history.x[:, None])[history.t > 20]
    for node, held in enumerate(design.system.held):
        predicted = design.prediction.deviation[node][: held.sum()]
        np.testing.assert_allclose(errors[:, node, held].std(axis=0), predicted, rtol=0.2)


def test_one_way_links_and_feedthrough():
    spec = gaussian_spec(7, duration=4)
    spec["node"][0]["estimates"] = ["x1"]
    near, whole = duio.design(spec), duio.design(gaussian_spec(7, duration=4))
    assert near.system.held.all(), "in a dense plant, every state feeds every other"
    np.testing.assert_allclose(
        *(duio.simulate(own).history.xhat for own in (near, whole)), atol=1e-6
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_followers_recover_from_a_reboot_of_the_leader(scheme):
    faults = {"reboot": [{"node": "car1", "at": 3, "down": 1}]}
    spec = sighted(5, scheme, 1, duration=10, faults=faults, check={"recovery": 4})
    result = duio.simulate(spec)
    assert result.passed
    assert not result.history.valid[390, 4], "the last car's estimate of the leader rests on it"


@pytest.mark.parametrize(
    ("scheme", "sensors"), [("routed", ["position", "speed"]), ("kalman", ["speed", "gap"])]
)
def test_the_control_law_uses_the_vehicles_in_sight(scheme, sensors):
    spec = sighted(6, scheme, 1, period=0.02, duration=24, settle=20, design={"warmup": 0.5})
    spec["platoon"]["sensors"] = sensors
    spec["scenario"] |= {"inputs": {}, "control": {"engage": 1}}
    spacing = next(part for part in duio.simulate(spec).parts if part.name == "spacing")
    assert spacing.passed
    assert spacing.figures["last_gap_error"] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_files_and_verdicts_have_just_the_states_that_are_held(scheme, tmp_path):
    spec = sighted(5, scheme, 1, scenario={"noise": 0.01}, tolerance=1)
    design, saved, trace = duio.design(spec), tmp_path / "design.json", tmp_path / "trace.csv"
    duio.save_design(design, saved)
    loaded = duio.design(saved)
    assert (loaded.system.held == design.system.held).all()
    assert (
        programs_in(loaded, "fixed32")[4].design_hash
        == programs_in(design, "fixed32")[4].design_hash
    )

    result = duio.simulate(design, numbers="fixed32", trace=trace, report=tmp_path / "run.html")
    assert result.passed
    with trace.open() as file:
        header = next(csv.reader(file))
    due = [f"{kind}{j}" for j in (1, 4, 5) for kind in "sva"]
    assert [name[5:] for name in header if name.startswith("car5.")][:11] == [*due, "u1", "u4"]

    bus = module("cantools").database.load_file(duio.export(loaded, tmp_path / "bus.dbc").path)
    heard = {s.name for m in bus.messages if m.senders == ["car4"] for s in m.signals}
    assert heard & set(design.system.plant.states) == set(due[:6])
    book = json.loads(duio.gains(loaded, tmp_path / "gains.json").path.read_bytes())
    assert book["nodes"][4]["signals"]["x"]["names"] == due
    assert "s2" not in json.dumps(book["nodes"][4])
    assert CliRunner().invoke(app, ["design", str(saved), "--json"]).exit_code == 0

    spec["platoon"]["horizon"] = 2
    with pytest.raises(duio.InputError, match=r"node\.car4\.estimates"):
        duio.design(spec, saved=saved)


def test_a_wrong_estimate_still_fails():
    result = duio.simulate(sighted(5, "routed", 1, check={"tolerance": {"a4": 1e-4}}))
    assert not result.passed
    assert result.parts[0].figures["worst_node"] == "car5"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"estimates": []}, "node.n1.estimates: is empty"),
        ({"estimates": ["levle1"]}, "level1"),
        ({"estimates": ["u1"]}, "is an input"),
        ({"estimates": ["level1", "level1"]}, "node.n1.estimates"),
    ],
)
def test_a_bad_wish_is_named(change, said):
    spec = tanks("routed", [None] * 4)
    spec["node"][0] |= change
    with pytest.raises(duio.InputError, match=said):
        duio.design(spec)


def test_the_papers_consensus_says_which_schemes_can_and_auto_takes_one():
    spec = sighted(4, "implicit", 1)
    with pytest.raises(duio.DesignError, match=r'horizon\. Use scheme = "routed" or "kalman"'):
        duio.design(spec)
    assert duio.design(in_scheme(spec, "auto")).system.settings.scheme in SCHEMES


def with_odometer(scheme, pole=0.0, start=2.0):
    """level1 feeds level4, which no node wants or measures."""
    spec = tanks(scheme, [["level1"], ["level2"], ["level3"], ["level3"]])
    spec["plant"]["A"][3], spec["node"][3]["C"] = [1, 0, 0, pole], []
    spec["scenario"]["x0"][3] = start
    return spec


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_state_that_nobody_holds_plays_no_part(scheme, tmp_path):
    tame, wild = (
        duio.simulate(with_odometer(scheme, *own), numbers="fixed32", trace=tmp_path / "trace.csv")
        for own in ((), (0.5, 1e9))
    )
    assert wild.passed
    assert wild.settled_error < 3 * tame.settled_error
    assert "level4" not in " ".join(wild.warnings)

    log = module("pandas").read_csv(tmp_path / "trace.csv").iloc[:, :9].drop(columns="level4")
    for k in (1, 2, 3):
        log[f"n{k}_y1"] = log[f"level{k}"]
    log.to_csv(tmp_path / "log.csv", index=False)
    assert duio.replay(wild.design, tmp_path / "log.csv").part("convergence").passed

    with pytest.raises(duio.InputError, match="no node estimates level4"):
        duio.simulate(with_odometer(scheme) | {"check": {"settle": 4, "tolerance": {"level4": 1}}})


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_diagnosis_speaks_only_of_what_is_wanted(scheme):
    spec = with_odometer(scheme)
    spec["plant"]["A"][2, 2], spec["node"][2]["C"] = 0, []
    with pytest.raises(duio.DesignError, match="level3") as error:
        duio.design(spec)
    assert "level4" not in str(error.value)


def test_a_long_platoon_with_a_horizon_has_a_prediction():
    assert "s38" in duio.design(sighted(40, "routed", design={"noise": 0.01})).estimates("car40")
