"""duio export"""

from pathlib import Path
from typing import Annotated

from typer import Option

from duio.cli import options as o


def export(
    spec: o.SpecFile,
    output: o.File,
    format: Annotated[
        str | None,
        Option(
            "--format", metavar="FORMAT", help="dbc, a2l or fmu. By default, the suffix of PATH."
        ),
    ] = None,
    numbers: o.Numbers = "float32",
    node: Annotated[
        str | None, Option("--node", metavar="NODE", help="Only what concerns this node.")
    ] = None,
    elf: Annotated[
        Path | None, Option(metavar="IMAGE.elf", help="Take the A2L's addresses from this image.")
    ] = None,
    symbol: Annotated[
        str | None,
        Option(metavar="NAME", help="The observer's variable in the image, if it is not found."),
    ] = None,
    calibration: Annotated[
        bool, Option("--calibration", help="The code has a calibration table. An A2L implies it.")
    ] = False,
    fmi: Annotated[
        int | None, Option(metavar="VERSION", help="For an FMU: 2, the default, or 3.")
    ] = None,
    platform: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Give an FMU only this binary: linux, windows, macos or none. May be repeated.",
        ),
    ] = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Write a DBC, an A2L or an FMU, for vehicle tools."""
    from duio.cli import show
    from duio.output import check_writable
    from duio.workflows import export as workflow

    check_writable(output)
    design = o.load(spec, sets)
    with show.progress("Exporting"):
        made = workflow.export(
            design,
            output,
            format=format,
            numbers=numbers,
            elf=elf,
            node=node,
            symbol=symbol,
            calibration=calibration,
            fmi=fmi,
            platforms=platform or None,
        )
    show.warn(*made.warnings)
    if as_json:
        show.as_json(vars(made))
    else:
        show.say(f"Wrote {made.path} for design {made.design_hash} in {numbers}.")
