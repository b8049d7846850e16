import numpy as np
import pytest

T = np.array([0, 0.5, 1, 1.5, 2, 3])


def sampled(spec):
    return [wave.sample(T).tolist() for wave in spec.scenario.inputs]


def test_parts_add_up_and_a_missing_input_is_zero(load):
    wave = {"offset": 1, "steps": [[0.5, 2], [2, -1]], "amplitude": 3, "hz": 0.25, "phase": 0.1}
    first, second = sampled(load({"scenario.inputs": {"pump1": wave}}))
    assert first == pytest.approx(np.array([1, 3, 3, 3, 0, 0]) + 3 * np.sin(np.pi / 2 * T + 0.1))
    assert second == [0] * 6


def test_one_input_replaces_all(load):
    assert sampled(load({"scenario.inputs": {"all": 2, "pump2": -1}})) == [[2] * 6, [-1] * 6]


@pytest.mark.parametrize(
    "inputs",
    [
        "data\\u.csv",
        {"all": {"csv": "data/u.csv"}},
        {"pump1": {"csv": "data/u.csv"}, "pump2": {"csv": "data/u.csv", "column": "Pump2"}},
    ],
)
def test_rows_of_a_file_are_held(load, tmp_path, inputs):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/u.csv").write_text("t,PUMP2,pump1\n0,5,1\n1,6,9\n1,6,2\n1.7,7,3\n")
    assert sampled(load({"scenario.inputs": inputs})) == [[1, 1, 2, 2, 3, 3], [5, 5, 6, 6, 7, 7]]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("", {"speed": [[0, 10], [1, 12], [2, 11]]}),
        ("", {"speed": [[0, 36], [1, 43.2], [2, 39.6]], "unit": "km/h"}),
        ("cycSecs,cycMps,cycGrade\n0,10,0\n1,12,0\n2,11,0", {}),
        ("Time (ms);Speed [km/h]\n0;36\n1000;43,2\n2000;39,6", {}),
        ("t,lead_mph\n0,22.369363\n1,26.843236\n2,24.606299", {}),
        ("a,b,c\n0,10,0\n0,12,1\n0,11,2", {"time": "c", "column": "b"}),
    ],
)
def test_a_speed_profile_becomes_its_slope(load, tmp_path, text, keys):
    (tmp_path / "p.csv").write_text(text)
    inputs = {"u1": {"speed": "p.csv", **keys}}
    changes = {"scenario.inputs": inputs, "platoon.vehicles": 2, "scenario.control.gap": 15}
    spec = load(changes, "platoon")
    assert sampled(spec)[0] == pytest.approx([2, 2, -1, -1, 0, 0])
    assert spec.scenario.x0 == pytest.approx([30, 10, 0, 15, 10, 0])


@pytest.mark.parametrize(
    ("wave", "text", "expected"),
    [
        ({"amplitude": 1}, "", "pump1: amplitude does nothing alone. Add omega or hz"),
        ({"amplitude": 1, "hz": 1, "omega": 1}, "", "not both"),
        ({"amplitude": 1, "hz": 1, "phase_step": 1}, "", "belongs to `all`"),
        ({"ampltude": 1}, "", "Did you mean 'amplitude'?"),
        ({"steps": [[1, 0], [1, 2]]}, "", "times that increase"),
        ({"steps": [1, 2]}, "", "steps: must be pairs"),
        ("u.csv", "", '{ csv = "file.csv" }'),
        ({"csv": "u.csv"}, "t,pump1\n1700000000,1", "Count its times from 0"),
        ({"csv": "u.csv"}, "t,pmup1\n0,1", "Did you mean 'pmup1'?"),
        ({"speed": "u.csv"}, "t,a,b\n0,1,2", "which column"),
        ({"speed": "u.csv"}, "t,v\n0,1\n0,2", "two rows at t = 0"),
        ({"speed": "u.csv"}, "t,v [knots]\n0,1", "no unit of speed 'knots'"),
        ({"speed": "u.csv", "unit": "m/s"}, "t,v [mph]\n0,1", "Change one"),
    ],
)
def test_a_bad_input_is_named(load, refusal, tmp_path, wave, text, expected):
    (tmp_path / "u.csv").write_text(text)
    assert expected in refusal(load, {"scenario.inputs.pump1": wave})


def test_a_file_of_inputs_must_hold_each(load, refusal, tmp_path):
    (tmp_path / "u.csv").write_text("t,pump1\n0,1")
    assert "headed 'pump2'" in refusal(load, {"scenario.inputs": "u.csv"})
