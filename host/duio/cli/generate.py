"""duio generate"""

from typing import Annotated

from typer import Option

from duio.cli import options as o


def generate(
    spec: o.SpecFile,
    output: o.Folder,
    lang: Annotated[str, Option(metavar="LANGUAGE", help="c or micropython.")] = "c",
    numbers: o.Numbers = "float32",
    calibration: o.Calibration = False,
    force: o.Force = False,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Write each node's observer as C or MicroPython."""
    from duio.cli import show
    from duio.saved.ranges import scaling_table
    from duio.workflows import generate as workflow
    from duio.workflows.precision import build_warnings

    design = o.load(spec, sets, folder=output)
    with show.progress("Generating"):
        made = workflow.generate(
            design, output, lang=lang, numbers=numbers, calibration=calibration, force=force
        )
        scales = scaling_table(design, made.programs) if numbers == "fixed32" else []
        warnings = [*design.warnings, *made.warnings]
        warnings += build_warnings(design) if numbers == "fixed32" else ()
    show.warn(*warnings)
    if as_json:
        nodes = [{"name": name, "folder": folder} for name, folder in made.folders.items()]
        scaling = [scale._asdict() for scale in scales]
        show.as_json(
            {
                "design_hash": made.design_hash,
                "nodes": nodes,
                "files": made.files,
                "scaling": scaling,
                "warnings": warnings,
            }
        )
        return
    if scales:
        show.table(
            ["signal", "range", "resolution", "unit", "at the limit", "headroom used"],
            (
                [
                    s.name,
                    f"+-{s.range:.10g}",
                    s.resolution,
                    s.unit,
                    "wraps" if s.wraps else "saturates",
                    None if s.used is None else f"{s.used:.0%}",
                ]
                for s in scales
            ),
        )
    show.say(f"Wrote design {made.design_hash} in {lang}, {numbers}:")
    for folder in made.folders.values():
        show.say(f"  {folder}")
    for note in made.notes:
        show.say(note)
