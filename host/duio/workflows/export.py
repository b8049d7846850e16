"""Write the files that vehicle tools read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from duio.emit.addresses import Warn, located
from duio.emit.bus import can_map
from duio.emit.bus_load import bus_load
from duio.emit.elf import Image
from duio.emit.languages import prefix_of
from duio.errors import InputError
from duio.messages import index_of, shown, suggest
from duio.output import check_writable, write_file
from duio.saved.programs import TARGET_NUMBERS, check_numbers, programs_in
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design
from duio_codegen.ecu.a2l import Symbol, Target, a2l_file
from duio_codegen.ecu.dbc import dbc_file
from duio_codegen.program import Program

FORMATS = ("dbc", "a2l")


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
) -> Exported:
    """Describe the messages as "dbc", or gains and estimates as "a2l"; by default, by the suffix.

    `numbers` and `calibration` are those that the code was generated with; an A2L always describes
    calibrated code. Its addresses come from `elf`, where `symbol` may name the observer's variable.
    With `node`, the file has only what concerns that node.
    """
    path = Path(path)
    form = _format(format, path)
    if form == "dbc" and elf is not None:
        raise InputError("A DBC holds no addresses. Leave out --elf, or export an a2l.")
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
        warnings += filter(None, [bus_load(design).warning])
    else:
        chosen = programs if index is None else [programs[index]]
        content = _a2l(design, chosen, elf, symbol, warnings.append)
    write_file(path, content)
    return Exported(path, programs[0].design_hash, tuple(warnings))


def _format(format: str | None, path: Path) -> str:
    form = (path.suffix[1:] if format is None else format).lower()
    if form in FORMATS:
        return form
    if format is None:
        raise InputError(f"The name {path.name} tells no format. Pass --format dbc or a2l.")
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
