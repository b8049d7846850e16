"""What a release's boards were asked and what they answered, and the firmware that they ran.

With a release installed, `python recordings.py FOLDER SCHEME...` records FOLDER/spec.toml.
"""

import json
import lzma
import struct
import sys
from dataclasses import asdict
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


def recording_of(design_path):
    """By build: `design_hash`, and for each node its `steps` in hexadecimal and its `firmware`."""
    return json.loads(lzma.decompress(design_path.with_suffix(".json.xz").read_bytes()))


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


def record(folder, scheme):
    spec, path, keys = folder / "spec.toml", folder / f"{scheme}.json", {"design.scheme": scheme}
    assert not path.exists(), "a release's files are never written again"
    duio.save_design(duio.design(spec, overrides=keys), path)
    design = duio.design(spec, overrides=keys, saved=path)
    builds = {name: record_build(design, *options) for name, options in BUILDS.items()}
    path.with_suffix(".json.xz").write_bytes(lzma.compress(json.dumps(builds).encode()))


if __name__ == "__main__":
    for name in sys.argv[2:]:
        record(Path(sys.argv[1]), name)
