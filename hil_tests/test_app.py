"""The generated application on boards, with its own clock and a modelled bus."""

import hashlib
import html
import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import duio
from duio.boards import LineOptions, emulate, find_board
from duio.emit.bus_load import bus_load
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from fault_runs import stable_plant
from outside import module, tool
from platoon_benchmark import platoon

ROOT = Path(__file__).parents[1]
SHAFT = ROOT / "examples/shaft/spec.toml"
BRIEF = {"scenario.duration": 0.4, "check.settle": 0.2}


def shaft(phase=0.0, drift=0.0, **keys):
    clock = {"faults.clock": [{"node": "right", "phase": phase, "drift": drift}]}
    return duio.design(
        SHAFT, overrides=BRIEF | clock | {k.replace("__", "."): keys[k] for k in keys}
    )


def run(design, **keywords):
    return duio.hil(design, **({"app": True, "board": "native"} | keywords))


def command(folder, *arguments):
    argv = [sys.executable, "-m", "duio", *map(str, arguments)]
    return subprocess.run(argv, cwd=folder, capture_output=True, text=True)


@pytest.mark.campaign
@pytest.mark.parametrize("phase", [970e-6, 0, 1e-6, 30e-6, 120e-6, 500e-6, 880e-6, 999e-6])
@pytest.mark.parametrize("drift", [100, -100])
def test_the_shaft_is_within_its_tolerance_at_every_phase(phase, drift):
    result = run(shaft(phase, drift, scenario__duration=1.5))
    assert result.passed, result.parts
    assert result.part("convergence").figures["worst"] < 0.6
    assert result.part("integrity").figures == {"valid": 1, "outside": 0}
    assert result.to_dict()["bus"]["load"] == pytest.approx(0.535, abs=0.01)


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_without_confirmations_the_wait_spoils_the_estimates_and_the_bounds_allow_for_it(numbers):
    result = run(shaft(30e-6, can__confirm=False, scenario__duration=0.8), numbers=numbers)
    assert result.part("convergence").figures["worst"] > 1
    assert result.part("integrity").figures["outside"] == 0
    assert result.part("integrity").figures["valid"] > 0.9
    assert result.part("equivalence").passed


@pytest.mark.slow
def test_on_one_tick_and_an_idle_bus_the_estimates_are_those_of_lock_step():
    design = shaft(can__other_load=0)
    together, apart = (run(design, app=app).history for app in (False, True))
    assert apart.xhat[200:] == pytest.approx(together.xhat[200:], abs=0.02)


@pytest.mark.slow
def test_the_plant_is_sampled_at_each_node_s_own_instants():
    """At 100 rad/s, a reading that was taken at the tick would be 0.04 rad off."""
    history = run(shaft(600e-6, scenario__noise=1e-3)).history
    assert np.abs(history.xhat[200:, 1, 2] - history.x[200:, 2]).max() < 1e-4
    assert np.isnan(history.xhat[0, 1]).all()


FAULTS = {
    "loss": 0.1,
    "jitter": 0.02,
    "duplicate": 0.1,
    "reorder": 0.05,
    "corrupt": 0.05,
    "reboot": [{"node": "n1", "at": 1.5, "down": 0.2}],
    "late_start": [{"node": "n2", "at": 0.3}],
    "sensor": [{"node": "n0", "missing": 0.2, "start": 1, "end": 2}],
    "clock": [{"node": "n1", "phase": 0.004, "drift": 9000}, {"node": "n2", "drift": -7000}],
}


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(6))
def test_random_plants_under_every_fault_give_the_reference_s_bits(seed):
    spec = stable_plant(seed % 3)
    if seed >= 3:
        spec = platoon(3, design={"scheme": ["implicit", "routed", "implicit"][seed - 3]})
        spec["network"] = {"message_period": 0.01 * (seed - 2)}
    spec["scenario"]["duration"], spec["check"]["settle"] = 3, 1
    can = {"fd": seed % 2 == 1, "bitrate": 1_000_000, "extended": seed == 2, "other_load": 0.1}
    faults = json.dumps(FAULTS)
    for k in range(3 * (seed >= 3)):
        faults = faults.replace(f'"n{k}"', f'"car{k + 1}"')
    design = duio.design(spec | {"faults": json.loads(faults), "can": can})
    result = run(design, numbers=["float32", "fixed32"][seed in (1, 4)])
    assert result.part("equivalence").passed, result.part("equivalence").reason
    assert result.part("bus").passed
    assert result.messages_lost == pytest.approx(0.1 * result.messages_sent, rel=0.5)
    for kind in ("corrupt", "repeated", "stale"):
        assert sum(node.dropped[kind] for node in result.nodes) > 0
    assert np.isnan(result.history.xhat[150:170, 1]).all()


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("board", "needs"),
    [
        ("virtual-m0", None),
        ("virtual-m4f", None),
        ("microbit", "qemu-system-arm"),
        ("stm32f4", "qemu-system-arm"),
        ("arduino", "qemu-system-avr"),
    ],
)
def test_every_board_that_runs_c_runs_the_application(board, needs):
    assert needs is None or tool(needs)
    design = shaft(30e-6, scenario__duration=0.06, check__settle=0.05)
    result = run(design, board={"right": board, "*": "native"}, numbers="fixed32")
    assert result.part("equivalence").figures == {"replies": 121, "mismatches": 0}


def test_the_image_holds_the_very_files_that_generate_writes(tmp_path):
    design = shaft()
    folder = duio.generate(design, tmp_path).folders["left"]
    program = programs_in(design, "float32")[0]
    sources = firmware_of(design.system, program, "c", bus_load(design).can).sources
    for name in ("shaft_left_app.c", "shaft_left_app.h", "shaft_left_can.c", "duio_date.h"):
        assert sources[name] == (folder / name).read_text()


@pytest.mark.slow
def test_a_bus_that_cannot_carry_the_messages_fails():
    result = run(shaft(can__bitrate=125_000, can__data_bitrate=500_000))
    assert not result.passed
    assert re.search("cannot carry.* of right waited.*message_period", result.part("bus").reason)
    assert result.part("bus").figures["load"] > 0.95


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("name", "can"),
    [("bus.asc", {}), ("bus.blf", {"extended": True}), ("bus.log.gz", {"fd": False})],
)
def test_cantools_decodes_the_capture_with_our_dbc(name, can, tmp_path):
    spec = tomllib.loads(SHAFT.read_text()) | {"faults": {}}
    spec["can"] = {"bitrate": 1_000_000} | can
    keys = BRIEF | {"network.message_period": 0.002}
    design = duio.design(spec, overrides=keys)
    for _ in range(2):
        result = run(design, capture=tmp_path / name)
    duio.export(design, tmp_path / "bus.dbc", format="dbc")
    database = module("cantools").database.load_file(tmp_path / "bus.dbc")
    frames = list(module("can").LogReader(tmp_path / name))
    speeds = []
    for frame in frames:
        message = database.get_message_by_frame_id(frame.arbitration_id, frame.is_extended_id)
        values = message.decode(frame.data)
        speeds += [values["speed1"]] if "speed1" in values and message.senders == ["left"] else []
    assert speeds == pytest.approx(result.history.xhat[:-1:2, 0, 1], rel=1e-7)
    assert frames[-1].timestamp - frames[0].timestamp == pytest.approx(0.399, abs=0.002)


@pytest.mark.slow
def test_bad_requests_are_refused_before_the_run(tmp_path):
    (tmp_path / "mine.asc").write_text("a day of driving")
    for keywords, message in [
        ({"capture": tmp_path / "mine.asc"}, "duio did not generate it"),
        ({"capture": tmp_path / "bus.pcap"}, r"cannot write this.*\.blf"),
        ({"capture": tmp_path / "bus.asc", "app": False}, "only --app"),
        ({"numbers": {"left": "fixed32"}}, "one number format"),
        ({"board": "micropython"}, "application in C"),
    ]:
        with pytest.raises(duio.InputError, match=message):
            run(shaft(), **keywords)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.asc"]
    twice = {"faults.clock": [{"node": "left"}] * 2}
    with pytest.raises(duio.InputError, match=r"faults.clock.2: left has a clock"):
        duio.design(SHAFT, overrides=twice)


@pytest.mark.slow
def test_a_board_on_a_port_must_have_the_application_and_the_time_is_told_first():
    design, told = shaft(), []
    program, native = programs_in(design, "float32")[0], find_board("native")
    images = [
        (native, firmware_of(design.system, program, "c", can))
        for can in (None, bus_load(design).can)
    ]
    with emulate(images, LineOptions()) as (plain, application):
        with pytest.raises(duio.BoardError, match="Flash it again, with --app"):
            run(design, ports={"left": plain})
        assert run(design, ports={"left": application}, tell=told.append).part("bus").passed
    # A request has 141 bytes and a reply 121, of 10 bits each, and each has 8 or 13 for its frame.
    seconds = re.fullmatch(r"At 115200 baud, the 401 ticks .* about ([\d.]+) s .*", told[0])[1]
    assert float(seconds) == pytest.approx(401 * (141 + 121 + 21) * 10 / 115200, rel=0.1)


@pytest.mark.slow
def test_the_report_s_command_repeats_the_run_and_names_its_compiler_and_images(tmp_path):
    (tmp_path / "spec.toml").write_text(SHAFT.read_text())
    duio.save_design(SHAFT, tmp_path / "design.json")
    given = ["--app", "--design", "design.json", "--board", "native", "--calibration", "--bounds"]
    given += ["--compiler", f"{tool('gcc')} -O1", "--baud", "57600", "--trace", "t.csv"]
    given += ["--set", "scenario.duration=1.1", "--set", "can.other_load=0.1", "--report", "r.html"]
    first = json.loads(command(tmp_path, "hil", "spec.toml", "--json", *given).stdout)
    page, trace = (
        html.unescape((tmp_path / "r.html").read_text()),
        (tmp_path / "t.csv").read_bytes(),
    )
    repeat = shlex.split(re.search('<pre id="command">duio (.*?)</pre>', page)[1])
    assert set(given) <= set(repeat)
    (tmp_path / "t.csv").unlink()
    again = json.loads(command(tmp_path, *repeat, "--json").stdout)
    assert (tmp_path / "t.csv").read_bytes() == trace
    assert first["bus"] == again["bus"]
    assert first["bus"]["load"] == pytest.approx(0.335, abs=0.01)
    version = subprocess.check_output(["gcc", "--version"], text=True).splitlines()[0]
    assert version in page
    assert "ziglang" not in page
    line = LineOptions(57600, compiler=f"{tool('gcc')} -O1")
    design = duio.design(SHAFT, saved=tmp_path / "design.json", overrides={"can.other_load": 0.1})
    built = duio.build(
        design, tmp_path / "out", board="native", app=True, calibration=True, compiler=line.compiler
    )
    for node in built.nodes:
        assert hashlib.sha256(node.files[0].read_bytes()).hexdigest() in page


def test_what_a_saved_design_cannot_take_from_the_spec_is_never_silent(tmp_path):
    saved = duio.save_design(SHAFT, tmp_path / "design.json")
    for key in ("ranges.speed1", "can.base_id"):
        with pytest.raises(duio.InputError, match=f"{key} cannot change a saved design"):
            duio.design(SHAFT, saved=saved, overrides={key: 512})
    edited = tomllib.loads(SHAFT.read_text()) | {"ranges": {"speed1": 512}}
    assert "ranges.speed1 cannot change" in duio.design(edited, saved=saved).warnings[0]
    assert not duio.design(SHAFT, saved=saved).spec.warnings


@pytest.mark.slow
def test_the_fixture_takes_a_saved_design_and_the_application(hil, tmp_path):
    saved = duio.save_design(SHAFT, tmp_path / "design.json")
    result = hil(SHAFT, design=saved, overrides=BRIEF, app=True, board="native")
    assert result.design.builds
    assert result.part("bus").passed


def test_tolerances_by_state_are_drawn_and_tabled():
    result = run(shaft())
    worst = np.abs(result.history.xhat - result.history.x[:, None])[200:, :, 1::2].max(axis=(0, 2))
    assert [node.share_of_tolerance for node in result.nodes] == pytest.approx(worst / 0.6)
    axes = result.plot("error").axes[0]
    assert axes.get_ylabel() == "error / tolerance"
    assert any(list(line.get_ydata()) == [1, 1] for line in axes.lines)


@pytest.mark.slow
def test_a_sweep_gives_the_load_and_the_wait_of_each_case(tmp_path):
    vary = {"can.other_load": [0, 0.5, 0.9]}
    for _ in range(2):
        swept = duio.sweep(SHAFT, vary, overrides=BRIEF, app=True, board="native", output=tmp_path)
    outcomes = [case.outcome for case in swept.cases]
    assert [each.status for each in outcomes] == ["pass", "pass", "fail"]
    assert [each.bus_load for each in outcomes] == pytest.approx([0.235, 0.735, 1], abs=0.02)
    assert outcomes[0].bus_wait < outcomes[1].bus_wait
    assert swept.reused == 3
    assert "bus_load,bus_wait,reason" in (tmp_path / "table.csv").read_text()


@pytest.mark.slow
def test_the_application_costs_more_than_its_observer_and_less_than_its_image(tmp_path):
    spec = platoon(2, duration=1, settle=0, network={"message_period": 0.05})
    node = duio.profile(spec, ticks=20).nodes[0]
    built = duio.build(spec, tmp_path, board="virtual-m4f", app=True).nodes[0]
    costs = node.application
    assert costs == built.application
    assert node.flash_bytes + node.link_flash_bytes < costs.flash_bytes < built.used.flash
    assert node.ram_bytes < costs.ram_bytes < built.used.ram
    assert 1 < costs.tick_instructions_worst / node.tick_instructions_worst < 3


def test_default_identifiers_are_pointed_out(tmp_path):
    spec = platoon(2, duration=1, settle=0)
    assert "0x100" in duio.generate(spec, tmp_path / "a").notes[0]
    assert not duio.generate(spec | {"can": {"base_id": 0x100}}, tmp_path / "b").notes
