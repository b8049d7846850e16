import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from platoon_benchmark import platoon
from systems import gaussian_spec

T = np.arange(601) / 100
EXAMPLES = Path(__file__).parents[3] / "examples"


def failed(result):
    return [part.name for part in result.parts if not part.passed]


def without(columns, start, end):
    kept = (columns["t"] <= start) | (columns["t"] >= end)
    return {name: values[kept] for name, values in columns.items()}


def one_node(**tables):
    return {
        "period": 0.01,
        "plant": {"A": [[0, 1], [0, 0]], "states": ["s", "v"], "input_bound": 1},
        "node": [{"name": "only", "C": [[1, 0]], "outputs": ["s"]}],
    } | tables


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"faults": {"loss": 0.1, "reboot": [{"node": "car2", "at": 1, "down": 0.2}]}},
        {"scenario": {"control": {}}},
        {"design": {"scheme": "kalman"}, "faults": {"loss": 0.1}},
    ],
)
def test_a_trace_replays_to_itself(tables, tmp_path):
    design = duio.design(platoon(duration=3, **tables))
    first = duio.simulate(design, trace=tmp_path / "first.csv")
    again = duio.replay(design, first.trace, numbers="float64", trace=tmp_path / "again.csv")
    assert again.trace.read_bytes() == first.trace.read_bytes()
    assert again.settled_error == first.settled_error


def test_so_does_one_of_a_plant_with_feedthrough(tmp_path):
    design = duio.design(gaussian_spec(3, duration=2), overrides={"scenario.noise": 0})
    first = duio.simulate(design, trace=tmp_path / "first.csv")
    again = duio.replay(design, first.trace, numbers="float64")
    np.testing.assert_allclose(again.history.xhat, first.history.xhat, atol=1e-12)


@pytest.mark.slow
def test_kalman_is_judged_on_a_log_without_true_states(drive, save):
    design = duio.design(platoon(duration=6, design={"scheme": "kalman", "noise": 0.01}))
    columns = drive(T)
    assert failed(duio.replay(design, save(columns))) == []
    columns["v2"] *= 3.6
    assert "innovations" in failed(duio.replay(design, save(columns)))


@pytest.mark.slow
def test_boards_give_the_hosts_bits(design, drive, save):
    log = save(without(drive(T[:301]), 0.5, 0.7))
    on_boards = duio.replay(design, log, board="native")
    assert on_boards.part("equivalence").figures == {"replies": 4 * 301, "mismatches": 0}
    on_host = duio.replay(design, log)
    assert np.array_equal(on_boards.history.xhat, on_host.history.xhat)


def test_the_trace_of_a_general_plant_gives_its_outputs(tmp_path):
    design = duio.design(EXAMPLES / "tanks/spec.toml", overrides={"period": 1})
    first = duio.simulate(design, trace=tmp_path / "first.csv")
    again = duio.replay(design, first.trace, numbers="float64")
    assert again.history.xhat == pytest.approx(first.history.xhat, abs=1e-9)
    assert "they are C x" in again.warnings[-1]


@pytest.mark.parametrize("origin", [0, -3.5, 1234.5, 1.7e9])
def test_uneven_times_from_any_origin(origin, design, drive, save, tmp_path):
    t = np.append(0, np.cumsum(np.random.default_rng(1).uniform(0.004, 0.016, 400)))
    log = save(drive(t, truth=True) | {"t": t + origin})
    result = duio.replay(design, log, trace=tmp_path / "trace.csv")
    assert failed(result) == []
    assert result.settled_error < 0.2
    assert result.part("log").figures["gaps"] == 0
    times = np.loadtxt(result.trace, delimiter=",", skiprows=1, usecols=0)
    assert times - origin == pytest.approx(np.arange(int(t[-1] * 100) + 1) / 100, abs=1e-6)


@pytest.mark.parametrize("truth", [True, False])
def test_a_gap_is_excused_until_the_observer_is_back(truth, design, drive, save):
    columns = drive(T, truth=truth)
    log = save(without(columns, 2.5, 3.5))
    result = duio.replay(design, log)
    assert failed(result) == []
    assert "1 gap, the longest from 2.5 to 3.5 s" in result.part("log").reason
    assert not result.history.valid[340].any()
    assert result.history.u[300, 0] == columns["u1"][250]
    hasty = duio.design(platoon(duration=6, check={"recovery": 0}))
    assert not duio.replay(hasty, log).passed
    columns["v2"] = columns["v2"] + 2 * (T > 5.7)
    assert not duio.replay(design, save(without(columns, 2.5, 3.5))).passed


def test_empty_cells_are_a_slower_channel_or_a_gap(design, drive, save):
    columns = drive(T)
    columns["s3"][200:300] = np.nan
    columns["v1"][1::2] = np.nan
    result = duio.replay(design, save(columns))
    assert failed(result) == []
    assert result.part("log").figures["gaps"] == 1
    assert result.history.xhat[251, 0, 1] == pytest.approx(drive(T)["v1"][251], abs=1e-2)
    assert not result.history.valid[295, 2]


def test_rows_dropped_at_random_are_no_gaps(design, drive, save):
    result = duio.replay(design, save(drive(T[np.random.default_rng(3).random(len(T)) > 0.2])))
    assert result.passed
    assert result.part("log").figures["judged_share"] == 1


def test_a_log_that_is_mostly_gaps_does_not_pass(design, drive, save):
    result = duio.replay(design, save(without(drive(T, truth=True), 2.1, 5.9)))
    assert failed(result) == ["convergence", "log"]
    assert "too little" in result.part("log").reason


def test_a_log_that_ends_before_settle_says_so(design, drive, save):
    result = duio.replay(design, save(drive(T[:50])))
    assert failed(result) == ["innovations", "agreement", "log"]
    assert "ends before settle = 2 s" in result.part("log").reason


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("tau", "bias", "culprit"), [(0.07, 0, None), (0.4, 0, "car"), (0.07, 1.2, "car3")]
)
def test_innovations_tell_a_wrong_model_or_sensor_from_noise(
    stated, tau, bias, culprit, drive, save
):
    spec, columns, rng = platoon(duration=6), drive(T, tau), np.random.default_rng(2)
    if not stated:
        del spec["check"], spec["scenario"]
    for name in [name for name in columns if name[0] in "sv"]:
        columns[name] = columns[name] + rng.normal(0, 0.005, len(T)) + bias * (name == "v3")
    result = duio.replay(spec, save(columns))
    assert failed(result) == ["innovations"] * bool(culprit)
    assert result.part("innovations").figures["worst_node"].startswith(culprit or "")
    assert result.settled_error is None
    assert ("With no [check]" in result.part("log").reason) != stated


def test_nodes_that_cannot_talk_do_not_agree(drive, save):
    result = duio.replay(platoon(faults={"loss": 0.99}), save(drive(T)))
    assert failed(result) == ["agreement"]


def test_the_innovation_is_that_of_the_prediction(save):
    """A lone node's is known in closed form: it lags a constant acceleration by a constant."""
    design = duio.design(one_node(check={"settle": 2, "tolerance": 1e-3}))
    result = duio.replay(design, save({"t": T, "s": T**2}), numbers="float64")
    assert [part.name for part in result.parts] == ["innovations", "log"]
    part = result.part("innovations")
    limit = float(part.reason.split("limit ")[2].split(",")[0])
    # In the steady state the injection supplies all of the change in speed.
    expected = 2 * 0.01 / abs(design.sampling.Ld[0][1, 0])
    assert part.figures["worst"] * limit == pytest.approx(expected, rel=0.01)


def test_noise_does_not_excuse_itself(save):
    noise = np.random.default_rng(0).normal(size=len(T))
    spec = one_node(check={"settle": 2, "tolerance": 0.01})
    assert failed(duio.replay(spec, save({"t": T, "s": noise}))) == ["innovations"]


def test_a_node_without_sensors(save, tmp_path):
    spec = one_node(network={"links": [[0, 1]]})
    spec["node"].append({"name": "deaf", "C": []})
    assert failed(duio.replay(spec, save({"t": T, "s": 2 * T}), report=tmp_path / "r.html")) == []


def test_divergence_fails_without_true_states(drive, save):
    spec = platoon(period=0.05, design={"scheme": "explicit"})
    result = duio.replay(spec, save(drive(np.arange(400) / 20)), numbers="float32")
    assert "diverged" in result.part("innovations").reason
    assert "diverged" in result.part("agreement").reason


def test_other_names_other_units_and_other_columns(design, drive, save):
    columns = drive(T[:301])
    expected = duio.replay(design, save(columns)).history.xhat
    columns = {{"v1": "Wheel [km/h]", "s2": "S2 [m]"}.get(k, k): v for k, v in columns.items()}
    log = save(columns | {"gear": np.ones(301)})
    log.write_text(log.read_text().replace(",1.0\n", ",park\n", 100))
    result = duio.replay(design, log, columns={"v1": "Wheel"})
    assert np.array_equal(result.history.xhat, expected)
    assert result.warnings == (
        "The log's units are not converted: v1 is in 'km/h' there and in 'm/s' in the spec. Set "
        "[log] convert = true.",
    )


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda c: c.pop("v3"), {}, "log.csv.*'v3'"),
        (lambda c: c.pop("u2"), {}, "log.csv.*'u2'"),
        (lambda c: c["s1"].fill(np.nan), {}, "no values for 's1'"),
        (lambda c: c.update(t=c["t"][::-1]), {}, "line 3: the time goes back"),
        (lambda c: c.update(t=c["t"] * 0), {}, "rows with the time of the next"),
        (lambda c: c.update(t=c["t"] * 1e9), {}, "Check its times"),
        (len, {"columns": {"v9": "x"}}, "no output, input or state 'v9'"),
        (len, {"max_gap": 0}, "--max-gap is 0"),
        (len, {"tolerance": float("nan")}, "--tolerance is nan"),
    ],
)
def test_bad_input_is_named(change, keywords, message, design, drive, save):
    change(columns := drive(T[:20]))
    with pytest.raises(duio.InputError, match=message):
        duio.replay(design, save(columns), **keywords)


def test_a_trace_is_not_written_over_its_own_log(tmp_path):
    design = duio.design(platoon(duration=0.1, settle=0))
    log = duio.simulate(design, trace=tmp_path / "log.csv").trace
    with pytest.raises(duio.InputError, match="is the log itself"):
        duio.replay(design, log, trace=log)


def test_the_command_on_a_saved_design(design, drive, save, tmp_path):
    duio.save_design(design, tmp_path / "design.json")
    command = ["replay", str(tmp_path / "design.json"), "--log", str(save(drive(T))), "--json"]
    run = CliRunner().invoke(app, command)
    assert (run.exit_code, json.loads(run.stdout)["verdict"]["log"]["true_states"]) == (0, False)
    assert CliRunner().invoke(app, [*command, "--tolerance", "0.01"]).exit_code == 1
    assert CliRunner().invoke(app, [*command, "--column", "v1"]).exit_code == 2


def test_the_default_settle_leaves_time_for_a_far_start(save):
    """Two rooms that cool slowly from 300 K: each node's weak consensus needs minutes."""
    spec = {
        "period": 1,
        "plant": {"A": -1e-3 * np.eye(2), "B": np.eye(2), "input_bound": 0.1},
        "node": [
            {"name": f"n{k}", "C": np.eye(2)[k - 1], "known_inputs": [f"u{k}"]} for k in (1, 2)
        ],
        "network": {"links": [[0, 1]]},
    }
    t = np.arange(3000.0)
    y = 300 * np.exp(-1e-3 * t)
    result = duio.replay(spec, save({"t": t, "n1_y1": y, "n2_y1": y, "u1": 0 * t, "u2": 0 * t}))
    assert result.passed, result.parts
    assert result.part("log").figures["settle"] < 1500


def test_a_trace_replays_with_names_that_were_marked_for_spreadsheets(tmp_path):
    spec = one_node(scenario={"duration": 2, "x0": [1, 1]}, check={"settle": 1, "tolerance": 0.01})
    spec["plant"]["states"] = ["s", "-v"]
    trace = duio.simulate(spec, trace=tmp_path / "trace.csv").trace
    assert duio.replay(spec, trace).part("convergence").passed


@pytest.mark.campaign
@pytest.mark.parametrize("rate", [100, 30])
@pytest.mark.parametrize(
    ("scheme", "causal"), [("kalman", None), ("routed", True), ("routed", None)]
)
def test_a_causal_replay_never_looks_ahead(scheme, causal, rate, drive, save):
    design = duio.design(platoon(duration=3, design={"scheme": scheme, "noise": 0.01}))
    t = np.arange(3 * rate) / rate + np.append(
        0, np.random.default_rng(0).uniform(0, 0.005, 3 * rate - 1)
    )
    columns = drive(t)
    later = {name: values + 5 * (t > 2) * (name != "t") for name, values in columns.items()}
    one, other = (duio.replay(design, save(c), causal=causal).history for c in (columns, later))
    before = one.t < t[t > 2][0]
    assert np.array_equal(one.xhat[before], other.xhat[before]) == (causal or scheme == "kalman")
    assert np.abs(one.xhat[-1, 0, 0] - drive(one.t)["s1"][-1]) < 0.02


def test_a_dropout_excuses_only_the_true_states_that_rest_on_it(design, drive, save):
    columns = drive(T, truth=True)
    columns["v3"][250:400] = np.nan
    assert duio.replay(design, save(columns)).passed
    columns["a1"] = columns["a1"] + ((T > 4.05) & (T < 4.3))
    part = duio.replay(design, save(columns)).part("convergence")
    assert (part.passed, part.figures["worst_state"]) == (False, "a1")


def test_with_nothing_stated_no_log_widens_its_own_tolerance(drive, save, tmp_path):
    spec, columns = {"period": 0.01, "platoon": {"vehicles": 4}}, drive(T)
    columns["s1"] = 100 + 30 * np.random.default_rng(0).normal(size=len(T))
    result = duio.replay(spec, save(columns), report=tmp_path / "r.html")
    part = result.part("innovations")
    assert (result.passed, part.word) == (False, "NOT JUDGED")
    assert "duio tune" in part.reason
    assert "<h1>NOT JUDGED" in (tmp_path / "r.html").read_text("utf-8")
    clean = duio.replay(spec, save(drive(T)))
    assert clean.passed
    assert clean.part("log").figures["tolerance"] == result.part("log").figures["tolerance"]


def test_a_log_without_commands_runs_with_one_setting(drive, save):
    spec = {
        "period": 0.01,
        "platoon": {"vehicles": 2, "commands": "none"},
        "design": {"noise": 0.01},
    }
    result = duio.replay(spec, save({k: v for k, v in drive(T).items() if k[0] != "u"}))
    assert (result.passed, result.design.system.settings.scheme) == (True, "kalman")
    with pytest.raises(duio.DesignError, match="joint condition"):
        duio.replay(spec | {"design": {"scheme": "implicit"}}, save(drive(T)))


def test_times_in_microseconds_are_refused_at_once(design, drive, save):
    log = save(drive(T) | {"t": T * 1e6})
    with pytest.raises(duio.InputError, match="time_unit"):
        duio.replay(design, log)
    assert duio.replay(platoon(log={"time_unit": "us"}), log).ticks == len(T)
