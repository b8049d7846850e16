"""Warnings where a verdict, read alone, would mislead."""

from collections.abc import Iterator

import numpy as np

from duio.sim.verdict import Result
from duio.synthesis.sampled.turns import turns_of, within_a_turn

_ROUNDINGS = 10
"""A tolerance of fewer units in the last place than this is beyond any observer."""


def run_warnings(result: Result, duration: float) -> Iterator[str]:
    """Faults that never came in a run of this length, and causes of failure outside the design."""
    for event in result.events:
        if event.start > duration + result.design.system.period / 2:
            yield (
                f"The {event.what} at t = {event.start:g} s is after the run's end "
                f"({duration:g} s), so it was not tested."
            )
    for part in result.parts:
        if part.name == "convergence" and not part.passed and result.design.stable:
            yield from _unresolved(result, part.figures["tolerance"])
            yield from _far_start(
                result, part.figures["settle"], part.figures["within_tolerance_from"]
            )


def _unresolved(result: Result, tolerance: float) -> Iterator[str]:
    x = within_a_turn(result.history.x, turns_of(result.design.system))
    used = {node.numbers for node in result.nodes}
    peak = np.abs(x[np.isfinite(x)]).max(initial=0.0)
    for numbers in ("float64", "float32"):
        if numbers in used and _ROUNDINGS * float(np.finfo(numbers).eps) * peak > tolerance:
            yield (
                f"The true state reaches {peak:.3g}, where {numbers} cannot resolve the tolerance "
                f"of {tolerance:g}. Shorten the run if the plant is unstable, move its origin, or "
                "widen the tolerance."
            )
            return


def _far_start(result: Result, settle: float, settled: float | None) -> Iterator[str]:
    design, first = (
        result.design,
        np.nan_to_num(result.history.x[:1] - result.design.system.point.x),
    )
    reach = design.sampling.reaching_time(float(np.abs(first).max(initial=0.0)))
    if reach > max(design.settling_time, settle if settled is None else settle / 3):
        yield (
            f"The estimates start at zero, and chi and gamma may need {reach:.2g} s to pull them "
            "to the first state. Raise [design] chi, or check.settle."
        )
