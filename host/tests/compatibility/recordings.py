"""What a release's boards were asked and what they answered, and the firmware that they ran.

With a release installed, `python recordings.py format-N CASE/SCHEME...` designs and records
format-N/CASE/spec.toml with each scheme, and packs it all into format-N/saved.tar.xz.
"""

import atexit
import json
import lzma
import shutil
import struct
import sys
import tarfile
import tempfile
from dataclasses import asdict
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

import duio
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from duio_codegen.exchange import Layout, Reference, Request

BUILDS = {
    "float64": ("float64", False),
    "float32": ("float32", False),
    "float32-calibrated": ("float32", True),
    "fixed32": ("fixed32", False),
    "fixed32-calibrated": ("fixed32", True),
}


@cache
def released():
    """A copy of the formats' folders, with what their archives hold in its place."""
    root = Path(tempfile.mkdtemp(prefix="duio-released-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    for folder in Path(__file__).parent.glob("format-*"):
        shutil.copytree(folder, root / folder.name)
        with tarfile.open(folder / "saved.tar.xz") as archive:
            for member in archive:
                (root / folder.name / member.name).write_bytes(archive.extractfile(member).read())
    return root


def recording_of(design_path):
    """By build: `design_hash`, and for each node its `steps` in hexadecimal and its `firmware`."""
    return json.loads(design_path.with_suffix(".recording").read_bytes())


def decode_request(program, payload):
    """A step request from its bytes, as docs/protocol.md lays them out."""
    kind = {"float64": "<f8", "float32": "<f4", "fixed32": "<i4"}[program.numbers]
    tick, flags = struct.unpack_from("<HB", payload)
    outputs, inputs = len(program.signals["y"]), len(program.signals["u"])
    values = np.frombuffer(payload, kind, outputs + inputs, 3)
    at, packets = 3 + values.nbytes, []
    while at < len(payload):
        link, size = struct.unpack_from("<BH", payload, at)
        packets.append((link, payload[at + 3 : at + 3 + size]))
        at += 3 + size
    y, u = np.split(values, [outputs])
    return Request(tick, y, u, packets, bool(flags & 1), bool(flags & 2))


def record_build(design, numbers, calibrated):
    """The 32-bit formats run as compiled C, whose every reply the run holds against these."""
    programs = programs_in(design, numbers, calibrated)
    nodes = [{"steps": [], "firmware": {}} for _ in programs]
    answer = Reference.answer

    def noting(reference, request):
        reply, payload = answer(reference, request), Layout(reference.program).encode(request)
        if reference.program.numbers == numbers:  # A run in fixed32 is followed by one in float64.
            nodes[reference.program.index]["steps"].append([payload.hex(), reply.hex()])
        return reply

    with patch.object(Reference, "answer", noting):
        if numbers == "float64":
            assert duio.simulate(design).passed
        else:
            assert duio.hil(design, board="native", numbers=numbers, calibration=calibrated).passed
    languages = [] if numbers == "float64" else ["c"] if calibrated else ["c", "micropython"]
    for node, program in zip(nodes, programs, strict=True):
        for lang in languages:
            node["firmware"][lang] = asdict(firmware_of(design.system, program, lang))
    return {"design_hash": programs[0].design_hash, "nodes": nodes}


def record(spec, path):
    keys = {"design.scheme": path.stem}
    path.parent.mkdir(exist_ok=True)
    duio.save_design(duio.design(spec, overrides=keys), path)
    design = duio.design(spec, overrides=keys, saved=path)
    builds = {name: record_build(design, *options) for name, options in BUILDS.items()}
    path.with_suffix(".recording").write_text(json.dumps(builds))


def pack(scratch, target):
    """One archive, as the files repeat each other. It is never written again."""
    with tarfile.open(target, "x:xz", preset=9 | lzma.PRESET_EXTREME) as archive:
        for path in sorted(scratch.glob("*/*")):
            member = tarfile.TarInfo(path.relative_to(scratch).as_posix())
            member.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(member, file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in map(Path, sys.argv[2:]):
            record(sys.argv[1] / name.with_name("spec.toml"), scratch / name.with_suffix(".json"))
        pack(Path(scratch), Path(sys.argv[1], "saved.tar.xz"))
