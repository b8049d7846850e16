"""Run the observers on recorded outputs and inputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from duio.boards import LineOptions
from duio.errors import DesignError
from duio.scenario import Spec
from duio.sim.bench import Bench
from duio.sim.convergence import Convergence, fault_events
from duio.sim.logs.consistency import Agreement, MeanInnovations, Unstated
from duio.sim.logs.coverage import Coverage
from duio.sim.logs.criteria import Criteria, criteria
from duio.sim.logs.following import Following
from duio.sim.logs.residuals import Residuals
from duio.sim.logs.sensor_check import SensorCheck, sensor_check
from duio.sim.logs.world import LoggedPlant
from duio.sim.running import Checker, Experiment, Progress, integrity_of, run
from duio.sim.verdict import Result
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design, read_source
from duio.workflows.logs import Paths, check_positive, listed_paths, log_keys, recorded
from duio.workflows.outputs import checked_outputs
from duio.workflows.setup import Choice, Setup, board_bench, host_bench

_SLOW_TICKS = 2.5
"""Ticks between samples, above which interpolating a log is worth a warning."""


def replay(
    source: Source,
    log: Paths,
    *,
    board: Choice = None,
    numbers: Choice = None,
    ports: Mapping[str, str] | None = None,
    search: Sequence[str] = (),
    line: LineOptions | None = None,
    columns: Mapping[str, str] | None = None,
    dbc: Paths = (),
    causal: bool | None = None,
    max_gap: float | None = None,
    settle: float | None = None,
    tolerance: float | None = None,
    trace: PathName | None = None,
    report: PathName | None = None,
    junit: PathName | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
    bounds: bool = False,
) -> Result:
    """Run the observers on a recorded log: on the host, unless a board or a port is given.

    The verdict is on the error if the log has every true state, and otherwise on the innovations.
    The arguments take the place of the keys in [log] and [check].

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        log: A file of any kind in the manual, or several that are merged by time.
        board: The board to emulate. One name, or names by node with "*" for the rest.
        numbers: The number format. One name, or names by node with "*" for the rest.
        ports: By node, the serial port or pyserial URL of its board.
        search: Ports whose boards say themselves which node they are.
        line: The baud rate, the timeout and the compiler.
        columns: The log's names for the spec's signals and for "t", where they differ.
        dbc: DBC files that decode raw CAN frames.
        causal: Give a node each sample only once it exists. It is the default under `kalman`.
        max_gap: Samples that are more seconds apart have a gap between them.
        settle: Seconds after which the run is judged.
        tolerance: The largest error 2-norm that passes.
        trace: A CSV file that gets every tick.
        report: An HTML file that gets the verdict and its plots.
        junit: An XML file that gets the verdict, for CI.
        progress: Called now and then with what is done, and the whole.
        warn: Called with each warning that is known before the run, at once.
        bounds: Whether the trace also has each estimate's bound and validity, and the outputs'.

    Returns:
        The verdict and the history. A failed check is no error: look at `passed`.

    Examples:
        >>> duio.replay("spec.toml", "drive.csv", settle=2).passed
        True
    """
    check_positive("--settle", settle, zero=True)
    check_positive("--tolerance", tolerance)
    options = _options(
        columns or {}, dbc, causal, {"max-gap": max_gap, "settle": settle, "tolerance": tolerance}
    )
    design = design_for_log(source)
    keys = log_keys(design.spec, columns or {}, dbc, max_gap)
    data = recorded(design.spec, log, keys, (trace, report, junit))
    outputs = checked_outputs(trace, report, junit, progress, warn, bounds)
    causal = next(c for c in (causal, data.table.causal, not design.paper) if c is not None)
    world, warnings = LoggedPlant(design.system, data, causal), list(data.warnings)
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
        return run("replay", design, experiment, bench, outputs, partial(_reviewed, experiment))


def design_for_log(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    saved: PathName | None = None,
    progress: Progress | None = None,
) -> Design:
    """Few logs have every input, so without a scheme, auto stands in where implicit cannot."""
    loaded = read_source(source, overrides)
    try:
        return get_design(loaded, saved=saved, progress=progress)
    except DesignError:
        if not isinstance(loaded, Spec) or "design.scheme" not in loaded.defaulted:
            raise
        if (settings := loaded.system.settings).scheme == "auto":
            raise
    system = replace(loaded.system, settings=replace(settings, scheme="auto"))
    return get_design(replace(loaded, system=system), progress=progress)


def _options(
    columns: Mapping[str, str], dbc: Paths, causal: bool | None, numbers: Mapping[str, float | None]
) -> list[str]:
    """The arguments as the command line has them."""
    pairs = [("column", f"{name}={column}") for name, column in columns.items()]
    pairs += [("dbc", str(path)) for path in listed_paths(dbc)]
    pairs += [(option, str(value)) for option, value in numbers.items() if value is not None]
    flags = [] if causal is None else ["--causal" if causal else "--no-causal"]
    return [part for option, value in pairs for part in (f"--{option}", value)] + flags


def _reviewed(experiment: Experiment, result: Result) -> Result:
    checks = [*experiment.checkers, *experiment.watchers]
    warnings = [w for c in checks if isinstance(c, SensorCheck | Following) for w in c.warnings()]
    ruined = [part for c in checks if isinstance(c, Following) for part in c.failures()]
    parts = (*result.parts, *ruined[: result.passed])
    return replace(result, parts=parts, warnings=(*result.warnings, *warnings))


def _slow_log(world: LoggedPlant) -> list[str]:
    spacing, period = max(channel.spacing for channel in world.outputs), world.system.period
    if world.causal and world.bridged:
        return [
            f"The log has outputs as far as {spacing * period:.3g} s apart, and the gains need one "
            f"every {period:g} s. Extrapolating them adds error. Set period to the log's."
        ]
    if world.causal or not _SLOW_TICKS < spacing < math.inf:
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
    coverage = Coverage(world, bench.rig.programs, wanted, events, options)
    convergence = None
    checkers: list[Checker] = []
    if world.unlogged:
        loose: list[Agreement | MeanInnovations] = []
        if sensors := sensor_check(design, world, wanted):
            checkers.append(sensors)
        else:
            numbers = [program.numbers for program in bench.rig.programs]
            residuals = Residuals(design, coverage, numbers)
            loose.append(MeanInnovations(design, world, residuals, wanted.norm))
        if len(system.nodes) > 1 and (wanted.stated or not sensors):
            loose.append(Agreement(world, coverage, wanted.norm))
        checkers += (own if wanted.stated else Unstated(own, wanted.norm) for own in loose)
    else:
        convergence = Convergence(system, check, events, coverage.excusing)
        if "design.noise" not in design.spec.defaulted:
            checkers += integrity_of(design, check, coverage.excusing)
        if world.log.readings and (sensors := sensor_check(design, world, wanted)):
            checkers.append(sensors)
    following = [Following(world, coverage, wanted.glitch)]
    return Experiment(
        world, check.settle, convergence, [*checkers, coverage], world.origin, following
    )
