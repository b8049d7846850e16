import copy
import json
import math
import random
import re
import tomllib
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from duio.errors import InputError
from duio.model import Network, Settings
from duio.scenario import Check, Faults, LinkFault, PlatoonControl, Reboot, SensorFault
from duio.spec import (
    load_spec,
    parse_spec,
    read_document,
    schema,
    system_from_dict,
    system_to_dict,
    template,
)
from duio.synthesis import synthesise

EXAMPLES = Path(__file__).parents[3] / "examples"
FAULTS = {
    "loss": 0.1,
    "link": [
        {"between": ["car2", "car1"], "start": 1, "end": 2, "delay": 0.02},
        {"from": "car2", "jitter": 0.01},
        {"from": "car3", "to": "car4", "corrupt": 0.5},
    ],
    "outage": [{"node": "car4", "start": 2}],
    "sensor": [{"node": "car2", "outputs": ["v2"], "bias": -0.5}, {"node": "car1", "dropout": 1}],
    "reboot": [{"node": "car3", "at": 1.5, "down": 0.2}],
}


def test_the_platoon_is_the_papers():
    spec = load_spec(EXAMPLES / "platoon/spec.toml")
    system, t = spec.system, np.linspace(0, 3, 7)
    vehicle = [[0, 1, 0], [0, 0, 1], [0, 0, -1 / 0.07]]
    assert np.array_equal(system.plant.A, np.kron(np.eye(4), vehicle))
    assert np.array_equal(system.plant.B, np.kron(np.eye(4), [[0], [0], [1 / 0.07]]))
    assert np.array_equal(np.vstack([n.C for n in system.nodes]), np.kron(np.eye(4), np.eye(2, 3)))
    assert [(n.name, n.outputs, n.known) for n in system.nodes][2] == ("car3", ("s3", "v3"), (2,))
    assert system.network == Network(((0, 1), (1, 2), (2, 3)))
    assert system.settings == Settings()
    assert spec.scenario.x0.tolist() == [150, 22, 0, 120, 21, 1.1, 90, 21.5, 0.6, 60, 20, 1.3]
    for j, wave in enumerate(spec.scenario.inputs):
        assert wave.sample(t) == pytest.approx(2 * np.sin(t - 0.3 * j))
    assert (spec.check, spec.faults) == (Check(1.0, 0.01), Faults())


def test_the_example_is_the_template_in_the_papers_scheme():
    example = (EXAMPLES / "platoon/spec.toml").read_text(encoding="utf-8")
    pairs = zip(template("platoon").splitlines(), example.splitlines(), strict=True)
    different = [[line.split('"')[1] for line in pair] for pair in pairs if len(set(pair)) > 1]
    assert different == [["auto", "implicit"]]


def test_other_platoons(load):
    spec = load({"platoon.vehicles": 2, "scenario.control.gap": 15}, "platoon")
    assert spec.scenario.x0.tolist() == [60, 21, 0, 30, 21, 0]
    assert spec.scenario.control == PlatoonControl(gap=15)
    ring = load_spec(EXAMPLES / "ring/spec.toml").system
    assert ring.network.neighbours(0) == (1, 5)
    assert ring.plant.B[11, 3] == -ring.plant.A[11, 11] == 2


def test_a_single_node_needs_little():
    plant = {"A": [[0, 1], [0, -2]], "B": [0, 1], "input_bound": 1}
    spec = parse_spec({"period": 0.1, "plant": plant, "node": [{"name": "n", "C": [1, 0]}]})
    system = spec.system
    assert (system.plant.states, system.plant.inputs) == (("x1", "x2"), ("u1",))
    assert system.plant.B.tolist() == [[0], [1]]
    assert (system.nodes[0].outputs, system.network.links, spec.scenario) == (("n_y1",), (), None)


def test_a_relay_has_no_outputs(load):
    relay = load({"node.rear.C": [], "node.rear.outputs": None}).system.nodes[1]
    assert (relay.C.shape, relay.outputs) == ((0, 4), ())


def test_settings_follow_from_others(load):
    system = load({"scenario.noise": 0.02, "network.message_period": 0.3}).system
    assert system.settings.noise == 0.02
    assert (system.network.message_ticks, system.network.timeout) == (300, 1.5)
    assert load({"scenario.noise": 0.02, "design.noise": 0}).system.settings.noise == 0


def test_faults(load):
    assert load({"faults": FAULTS}, "platoon").faults == Faults(
        links=(
            LinkFault(loss=0.1),
            LinkFault(frozenset({(0, 1), (1, 0)}), 1, 2, delay=0.02),
            LinkFault(frozenset({(1, 0), (1, 2)}), jitter=0.01),
            LinkFault(frozenset({(2, 3)}), corrupt=0.5),
            LinkFault(frozenset({(2, 3), (3, 2)}), 2, loss=1),
        ),
        sensors=(SensorFault(1, (1,), bias=-0.5), SensorFault(0, (0, 1), dropout=1)),
        reboots=(Reboot(2, 1.5, 0.2),),
    )


def test_overrides_reach_names_entries_and_new_tables(load):
    spec = load(
        {
            "node.front.C.1.1": np.float32(2),
            "node.2.name": "r.1",
            "node.r.1.known_inputs": (),
            "network.links": [("r.1", "front")],
            "ranges.gauge1": 7,
            "scenario.x0": {"flow2": 3},
            "check": None,
        }
    )
    front, rear = spec.system.nodes
    assert (front.C[0, 0], rear.name, rear.known) == (2, "r.1", ())
    assert (spec.ranges, spec.check) == ({"gauge1": 7}, None)
    assert spec.scenario.x0.tolist() == [0, 0, 0, 3]


def test_the_can_table_is_passed_over(load):
    path = load({"can.anything": [1]}).path
    assert read_document(path, {"can.base_id": 5})["can"] == {"base_id": 5}


@pytest.mark.parametrize("name", ["int", 'a*/"b', "débit m³", "T", "Level1", "=1+1"])
def test_any_printable_name_is_kept(load, name):
    spec = load({"plant.units": None, "plant.states.2": name})
    assert spec.system.plant.states[1] == name


def test_an_output_may_repeat_the_signal_that_it_measures(load):
    spec = load({"node.rear.outputs": ["level2", "gauge1"]})
    assert [n.outputs for n in spec.system.nodes] == [("gauge1",), ("level2", "gauge1")]


def test_neither_node_of_the_general_template_is_enough_alone(load):
    gains = synthesise(load().system)
    assert [node.W.shape for node in gains.nodes] == [(4, 2), (4, 2)]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"design.decai": 1}, "design: unknown key 'decai'. Did you mean 'decay'?"),
        ({"plant.period": 1}, "'period' belongs above the first table"),
        ({"Check": {}}, "Did you mean 'check'?"),
        ({"node.rear.c": 1}, "node.rear: unknown key 'c'. Did you mean 'C'?"),
        ({"node.frnt.C": 1}, "no entry 'frnt'. Did you mean 'front'?"),
        ({"period.x": 1}, "cannot set 'period.x'"),
        ({"node": {"name": "a"}}, "write [[node]] with double brackets"),
        ({"period": None}, "period: is missing"),
        ({"period": 0}, "period: must be at least 1e-09, not 0"),
        ({"period": "0,01"}, "period: must be a number, not '0,01'"),
        ({"period": True}, "period: must be a number, not true"),
        ({"period": math.nan}, "period: must be a finite number"),
        ({"faults.loss": 10}, "faults.loss: must be at most 1, not 10"),
        ({"design.scheme": "routd"}, "Did you mean 'routed'?"),
        ({"plant.A": [[1, 2]]}, "plant.A: is 1 x 2. Make it square"),
        ({"plant.A.2": [1]}, "plant.A: row 2 has 1 value, and row 1 has 4"),
        ({"plant.A.2.3": math.nan}, "plant.A: row 2, column 3 is NaN"),
        ({"plant.A.2.3": 10**400}, "plant.A: row 2, column 3"),
        ({"plant.A": "[0 1; 0 -2]"}, "is text, not a matrix"),
        ({"plant.A": "A.csv"}, "A.csv: no such file"),
        ({"plant.A": "."}, "is a folder"),
        ({"plant.A": {"shape": [10**6, 10**6], "entries": []}}, "the limit is 1000"),
        ({"plant.B": np.zeros((2, 4))}, "Give it 4 rows, one for each state. Is it transposed?"),
        ({"node.rear.C": [[1, 0]]}, "node.rear.C: is 1 x 2. Give it 4 columns"),
        ({"plant.states": ["a"]}, "plant.states: has 1 name. Give 4"),
        ({"plant.states.1": "t"}, "'t' would name both the time and a state"),
        ({"plant.states.1": "pump1"}, "both a state and an input"),
        ({"plant.states.1": "a\nb"}, "plant.states.1: 'a\\nb' holds a control"),
        ({"plant.states.1": "rear.flow1"}, "both a state and rear's estimate"),
        ({"node.rear.outputs.1": "level1"}, "both a state and a different output of rear"),
        ({"node.rear.outputs.1": "gauge1"}, "node.rear.outputs: 'gauge1' would name both"),
        ({"node.rear.name": "front"}, "node.name: 'front' is given twice"),
        ({"node.rear.known_inputs": ["Pump2"]}, "no input 'Pump2'. Did you mean 'pump2'?"),
        ({"plant.units.levle1": "m"}, "plant.units: there is no state, input or output"),
        ({"ranges.levle1": 1}, "Did you mean 'level1'?"),
        ({"network": None}, "network.links: is missing"),
        ({"network.links.1.2": "reer"}, "no node 'reer'. Did you mean 'rear'?"),
        ({"network.links.1.2": "front"}, "linked to itself"),
        ({"network.message_period": 0.0024}, "not a multiple of period (0.001 s)"),
        ({"network.message_period": 100}, "It is in seconds: make it at most 10."),
        ({"network.message_period": 0.1, "network.timeout": 0.05}, "Make it at least 0.1"),
        ({"platoon.vehicles": 2}, "[platoon] replaces [plant]"),
        ({"platoon.vehicles": 10**9}, "platoon.vehicles: must be at most 250"),
        ({"scenario.duration": 1e12}, "scenario.duration: must be from one period"),
        ({"scenario.x0": [1, 2]}, "scenario.x0: has 2 values. Give a list of 4"),
        ({"scenario.control": {}}, "for a [platoon] only"),
        ({"check.settle": 5}, "nothing would be checked"),
        ({"faults.outage": [{"start": 2, "end": 1}]}, "faults.outage.1: end (1) must be later"),
        ({"faults.link": [{"between": ["rear", "rear"]}]}, "faults.link.1: no link joins"),
        ({"faults.link": [{"node": "rear", "to": "front"}]}, "in one way"),
        ({"faults.sensor": [{"node": "rear", "outputs": "gauge1"}]}, "no output of rear named"),
    ],
)
def test_a_mistake_is_named(load, refusal, tmp_path, overrides, expected):
    message = refusal(load, overrides)
    assert message.startswith(f"{tmp_path / 'spec.toml'}: ")
    assert expected in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_spec_in_any_unicode_form(tmp_path, encoding, end):
    text = template("plant").replace('"front"', '"façade"').replace("\n", end)
    text = text.replace("ç", unicodedata.normalize("NFD", "ç"), 1)
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert load_spec(tmp_path / "s.toml").system.nodes[0].name == "façade"


def test_a_code_page_is_accepted_in_comments_only(tmp_path, refusal):
    path = tmp_path / "s.toml"
    path.write_bytes(("# 20 °C\n" + template("plant")).encode("cp1252"))
    assert load_spec(path).system.name == "tanks"
    path.write_bytes('# 20 °C\nname = "é"'.encode("cp1252"))
    assert "line 2 is not UTF-8" in refusal(load_spec, path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name = “a”", "straight quotes"),
        ('A = "C:\\data\\A.csv"', "path with /"),
        ("A = [0 1; 0 -2]", "rows in brackets"),
        ("period = 0,01", "as 0.5"),
        ("a = 1\na = 2\n", "once"),
        ("A = [[1, 2]", "not closed"),
        ('{"format": 1}', "JSON"),
        pytest.param("A = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("a." * 5000 + "a = 1", "nested too deeply", id="dotted"),
        ("\0\0\0\1\2", "binary"),
    ],
)
def test_bad_toml_gets_a_remedy(tmp_path, refusal, text, expected):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    assert expected in refusal(load_spec, tmp_path / "s.toml")


def _slots(holder):
    for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _slots(holder[key])


def test_no_value_in_any_place_gives_another_exception(tanks):
    odd = [None, True, -1, 0, 1e308, 5e-324, 10**400, math.inf, "", "\0", "a:b", [], [[]], {}]
    odd += [[1, [2]], {1: 2}, [{}], ["front"], np.zeros((2, 2, 2)), np.eye(2) * 1j, object()]
    platoon = read_document(EXAMPLES / "ring/spec.toml", {"faults": FAULTS})
    rng, refused = random.Random(0), 0
    for _ in range(1500):
        data = copy.deepcopy(rng.choice([tanks, platoon]))
        holder, key = rng.choice(list(_slots(data)))
        holder[key] = rng.choice(odd)
        try:
            parse_spec(data)
        except InputError:
            refused += 1
    assert refused > 1200


@pytest.mark.parametrize(("n", "density"), [(3, 1), (30, 1), (30, 0.05)])
def test_a_saved_system_comes_back_exactly(n, density):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n)) * 10.0 ** rng.integers(-30, 30, (n, n))
    A[rng.random((n, n)) > density] = 0
    A[0, 0] = -0.0
    system = parse_spec(
        {
            "period": 0.1 / 3,
            "plant": {"A": A, "input_bound": math.pi, "units": {"x1": "°C"}},
            "node": [{"name": "é", "C": A[:2]}, {"name": "1", "C": []}],
            "network": {"links": [["1", "é"]], "message_period": 0.1, "max_delay": 0},
            "design": {"chi": 1 / 3, "scheme": "routed"},
            "scenario": {"duration": 1, "noise": 0.25},
        }
    ).system
    back = system_from_dict(json.loads(json.dumps(system_to_dict(system))), "design.json")
    assert back.plant.A.tobytes() == A.tobytes()
    assert (back.plant.B.shape, back.nodes[1].C.shape) == ((n, 0), (0, n))
    assert (back.network, back.settings) == (system.network, system.settings)
    assert system_to_dict(back) == system_to_dict(system)


def test_a_saved_platoon_is_small_and_checked(load, refusal):
    data = system_to_dict(load({"platoon.vehicles": 100}, "platoon").system)
    assert len(json.dumps(data)) < 40_000
    assert system_from_dict(data, "d.json").plant.A[299, 299] == -1 / 0.07
    data["plant"]["A"]["entries"][0][0] = 300
    assert refusal(system_from_dict, data, "d.json").startswith("d.json: plant.A: the entries")
    data["plant"]["A"] = "A.csv"
    assert "names no files" in refusal(system_from_dict, data, "d.json")


def test_the_manual_has_every_key_and_a_spec_that_loads():
    pages = (EXAMPLES.parent / "docs" / name for name in ("spec.md", "logs.md", "control.md"))
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    tables = [t for t in vars(schema).values() if isinstance(t, type) and t is not schema.Table]
    fields = [t.model_fields for t in tables if issubclass(t, schema.Table)]
    keys = {field.alias or name for table in fields for name, field in table.items()}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\] ]", manual)} == set()
    first = manual.split("```toml")[1].split("```")[0]
    assert parse_spec(tomllib.loads(first)).check == Check(2, 0.01)
