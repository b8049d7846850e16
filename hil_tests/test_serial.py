"""Whole runs over lines that are noisy, slow, unlabelled or cut."""

import os
import select
import signal
import time

import pytest

import duio
from boards.command_line import command, drafted, switched_on, write_spec
from boards.counting_node import OPTIONS, background, needs, noise, pty, tampered


@pytest.mark.slow
def test_a_noisy_line_gives_the_trace_of_a_clean_one(tmp_path):
    needs("microbit")
    spec, clean, noisy = write_spec(tmp_path), tmp_path / "clean.csv", tmp_path / "noisy.csv"
    duio.hil(spec, board="native", trace=clean, line=OPTIONS)
    with (
        switched_on(spec, "microbit", ["car2"]) as (port,),
        tampered(port, noise(4e-4, seed=1), noise(4e-4, seed=2)) as url,
    ):
        result = duio.hil(spec, board="native", ports={"car2": url}, trace=noisy, line=OPTIONS)
    assert result.passed
    assert result.nodes[1].retries > 10
    assert noisy.read_text().splitlines() == clean.read_text().splitlines()


@pytest.mark.slow
def test_an_unplugged_board_ends_the_run_with_its_name_and_the_trace_so_far(tmp_path):
    spec, trace = write_spec(tmp_path, duration=600), tmp_path / "trace.csv"
    with switched_on(spec, "native", ["car3"]) as (port,):

        def unplug_once_under_way():
            if drafted(tmp_path) > 50_000:
                os.kill(port.pid, signal.SIGKILL)
            time.sleep(0.01)

        with background(unplug_once_under_way):
            words = ["hil", spec, "--board=native", f"--port=car3={port}", "--trace", trace]
            said = command(*words, status=3)["error"]
    assert f"Node car3 on {port} was unplugged" in said
    rows = len(trace.read_text().splitlines()) - 1
    assert 10 < rows < 60_000
    assert f"The trace so far, {rows} ticks" in said


def test_nodes_are_found_on_the_listed_ports_alone_and_a_slow_line_is_told_first(tmp_path):
    spec, events = write_spec(tmp_path), []
    with switched_on(spec, "native", ["car1", "car4"]) as ports, pty() as (bystander, _):
        result = duio.hil(
            spec,
            board="native",
            search=ports[::-1],
            line=duio.LineOptions(baud=9600),
            warn=events.append,
            progress=lambda *_: events.append("tick"),
        )
        assert not select.select([bystander], [], [], 0)[0]
    assert result.passed
    assert [node.port for node in result.nodes if not node.emulated] == ports
    assert any("At 9600 baud" in event for event in events[: events.index("tick")])
