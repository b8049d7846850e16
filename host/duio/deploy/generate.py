"""Write each node's source into a folder of its own."""

from dataclasses import dataclass
from pathlib import Path

from duio.boards import server_files
from duio.deploy.programs import deployable
from duio.deploy.sources import LANGUAGES, firmware_of, prefix_of
from duio.errors import InputError
from duio.loading import PathName, Source, design
from duio.output import write_folder
from duio.sampled.design import Design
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


def generate(
    source: Source,
    folder: PathName,
    *,
    lang: str = "c",
    numbers: str = "float32",
    calibration: bool = False,
    force: bool = False,
) -> Generated:
    """Write a self-contained `folder/<node>` for each node, the same bytes every time.

    With `calibration`, gains stand in a table that can change without generating again. An
    unstable design raises `DesignError` unless `force` is set.
    """
    if lang not in LANGUAGES:
        raise InputError(f"{lang!r} is no language of duio. Use {' or '.join(LANGUAGES)}.")
    if calibration and lang != "c":
        raise InputError("A calibration table is offered in C only.")
    found = design(source)
    programs = deployable(found, numbers, calibration, force)
    names = folders(program.node for program in programs)
    files = {
        f"{name}/{file}": text
        for name, program in zip(names, programs, strict=True)
        for file, text in _node_files(found, program, lang).items()
    }
    written = write_folder(Path(folder), files)
    places = {
        program.node: Path(folder, name) for name, program in zip(names, programs, strict=True)
    }
    return Generated(programs[0].design_hash, places, tuple(written), programs)


def _node_files(found: Design, program: Program, lang: str) -> dict[str, str]:
    if lang == "micropython":
        return dict(firmware_of(found.system, program, "micropython").sources) | server_files(lang)
    return LANGUAGES[lang].observer(program, prefix_of(found.system, program))
