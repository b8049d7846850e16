"""A saved design answers today as its release did, and boards flashed by that release pass."""

import pytest

import duio
from boards.command_line import command
from boards.counting_node import OPTIONS, needs, running
from compatibility.recordings import BUILDS, decode_request, recording_of, released
from duio.boards import Firmware, emulate, find_board
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from duio_codegen.exchange import Layout, Reference
from duio_codegen.packet import Outcome

HERE = released()
DESIGNS = [path.with_suffix(".json") for path in sorted(HERE.glob("format-*/*/*.recording"))]
each_design = pytest.mark.parametrize(
    "path", DESIGNS, ids=lambda path: path.relative_to(HERE).with_suffix("").as_posix()
)


def steps_of(node):
    return [tuple(map(bytes.fromhex, step)) for step in node["steps"]]


def assert_runs_as_recorded(design, recording):
    """A reply ends with the node's packets, and a request with those of its neighbours."""
    for build, recorded in recording.items():
        programs = programs_in(design, *BUILDS[build])
        for program, node in zip(programs, recorded["nodes"], strict=True):
            assert program.design_hash == recorded["design_hash"], build
            reference, layout = Reference(program), Layout(program)
            for payload, reply in steps_of(node):
                request = decode_request(program, payload)
                assert layout.encode(request) == payload
                assert reference.answer(request) == reply, (build, program.node, request.tick)


@pytest.mark.campaign
@each_design
def test_every_reply_and_packet_is_the_recorded_one(path):
    recording = recording_of(path)
    assert list(recording) == list(BUILDS)
    assert_runs_as_recorded(duio.design(path), recording)


@each_design
def test_the_recorded_run_has_lost_late_and_stale_messages(path):
    program = programs_in(duio.design(path), "float32")[1]
    reference, late, silent = Reference(program), 0, 0
    for payload, _ in steps_of(recording_of(path)["float32"]["nodes"][1]):
        request = decode_request(program, payload)
        reference.answer(request)
        late += reference.observer.caught_up > 0
        silent += not request.packets
    assert min(late, silent) >= 5
    assert reference.observer.dropped[Outcome.STALE] > 0
    assert all(reference.observer.valid())


@pytest.mark.campaign
@each_design
def test_code_generated_today_gives_the_recorded_replies(path):
    needs("micropython")
    design, recording = duio.design(path), recording_of(path)
    builds = [(build, "native") for build in list(BUILDS)[1:]] + [("fixed32", "micropython")]
    images, steps = [], []
    for k, (build, name) in enumerate(builds):
        programs, board = programs_in(design, *BUILDS[build]), find_board(name)
        program = programs[k % len(programs)]
        images.append((board, firmware_of(design.system, program, board.lang)))
        steps.append(steps_of(recording[build]["nodes"][program.index]))
    with emulate(images, OPTIONS) as ports:
        for port, recorded, build in zip(ports, steps, builds, strict=True):
            with running(port) as connection:
                for payload, reply in recorded:
                    connection.send(payload)
                    assert connection.receive() == reply, build


def run_on_recorded_firmware(path, design_file):
    """Nodes take turns at being an M4F in float32, an M0 in fixed32 and MicroPython."""
    needs("micropython")
    recording, images = recording_of(path), []
    kinds = [("virtual-m4f", "float32"), ("virtual-m0", "fixed32"), ("micropython", "fixed32")]
    for k in range(len(recording["float32"]["nodes"])):
        board, nodes = find_board(kinds[k % 3][0]), recording[kinds[k % 3][1]]["nodes"]
        images.append((board, Firmware(**nodes[k]["firmware"][board.lang])))
    with emulate(images, OPTIONS) as ports:
        words = [f"--set=design.scheme={path.stem}", *(f"--port={port}" for port in ports)]
        result = command("hil", path.with_name("spec.toml"), "--design", design_file, *words)
    assert result["verdict"]["equivalence"]["mismatches"] == 0
    assert [node["emulated"] for node in result["nodes"]] == [False] * len(images)


@pytest.mark.campaign
@each_design
def test_boards_flashed_by_the_release_pass(path):
    run_on_recorded_firmware(path, path)
