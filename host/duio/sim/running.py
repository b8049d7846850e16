"""Run a world on a rig to a verdict, and save what was asked for however the run ends."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from duio.errors import BoardError, InputError
from duio.output import is_trace, keeping, replacing, unfinished
from duio.scenario import Check, Faults
from duio.sim.bench import Bench
from duio.sim.convergence import Convergence, fault_events, pauses
from duio.sim.data import Block, Watcher, World
from duio.sim.health import Health
from duio.sim.history import Recorder
from duio.sim.integrity import Integrity
from duio.sim.loop import drive
from duio.sim.plant import SimulatedPlant
from duio.sim.run_warnings import run_warnings
from duio.sim.spacing import Spacing
from duio.sim.trace import TraceWriter
from duio.sim.verdict import CheckResult, NodeResult, Result
from duio.synthesis.design import Design
from duio.synthesis.schemes.base import Progress as Progress


class Checker(Watcher, Protocol):
    """A watcher that gives a part of the verdict."""

    def result(self) -> CheckResult:
        """Its verdict on what it has seen."""


@dataclass(frozen=True)
class Outputs:
    """What a run leaves behind, and whom it tells of its progress."""

    trace: Path | None = None
    documents: Mapping[Path, Callable[[Result, Path], None]] = field(default_factory=dict)
    """Each file to write from the result, with its writer."""
    progress: Progress | None = None
    warn: Callable[[str], None] | None = None
    """Told each warning that is known before the run, as soon as it is."""
    bounds: bool = False
    """Whether the trace has every bound, and the estimates of the outputs."""
    options: tuple[str, ...] = ()
    """The arguments that ask for all this."""


@dataclass(frozen=True)
class Experiment:
    """A world, and those who judge a run in it."""

    world: World
    settle: float
    convergence: Convergence | None
    """None where the true state is not known."""
    checkers: Sequence[Checker] = ()
    origin: float = 0.0
    """The time that the trace gives to the first tick."""
    watchers: Sequence[Watcher] = ()


def scenario_experiment(design: Design) -> Experiment:
    """The spec's own scenario, faults and check."""
    spec, system = design.spec, design.system
    if spec.scenario is None or spec.check is None:
        table = "[scenario]" if spec.scenario is None else "[check]"
        raise InputError(
            f"{spec.path or 'The spec'} has no {table}, which a run needs. `duio init` shows one. "
            "To run a saved design, give the spec and add --design."
        )
    control, settle = system.control or spec.scenario.control, spec.check.settle
    checkers: list[Checker] = [*integrity_of(design, spec.check)]
    if control and system.is_platoon and len(system.nodes) > 1:
        checkers.append(Spacing(spec, spec.check, control.engage))
    return Experiment(
        SimulatedPlant(design.sampling, spec.scenario, spec.faults.sensors),
        settle,
        Convergence(system, spec.check, fault_events(system, spec.faults)),
        checkers,
    )


def integrity_of(
    design: Design, check: Check, excusing: Callable[[Block], Block] = lambda block: block
) -> list[Integrity]:
    """None for a design that was saved without bounds. check.recovery excuses a faulty sensor."""
    if design.programs[0].supervision.integrity is None:
        return []
    events = fault_events(design.system, Faults(sensors=design.spec.faults.sensors))
    return [Integrity(design.system, check.settle, pauses(events, check.recovery), excusing)]


class _ProgressCounter:
    def __init__(self, progress: Progress, ticks: int) -> None:
        self._progress, self._ticks, self._done = progress, ticks, 0

    def see(self, block: Block) -> None:
        self._done += len(block)
        self._progress(self._done, self._ticks)


def run(
    command: str,
    design: Design,
    experiment: Experiment,
    bench: Bench,
    outputs: Outputs,
    review: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """If a board fails or the user interrupts, the outputs are saved before the error goes on.

    `review` may add to the result of a finished run, before the documents are written.
    """
    system, world, rig = design.system, experiment.world, bench.rig
    health = Health(system, rig.programs, experiment.settle)
    judge = experiment.convergence
    recorder = Recorder(
        system, world.ticks, judge.latest_shares if judge and judge.by_state else None
    )
    checkers = [*filter(None, [experiment.convergence]), *experiment.checkers]
    watchers: list[Watcher] = [health, *checkers, *experiment.watchers, recorder]
    if outputs.progress:
        watchers.append(_ProgressCounter(outputs.progress, world.ticks))
    known = [*bench.warnings, *map(_left_trace, unfinished(outputs.trace) if outputs.trace else ())]
    if outputs.warn:
        for warning in known:
            outputs.warn(warning)
    stopped: BaseException | None = None
    unwritten, trace = list[InputError](), None
    with ExitStack() as stack:
        if outputs.trace:
            file = stack.enter_context(replacing(outputs.trace, is_trace, precious=True))
            watchers.insert(
                0, trace := TraceWriter(file, system, experiment.origin, outputs.bounds)
            )
        started = time.perf_counter()
        try:
            drive(world, rig, watchers, bench.block_ticks)
        except (BoardError, KeyboardInterrupt) as error:
            stopped = error
        seconds = time.perf_counter() - started
        with _collecting(unwritten):
            stack.close()
    if trace and trace.failure:
        why = f"Cannot write all of {outputs.trace}: {trace.failure.strerror}."
        unwritten.append(InputError(f"{why} It has the rows up to there."))
    parts = [checker.result() for checker in checkers] + bench.results() + health.results()
    if stopped is not None:
        done = f"The run stopped after {health.ticks} of {world.ticks} ticks."
        parts.insert(0, CheckResult("completion", False, f"{done} {stopped or ''}".strip()))
    result = Result(
        command,
        design,
        tuple(parts),
        tuple(_node(k, experiment, bench, health) for k in range(len(system.nodes))),
        experiment.convergence.events() if experiment.convergence else (),
        (*known, *health.warnings()),
        health.ticks,
        seconds,
        *rig.messages(),
        bench.pacer.timing() if bench.pacer else None,
        recorder.history(),
        outputs.trace,
        (*bench.options, *outputs.options),
        bench.compilers,
    )
    if stopped is None:
        cautions = run_warnings(result, (world.ticks - 1) * system.period)
        result = review(replace(result, warnings=(*result.warnings, *cautions)))
    for path, write in outputs.documents.items():
        with _collecting(unwritten):
            write(result, path)
    said = [text for error in unwritten for text in (str(error), *getattr(error, "__notes__", ()))]
    if stopped is None:
        with keeping(result):
            if said:
                raise InputError("\n".join(said))
        return result
    for text in said:
        stopped.add_note(text)
    if outputs.trace and not said:
        stopped.add_note(f"The trace so far, {health.ticks} ticks, is in {outputs.trace}.")
    raise stopped


@contextmanager
def _collecting(errors: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors.append(error)


def _left_trace(path: Path) -> str:
    return (
        f"{path} is the trace of a run that was killed, or that is still going. Rename it to keep "
        "it as a CSV file, or delete it."
    )


def _node(index: int, experiment: Experiment, bench: Bench, health: Health) -> NodeResult:
    program = bench.rig.programs[index]
    convergence = experiment.convergence
    worst = float(convergence.worst[index]) if convergence else -1.0
    result = NodeResult(
        program.node,
        "interpreter",
        None,
        program.numbers,
        program.design_hash,
        settled_error=worst if worst >= 0 else None,
        within_tolerance=not convergence or bool(convergence.shares[index] < 1),
        valid_share=health.valid_share(index),
        dropped=health.dropped(index),
        saturated=health.saturated.get(index, (None,))[0],
        flagged=health.flagged(index),
        share_of_tolerance=float(convergence.shares[index]) if convergence and worst >= 0 else None,
    )
    if not bench.connections:
        return result
    board = bench.connections[index]
    connection = board.node.connection
    return replace(
        result,
        board=connection.hello.board,
        lang=connection.hello.lang,
        port=str(board.port),
        emulated=board.emulated,
        image_sha256=board.image,
        board_option=board.option,
        retries=connection.retries,
        longest_step=board.node.longest_step or None,
    )
