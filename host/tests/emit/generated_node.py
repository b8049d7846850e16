"""Generate folders, compile them, and drive a node's application as a program."""

import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from duio_codegen.packet import DROPS, WIRE_TYPES
from outside import tool

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic"]
STRICT += ["-Wshadow", "-Werror"]
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
ROOT = Path(__file__).parents[3]
COUNTERS = ["missed", "restarts", "unsent", "overruns", *(drop.name.lower() for drop in DROPS)]


def run(*command, cwd=None):
    """The output of a command that must succeed."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources(folder):
    return sorted(folder.glob("*.c"))


def selftest(folder, *flags, compiler="gcc"):
    """The result of a folder's self-test on this computer."""
    program = folder.with_name("selftest")
    run(tool(compiler), *STRICT, *flags, "-DDUIO_SELFTEST_MAIN", *sources(folder), "-o", program)
    return subprocess.run([program], check=False).returncode


def build_node(folder, numbers, *flags):
    header = next(folder.glob("*_app.h"))
    program = folder.with_name(f"{folder.name}.program")
    real = "float" if numbers == "float32" else "int32_t"
    defines = [f"-DNODE={header.name.removesuffix('_app.h')}", f"-DREAL={real}"]
    main = ["-include", header, f"-I{folder}", Path(__file__).with_name("node_main.c")]
    code = [path for path in sources(folder) if not path.stem.endswith("_selftest")]
    run(tool("gcc"), *STRICT, *flags, *defines, *main, *code, "-o", program)
    return program


class Frame(NamedTuple):
    id: int
    data: bytes
    time_us: int = 0
    extended: bool = False
    fd: bool = False


class Reply(NamedTuple):
    frames: list
    x: np.ndarray | None
    valid: bool
    wait: int
    counts: dict
    """Only those that are not zero."""


class Node:
    """y, u and x are in the node's own number format."""

    def __init__(self, process, program):
        self.process, self.program = process, program
        self.wire = np.dtype(WIRE_TYPES[program.numbers])

    def call(self, call, now, frames=(), y=None, u=None, measured=True, room=1000):
        words = [call, now % 2**32, int(measured), room]
        for name, values in (("y", y), ("u", u)):
            size = max(len(self.program.signals[name]), 1)
            words += (
                np.resize(0 if values is None else values, size)
                .astype(self.wire)
                .view("<u4")
                .tolist()
            )
        words.append(len(frames))
        for frame in frames:
            words += [frame.id, int(frame.extended), frame.time_us % 2**32, len(frame.data)]
            words += frame.data
        print(*words, file=self.process.stdin, flush=True)
        sent, x, valid = [], None, False
        while True:
            kind, *fields = self.process.stdout.readline().split()
            values = list(map(int, fields))
            if kind == "F":
                sent.append(Frame(values[0], bytes(values[3:]), now, *map(bool, values[1:3])))
            elif kind == "X":
                x, valid = np.array(values[:-1], "<u4").view(self.wire), bool(values[-1])
            else:
                counts = {name: n for name, n in zip(COUNTERS, values[1:], strict=True) if n}
                return Reply(sent, x, valid, values[0], counts)


@contextmanager
def started(executable, program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([executable], **pipes) as process:
        yield Node(process, program)


def on_bus(design, **can):
    """The same design with a [can] table."""
    return replace(design, spec=replace(design.spec, can=can))


def awkward(**keys):
    """Names and units that are syntax somewhere, and a node with no known input."""
    states = ['2 */ "x"\\', "crc", "BO_"]
    return {
        "name": 'a "plant" */',
        "period": 1 / 300,
        "plant": {
            "A": [[-1, 0, 0], [0, -2, 1], [0, 0, -3]],
            "B": [[1, 0], [0, 0], [0, 1]],
            "states": states,
            "inputs": ["θ", "u;"],
            "input_bound": 2,
            "units": dict(zip(states, ["°C", 'in"', "Ω"], strict=True)),
        },
        "node": [
            {"name": "1st */ node", "C": [[1, 0, 0]], "known_inputs": ["θ", "u;"]},
            {"name": "VERSION", "C": [[0, 1, 0], [0, 0, 1]], "known_inputs": []},
        ],
        "network": {"links": [["1st */ node", "VERSION"]]},
        "scenario": {"duration": 1, "x0": [1, 2, 3]},
    } | keys
