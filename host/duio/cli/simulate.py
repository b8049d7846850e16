"""duio simulate"""

from functools import partial
from typing import Annotated

from typer import Option

from duio.cli import options as o


def simulate(
    spec: o.RunFile,
    numbers: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]FORMAT", help="float64 (default), float32 or fixed32."),
    ] = None,
    trace: o.Trace = None,
    bounds: o.Bounds = False,
    report: o.Report = None,
    junit: o.Junit = None,
    saved: o.Saved = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Run the scenario on the host alone."""
    from duio.cli import show
    from duio.workflows.outputs import check_paths
    from duio.workflows.simulate import simulate as run_spec

    check_paths(trace, report, junit)
    design = o.load(spec, sets, saved)
    chosen = o.per_node(numbers, "--numbers")
    run = partial(
        run_spec, design, numbers=chosen, trace=trace, bounds=bounds, report=report, junit=junit
    )
    show.conclude(run, "Simulating", as_json)
