"""Write each node's source into a folder of its own."""

from dataclasses import dataclass
from pathlib import Path

from duio.boards import server_files
from duio.boards.sources import application_files, runtime_files
from duio.emit import manifest
from duio.emit.bus_load import bus_load
from duio.emit.languages import LANGUAGES, prefix_of
from duio.errors import InputError
from duio.output import check_room, write_folder
from duio.saved.programs import deployable
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design
from duio_codegen.ecu.files import (
    NO_APPLICATION,
    cmake_file,
    ecu_files,
    keeps_time,
    library_file,
    ticks_held,
)
from duio_codegen.ecu.frames import CanMap
from duio_codegen.program import Program
from duio_codegen.text import folders


@dataclass(frozen=True)
class Generated:
    """What `generate` wrote."""

    design_hash: str
    folders: dict[str, Path]
    """By node."""
    files: tuple[Path, ...]
    programs: tuple[Program, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def generate(
    source: Source,
    folder: PathName,
    *,
    lang: str = "c",
    numbers: str = "float32",
    calibration: bool = False,
    force: bool = False,
) -> Generated:
    """Write a folder of source code for each node, the same bytes every time.

    Files that an earlier run wrote into these folders, and this one does not, are removed.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        folder: It gets a self-contained folder for each node.
        lang: "c" or "micropython".
        numbers: "float32" or "fixed32".
        calibration: Keep the gains in a table that a calibration tool can change.
        force: Go ahead even if the design is unstable.

    Returns:
        The design's hash, and each node's folder.

    Raises:
        DesignError: The design is unstable, or does not fit the number format.

    Examples:
        >>> made = duio.generate("spec.toml", "out", numbers="fixed32")
        >>> made.folders["car1"].name
        'car1'
    """
    if lang not in LANGUAGES:
        raise InputError(f"{lang!r} is no language of duio. Use {' or '.join(LANGUAGES)}.")
    if calibration and lang != "c":
        raise InputError("A calibration table is offered in C only.")
    check_room(Path(folder, manifest.NAME))
    design = get_design(source)
    programs = deployable(design, numbers, calibration, force)
    bus, spec = bus_load(design), manifest.spec_record(design.spec)
    names = folders(program.node for program in programs)
    places = {p.node: Path(folder, name) for name, p in zip(names, programs, strict=True)}
    files: dict[str, str] = {}
    for name, program in zip(names, programs, strict=True):
        own = _node_files(design, program, lang, bus.can)
        own[manifest.NAME] = manifest.manifest(spec, program, lang, own)
        files |= {f"{name}/{file}": text for file, text in own.items()}
    earlier = {path for place in places.values() for path in manifest.listed_files(place)}
    written = write_folder(Path(folder), files)
    for path in earlier.difference(written):
        manifest.remove_generated(path)
    warnings = [bus.warning, _orphans(Path(folder), names, design.system.name)]
    if lang == "c" and not keeps_time(programs[0]):
        warnings.append(NO_APPLICATION)
    else:
        warnings.append(staleness(programs[0]))
    raised = tuple(filter(None, warnings))
    notes = (bus.default_ids,) if bus.default_ids and lang == "c" else ()
    return Generated(programs[0].design_hash, places, tuple(written), programs, raised, notes)


def _node_files(design: Design, program: Program, lang: str, can: CanMap) -> dict[str, str]:
    prefix, language = prefix_of(design.system, program), LANGUAGES[lang]
    files = language.observer(program, prefix, design.estimates(program.index))
    if lang == "micropython":
        return files | language.adapter(program, prefix) | server_files(lang) | application_files()
    files |= ecu_files(program, prefix, can) | runtime_files()
    builds = {"CMakeLists.txt": cmake_file(program, prefix, files)}
    return files | builds | {"library.json": library_file(program, prefix)}


def _orphans(folder: Path, names: list[str], system: str) -> str | None:
    """A warning about folders of nodes that the spec no longer has. They are not ours to delete."""
    others = [path.parent for path in sorted(folder.glob(f"*/{manifest.NAME}"))]
    left = [
        str(place)
        for place in others
        if place.name not in names and manifest.system_of(place) == system
    ]
    if not left:
        return None
    return f"{', '.join(left)}: left from an earlier {system}, and no node of this one. Remove it."


def staleness(program: Program) -> str | None:
    """A warning if the stand-alone application cannot work with the spec's max_delay."""
    if program.supervision.max_late < (held := ticks_held(program)):
        return (
            f"Nodes with their own clocks use a message up to {held * program.period:g} s late, so "
            "the stand-alone application would drop messages as stale. Set network.max_delay = "
            f"{2 * held * program.period:g}. Nodes that share a tick need no change."
        )
    return None
