"""duio hil"""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from duio.cli import options as o


def hil(
    spec: o.RunFile,
    board: o.Boards = None,
    port: o.Ports = None,
    numbers: o.NodeNumbers = None,
    app: o.App = False,
    capture: Annotated[
        Path | None,
        Option(metavar="FILE.asc", help="With --app, save the frames through python-can."),
    ] = None,
    trace: o.Trace = None,
    bounds: o.Bounds = False,
    report: o.Report = None,
    junit: o.Junit = None,
    realtime: Annotated[
        bool, Option("--realtime", help="Pace ticks by the clock, and report how well that went.")
    ] = False,
    baud: o.Baud = 115200,
    timeout: o.Timeout = 10.0,
    compiler: o.Compiler = None,
    calibration: o.Calibration = False,
    saved: o.Saved = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Run the scenario on real or emulated boards.

    A node with no port gets an emulated board. Every reply is held against the reference
    interpreter.
    """
    from duio.boards import LineOptions
    from duio.cli import show
    from duio.workflows import hil as workflow
    from duio.workflows.outputs import check_paths

    check_paths(trace, report, junit, capture)
    named, unnamed = o.ports(port)
    run = partial(
        workflow.hil,
        o.load(spec, sets, saved),
        board=o.per_node(board, "--board"),
        numbers=o.per_node(numbers, "--numbers"),
        ports=named,
        search=unnamed,
        line=LineOptions(baud, timeout, compiler),
        realtime=realtime,
        calibration=calibration,
        trace=trace,
        bounds=bounds,
        report=report,
        junit=junit,
        app=app,
        capture=capture,
        tell=show.note,
    )
    show.conclude(run, "Running on boards", as_json)
