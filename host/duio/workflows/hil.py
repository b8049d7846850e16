"""Run a spec's scenario on boards."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from duio.boards import LineOptions
from duio.emit.bus_load import bus_load
from duio.errors import InputError
from duio.sim.capture import capturing
from duio.sim.own_clocks import OwnClocks
from duio.sim.running import Progress, run, scenario_experiment
from duio.sim.verdict import Result
from duio.workflows.design import PathName, Source, design as get_design
from duio.workflows.outputs import checked_outputs
from duio.workflows.precision import with_warnings
from duio.workflows.setup import Choice, Setup, board_bench


def hil(
    source: Source,
    *,
    board: Choice = None,
    numbers: Choice = None,
    ports: Mapping[str, str] | None = None,
    search: Sequence[str] = (),
    line: LineOptions | None = None,
    realtime: bool = False,
    calibration: bool = False,
    trace: PathName | None = None,
    report: PathName | None = None,
    junit: PathName | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
    bounds: bool = False,
    app: bool = False,
    capture: PathName | None = None,
    tell: Callable[[str], None] | None = None,
) -> Result:
    """Run the spec's scenario on boards, and hold each against the reference interpreter.

    A node is on its entry in `ports`, or on the one of `search` that answers to its name, or else
    on an emulated board.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        board: The board to emulate; by default "virtual-m4f". One name, or names by node with "*"
            for the rest.
        numbers: "float32" or "fixed32"; by default what a board on a port runs, or float32. One
            name, or names by node with "*" for the rest.
        ports: By node, the serial port or pyserial URL of its board.
        search: Ports whose boards say themselves which node they are.
        line: The baud rate, the timeout and the compiler.
        realtime: Pace the ticks by the clock, and count missed deadlines.
        calibration: Whether the boards' code has a table of gains.
        trace: A CSV file that gets every tick.
        report: An HTML file that gets the verdict and its plots.
        junit: An XML file that gets the verdict, for CI.
        progress: Called now and then with what is done, and the whole.
        warn: Called with each warning that is known before the run, at once.
        bounds: Whether the trace also has each estimate's bound and validity, and the outputs'.
        app: Run each node's generated application, on its own clock and a modelled CAN bus.
        capture: With `app`, a file that gets the frames, in any format that python-can writes.
        tell: Called before a run on ports, with how long it will take.

    Returns:
        The verdict and the history. A failed check is no error: look at `passed`.

    Raises:
        BoardError: A board failed. The trace and the report so far are saved.

    Examples:
        >>> result = duio.hil("spec.toml", board={"car1": "virtual-m0", "*": "virtual-m4f"})
        >>> result.part("equivalence").passed
        True
    """
    if capture and not app:
        raise InputError("--capture saves the frames of a bus, which only --app has. Add that.")
    design = get_design(source)
    outputs = checked_outputs(trace, report, junit, progress, warn, bounds, capture)
    experiment, line = scenario_experiment(design), line or LineOptions()
    setup = Setup(board, numbers, ports or {}, search, line, realtime, calibration, app, tell)
    with ExitStack() as stack:
        listener = capture and stack.enter_context(
            capturing(Path(capture), bus_load(design).can.bus)
        )
        bench = stack.enter_context(board_bench(design, setup, experiment.world.ticks))
        if listener and isinstance(bench.rig, OwnClocks):
            bench.rig.bus.listener = listener
        return run("hil", design, experiment, bench, outputs, with_warnings)
