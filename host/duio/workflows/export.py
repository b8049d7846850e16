"""Write the files that vehicle tools read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from duio.emit.addresses import Warn, located
from duio.emit.bus import can_map
from duio.emit.bus_load import bus_load
from duio.emit.elf import Image
from duio.emit.fmu import PLATFORMS, fmu_file
from duio.emit.languages import prefix_of
from duio.error_text import index_of, listed, shown, suggest
from duio.errors import InputError
from duio.output import check_writable, write_file
from duio.saved.programs import TARGET_NUMBERS, check_numbers, instability, programs_in
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design
from duio_codegen.ecu.a2l import Symbol, Target, a2l_file
from duio_codegen.ecu.dbc import cycle_time, dbc_file, spelt_unit
from duio_codegen.fmu.files import VERSIONS
from duio_codegen.program import Program

FORMATS = ("dbc", "a2l", "fmu")


@dataclass(frozen=True)
class Exported:
    """What `export` wrote."""

    path: Path
    design_hash: str
    warnings: tuple[str, ...]


def export(
    source: Source,
    path: PathName,
    *,
    format: str | None = None,
    numbers: str = "float32",
    elf: PathName | None = None,
    node: str | None = None,
    symbol: str | None = None,
    calibration: bool = False,
    fmi: int | None = None,
    platforms: Sequence[str] | None = None,
) -> Exported:
    """Write a file for vehicle tools: a DBC of the messages, an A2L of the gains, or an FMU.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        path: The file to write.
        format: "dbc", "a2l" or "fmu"; by default from the suffix.
        numbers: "float32" or "fixed32", as the code was generated.
        elf: For an A2L, the image that gives the addresses.
        node: Only what concerns this node. Without it, an FMU holds the whole network.
        symbol: The observer's variable in `elf`, if it is not found.
        calibration: Whether the code has a table of gains. An A2L implies it.
        fmi: For an FMU, the version of FMI: 2, the default, or 3.
        platforms: For an FMU, which of "linux", "windows" and "macos" get a binary; by default all.
            With "none", it has only sources.

    Returns:
        The path, the design's hash, and any warnings.

    Examples:
        >>> made = duio.export("spec.toml", "car2.fmu", node="car2", platforms=["linux"])
        >>> made.warnings
        ()
    """
    path = Path(path)
    form = _format(format, path)
    if form != "a2l" and elf is not None:
        kind = "A DBC" if form == "dbc" else "An FMU"
        raise InputError(f"{kind} holds no addresses. Leave out --elf, or export an a2l.")
    if form != "fmu" and (fmi is not None or platforms is not None):
        raise InputError("--fmi and --platform are for an FMU. Leave them out.")
    if fmi not in (None, *VERSIONS):
        raise InputError(f"There is no FMU for FMI {shown(fmi)}. Choose 2 or 3.")
    systems = [platforms] if isinstance(platforms, str) else platforms or PLATFORMS
    for name in systems:
        index_of(name, [*PLATFORMS, "none"], "platform")
    if symbol is not None and elf is None:
        raise InputError("--symbol names a variable in an image. Give that with --elf.")
    check_numbers(numbers, TARGET_NUMBERS)
    check_writable(path)
    design = get_design(source)
    names = [each.name for each in design.system.nodes]
    index = None if node is None else index_of(node, names, "node")
    programs = programs_in(design, numbers, calibration or form == "a2l")
    warnings = [] if design.stable else [design.instability()]
    if form == "dbc":
        content = dbc_file(programs, can_map(design.spec, programs), index)
        warnings += _dbc_warnings(design)
    elif form == "fmu":
        warnings = list(filter(None, [instability(design, programs)]))
        content = fmu_file(design.system, programs, index, fmi or VERSIONS[0], systems)
    else:
        chosen = programs if index is None else [programs[index]]
        content = _a2l(design, chosen, elf, symbol, warnings.append)
    write_file(path, content)
    return Exported(path, programs[0].design_hash, tuple(warnings))


def _dbc_warnings(design: Design) -> Iterator[str]:
    load, period = bus_load(design), design.sampling.message_period
    if overload := load.overload:
        default = " That is the default bus; a [can] table describes your own."
        yield overload + default * (not design.spec.can)
    if load.can.routes and not math.isclose(cycle := cycle_time(design.programs[0]), 1e3 * period):
        yield (
            f"Messages go every {1e3 * period:g} ms, and a DBC's GenMsgCycleTime is in whole "
            f"milliseconds, so it says {cycle}. A tool that checks cycle times will be misled."
        )
    if lost := sorted({u for u in design.system.plant.units.values() if spelt_unit(u) is None}):
        yield f"A DBC is in Windows-1252, which cannot spell {listed(lost)}. That is left out."


def _format(format: str | None, path: Path) -> str:
    form = (path.suffix[1:] if format is None else format).lower()
    if form in FORMATS:
        return form
    if format is None:
        raise InputError(f"The name {path.name} tells no format. Pass --format dbc, a2l or fmu.")
    raise InputError(f"{shown(format)} is no format to export. {suggest(form, FORMATS)}")


def _a2l(
    design: Design,
    programs: Sequence[Program],
    elf: PathName | None,
    symbol: str | None,
    warn: Warn,
) -> bytes:
    plant, targets = design.system.plant, []
    for program in programs:
        prefix = prefix_of(design.system, program)
        targets.append(Target(program, prefix, Symbol(f"{prefix}_gains"), Symbol(f"{prefix}_app")))
    if elf is not None:
        image = Image(Path(elf))
        present = [target for target in targets if image.named([target.gains.name])]
        if not present:
            raise InputError(
                f"{elf} has no table {targets[0].gains.name}"
                f"{', nor that of another node' * (len(targets) > 1)}. Build the image from this "
                "spec, with --calibration."
            )
        if symbol is not None and len(present) > 1:
            raise InputError(f"{elf} holds several nodes. Say which --symbol is for, with --node.")
        targets = [located(target, image, symbol, warn) for target in present]
    ranges = {**design.spec.ranges, **dict.fromkeys(plant.inputs, plant.input_bound)}
    return a2l_file(targets, plant.units, ranges)
