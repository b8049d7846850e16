import hashlib
import json
import os
import random
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.saved import design_file
from duio.synthesis.sampled import routes, sampling
from platoon_benchmark import platoon
from systems import discrete, gaussian_spec, in_scheme, random_spec

SCHEMES = ("implicit", "explicit", "routed", "kalman")


NODE = ("builds", "fixed32", "programs", 1)
FORMAT_1 = Path(__file__).parents[1] / "compatibility/format-1/platoon/routed.json"


def code(source, folder, numbers):
    made = duio.generate(source, folder, numbers=numbers, force=True)
    return {path.relative_to(folder): path.read_bytes() for path in made.files}


def edit(path, change, reseal=False):
    data = json.loads(path.read_bytes())
    change(data)
    if reseal:
        text = json.dumps(data | {"checksum": ""}, sort_keys=True, separators=(",", ":"))
        data["checksum"] = hashlib.sha256(text.encode()).hexdigest()
    path.write_text(json.dumps(data))


@pytest.fixture
def saved(designed, tmp_path):
    return duio.save_design(designed("platoon"), tmp_path / "design.json")


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["platoon", "coupled", "hostile"])
def test_a_saved_design_gives_the_same_code(designed, tmp_path, name, scheme):
    design = designed(name, scheme)
    path = duio.save_design(design, tmp_path / "design.json")
    read = duio.design(path)
    for numbers in ("float32", "fixed32"):
        assert code(read, tmp_path / "a", numbers) == code(design, tmp_path / "b", numbers)
    assert duio.save_design(read, tmp_path / "again.json").read_bytes() == path.read_bytes()
    for mine, theirs in zip(read.gains.nodes, design.gains.nodes, strict=True):
        for field in fields(mine):
            a, b = (np.asarray(getattr(node, field.name)) for node in (mine, theirs))
            assert (a.shape, a.tobytes()) == (b.shape, b.tobytes()), field.name
    assert (read.radius, read.gains.warnings) == (design.radius, design.gains.warnings)


@pytest.mark.parametrize(
    "spec",
    [
        in_scheme(gaussian_spec(7, duration=2), "auto"),
        in_scheme(discrete(random_spec(1, duration=1)), "routed", decay="auto"),
    ],
    ids=["chosen", "discrete"],
)
def test_a_saved_design_keeps_its_choices_and_predictions(spec, tmp_path):
    design = duio.design(spec)
    path = duio.save_design(design, tmp_path / "design.json")
    read = duio.design(spec, saved=path)
    assert (read.reason, read.estimates(1)) == (design.reason, design.estimates(1))
    assert read.system.statistics.assumed == design.system.statistics.assumed
    assert np.array_equal(*(duio.simulate(d).history.xhat for d in (read, design)))
    assert CliRunner().invoke(app, ["design", str(path)], catch_exceptions=False).stderr == ""


@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_other_round_off_changes_no_code(designed, tmp_path, monkeypatch, scheme):
    design = designed("coupled", scheme)
    path = duio.save_design(design, tmp_path / "design.json")
    expected = code(design, tmp_path / "a", "float32")
    for module in (sampling, routes):
        exact = module.left_inverse
        monkeypatch.setattr(module, "left_inverse", lambda m, exact=exact: exact(m) * (1 + 1e-6))
    assert code(path, tmp_path / "b", "float32") == expected
    assert code(design.spec, tmp_path / "c", "float32") != expected


def test_another_linear_algebra_kernel_changes_no_code(designed, tmp_path):
    design = designed("coupled", "routed")
    path = duio.save_design(design, tmp_path / "design.json")
    command = [sys.executable, "-m", "duio", "generate", path, "-o", tmp_path / "b", "--force"]
    subprocess.run(command, check=True, env=os.environ | {"OPENBLAS_CORETYPE": "Nehalem"})
    for name, text in code(design, tmp_path / "a", "float32").items():
        assert (tmp_path / "b" / name).read_bytes() == text


def test_the_promised_fields_are_plain_and_a_row_is_a_line(designed, saved):
    data, gains = json.loads(saved.read_bytes()), designed("platoon").gains
    assert data["format"] == 3
    assert data["chi"] == gains.chi > data["chi_min"] == gains.chi_min
    assert data["gamma"] == gains.gamma > data["gamma_min"] == gains.gamma_min
    assert [node["name"] for node in data["nodes"]] == ["car1", "car2", "car3"]
    lines = {line.strip(" ,") for line in saved.read_text().splitlines()}
    for op in data["builds"]["fixed32"]["programs"][1]["ops"]:
        assert json.dumps(op) in lines
    for node, own in zip(data["nodes"], gains.nodes, strict=True):
        assert np.array_equal(node["W"], own.W)
        assert np.array_equal(node["L"], own.L)
        assert all(json.dumps(row) in lines for row in node["L"])


def test_the_can_table_and_stated_ranges_are_kept(tmp_path):
    spec = platoon(2, duration=0.2, settle=0.1, can={"base_id": 0x300}, ranges={"v1": 50})
    read = duio.design(duio.save_design(spec, tmp_path / "design.json"))
    assert (read.spec.can, read.spec.ranges) == ({"base_id": 0x300}, {"v1": 50})
    assert read.ranges.quantities[1] == 50


def test_without_ranges_only_fixed_point_is_refused(tmp_path):
    path = duio.save_design({"period": 0.01, "platoon": {"vehicles": 2}}, tmp_path / "design.json")
    assert code(path, tmp_path / "a", "float32")
    with pytest.raises(duio.InputError, match=r"design\.json: fixed32 needs the range of s1"):
        code(path, tmp_path / "b", "fixed32")


def test_what_could_not_be_read_again_is_not_saved(designed, tmp_path, monkeypatch):
    system = replace(designed("platoon").system, period=1)
    with pytest.raises(duio.InputError, match=r"could not be read again: network\.timeout"):
        duio.save_design(system, tmp_path / "design.json")
    monkeypatch.setattr(design_file, "MAX_ARCHIVE_BYTES", 1000)
    with pytest.raises(duio.InputError, match="too large to read again"):
        duio.save_design(designed("platoon"), tmp_path / "design.json")
    assert list(tmp_path.iterdir()) == []


def test_an_unstable_design_stays_refused(tmp_path):
    spec = platoon(3, period=0.05, duration=0.2, settle=0.1, design={"scheme": "explicit"})
    with pytest.raises(duio.DesignError, match="unstable"):
        duio.generate(duio.save_design(spec, tmp_path / "design.json"), tmp_path / "out")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_change_the_layout(designed, saved, encoding):
    text = json.dumps(json.loads(saved.read_bytes()), indent="\t", sort_keys=True)
    saved.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert duio.design(saved).gains.chi == designed("platoon").gains.chi


def setting(*path, to):
    def change(data):
        for key in path[:-1]:
            data = data[key]
        data[path[-1]] = to

    return change


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("change", "reseal", "message"),
    [
        (setting("format", to=4), False, "has format 4.*Upgrade duio"),
        (setting("format", to="1"), False, "format: must be from 1 to 3"),
        (setting("chi", to=500.0), False, "was edited"),
        (setting("system", "plant", "units", "s1", to="ft"), False, "was edited"),
        (setting(*NODE, "ops", 0, "gated", to=True), False, "was edited"),
        (setting(*NODE, "ops", 0, "gated", to=True), True, "fixed32.* saved design hash"),
        (setting(*NODE, "ops", 0, "op", to="Kalman"), True, r"programs\.2\.ops\.op: must be"),
        (setting(*NODE, "operation_version", to=4), True, "operation_version 4.*Upgrade.*later.$"),
        (setting(*NODE, "packet_version", to=3), True, "packet_version 3.*Upgrade duio"),
        (setting(*NODE, "calibrated", to=True), True, "not those of these nodes"),
        (setting("design_hashes", "float32", to="0" * 16), True, "float32.* saved design hash"),
        (setting("builds", to={}), True, "builds: must hold float64"),
        (setting("gamma", to=None), False, "gamma: is missing"),
        (setting("nodes", 1, "L", to=[[1]]), False, "car2: L: must be a 9 x 2 matrix"),
        (setting("nodes", 1, "W", 2, 0, to="0"), False, "car2: W: row 3, column 1 is .0."),
        (setting("nodes", 1, "W", 2, 0, to=10**400), False, "Put a finite number there"),
        (setting("nodes", 0, "name", to="van"), False, "nodes: must be those of the system"),
        (setting("system", "plant", "A", to="A.csv"), False, "names no files"),
    ],
)
def test_an_edit_is_refused_with_its_cause(saved, change, reseal, message):
    edit(saved, change, reseal)
    with pytest.raises(duio.DuioError, match=message) as caught:
        duio.design(saved)
    assert str(caught.value).startswith(str(saved))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setting("chi", to=500.0), "float64.* saved design hash"),
        (setting("Ad", 0, 1, to=0.02), "float64.* saved design hash"),
        (setting("fixed_ranges", "quantities", 1, to=1e4), "fixed32.* saved design hash"),
        (setting("nodes", 0, "step", to={}), r"car1.step: \w+: is missing"),
        (setting("nodes", 0, "F_used", 0, to=99), "do not belong to one design"),
        (setting("nodes", 0, "F_size", to=[]), "car1: F: must be a 0 x 9 matrix"),
    ],
)
def test_an_edit_of_format_1_is_refused_under_a_new_checksum_too(tmp_path, change, message):
    path = tmp_path / "design.json"
    path.write_bytes(FORMAT_1.read_bytes())
    edit(path, change, reseal=True)
    with pytest.raises(duio.InputError, match=message):
        duio.design(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setting("chi", to=1.0), "not above its bound"),
        (setting("nodes", 0, "L", 0, 0, to=5.0), "self-check: at node car1"),
    ],
)
def test_the_gains_are_a_record_that_the_design_command_checks(saved, tmp_path, change, message):
    before = code(saved, tmp_path / "a", "float32")
    edit(saved, change, reseal=True)
    assert code(saved, tmp_path / "b", "float32") == before
    result = CliRunner().invoke(app, ["design", str(saved), "--json"])
    assert message in json.loads(result.stdout)["warnings"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not JSON"),
        (b'{"format": 1, "chi', "cut short.*line 1"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"a": "\xff"}', "not UTF-8"),
        (b"[1]", "is not a saved design"),
        (b'{"period": 0.01}', "is not a saved design"),
    ],
    ids=range(6),
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    (tmp_path / "x.json").write_bytes(content)
    with pytest.raises(duio.InputError, match=message):
        duio.design(tmp_path / "x.json")


@pytest.mark.campaign
@pytest.mark.parametrize("reseal", [False, True], ids=["as it is", "with a new checksum"])
@pytest.mark.parametrize("number", [1, 2], ids="format {}".format)
def test_any_damaged_value_gives_an_error_of_ours(designed, tmp_path, number, reseal):
    """Under a new checksum, a value that decides no reply may also be taken."""
    path = duio.save_design(designed("coupled", "routed"), tmp_path / "design.json")
    original, rng = (FORMAT_1 if number == 1 else path).read_bytes(), random.Random(1)
    hashes, refusals = json.loads(original)["design_hashes"], []

    def damage(data):
        while True:
            key = rng.choice(list(data) if isinstance(data, dict) else range(len(data)))
            if not (isinstance(data[key], dict | list) and data[key] and rng.random() < 0.85):
                break
            data = data[key]
        values = [None, [], {}, "x", -1, 1e300, float("nan"), [[]], True]
        data[key] = rng.choice([value for value in values if value != data[key]])

    for _ in range(150):
        path.write_bytes(original)
        edit(path, damage, reseal)
        try:
            assert duio.design(path).programs[0].design_hash == hashes["float64"]
        except duio.InputError as error:
            refusals.append(str(error))
    assert len(refusals) >= (100 if reseal else 150)
    assert all(text.startswith(f"{path}: ") for text in refusals)


def test_a_saved_design_runs_in_another_scenario(designed, saved):
    spec = platoon(3, duration=0.2, settle=0.1, scenario={"noise": 0.01}, faults={"loss": 0.2})
    design = duio.design(spec, saved=saved)
    assert design.system.settings == designed("platoon").system.settings
    assert np.array_equal(design.ranges.quantities, duio.design(saved).ranges.quantities)
    assert design.spec.check.settle == 0.1
    result = duio.simulate(design)
    assert result.messages_lost > 0
    assert np.array_equal(result.history.xhat, duio.simulate(spec).history.xhat)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (platoon(3, period=0.02), "period is 0.02 in the spec and 0.01 in the design"),
        (platoon(4), "nodes has 4 entries in the spec and 3 in the design.*12 x 12.*more"),
        (platoon(3, platoon={"tau": 0.5}), "row 3, column 3 of plant.A is -2.0 in the spec"),
        (platoon(3, design={"scheme": "routed"}), "design.scheme is 'routed' in the spec"),
        (platoon(3, network={"timeout": 2}), "network.timeout is 2.0 in the spec"),
        (platoon(3, design={"noise": 0.1}), "design.noise is 0.1"),
        (platoon(3, design={"kappa": 0.1}), "design.kappa is 0.1 in the spec and not set"),
        (
            platoon(3, network={"links": [["car1", "car2"], ["car1", "car3"]]}),
            "entry 2 of network.links",
        ),
    ],
)
def test_another_system_is_refused_with_the_difference(saved, spec, message):
    with pytest.raises(duio.InputError, match=message):
        duio.design(spec, saved=saved)


def test_only_a_design_is_overwritten(designed, saved, tmp_path):
    design, table = designed("platoon"), tmp_path / "gains.json"
    duio.gains(design, table)
    assert duio.save_design(design, saved) == saved
    with pytest.raises(duio.InputError, match="exists"):
        duio.save_design(design, table)
    with pytest.raises(duio.InputError, match="exists"):
        duio.gains(saved, saved)
    with pytest.raises(duio.InputError, match="is not a saved design"):
        duio.design(table)
    with pytest.raises(duio.InputError, match=r"End it with \.json"):
        duio.save_design(design, tmp_path / "design.txt")


def test_the_design_command_explains_a_saved_design_as_it_did_the_spec(examples, tmp_path):
    path, spec = str(tmp_path / "design.json"), str(examples / "platoon/spec.toml")
    short = ["--set", "period=0.01", "--set", "platoon.vehicles=2"]
    first = CliRunner().invoke(app, ["design", spec, *short, "-o", path, "--json"])
    second = CliRunner().invoke(app, ["design", path, "--json"])
    assert first.exit_code == second.exit_code == 0
    for key in ("chi", "gamma", "nodes"):
        assert json.loads(first.stdout)[key] == json.loads(second.stdout)[key]
