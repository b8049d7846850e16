"""The programs in a design.json: every node's, in each number format, under its hash."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from duio.error_text import shown
from duio.errors import DuioError, InputError
from duio.saved import format1
from duio.saved.keys import SavedFormat2
from duio.saved.programs import build_name, programs_in
from duio.synthesis.design import Design
from duio.version import __version__
from duio_codegen.program import OPERATION_VERSION, PACKET_VERSION, Program, ProgramError
from duio_codegen.serialise import Reader, Writer, design_hash

Builds = dict[str, tuple[Program, ...]]

_OPTIONS = [("float64", False), ("float32", False), ("fixed32", False), ("fixed32", True)]
_VERSIONS = {"operation_version": OPERATION_VERSION, "packet_version": PACKET_VERSION}


def all_builds(design: Design) -> Builds:
    """The programs in each number format that can hold the design."""
    builds = {}
    for numbers, calibrated in _OPTIONS:
        if design.ranges or numbers != "fixed32":
            with suppress(DuioError):
                builds[build_name(numbers, calibrated)] = programs_in(design, numbers, calibrated)
    return builds


def builds_to_keys(builds: Builds) -> dict[str, Any]:
    """The keys `builds` and `lists`."""
    writer = Writer()
    saved = {
        name: {"hash": design_hash(programs), "programs": list(map(writer.plain, programs))}
        for name, programs in builds.items()
    }
    return {"builds": saved, "lists": writer.lists}


def read_builds(saved: SavedFormat2) -> Builds:
    """The programs as they were saved, each stamped with the hash that its boards report."""
    if "float64" not in saved.builds or saved.builds.keys() != saved.design_hashes.keys():
        raise InputError("builds: must hold float64, and just the builds in design_hashes.")
    reader, builds = Reader(saved.lists), {}
    for name, build in saved.builds.items():
        programs, reported = [], saved.design_hashes[name]
        for number, data in enumerate(build.programs, 1):
            try:
                programs.append(reader.read(Program, data, f"builds.{name}.programs.{number}"))
            except ProgramError as error:
                raise InputError(str(error)) from None
        # An upgraded design keeps the hashes of format 1, which its boards report.
        if design_hash(programs) != build.hash or (
            reported != build.hash and reported != format1.design_hash(programs)
        ):
            raise InputError(f"the programs of {shown(name)} do not have the saved design hash.")
        found = [(build_name(p.numbers, p.calibrated), p.node) for p in programs]
        if found != [(name, node.name) for node in saved.nodes]:
            raise InputError(f"the programs of {shown(name)} are not those of these nodes.")
        builds[name] = tuple(replace(program, design_hash=reported) for program in programs)
    return builds


def check_versions(saved: SavedFormat2) -> None:
    """Refuse a sound file whose operations or packets need a later duio."""
    for program in (program for build in saved.builds.values() for program in build.programs):
        for key, known in _VERSIONS.items():
            if type(version := program.get(key)) is int and version > known:
                raise InputError(
                    f"has {key} {shown(version)}, and duio {__version__} runs up to {known}. "
                    f"Upgrade duio to {shown(saved.duio)} or later."
                )
