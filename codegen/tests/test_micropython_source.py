"""Generated MicroPython as an integrator meets it: its API, mpy-cross and the type checker."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from duio.output import write_folder
from duio_codegen.packet import Codec, to_numbers, to_physical
from micropython_support.cases import CASES, NUMBERS, built, on_unix_port
from outside import missing, tool


def test_conversions_round_saturate_and_wrap(tmp_path):
    program, files = built("platoon", "fixed32")
    count = 2.0 ** -int(program.formats["y"].frac[1])
    values = [0.0, 1.5 * count, -1.5 * count, 0.49 * count, -21.3, 5e5, -5e5, float("nan")]
    script = "\n".join(
        f"print(node.y_from_float({k}, float('{value}')))" for value in values for k in (0, 1)
    )
    script += "\nprint(node.x_to_float(1, -3), node.difference(-2**31, 2**31 - 1))"
    script += "\nprint(node.y_from_float(1, float('inf')))"
    *counts, back, largest = on_unix_port(files, script, tmp_path)
    wanted = [to_numbers(program, "y", np.full(2, value)) for value in values]
    assert list(map(int, counts)) == np.hstack(wanted).tolist()
    assert list(map(float, back.split())) == [to_physical(program, "x", np.full(12, -3))[1], 1]
    assert int(largest) == 2**31 - 1


MISUSE = """
y, u = node.vector(node.NY), node.vector(node.NU)
for call in (
    lambda: observer.step(y[:1], u),
    lambda: observer.step(y),
    lambda: observer.set_estimate(y),
    lambda: observer.send(0, bytearray(8)),
):
    try:
        call()
    except ValueError:
        print("refused")
print(observer.tick, observer.send(-1, packet), observer.valid(-1), observer.receive(-1, packet))
print([duio_node.load(memoryview(bytes(size))) for size in (0, 14, 16)])
"""


@pytest.mark.parametrize("numbers", NUMBERS)
def test_wrong_sizes_are_refused(numbers, tmp_path):
    lines = on_unix_port(built("platoon", numbers)[1], MISUSE, tmp_path)
    assert lines == ["refused"] * 4 + ["0 0 False 2", "[False, False, False]"]


def test_floats_move_their_origin_and_send_no_infinity(tmp_path):
    program, files = built("platoon", "float32")
    script = """
print(observer.move_origin(node.X_S2, 8.0), observer.move_origin(node.X_V2, 8.0))
observer.x[0], observer.x[1] = float("inf"), -float("inf")
print(packet[: observer.send(0, packet)].hex())
"""
    moved, packet = on_unix_port(files, script, tmp_path)
    sent = Codec(program, program.links[0].outbound).unpack(bytes.fromhex(packet)).values
    largest = np.finfo(np.float32).max
    assert (moved, sent[:5].tolist()) == ("True False", [largest, -largest, 0, -8, 0])


def test_a_hostile_name_reaches_the_handshake_unchanged(tmp_path):
    program, files = built("quoted names", "float32")
    (name,) = on_unix_port(files, "print(duio_node.NAME.encode().hex())", tmp_path)
    assert bytes.fromhex(name).decode() == program.node


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("case", ["platoon", "star of 16", "dense", "relay", "quoted names"])
def test_mpy_cross_compiles_for_every_chip(case, numbers, tmp_path):
    for path in write_folder(tmp_path, built(case, numbers)[1]):
        for arch in ("armv6m", "armv7emsp", "rv32imc", "xtensawin"):
            command = [tool("mpy-cross"), f"-march={arch}", path]
            result = subprocess.run(command, capture_output=True, text=True)
            # The Xtensa emitter prints its errors, and goes on.
            assert (result.returncode, result.stdout + result.stderr) == (0, ""), arch


@pytest.mark.slow
def test_every_case_type_checks_against_the_stubs(tmp_path):
    stubs = Path(os.environ.get("MICROPYTHON_STUBS", Path(sys.prefix, "micropython-stubs")))
    if not (stubs / "machine.pyi").exists():
        missing(f"pip install --target {stubs} micropython-rp2-stubs has not been run")
    files = {}
    for k, (case, numbers) in enumerate((case, n) for case in CASES for n in NUMBERS):
        (name, observer), (_, adapter) = built(case, numbers)[1].items()
        files[f"case{k}.py"] = observer
        files[f"case{k}_node.py"] = adapter.replace(f"import {name[:-3]} ", f"import case{k} ")
    flags = ["--config-file=", "--no-site-packages", "--check-untyped-defs"]
    result = subprocess.run(
        [tool("mypy"), *flags, "--custom-typeshed-dir", stubs, *write_folder(tmp_path, files)],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(stubs)},
        capture_output=True,
        text=True,
    )
    assert f"{len(files)} source files" in result.stdout, result.stdout + result.stderr
    # The stubs have errors of their own.
    assert [line for line in result.stdout.splitlines() if line.startswith("case")] == []
