"""Run a spec's scenario on boards."""

from collections.abc import Callable, Mapping, Sequence

from duio.boards import LineOptions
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
) -> Result:
    """Run the scenario on boards, and hold each against the reference interpreter.

    `board` and `numbers` are one name, or names by node with "*" for the rest. A node is on its
    entry in `ports`, or on the one of `search` that answers to its name, or else on an emulated
    board. A failed check is no error; a failed board raises `BoardError`, with the outputs saved.
    """
    design, outputs = get_design(source), checked_outputs(trace, report, junit, progress, warn)
    experiment = scenario_experiment(design)
    setup = Setup(board, numbers, ports or {}, search, line or LineOptions(), realtime, calibration)
    with board_bench(design, setup) as bench:
        return run("hil", design, experiment, bench, outputs, with_warnings)
