"""The files that a run is asked to leave."""

import os
from collections.abc import Callable
from pathlib import Path

from duio.errors import InputError
from duio.output import check_distinct, check_writable, is_markup, is_trace
from duio.sim.capture import is_capture
from duio.sim.running import Outputs, Progress
from duio.sim.verdict import Result
from duio.workflows.design import PathName


def check_paths(
    trace: PathName | None,
    report: PathName | None,
    junit: PathName | None,
    capture: PathName | None = None,
) -> None:
    """Refuse any that is not ours to write."""
    check_distinct(trace, report, junit, capture)
    kinds = (trace, is_trace), (report, is_markup), (junit, is_markup), (capture, is_capture)
    for name, ours in kinds:
        if name:
            check_writable(Path(name), ours)


def checked_outputs(
    trace: PathName | None,
    report: PathName | None,
    junit: PathName | None,
    progress: Progress | None,
    warn: Callable[[str], None] | None,
    bounds: bool = False,
    capture: PathName | None = None,
) -> Outputs:
    """The outputs of a run, each known to be ours to write."""
    check_paths(trace, report, junit, capture)
    if bounds and not trace:
        raise InputError("--bounds adds columns to a trace. Name one with --trace FILE.csv.")
    documents: dict[Path, Callable[[Result, Path], None]] = {}
    if report:
        from duio.reports.page import write_report

        documents[Path(report)] = write_report
    if junit:
        from duio.reports.junit import write_junit

        documents[Path(junit)] = write_junit
    files = {"--trace": trace, "--capture": capture, "--report": report, "--junit": junit}
    options = [text for flag, name in files.items() if name for text in (flag, os.fspath(name))]
    options += ["--bounds"] * bounds
    return Outputs(
        Path(trace) if trace else None, documents, progress, warn, bounds, tuple(options)
    )
