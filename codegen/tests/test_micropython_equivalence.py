"""Generated MicroPython against the interpreter: on the unix port, and on a model of a board."""

from dataclasses import replace

import numpy as np
import pytest

import duio
from duio.emit.languages import firmware_of
from duio.sim.equivalence import Comparison
from duio_codegen.exchange import Layout, Reference, Request
from duio_codegen.packet import Codec, Contents, Outcome
from micropython_support.board import load_on_model
from micropython_support.cases import (
    CASES,
    NUMBERS,
    PLAYER,
    built,
    on_unix_port,
    script_and_answers,
)
from stimulus import Stimulus


@pytest.mark.campaign
@pytest.mark.parametrize("case", CASES)
def test_fixed_point_equals_the_interpreter_and_allocates_nothing(case, tmp_path):
    program, files = built(case, "fixed32")
    script, answers = script_and_answers(program)
    assert on_unix_port(files, script, tmp_path) == answers


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:(overflow|invalid value) encountered")
def test_a_32_bit_board_equals_the_interpreter(case, numbers, monkeypatch, capsys):
    program, files = built(case, numbers)
    script, answers = script_and_answers(program)
    node = load_on_model(files, monkeypatch)
    assert getattr(node, "_PAD", 0) == 0
    exec(PLAYER + script, {})
    assert capsys.readouterr().out.splitlines() == answers


@pytest.mark.parametrize("numbers", NUMBERS)
def test_a_calibrated_program_gives_the_same_bits(numbers, monkeypatch, capsys):
    program, files = built("rotated, routed", numbers, calibrated=True)
    script, answers = script_and_answers(program)
    load_on_model(files, monkeypatch)
    exec(PLAYER + script, {})
    assert capsys.readouterr().out.splitlines() == answers


def test_the_cases_reach_what_they_are_for():
    program, _ = built("platoon", "fixed32")
    _, answers = script_and_answers(program)
    replies = [bytes.fromhex(answer) for answer in answers if len(answer) > 4]
    records = np.hstack([np.frombuffer(reply, Layout(program).record, 1) for reply in replies])
    assert records["dropped"].max(axis=0).all()
    assert {str(Outcome.COLD.value), str(Outcome.ACCEPTED.value)} <= set(answers)
    codes = set(records["saturated"].tolist())
    assert 0 in codes
    assert len(codes) > 2
    assert 0 < np.count_nonzero(records["valid"]) < records["valid"].size
    assert len(np.unique(records["bounds"])) > 10
    assert "relay" in built("relay", "fixed32")[0].signals
    assert not built("W empty, routed", "fixed32")[0].signals["zeta"]
    for case, mark in (("dense", "_dot(_GAIN_"), ("star of 16", "work[w] = ")):
        assert any(mark in text for text in built(case, "fixed32")[1].values())


def compared(program, files, folder):
    requests, comparison = list(Stimulus(program).requests()), Comparison(program, exact=False)
    script = "\n".join(f"tick({data})" for data in map(Layout(program).encode, requests))
    for request, reply in zip(requests, on_unix_port(files, script, folder), strict=True):
        comparison.expect(request)
        comparison.check(bytes.fromhex(reply))
    return comparison


@pytest.mark.campaign
@pytest.mark.parametrize("case", CASES)
def test_doubles_stay_within_the_tolerance(case, tmp_path):
    assert compared(*built(case, "float32"), tmp_path).first is None


@pytest.mark.parametrize("case", ["platoon", "platoon, explicit", "platoon, routed", "rotated"])
def test_the_tolerance_catches_gains_that_are_off_by_a_thousandth(case, tmp_path):
    program, _ = built(case, "float32")
    system, tried = duio.design(CASES[case][0]).system, 0
    for k, op in enumerate(program.ops):
        if op.target in ("delta", "uhat", "predicted", "x") and hasattr(op, "rows"):
            gains = np.where(np.abs(op.rows.value) == 1, 1, 1.001) * op.rows.value
            wrong = replace(op, rows=replace(op.rows, value=gains))
            faulty = replace(program, ops=(*program.ops[:k], wrong, *program.ops[k + 1 :]))
            files = firmware_of(system, faulty, "micropython").sources
            assert compared(program, files, tmp_path).mismatches, op.note
            tried += 1
    assert tried >= 3


@pytest.mark.parametrize(("gap", "accepted"), [(2**-16, True), (2**-6, False)])
def test_the_other_sign_passes_only_within_rounding_of_zero(gap, accepted):
    program, _ = built("platoon, explicit", "float32")
    codec, y, u = Codec(program, program.links[0].inbound), np.zeros(2), np.zeros(1)
    comparison, board = Comparison(program, exact=False), Reference(program)

    def request(tick, position):
        x = np.eye(12)[0] * position
        return Request(tick + 1, y, u, [(0, codec.pack(Contents(tick, True, (0,) * 4, x)))])

    first = request(0, 1000)._replace(restart=True)
    comparison.expect(first)
    comparison.check(board.answer(first))
    position = float(board.observer.view["x"][0])
    comparison.expect(request(1, position + gap))
    comparison.check(board.answer(request(1, position - gap)))
    assert board.observer.view["side"][0] == -1
    assert (comparison.mismatches == 0) == accepted
