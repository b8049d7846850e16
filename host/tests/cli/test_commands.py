"""The commands as a user types them: outputs, refusals and exit statuses."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from duio.cli import app
from duio.cli.options import per_node, ports
from duio.errors import InputError

UNSTABLE = ["--set", "period=0.01", "--set", "design.scheme=explicit"]


@pytest.fixture(autouse=True)
def _platoon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert duio("init", "--platoon").exit_code == 0


def duio(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_every_command_has_help(command):
    result = duio(command, "--help")
    assert result.exit_code == 0
    assert "--json" in result.stdout


def test_help_loads_no_heavy_library():
    code = "import sys, duio.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pydantic", "jinja2", "matplotlib"} & set(loaded)


def test_init_writes_a_spec_that_passes_and_never_replaces_one():
    assert duio("init", "mine.toml").exit_code == 0
    assert duio("simulate", "mine.toml").exit_code == 0
    Path("mine.toml").write_text("edited")
    assert duio("init", "mine.toml").exit_code == 2
    assert Path("mine.toml").read_text() == "edited"


def test_design_explains_the_papers_platoon():
    text = duio("design", "spec.toml").stdout
    row = next(line for line in text.splitlines() if line.startswith("car2"))
    assert " ".join(row.split()) == (
        "car2 s2, v2 and a2 s1, v1, a1, s3, v3, a3, s4, v4 and a4 fails"
    )
    assert "72.3039" in text
    assert "This one does not need it: that is the paper's point." in text


def test_design_names_the_states_whose_default_limit_is_beyond_their_size():
    Path("rooms.toml").write_text("""
        period = 0.01
        plant = { A = [[-1, 0], [0, -1]], B = [[1, 0], [0, 1]], input_bound = 2 }
        node = [{ name = "left", C = [[1, 0]] }, { name = "right", C = [[1, 0]] }]
        network = { links = [[0, 1]] }
        design = { scheme = "kalman", noise = 0.001 }
        [scenario]
        duration = 10
        inputs = { u1 = { amplitude = 1, omega = 1 }, u2 = { amplitude = 1, omega = 2 } }
    """)
    assert "a valid estimate of x2 may be wrong" in duio("design", "rooms.toml").stdout
    stated = duio("design", "rooms.toml", "--set", "design.alert_limit={ x2 = 50 }")
    assert stated.exit_code == 0
    assert "may be wrong" not in stated.stdout


@pytest.mark.slow
def test_design_says_what_it_assumed_and_chose_and_how_good_that_is():
    noisy = ["design", "spec.toml", "--set", "period=0.01", "--set", "scenario.noise=0.05"]
    text, result = duio(*noisy).stdout, json.loads(duio(*noisy, "--json").stdout)
    assert 'Chosen: scheme = "kalman", as it has the least predicted error' in text
    assert re.search(r"\n  input_size = .*1\.4.*: the rms in the scenario", text)
    cells = [
        f"{node['deviation']['v1']:.3g} ({node['deviation']['v1'] / node['bound']['v1']:.3g})"
        for node in result["nodes"]
    ]
    assert " ".join(["v1", "m/s", *cells]) in " ".join(text.split())
    assert result["chi"] is None


@pytest.mark.parametrize("scheme", ["routed", "kalman"])
def test_gain_tables_and_headers_give_the_same_deviations(scheme):
    keys = ["spec.toml", "--set", "platoon.vehicles=2", "--set", f"design.scheme={scheme}"]
    node = json.loads(duio("design", *keys, "--json").stdout)["nodes"][1]
    deviation, bound = node["deviation"]["v1"], node["bound"]["v1"]
    duio("gains", *keys, "-o", "gains.json")
    table = json.loads(Path("gains.json").read_bytes())["nodes"][1]
    assert (table["deviation"][1], table["bound"][1]) == pytest.approx((deviation, bound))
    for lang, name in (("c", "platoon_car2.h"), ("micropython", "platoon_car2.py")):
        duio("generate", *keys, "--lang", lang, "-o", lang)
        line = next(
            row for row in Path(lang, "car2", name).read_text().splitlines() if "X_V1" in row
        )
        assert f"{deviation:.3g}" in line
        assert f"{deviation / bound:.3g}" in line


def test_design_as_json_takes_the_papers_gains_and_no_lower():
    gains = ["--set", "design.chi=82.3039", "--set", "design.gamma=383.1159"]
    result = json.loads(duio("design", "spec.toml", "--json", *gains).stdout)
    assert (result["chi"], result["gamma"]) == (82.3039, 383.1159)
    assert result["chi_min"] == pytest.approx(72.3039, abs=1e-4)
    assert np.array_equal(result["nodes"][0]["W"], np.eye(12)[:, 3:])
    refused = duio("design", "spec.toml", "--json", "--set", "design.chi=72")
    assert refused.exit_code == json.loads(refused.stdout)["exit_status"] == 2
    assert "72.30" in refused.stderr


@pytest.mark.slow
def test_an_unstable_design_warns_fails_and_needs_force():
    designed = duio("design", "spec.toml", *UNSTABLE)
    assert designed.exit_code == 0
    assert "A period of 0.0049 s works" in designed.stderr
    assert duio("simulate", "spec.toml", *UNSTABLE).exit_code == 1
    refused = duio("generate", "spec.toml", "-o", "out", *UNSTABLE)
    assert refused.exit_code == 2
    assert "--force" in refused.stderr
    assert not Path("out").exists()
    assert duio("generate", "spec.toml", "-o", "out", "--force", *UNSTABLE).exit_code == 0


@pytest.mark.slow
def test_generate_prints_the_scaling_and_spares_a_users_file():
    text = duio("generate", "spec.toml", "-o", "out", "--numbers", "fixed32").stdout
    rows = {line.split()[0]: line.split() for line in text.splitlines() if line.strip()}
    assert rows["s1"][3:5] == ["m", "wraps"]
    assert rows["v1"][3:5] == ["m/s", "saturates"]
    before = Path("out/car1/platoon_car1.c").read_text()
    Path("out/car4/platoon_car4.c").write_text("mine")
    assert duio("generate", "spec.toml", "-o", "out").exit_code == 2
    assert Path("out/car4/platoon_car4.c").read_text() == "mine"
    assert Path("out/car1/platoon_car1.c").read_text() == before


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate missing.toml", "missing.toml"),
        ("simulate spec.toml --numbers float16", "no number format"),
        ("simulate spec.toml --set period", "gives no value"),
        ("simulate spec.toml --set peroid=1", "period"),
        ("simulate spec.toml --trace spec.toml", "did not generate"),
        ("simulate spec.toml --trace a --report a", "two outputs"),
        ("hil spec.toml --board virtual-m5f", "Did you mean virtual-m4f"),
        ("hil spec.toml --board car9=native", "no node"),
        ("hil spec.toml --numbers float64", "float32 or fixed32"),
        ("hil spec.toml --port car1=a --port car2=a", "given twice"),
        ("generate spec.toml -o out --lang rust", "no language"),
        ("generate spec.toml -o spec.toml", "Cannot write"),
        ("generate spec.toml -o out --numbers fixed32 --set ranges.v1=1e-9", "sum for v1"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    result = duio(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_missing_port_is_a_board_failure():
    result = duio("hil", "spec.toml", "--port", "car1=./no-such-port")
    assert result.exit_code == 3
    assert "car1" in result.stderr


def test_a_spec_without_a_scenario_generates_but_does_not_run():
    Path("bare.toml").write_text('name = "p"\nperiod = 0.01\n[platoon]\nvehicles = 2\n')
    assert duio("generate", "bare.toml", "-o", "out").exit_code == 0
    assert "has no [scenario]" in duio("simulate", "bare.toml").stderr
    assert "[ranges]" in duio("generate", "bare.toml", "-o", "out", "--numbers", "fixed32").stderr


def test_options_by_node():
    assert per_node(["native", "car2=microbit"], "--board") == {"*": "native", "car2": "microbit"}
    with pytest.raises(InputError, match="twice"):
        per_node(["native", "microbit"], "--board")
    url = "rfc2217://rig:4000?timeout=3"
    assert ports([url, f"car1={url}"]) == ({"car1": url}, [url])


@pytest.mark.campaign
@pytest.mark.parametrize("option", ["--report", "--junit"])
def test_a_run_never_writes_over_a_saved_design(option):
    assert duio("design", "spec.toml", "-o", "design.json").exit_code == 0
    saved = Path("design.json").read_bytes()
    result = duio("simulate", "spec.toml", option, "design.json")
    assert (result.exit_code, Path("design.json").read_bytes()) == (2, saved)
    assert "another kind of duio's output" in result.stderr


def test_help_cuts_no_summary_short_and_offers_runs_no_saved_design():
    assert "..." not in duio("--help").stdout.partition("Commands:")[2]
    assert (
        "or a design.json" not in duio("simulate", "--help").stdout + duio("hil", "--help").stdout
    )


@pytest.mark.campaign
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_names_print_on_a_terminal_that_lacks_their_letters(tmp_path, encoding):
    spec = tmp_path / "spec.toml"
    plant = '{ A = [[0, 1], [0, -2]], B = [0, 2], states = ["θ", "ω"], input_bound = 1 }'
    node = '[{ name = "m", C = [1, 0], known_inputs = ["u1"] }]'
    spec.write_text(f"period = 0.01\nplant = {plant}\nnode = {node}\n", "utf-8")
    command, settings = (
        [sys.executable, "-m", "duio", "design", spec],
        {"PYTHONIOENCODING": encoding},
    )
    assert rb"\u03b8" in subprocess.check_output(command, env=os.environ | settings)


@pytest.mark.slow
def test_the_scaling_table_names_each_row_once(tmp_path):
    spec = Path(__file__).parents[1] / "synthesis" / "cases" / "rooms.toml"
    words = ["generate", spec, "--numbers=fixed32", "--set=design.scheme=kalman", "--json"]
    run = CliRunner().invoke(app, [*map(str, words), "-o", str(tmp_path / "out")])
    names = [row["name"] for row in json.loads(run.stdout)["scaling"]]
    assert len(names) == len(set(names))
    assert {"q1", "q1 estimate"} <= set(names)
