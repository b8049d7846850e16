"""duio replay"""

from functools import partial
from typing import Annotated

from typer import Option

from duio.cli import options as o


def replay(
    spec: o.SpecFile,
    log: o.Logs,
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
    column: o.Columns = None,
    dbc: o.Dbcs = None,
    causal: Annotated[
        bool | None,
        Option(help="Give each sample only once it exists, as by default under kalman."),
    ] = None,
    max_gap: o.MaxGap = None,
    settle: Annotated[
        float | None, Option(metavar="SECONDS", help="In place of check.settle.")
    ] = None,
    tolerance: Annotated[float | None, Option(help="In place of check.tolerance.")] = None,
    trace: o.Trace = None,
    bounds: o.Bounds = False,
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
    error is judged, and otherwise each sensor, against the noise that the spec states.
    """
    from duio.boards import LineOptions
    from duio.cli import show
    from duio.workflows.outputs import check_paths
    from duio.workflows.replay import design_for_log, replay as run_log

    named, unnamed = o.ports(port)
    check_paths(trace, report, junit)
    with show.progress("Designing") as advance:
        design = design_for_log(spec, o.overrides(sets), saved, advance)
    run = partial(
        run_log,
        design,
        log,
        board=o.per_node(board, "--board"),
        numbers=o.per_node(numbers, "--numbers"),
        ports=named,
        search=unnamed,
        line=LineOptions(baud, timeout, compiler),
        columns=o.columns(column),
        dbc=dbc or (),
        causal=causal,
        max_gap=max_gap,
        settle=settle,
        tolerance=tolerance,
        trace=trace,
        bounds=bounds,
        report=report,
        junit=junit,
    )
    show.conclude(run, "Replaying", as_json)
