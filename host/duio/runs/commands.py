"""Run a spec's scenario on the host, or on boards."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from duio.boards import LineOptions
from duio.errors import InputError
from duio.harness.verdict import Result
from duio.loading import PathName, Source, design
from duio.runs.bench import Choice, Setup, board_bench, host_bench
from duio.runs.running import Outputs, Progress, run, scenario_trial


def simulate(
    source: Source,
    *,
    numbers: Choice = None,
    trace: PathName | None = None,
    report: PathName | None = None,
    junit: PathName | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Run the scenario on the host alone, by default in float64. A failed check is no error."""
    found, outputs = design(source), checked_outputs(trace, report, junit, progress, warn)
    trial = scenario_trial(found)
    return run("simulate", found, trial, host_bench(found, trial.world, numbers), outputs)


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
    found, outputs = design(source), checked_outputs(trace, report, junit, progress, warn)
    trial = scenario_trial(found)
    setup = Setup(board, numbers, ports or {}, search, line or LineOptions(), realtime, calibration)
    with board_bench(found, setup) as bench:
        return run("hil", found, trial, bench, outputs)


def checked_outputs(
    trace: PathName | None,
    report: PathName | None,
    junit: PathName | None,
    progress: Progress | None,
    warn: Callable[[str], None] | None,
) -> Outputs:
    """The outputs of a run, each known to be ours to write."""
    named = [Path(name).resolve() for name in (trace, report, junit) if name]
    if twice := [path for path in named if named.count(path) > 1]:
        raise InputError(f"{twice[0]} is named for two outputs. Give each its own file.")
    documents: dict[Path, Callable[[Result, Path], None]] = {}
    if report:
        from duio.reports.page import write_report

        documents[Path(report)] = write_report
    if junit:
        from duio.reports.junit import write_junit

        documents[Path(junit)] = write_junit
    outputs = Outputs(Path(trace) if trace else None, documents, progress, warn)
    outputs.check()
    return outputs
