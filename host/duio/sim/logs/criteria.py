"""What a replay must achieve, where the spec does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from duio.model import by_name
from duio.scenario import Check
from duio.sim.logs.world import LoggedPlant
from duio.synthesis.assumed_noise import statistics_for
from duio.synthesis.design import Design

_SETTLING_TIMES = 3
"""Each takes an error to 1%."""
_MARGIN = 3
"""The default tolerance over the predicted error, as a log is rougher than a scenario."""
_GLITCH_SECONDS, _GLITCH_SAMPLES, _GLITCH_SHARE = 10.0, 20, 0.2
"""A sensor's fault is a glitch up to the longer of the first two, and that share of the log."""


@dataclass(frozen=True)
class Criteria:
    """The check, whole."""

    check: Check
    recovery: float
    """Seconds after a gap until the check resumes."""
    longest_recovery: float
    """A long gap may take twice its own length to be forgotten, up to this."""
    note: str
    """Says which values were chosen for the user."""
    norm: float
    """The tolerance as a 2-norm. Of a table, that of the states' own tolerances."""
    stated: bool
    """Whether the tolerance is the user's."""
    glitch: float
    """Seconds up to which a sensor's fault is only a warning."""


def criteria(
    design: Design, world: LoggedPlant, settle: float | None, tolerance: float | None
) -> Criteria:
    """From the arguments, or else [check], or else the design. No log widens the tolerance."""
    stated, chosen = design.spec.check, []
    warmup = design.programs[0].supervision.warmup * design.system.period
    longest = world.duration / 2
    needed = slowest = _SETTLING_TIMES * design.settling_time
    if not design.paper:  # The slowest modes of a Kalman filter show in no output.
        needed = min(needed, warmup)
    if settle is None:
        start = warmup + design.sampling.reaching_time(_first_distance(world))
        settle = stated.settle if stated else _rounded(min(start + needed, longest))
        chosen += [f"settle is {settle:g} s"] * (not stated)
    if not (own := tolerance is not None or stated is not None):
        tolerance = _expected_error(design)
        chosen += [f"the tolerance is {tolerance:g}"] * (not world.unlogged)
    check = replace(stated or Check(settle, 0.0), settle=settle)
    check = check if tolerance is None else replace(check, tolerance=tolerance)
    limits = by_name(check.tolerance, design.system.plant.states, 0)
    norm = float(np.linalg.norm(limits) if isinstance(check.tolerance, Mapping) else limits[0])
    # What suffices to start from nothing also suffices after a gap.
    recovery = _rounded(min(needed, longest, max(settle, design.settling_time)))
    note = f"With no [check], {' and '.join(chosen)}, to suit the design." * bool(chosen)
    spacing = max(1.0, min(c.usual for c in world.outputs)) * design.system.period
    glitch = min(
        max(_GLITCH_SECONDS, _GLITCH_SAMPLES * spacing), _GLITCH_SHARE * (world.duration - settle)
    )
    glitch = world.log.table.glitch or max(_rounded(glitch), design.system.period)
    if check.recovery is not None:
        recovery = check.recovery
    most = recovery if check.recovery is not None or needed == slowest else slowest
    return Criteria(check, recovery, max(most, recovery), note, norm, own, glitch)


def _first_distance(world: LoggedPlant) -> float:
    """How far the first outputs put the state from the estimates, which start at zero."""
    gains = np.linalg.norm(world.system.C, axis=1)
    pairs = zip(world.outputs, gains, strict=True)
    return float(max((abs(c.values[0]) / gain for c, gain in pairs if gain), default=0.0))


def _expected_error(design: Design) -> float:
    """A margin above the predicted error, and never next to none."""
    system = design.system
    noise, gains = (
        (system.statistics or statistics_for(design.spec)).noise,
        np.linalg.norm(system.C, axis=1),
    )
    least = min((own / gain for own, gain in zip(noise, gains, strict=True) if gain), default=1.0)
    return _rounded(max(_MARGIN * (design.predicted_error() if design.stable else 0.0), 10 * least))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
