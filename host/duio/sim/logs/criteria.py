"""What a replay must achieve, where the spec does not say."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from duio.model import by_name
from duio.scenario import Check, Scenario, Sine, Waveform
from duio.sim.logs.world import LoggedPlant
from duio.synthesis.design import Design

_SETTLING_TIMES = 3
"""Each takes an error to 1%."""
_MARGIN = 3


@dataclass(frozen=True)
class Criteria:
    """The check, whole."""

    check: Check
    recovery: float
    """Seconds after a gap until the check resumes."""
    note: str
    """Says which values were chosen for the user."""
    norm: float
    """The tolerance as a 2-norm. Of a table, that of the states' own tolerances."""


def criteria(
    design: Design, world: LoggedPlant, settle: float | None, tolerance: float | None
) -> Criteria:
    """From the arguments, or else [check], or else the design and the log."""
    stated, chosen = design.spec.check, []
    warmup = design.programs[0].supervision.warmup * design.system.period
    longest = world.duration / 2
    needed = _SETTLING_TIMES * design.settling_time
    if settle is None:
        start = warmup + design.gains.reaching_time(_first_distance(world))
        settle = stated.settle if stated else _rounded(min(start + needed, longest))
        chosen += [f"settle is {settle:g} s"] * (not stated)
    if tolerance is None and stated is None:
        tolerance = _expected_error(design, world, settle)
        chosen.append(f"the tolerance is {tolerance:g}")
    check = replace(stated or Check(settle, 0.0), settle=settle)
    check = check if tolerance is None else replace(check, tolerance=tolerance)
    limits = by_name(check.tolerance, design.system.plant.states, 0)
    norm = float(np.linalg.norm(limits) if isinstance(check.tolerance, Mapping) else limits[0])
    # What suffices to start from nothing also suffices after a gap.
    recovery = _rounded(min(needed, longest, max(settle, design.settling_time)))
    note = f"With no [check], {' and '.join(chosen)}, to suit the design." * bool(chosen)
    return Criteria(check, recovery if check.recovery is None else check.recovery, note, norm)


def _first_distance(world: LoggedPlant) -> float:
    """How far the first outputs put the state from the estimates, which start at zero."""
    gains = np.linalg.norm(world.system.C, axis=1)
    pairs = zip(world.outputs, gains, strict=True)
    return float(max((abs(c.values[0]) / gain for c, gain in pairs if gain), default=0.0))


def _expected_error(design: Design, world: LoggedPlant, settle: float) -> float:
    """A margin above the design's error with the log's inputs and noise, and never next to none."""
    system, plant = design.system, design.system.plant
    typical = Waveform(sines=(Sine(system.input_rate, 1.0),))
    logged = [world.channels.get(name) for name in plant.inputs]
    inputs = tuple(Waveform(c.t * system.period, c.values) if c else typical for c in logged)
    noise = max(channel.noise for channel in world.outputs)
    scenario = Scenario(world.duration, np.zeros(len(plant.states)), inputs, noise)
    spec = replace(design.spec, scenario=scenario, check=Check(settle, math.inf))
    predicted = replace(design, spec=spec).predicted_error() if design.stable else 0.0
    gains = np.linalg.norm(system.C, axis=1)
    values = [c.values / gain for c, gain in zip(world.outputs, gains, strict=True) if gain]
    swing = min(filter(None, (float(np.ptp(v)) for v in values)), default=0.0)
    size = max(float(np.abs(v).max()) for v in values) or 1.0
    return _rounded(max(_MARGIN * predicted, 0.01 * swing, 1e-5 * size))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
