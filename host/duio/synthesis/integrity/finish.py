"""From a scheme's plain programs to those that a node runs."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from duio.errors import DesignError
from duio.scenario import Spec
from duio.synthesis.analysis.deviations import is_small
from duio.synthesis.assumed_noise import state_sizes, statistics_for
from duio.synthesis.control.actuators import with_actuators
from duio.synthesis.control.step import with_control
from duio.synthesis.integrity import tether, worst_case
from duio.synthesis.real_signals import for_real_signals
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.sampled.spread import Spread
from duio.synthesis.schemes import step_programs
from duio.synthesis.schemes.kalman import Designed
from duio_codegen.builder import Builder, Term
from duio_codegen.program import Program

_SPREADS: WeakKeyDictionary[Sampling, Spread] = WeakKeyDictionary()


def kalman_spread(sampling: Designed) -> Spread:
    """With the stated delay, unless the messages on their way make the system too large."""
    if sampling not in _SPREADS:
        system, programs = sampling.system, step_programs(sampling)
        noted = list(map(tether.noted, programs))
        for late in dict.fromkeys([round(system.assumptions.delay / system.period), 0]):
            # The cache must not keep its key alive.
            _SPREADS[sampling] = Spread(
                replace(sampling), programs, system.assumptions, noted, late
            )
            if _SPREADS[sampling].is_finite:
                break
    return _SPREADS[sampling]


def gates(sampling: Sampling, sigmas: float) -> tuple[np.ndarray, ...]:
    """By node and output: so many deviations, beyond what inputs within their bound can do."""
    system, programs = sampling.system, step_programs(sampling)
    spread = Spread(sampling, programs, system.assumptions, [["miss"]] * len(programs))
    if not spread.is_finite:
        raise DesignError(
            "design.gate needs the innovations' standard deviations, and the system is too large "
            "or too slow to find them. Remove gate."
        )
    found = zip(spread.worst_deviations(), spread.peaks(), strict=True)
    return tuple(
        sigmas * own["miss"] + system.plant.input_bound * peak["miss"] for own, peak in found
    )


def finished(spec: Spec, sampling: Sampling, radius: float) -> tuple[Program, ...]:
    """With bounds, estimates of the outputs and stated ranges; and for kalman, the tether."""
    plain = step_programs(sampling)
    if not isinstance(sampling, Designed):
        spread = _paper_spread(spec, sampling) if radius < 1 and is_small(spec.system) else None
        programs = worst_case.with_bounds(sampling, plain, spread, radius)
    elif radius < 1 and (spread := kalman_spread(sampling)).is_finite:
        network = tether.TetheredNetwork(
            sampling, plain, spread, radius, state_sizes(spec, sampling.drifting)
        )
        programs = list(map(network.program, range(len(plain))))
    else:
        programs = worst_case.with_bounds(sampling, plain, None, radius)
    programs = [_with_ranges(spec, _with_outputs(sampling, program)) for program in programs]
    system = sampling.system
    programs = [with_control(system, with_actuators(system, program)) for program in programs]
    return tuple(for_real_signals(system, programs))


def _paper_spread(spec: Spec, sampling: Sampling) -> Spread | None:
    """Of the scenario only its noise counts, so that boards serve other runs as they are."""
    system, programs = sampling.system, step_programs(sampling)
    if spec.scenario and system.settings.process_noise is None:
        system = replace(
            system, settings=replace(system.settings, process_noise=spec.scenario.process_noise)
        )
    stated = statistics_for(replace(spec, system=system, scenario=None, check=None))
    stated = replace(stated, input_size=0 * stated.input_size)
    spread = Spread(sampling, programs, stated, list(map(worst_case.noted, programs)))
    return spread if spread.is_finite else None


def _with_outputs(sampling: Sampling, program: Program) -> Program:
    system, k, builder = sampling.system, program.index, Builder()
    builder.signals = {
        **program.signals,
        "yhat": replace(program.signals["y"], name="yhat", role="output"),
    }
    node, D = system.nodes[k], system.feedthrough(k)
    terms = (
        Term("x", node.C[:, program.states]),
        Term("u", D[:, node.known]),
        Term("uhat", D[:, system.unknown(k)]),
    )
    op = builder.combine("yhat", "yhat = C xhat" + " + D u" * bool(D.any()), *terms)
    return replace(program, signals=builder.signals, ops=(*program.ops, op))


def _with_ranges(spec: Spec, program: Program) -> Program:
    """The range of a position that wraps is one of differences, and says nothing of a reading."""
    guard, C = program.supervision.guard, spec.system.nodes[program.index].C
    labels = program.signals["y"].labels + program.signals["u"].labels
    ranges = np.array([spec.ranges.get(label, 0.0) for label in labels])
    ranges[: len(C)] *= C[:, program.states[list(program.drifting)]].sum(axis=1) == 0
    if guard is None or not ranges.any():
        return program
    guard = replace(guard, ranges=tuple(ranges.tolist()))
    return replace(program, supervision=replace(program.supervision, guard=guard))
