"""`tune` on logs whose noise is known, and the verdict of a replay with what it found."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from made_logs import logged
from systems import gaussian_spec, trucks_spec

PLAIN = {"sensors": ["position", "speed"], "commands": "none", "disturbance": False}


def cars(duration=200, **platoon):
    return trucks_spec(2, duration, platoon=PLAIN | platoon) | {"period": 0.1}


def ratios(tuning, noise):
    return np.array([tuning.settings["noise"][name] / own for name, own in noise.items()])


@pytest.mark.campaign
@pytest.mark.parametrize(
    "spec",
    [cars(), trucks_spec(3, 100), *(gaussian_spec(seed, 100, crowded=False) for seed in (1, 2))],
    ids=["platoon", "radar and commands", "dense", "feedthrough"],
)
def test_each_outputs_noise_is_found(spec, save):
    bare, columns, noise = logged(spec)
    tuning = duio.tune(bare, save(columns))
    assert ratios(tuning, noise) == pytest.approx(1, abs=0.25)
    assert tuning.gain > 0
    assert [after.ratio for _, after in tuning.scores.values()] == pytest.approx(
        [1] * len(noise), abs=0.25
    )
    assert duio.replay(tuning.spec, save(columns)).passed


def test_bad_seconds_dropouts_and_a_slow_sensor_do_not_decide_it(save):
    bare, columns, noise = logged(cars(400))
    columns["s1"][1000:1030] += 20
    columns["v1"][2000:2060] = columns["v1"][2000:2060:2].repeat(2) * np.tile([0.5, 1.5], 30)
    columns["s1"][2500:2700] = columns["v1"][2500:2700] = np.nan
    columns["s2"][np.arange(4001) % 5 > 0] = np.nan
    assert ratios(duio.tune(bare, save(columns)), noise) == pytest.approx(1, abs=0.25)


def test_lags_are_found_from_the_commands(save):
    bare, columns, _ = logged(cars(commands="all", tau=[0.3, 0.8]), size=1)
    bare["platoon"] = bare["platoon"] | {"tau": 0.5}
    tuning = duio.tune(bare, save(columns), lags=True)
    assert tuning.lags == pytest.approx([0.3, 0.8], rel=0.1) == tuning.spec["platoon"]["tau"]


SPEC = """# Two tanks.
period = 0.1  # seconds
[plant]
A = "data/A.csv"  # measured in May
states = ["h1", "h2"]
input_bound = 1
[[node]]
name = "n"
C = [[1, 0], [0, 1]]
outputs = ["a", "b"]
[design]
noise = 5  # a guess
decay = "auto"
# The end.
"""


def test_the_command_writes_a_whole_spec_that_keeps_the_comments(save, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/A.csv").write_text("-1,0\n1,-2\n")
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    a, b = 0.1 * np.random.default_rng(0).normal(size=(2, 1000))
    log, out = save({"stamp": np.arange(1000) / 10, "a": a, "B 2": b}), tmp_path / "out/tuned.toml"

    def tune(source, output, *more):
        return CliRunner().invoke(app, ["tune", str(source), f"--log={log}", f"-o{output}", *more])

    said = tune(spec, out, "--column=t=stamp", "--column=b=B 2", "--set=name=tanks")
    assert (said.exit_code, "rms before" in said.stdout) == (0, True)
    text = out.read_text()
    assert all(line[line.index("#") :] in text for line in SPEC.splitlines() if "#" in line)
    assert tomllib.loads(text)["design"]["noise"] == pytest.approx({"a": 0.1, "b": 0.1}, rel=0.15)
    assert duio.replay(out, log).passed
    assert duio.load_spec(out).system.name == "tanks"
    again = json.loads(tune(out, out, "--json").stdout)
    assert abs(again["gain"]) < 0.01
    assert out.read_text().count("Tuned by duio") == 1
    for path in (spec, log):
        before = path.read_bytes()
        assert (tune(out, path).exit_code, path.read_bytes()) == (2, before)


def test_what_cannot_be_tuned_is_refused(save):
    bare, columns, _ = logged(cars(3))
    with pytest.raises(duio.InputError, match="too short"):
        duio.tune(bare, save(columns))
    with pytest.raises(duio.InputError, match="needs one"):
        duio.tune("design.json", save(columns))
    with pytest.raises(duio.InputError, match="--lags"):
        duio.tune(gaussian_spec(0), save(columns), lags=True)


@pytest.fixture(scope="module", params=[1, 0.05], ids=["GNSS", "RTK"])
def stated(request):
    """A design with the true settings, and its log of two minutes."""
    bare, columns, noise = logged(cars(120), scale=request.param)
    settings = {"noise": noise, "input_size": 0.5, "input_time": 3, "process_noise": 0.01}
    return duio.design(bare | {"design": {"scheme": "kalman", **settings}}), columns


FAULTS = {
    "km/h": ("v1", lambda t, y: 3.6 * y, 0),
    "10% of scale": ("v1", lambda t, y: 1.1 * y, 0),
    "frozen": ("s2", lambda t, y: np.minimum(y, y[700]), 70),
    "a lasting jump": ("s1", lambda t, y: y + 20 * (t >= 70), 70),
    "ten times the noise": (
        "s2",
        lambda t, y: y + 10 * np.append(0, np.diff(y, 2, prepend=y[0])),
        0,
    ),
}


@pytest.mark.campaign
@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_fails_with_its_sensor_and_time(fault, stated, save):
    (design, columns), (name, change, start) = stated, FAULTS[fault]
    result = duio.replay(design, save(columns | {name: change(columns["t"], columns[name])}))
    part = result.part("innovations")
    assert part.word == "FAIL"
    assert name in part.reason
    assert {found["node"] for found in part.figures["faults"]} == {f"car{name[1]}"}
    expected = max(start, result.part("log").figures["settle"])
    assert part.figures["faults"][0]["start"] == pytest.approx(expected, abs=3)


def test_a_clean_log_passes_and_a_glitch_is_a_warning(stated, save):
    design, columns = stated
    clean = duio.replay(design, save(columns))
    assert (clean.passed, clean.warnings) == (True, ())
    result = duio.replay(
        design, save(columns | {"s1": columns["s1"] + 20 * (np.abs(columns["t"] - 70.5) < 0.55)})
    )
    assert result.passed
    assert "s1 at car1 from t = 70 to" in result.warnings[0]


def test_one_vehicles_dropout_excuses_no_other(stated, save):
    design, columns = stated
    out = (columns["t"] > 60) & (columns["t"] < 100)
    columns = columns | {name: np.where(out, np.nan, columns[name]) for name in ("s2", "v2")}
    assert duio.replay(design, save(columns)).passed
    columns["v1"] = np.where(out & (columns["t"] < 95), 3.6, 1) * columns["v1"]
    assert duio.replay(design, save(columns)).part("innovations").figures["worst_node"] == "car1"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("s1", lambda t, y: np.where(t == t[700], 0, y)),
        ("v1", lambda t, y: np.where(np.abs(t - 70) < 0.2, 0, y)),
        ("s2", lambda t, y: np.where(np.abs(t - 72) < 2, y[700], y)),
        ("s2", lambda t, y: y + 20 * (np.abs(t - 74) < 4)),
    ],
    ids=["one zero", "three zeros", "frozen for 4 s", "off for 8 s"],
)
def test_what_the_nodes_need_to_recover_does_not_lengthen_a_glitch(name, change, stated, save):
    design, columns = stated
    result = duio.replay(design, save(columns | {name: change(columns["t"], columns[name])}))
    assert result.passed
    assert {found["output"] for found in result.part("innovations").figures["glitches"]} == {name}


@pytest.mark.parametrize(("period", "scale"), [(0.1, 2), (1, 1)])
def test_a_jump_that_the_nodes_soon_follow_still_fails(period, scale, save):
    bare, columns, noise = logged(
        cars(3000 * period) | {"period": period, "network": {}}, scale=scale, process=0.1
    )
    t = columns["t"]
    spec = bare | {
        "design": {"scheme": "kalman", "noise": noise, "process_noise": 0.1},
        "log": {"glitch": 10},
    }
    assert duio.replay(spec, save(columns)).passed
    columns["s1"] = np.where(np.abs(t - t[990]) < 1, np.nan, columns["s1"] + 20 * (t > t[990]))
    assert (
        duio.replay(spec, save(columns)).part("innovations").figures["faults"][0]["output"] == "s1"
    )


def test_spikes_throughout_and_a_dead_sensor_are_no_glitches(stated, save):
    (design, columns), rng = stated, np.random.default_rng(0)
    spikes = rng.choice([-20, 0, 0, 0, 0, 0, 20], len(columns["t"]))
    assert (
        "s1 at car1"
        in duio.replay(design, save(columns | {"s1": columns["s1"] + spikes}))
        .part("innovations")
        .reason
    )
    part = duio.replay(
        design, save(columns | {"v2": np.where(columns["t"] < 3, columns["v2"], np.nan)})
    ).part("log")
    assert (part.passed, "too little of v2" in part.reason) == (False, True)


@pytest.mark.parametrize(
    "layout",
    [
        "design.noise.a = 1  # one\ndesign.noise.b = 2\nlog.start = 1  # two\n",
        'design.scheme = "kalman"  # one\nlog.start = 1  # two\n',
        "design = { noise = 1 }  # one\nlog = { start = 1 }  # two\n",
    ],
)
def test_any_layout_of_a_spec_is_written_to_read_back(layout, save, tmp_path):
    plant = "plant.A = [[-1, 0], [1, -2]]\nplant.input_bound = 1\n"
    node = 'node = [{ name = "n#", C = [[1, 0], [0, 1]], outputs = ["a", "b"] }]\n'
    (tmp_path / "s.toml").write_text(f"period = 0.1\n{layout}{plant}{node}")
    a, b = np.random.default_rng(0).normal(size=(2, 300))
    tuning = duio.tune(
        tmp_path / "s.toml", save({"t": np.arange(300) / 10, "a": a, "b": b}), tmp_path / "t.toml"
    )
    assert tomllib.loads(text := tuning.path.read_text()) == tuning.spec
    assert text.count("# one") == text.count("# two") == 1
