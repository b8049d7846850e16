"""duio gains"""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from duio.cli import options as o


def gains(
    spec: o.SpecFile,
    output: o.File,
    format: Annotated[
        str | None,
        Option(
            "--format",
            metavar="FORMAT",
            help="c, python, json, csv or mat. By default, what the suffix of PATH says.",
        ),
    ] = None,
    numbers: Annotated[
        str,
        Option(
            "--numbers",
            metavar="FORMAT",
            help="float64 for the design's own values; float32 or fixed32 for a board's.",
        ),
    ] = "float64",
    nodes: Annotated[
        list[str] | None,
        Option("--node", metavar="NODE", help="Write only this node. May be repeated."),
    ] = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Write the continuous gains and the sampled matrices as tables."""
    from duio.cli import show
    from duio.output import check_writable
    from duio.workflows import gains as workflow

    check_writable(output)
    design = o.load(spec, sets)
    with show.progress("Writing the tables"):
        made = workflow.gains(design, output, format=format, numbers=numbers, nodes=nodes)
    if as_json:
        show.as_json(asdict(made))
    else:
        show.say(f"Wrote the gains of design {made.design_hash}, in {numbers}, to {made.path}.")
    show.warn(*made.warnings)
