"""Warnings about fixed point, from the scenario."""

import math
from collections.abc import Iterator
from dataclasses import replace

from duio.error_text import listed
from duio.saved.ranges import growing
from duio.sim.running import Outputs, run, scenario_experiment
from duio.sim.verdict import Result
from duio.synthesis.design import Design
from duio.workflows.setup import host_bench

_WORSE, _OF_TOLERANCE = 3.0, 0.01
"""fixed32 is much worse from so many times float64's error, unless it is this small."""
_TRIAL_MAX = 2_000_000
"""Ticks times nodes times states, up to which code is not made without a trial."""


def range_warnings(design: Design) -> Iterator[str]:
    """One for the states whose ranges hold only for as long as the scenario lasts."""
    if states := growing(design):
        yield (
            f"The fixed32 range of {listed(states)} was taken from a scenario at whose end it was "
            "still growing, so a longer run will saturate. State it in [ranges], or use float32."
        )


def rounding_warnings(result: Result) -> Iterator[str]:
    """One if the run has nodes in fixed32, and would have gone much better in float64."""
    design, error = result.design, result.settled_error
    if not (error and design.stable and any(node.numbers == "fixed32" for node in result.nodes)):
        return
    if any(node.saturated for node in result.nodes):
        return  # The verdict names that cause, whose remedy is the opposite.
    if result.part("convergence").figures["share_of_tolerance"] < _OF_TOLERANCE:
        return
    exact = _trial(design, "float64").settled_error
    if exact is not None and error > _WORSE * exact:
        yield (
            f"fixed32 is much worse than float64 here: the settled error is {error:.3g} against "
            f"{exact:.3g}. Narrow [ranges], lower the gains, or use float32."
        )


def build_warnings(design: Design) -> Iterator[str]:
    """Both kinds, for code that is about to be deployed in fixed32."""
    yield from range_warnings(design)
    spec, size = design.spec, len(design.system.nodes) * len(design.system.plant.A)
    work = spec.scenario.duration / design.system.period * size if spec.scenario else math.inf
    if spec.check and design.stable and work <= _TRIAL_MAX:
        yield from rounding_warnings(_trial(design, "fixed32"))


def with_warnings(result: Result) -> Result:
    """A finished run of the scenario, with both kinds if it used fixed32."""
    if not any(node.numbers == "fixed32" for node in result.nodes):
        return result
    more = (*range_warnings(result.design), *rounding_warnings(result))
    return replace(result, warnings=(*result.warnings, *more))


def _trial(design: Design, numbers: str) -> Result:
    experiment = scenario_experiment(design)
    bench = host_bench(design, experiment.world, numbers)
    return run("simulate", design, experiment, bench, Outputs())
