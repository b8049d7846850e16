"""duio profile, on real images."""

import json
import subprocess
import sys
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.boards import Connection, LineOptions, emulate, find_board
from duio.cli import app
from duio.emit.languages import firmware_of
from duio.profiling import measure as images
from duio.profiling.workload import record
from duio.profiling.worst_case import worst_case
from duio.saved.programs import programs_in
from duio_codegen.exchange import Reference
from duio_codegen.packet import to_physical
from duio_codegen.program import Consensus
from outside import tool
from platoon_benchmark import platoon

SPEC = """
name = "platoon"
period = 0.01
[platoon]
vehicles = 2
[scenario]
duration = 0.2
inputs = { all = { amplitude = 2, omega = 1, phase_step = -0.3 } }
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    return str(tmp_path / "spec.toml")


def command(*words):
    return CliRunner().invoke(app, ["profile", *words])


@pytest.mark.slow
def test_json_gives_every_figure_and_the_tables_say_what_they_are(spec):
    result = json.loads(command(spec, "--json").stdout)
    assert (result["passed"], result["ticks"], result["board"]) == (True, 21, "virtual-m4f")
    assert [node["name"] for node in result["nodes"]] == ["car1", "car2"]
    for node in result["nodes"]:
        assert 30 < node["instructions_median"] <= node["instructions_max"] < 1000
        parts = [node[f"worst_{part}_instructions"] for part in ("receive", "step", "send")]
        assert sum(parts) == node["tick_instructions_worst"] > node["tick_instructions_max"]
        assert node["tick_instructions_max"] > node["instructions_max"] + min(parts)
        assert node["ram_bytes"] > 4 * (6 + 1), "at least x and uhat"
        assert min(node["flash_bytes"], node["link_flash_bytes"]) > 100
        assert min(node["send_instructions_max"], node["receive_instructions_max"]) > 30
        assert 0 <= node["stack_bytes"] < 500
    text = command(spec, "--ticks", "5").stdout
    assert "The first 5 of 21 ticks" in text
    assert text.index("a whole tick") < text.index("The step alone")
    assert "Instructions are not cycles" in text


@pytest.mark.parametrize(("board", "numbers"), [("m4f", "float32"), ("m0", "fixed32")])
def test_no_faulty_run_costs_more_than_the_worst_case_of_a_sound_one(board, numbers):
    options = {"board": f"virtual-{board}", "numbers": numbers, "ticks": 120}
    faults = {"delay": 0.09, "loss": 0.2}
    sound, faulty = (
        duio.profile(platoon(2, duration=1.2, settle=1, faults=own), **options).nodes[0]
        for own in ({}, faults)
    )
    assert sound.tick_instructions_max < faulty.tick_instructions_max
    assert faulty.tick_instructions_max < sound.tick_instructions_worst


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_the_worst_case_has_every_link_late_and_every_clamp_active(scheme, numbers):
    spec = platoon(
        3, period=0.001, duration=0.2, settle=0, design={"scheme": scheme, "warmup": 0.1}
    )
    program = programs_in(duio.design(spec), numbers)[1]
    (consensus,) = (op for op in program.ops if isinstance(op, Consensus))
    reference, phases = Reference(program), set()
    for request in worst_case(program):
        reference.answer(request)
        observer = reference.observer
        delta, uhat = (
            to_physical(program, name, observer.view[name]) for name in ("delta", "uhat")
        )
        clamped = (np.abs(delta) > consensus.limit).all() and (np.abs(uhat) > 19.99).all()
        if clamped and observer.caught_up == 2 * 99 and any(observer.reading):
            phases.add(observer.registers.now.warm)
    assert phases == {False, True}


@pytest.mark.slow
def test_soft_float_and_late_messages_are_charged_to_the_step(spec):
    m4f = duio.profile(spec, ticks=20).nodes[0]
    m0 = duio.profile(spec, board="virtual-m0", ticks=20).nodes[0]
    late = duio.profile(duio.design(spec, overrides={"faults.delay": 0.05}), ticks=20).nodes[0]
    assert m0.instructions_max > 10 * m4f.instructions_max
    assert m0.flash_bytes > m4f.flash_bytes + 500
    assert late.instructions_max > m4f.instructions_max + 5 * 10


@pytest.mark.campaign
@pytest.mark.parametrize("board", ["stm32f4", "microbit"])
def test_a_real_boards_image_is_counted(spec, board):
    result = duio.profile(spec, board=board, numbers="fixed32", ticks=8)
    assert result.passed
    assert all(node.instructions_max > 50 for node in result.nodes)


@pytest.mark.slow
def test_gcc_with_calibration_and_a_reboot():
    line = LineOptions(compiler=tool("arm-none-eabi-gcc"))
    source = platoon(
        2, faults={"loss": 0.3, "reboot": [{"node": "car1", "at": 0.05, "down": 0.03}]}
    )
    result = duio.profile(source, line=line, calibration=True, ticks=15)
    assert result.passed
    assert all(node.instructions_max > 30 for node in result.nodes)


def test_an_image_that_differs_from_the_interpreter_fails(spec, monkeypatch):
    def deaf(*arguments):
        firmware = firmware_of(*arguments)
        adapter = firmware.sources["duio_node.c"].replace("? inputs : NULL", "? NULL : inputs")
        return replace(firmware, sources={**firmware.sources, "duio_node.c": adapter})

    monkeypatch.setattr(images, "firmware_of", deaf)
    result = command(spec, "--ticks", "3")
    assert result.exit_code == 1
    assert "FAIL car1 differs from the reference interpreter at t = 0 s" in result.stdout


def test_a_saved_design_gets_a_synthetic_run(spec, tmp_path):
    duio.save_design(duio.design(spec), tmp_path / "design.json")
    result = duio.profile(tmp_path / "design.json", board="virtual-m0", numbers="fixed32", ticks=9)
    assert result.passed
    assert result.workload.startswith("9 ticks of a synthetic run")


@pytest.mark.parametrize("board", ["native", "micropython"])
def test_a_board_that_cannot_be_counted_says_why(spec, board):
    result = duio.profile(spec, board=board, ticks=2)
    assert result.nodes[0].instructions_max is None
    assert board in result.notes[0]
    if board == "native" and sys.platform == "linux":
        assert result.nodes[0].ram_bytes == duio.profile(spec, ticks=2).nodes[0].ram_bytes
        assert result.nodes[0].flash_bytes > 100


def test_a_board_on_a_port_gives_its_own_times_and_format(spec, monkeypatch):
    found, receive, microseconds = duio.design(spec), Connection.receive, count(1)
    firmware = firmware_of(found.system, programs_in(found, "fixed32")[1], "c")

    def slowing(connection):
        reply = receive(connection)
        connection.step_seconds = next(microseconds) * 1e-6
        return reply

    with emulate([(find_board("virtual-m0"), firmware)], LineOptions()) as (port,):
        untimed = duio.profile(found, ports={"car2": port}, ticks=5)
        with pytest.raises(duio.BoardError, match="answers as car2, not car1"):
            duio.profile(found, ports={"car1": port})
        monkeypatch.setattr(Connection, "receive", slowing)
        timed = duio.profile(found, search=[port], ticks=5).nodes[1]
    assert (untimed.board, untimed.numbers, untimed.passed) == ("virtual-m0", "fixed32", True)
    assert untimed.notes[-1] == f"The board on {port} has no timer."
    assert (timed.step_seconds_median, timed.step_seconds_max) == pytest.approx((3e-6, 5e-6))
    assert timed.step_seconds_worst > 20e-6


def test_the_native_board_times_its_step(spec):
    found = duio.design(spec)
    firmware = firmware_of(found.system, programs_in(found, "float32")[0], "c")
    with emulate([(find_board("native"), firmware)], LineOptions()) as (port,):
        text = command(spec, "--port", f"car1={port}").stdout
    assert "by the board's own timer" in text
    assert "Every reply of car1 agrees" in text


def test_a_reply_of_the_wrong_size_is_a_difference(spec):
    found = duio.design(spec)
    node = record(found, programs_in(found, "float32"), 2)[0][0]
    assert node.difference(node.replies) is None
    assert "reply of 0 bytes" in node.difference([b"", b""])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--ticks", "0"], "Give 1 or more"),
        (["--numbers", "float64"], "Use float32 or fixed32"),
        (["--board", "virtual-m4"], "Did you mean virtual-m4f"),
        (["--port", "car9=loop://"], "'car9', which is no node"),
    ],
)
def test_bad_input(spec, words, said):
    result = command(spec, *words)
    assert result.exit_code == 2
    assert said in result.output


@pytest.mark.slow
def test_unicorn_stays_out_of_our_process(spec):
    code = "import duio, sys; duio.profile(sys.argv[1], ticks=2); exit('unicorn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, spec], check=False).returncode == 0
