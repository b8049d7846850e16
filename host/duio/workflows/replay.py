"""Run the observers on recorded outputs and inputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from duio.boards import LineOptions
from duio.errors import InputError
from duio.sim.bench import Bench
from duio.sim.convergence import Convergence, fault_events
from duio.sim.logs.consistency import Agreement, Innovations
from duio.sim.logs.coverage import Coverage
from duio.sim.logs.criteria import Criteria, criteria
from duio.sim.logs.world import LoggedPlant
from duio.sim.running import Checker, Experiment, Progress, run
from duio.sim.verdict import Result
from duio.spec.readers.log import read_log
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design
from duio.workflows.outputs import checked_outputs
from duio.workflows.setup import Choice, Setup, board_bench, host_bench

_SLOW_TICKS = 2.5


def replay(
    source: Source,
    log: PathName,
    *,
    board: Choice = None,
    numbers: Choice = None,
    ports: Mapping[str, str] | None = None,
    search: Sequence[str] = (),
    line: LineOptions | None = None,
    columns: Mapping[str, str] | None = None,
    max_gap: float | None = None,
    settle: float | None = None,
    tolerance: float | None = None,
    trace: PathName | None = None,
    report: PathName | None = None,
    junit: PathName | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Replay a CSV or MDF log: on the host, unless a board or port is given, as for `hil`.

    The verdict is on the error if the log has every true state, and otherwise on the innovations
    and the nodes' agreement. `columns` gives the log's names for the spec's signals, where they
    differ. Samples over `max_gap` seconds apart have a gap between them. `settle` and `tolerance`
    take the place of those in [check]. A failed check is no error.
    """
    options = _options(columns or {}, max_gap, settle, tolerance)
    for output in filter(None, (trace, report, junit)):
        if Path(output).resolve() == Path(log).resolve():
            raise InputError(f"{output} is the log itself. Give the output another name.")
    design, outputs = get_design(source), checked_outputs(trace, report, junit, progress, warn)
    recorded = read_log(Path(log), design.system, columns or {}, max_gap)
    world, warnings = LoggedPlant(design.system, recorded), list(recorded.warnings)
    if (faults := design.spec.faults).sensors:
        warnings.append("The spec's sensor faults are not added to a log.")
        design = replace(design, spec=replace(design.spec, faults=replace(faults, sensors=())))
    warnings += _slow_log(world)
    wanted = criteria(design, world, settle, tolerance)
    setup = Setup(board, numbers, ports or {}, search, line or LineOptions())
    with (
        board_bench(design, setup)
        if board or ports or search
        else nullcontext(host_bench(design, world, numbers, default="float32"))
    ) as bench:
        experiment = _experiment(design, world, bench, wanted, options)
        bench = replace(bench, warnings=[*bench.warnings, *warnings])
        return run("replay", design, experiment, bench, outputs)


def _options(
    columns: Mapping[str, str], max_gap: float | None, settle: float | None, tolerance: float | None
) -> list[str]:
    """The arguments, checked, as the command line has them."""
    argv = [part for name, column in columns.items() for part in ("--column", f"{name}={column}")]
    numbers = {"--max-gap": max_gap, "--settle": settle, "--tolerance": tolerance}
    for option, value in numbers.items():
        if value is None:
            continue
        if not (0 < value < math.inf or (option, value) == ("--settle", 0)):
            raise InputError(f"{option} is {value:g}. Give a positive number.")
        argv += [option, str(value)]
    return argv


def _slow_log(world: LoggedPlant) -> list[str]:
    spacing, period = max(channel.spacing for channel in world.outputs), world.system.period
    if not _SLOW_TICKS < spacing < math.inf:
        return []
    return [
        f"The log has outputs as far as {spacing * period:.3g} s apart, and the observer steps "
        f"every {period:g} s. Interpolating them adds error of its own. If its times are not in "
        "seconds, head them as in 't [ms]'."
    ]


def _experiment(
    design: Design, world: LoggedPlant, bench: Bench, wanted: Criteria, options: list[str]
) -> Experiment:
    system, check = design.system, wanted.check
    events = fault_events(system, design.spec.faults)
    coverage = Coverage(world, wanted, events, options)
    convergence = None
    checkers: list[Checker] = []
    if world.unlogged:
        numbers = [program.numbers for program in bench.rig.programs]
        checkers.append(Innovations(design, world, coverage, wanted.norm, numbers))
        if len(system.nodes) > 1:
            checkers.append(Agreement(world, coverage, wanted.norm))
    else:
        convergence = Convergence(system, check, events, coverage.error)
    return Experiment(world, check.settle, convergence, [*checkers, coverage], world.origin)
