"""Run a world on a rig to a verdict, and save what was asked for however the run ends."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from duio.errors import BoardError, InputError
from duio.output import check_writable, is_markup, is_trace, replacing
from duio.sim.bench import Bench
from duio.sim.convergence import Convergence, fault_events
from duio.sim.data import Block, Watcher, World
from duio.sim.health import Health, Spacing
from duio.sim.history import Historian
from duio.sim.loop import drive
from duio.sim.plant import SimulatedPlant
from duio.sim.run_warnings import doubts
from duio.sim.trace import TraceWriter
from duio.sim.verdict import NodeResult, Part, Result
from duio.synthesis.design import Design

Progress = Callable[[int, int], None]
"""Called with the ticks done and the ticks in all."""


class Judge(Watcher, Protocol):
    """A watcher that gives a part of the verdict."""

    def part(self) -> Part:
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

    def check(self) -> None:
        """Refuse a path that is not ours to write, before any time is spent."""
        if self.trace:
            check_writable(self.trace, is_trace)
        for path in self.documents:
            check_writable(path, is_markup)


@dataclass(frozen=True)
class Trial:
    """A world, and those who judge a run in it."""

    world: World
    settle: float
    convergence: Convergence | None
    """None where the true state is not known."""
    judges: Sequence[Judge] = ()
    origin: float = 0.0
    """The time that the trace gives to the first tick."""


def scenario_trial(design: Design) -> Trial:
    """The spec's own scenario, faults and check."""
    spec, system = design.spec, design.system
    if spec.scenario is None or spec.check is None:
        table = "[scenario]" if spec.scenario is None else "[check]"
        raise InputError(
            f"{spec.path or 'The spec'} has no {table}, which a run needs. `duio init` shows one. "
            "To run a saved design, give the spec and add --design."
        )
    control = spec.scenario.control
    return Trial(
        SimulatedPlant(design.sampling, spec.scenario, spec.faults.sensors),
        spec.check.settle,
        Convergence(system, spec.check, fault_events(system, spec.faults)),
        [Spacing(control, spec.check)] if control else [],
    )


class _Ticker:
    def __init__(self, progress: Progress, ticks: int) -> None:
        self._progress, self._ticks, self._done = progress, ticks, 0

    def see(self, block: Block) -> None:
        self._done += len(block)
        self._progress(self._done, self._ticks)


def run(command: str, design: Design, trial: Trial, bench: Bench, outputs: Outputs) -> Result:
    """If a board fails or the user interrupts, the outputs are saved before the error goes on."""
    system, world, rig = design.system, trial.world, bench.rig
    health, historian = Health(system, rig.programs, trial.settle), Historian(system, world.ticks)
    judges = [*filter(None, [trial.convergence]), *trial.judges]
    watchers: list[Watcher] = [health, historian, *judges]
    if outputs.progress:
        watchers.append(_Ticker(outputs.progress, world.ticks))
    if outputs.warn:
        for warning in bench.warnings:
            outputs.warn(warning)
    stopped: BaseException | None = None
    with ExitStack() as stack:
        if outputs.trace:
            file = stack.enter_context(replacing(outputs.trace, is_trace))
            watchers.insert(0, TraceWriter(file, system, trial.origin))
        started = time.perf_counter()
        try:
            drive(world, rig, watchers, bench.block_ticks)
        except (BoardError, KeyboardInterrupt) as error:
            stopped = error
        seconds = time.perf_counter() - started
    parts = [judge.part() for judge in judges] + bench.parts() + health.parts()
    if stopped is not None:
        done = f"The run stopped after {health.ticks} of {world.ticks} ticks."
        parts.insert(0, Part("completion", False, f"{done} {stopped or ''}".strip()))
    result = Result(
        command,
        design,
        tuple(parts),
        tuple(_node(k, trial, bench, health) for k in range(len(system.nodes))),
        trial.convergence.events() if trial.convergence else (),
        (*bench.warnings, *health.warnings()),
        health.ticks,
        seconds,
        *rig.messages(),
        bench.pacer.timing() if bench.pacer else None,
        historian.history(),
        outputs.trace,
    )
    if stopped is None:
        doubted = doubts(result, (world.ticks - 1) * system.period)
        result = replace(result, warnings=(*result.warnings, *doubted))
    for path, write in outputs.documents.items():
        write(result, path)
    if stopped is None:
        return result
    if outputs.trace:
        stopped.add_note(f"The trace so far, {health.ticks} ticks, is in {outputs.trace}.")
    raise stopped


def _node(index: int, trial: Trial, bench: Bench, health: Health) -> NodeResult:
    program = bench.rig.programs[index]
    worst = float(trial.convergence.worst[index]) if trial.convergence else -1.0
    result = NodeResult(
        program.node,
        "interpreter",
        None,
        program.numbers,
        program.design_hash,
        settled_error=worst if worst >= 0 else None,
        valid_share=health.valid_share(index),
        dropped=health.dropped(index),
        saturated=health.saturated.get(index, (None,))[0],
    )
    if not bench.seats:
        return result
    seat = bench.seats[index]
    connection = seat.node.connection
    return replace(
        result,
        board=connection.hello.board,
        lang=connection.hello.lang,
        port=str(seat.port),
        emulated=seat.emulated,
        retries=connection.retries,
        longest_step=seat.node.longest_step or None,
    )
