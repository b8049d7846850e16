"""duio replay"""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from duio.cli import options as o
from duio.errors import InputError


def replay(
    spec: o.SpecFile,
    log: Annotated[
        Path, Option(metavar="FILE", help="CSV or MDF4, with each output and known input by name.")
    ],
    board: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]BOARD", help="Run on emulated boards, as `duio hil` does."),
    ] = None,
    port: o.Ports = None,
    numbers: Annotated[
        list[str] | None,
        Option(
            metavar="[NODE=]FORMAT", help="float32 (default) or fixed32; on the host also float64."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME=COLUMN", help="The log's name for a signal, where it differs."),
    ] = None,
    max_gap: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Interpolate this far; by default 3.5 usual intervals."),
    ] = None,
    settle: Annotated[
        float | None, Option(metavar="SECONDS", help="In place of check.settle.")
    ] = None,
    tolerance: Annotated[float | None, Option(help="In place of check.tolerance.")] = None,
    trace: o.Trace = None,
    report: o.Report = None,
    junit: o.Junit = None,
    baud: o.Baud = 115200,
    timeout: o.Timeout = 10.0,
    compiler: o.Compiler = None,
    saved: o.Saved = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Run the observers on recorded data.

    They run on the host, unless a board or port is given. If the log has every true state the
    error is judged, and otherwise the innovations and the nodes' agreement.
    """
    from duio.boards import LineOptions
    from duio.cli import show
    from duio.workflows.replay import replay as run_log

    columns = {item.partition("=")[0]: item.partition("=")[2] for item in column or ()}
    if not all(columns.values()):
        raise InputError("--column needs both names, as in --column v1=WheelSpeed.")
    named, unnamed = o.ports(port)
    run = partial(
        run_log,
        o.load(spec, sets, saved),
        log,
        board=o.per_node(board, "--board"),
        numbers=o.per_node(numbers, "--numbers"),
        ports=named,
        search=unnamed,
        line=LineOptions(baud, timeout, compiler),
        columns=columns,
        max_gap=max_gap,
        settle=settle,
        tolerance=tolerance,
        trace=trace,
        report=report,
        junit=junit,
    )
    show.conclude(run, "Replaying", as_json)
