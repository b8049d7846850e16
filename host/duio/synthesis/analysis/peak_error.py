"""The error that a run of the scenario will settle to, and where that figure cannot be trusted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from duio.error_text import listed
from duio.model import Array
from duio.scenario import RandomSignals, Scenario, Sine, Spec, Waveform, noise_throughout
from duio.synthesis.sampled.clamps import ClampedMap
from duio.synthesis.sampled.error_map import ErrorMap
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.program import Program

_TICKS_MAX = 20_000
"""The longest run that is predicted. It limits the time that a comparison of schemes takes."""
_CLAMPED_UP_TO = 4000
"""Estimates in all: a platoon of 36. Beyond that, the errors are taken as small."""


class Forecast(NamedTuple):
    """The worst node's error 2-norm from `settle` on."""

    error: float
    warnings: tuple[str, ...] = ()


def forecast(
    spec: Spec, sampling: Sampling, programs: Sequence[Program], small: ErrorMap
) -> Forecast:
    """From a cold start, through every clamp. Without a scenario, each input is a typical sine."""
    system = sampling.system
    scenario = spec.scenario or Scenario(
        4 * math.pi,
        np.zeros(len(system.plant.A)),
        (Waveform(sines=(Sine(system.input_rate, 1.0),)),) * len(system.plant.inputs),
        system.settings.noise,
    )
    whole = round(scenario.duration / system.period)
    t = np.arange(min(whole, _TICKS_MAX) + 1, dtype=np.float64) * system.period
    drives = _drives(replace(spec, system=system), scenario, t)
    settle, left_out = spec.check.settle if spec.check else t[-1] / 2, list(_left_out(spec))
    late = whole > _TICKS_MAX and settle > 0.75 * t[-1]
    first = int(np.searchsorted(t, 0.75 * t[-1] if late else min(settle, t[-1])))
    if whole > _TICKS_MAX:
        left_out.append(f"{'the start, and ' * bool(late)}what the inputs do after {t[-1]:g} s")
    if system.held.sum() > _CLAMPED_UP_TO:
        errors, warnings = small.response(*drives), []
        left_out.append("the start and the clamps, as the system is large")
    else:
        clamped = ClampedMap(sampling, programs)
        errors, acting = clamped.response(None if late else scenario.x0, np.hstack(drives), first)
        warnings = list(_saturation(clamped, acting, system.settings.scheme))
    if left_out:
        warnings.append(f"The predicted error leaves out {listed(left_out)}. Simulate to see them.")
    return Forecast(float(errors[first:].max()), tuple(warnings))


def _drives(spec: Spec, scenario: Scenario, t: Array) -> tuple[Array, Array, Array]:
    """The inputs, the sensors' noise, and the process noise."""
    noise = noise_throughout(spec.system.nodes, scenario.noise, spec.faults)
    drives = RandomSignals(spec.system, replace(scenario, noise=noise, seed=0)).draw(len(t))
    for k, waveform in enumerate(scenario.inputs):
        drives[0][:, k] += waveform.sample(t)
    return drives


def _left_out(spec: Spec) -> Iterator[str]:
    faults, scenario = spec.faults, spec.scenario
    if faults.links or faults.reboots or not all(fault.is_noise for fault in faults.sensors):
        yield "the faults"
    if scenario and scenario.plant:
        yield "the true plant's difference from the model"
    if spec.system.control or (scenario and scenario.control):
        yield "the control law's commands"


def _saturation(clamped: ClampedMap, acting: set[str], scheme: str) -> Iterator[str]:
    if acting:
        yield (
            f"The noise, the inputs or the start still saturate {listed(sorted(acting))} once the "
            "run should have settled. Standard deviations hold only inside the clamps. Lower "
            'decay, or try decay = "auto".'
        )
    name, radius = max(clamped.saturated(), key=lambda pair: pair[1], default=("", 0.0))
    if radius > 1 + 1e-9:
        yield (
            f"The {scheme} observer is stable only for small errors: with {name} saturated, they "
            f"grow {radius:.4g} times from one message to the next. A far start or a reboot can "
            "make it diverge. Shorten the period, or try another scheme."
        )
