"""The noise and inputs that a design is for: as stated, or else as the scenario suggests."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from duio.error_text import listed
from duio.model import Array, ByName, Plant, Statistics, System, by_name
from duio.scenario import Scenario, Spec, noise_throughout
from duio.synthesis.continuous.structure import cut, pieces, poles_of
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.turns import turns_of, within_a_turn

_VALUES, _SAMPLES = 1_000_000, (4000, 40_000)
"""The scenario is looked at in steps that hold about so many values, within these counts."""
_RESOLUTION = 2.0**-24
"""Of a float32, whose rounding is a noise too."""
_NOISE_SHARE = _PROCESS_SHARE = 1e-3
"""Of an output's swing, and of a state's swing over the plant's typical time."""
_LEAST_SHARE = 1e-6
"""No noise is taken as less than this share of the swing, which float32 could not hold to."""
_SMOOTHNESS = 10.0
"""An input's correlation time, in multiples of one over its angular frequency."""
_PEAK_OVER_RMS = 3.0
"""`input_bound` over the size that is assumed for an input of which nothing else is known."""
_UNHELD = 1.0
"""Time constants of an unstable plant in closed loop, within which its estimates must settle."""
_OFF_AXIS = np.pi / 30
"""The damping added to an input's frequency, so that a resonance gives a finite swing."""


class _Motion(NamedTuple):
    """How the plant moves. A swing is an rms, less what only builds up by drifting."""

    input_size: Array
    input_rate: Array
    rate: float
    state_size: Array
    state_swing: Array
    output_swing: Array
    driven: bool
    state_rms: Array


class Sizes(NamedTuple):
    """Of each state."""

    rms: Array
    """Over the scenario. A state that it leaves at rest gets its swing."""
    at_start: Array


def statistics_for(spec: Spec) -> Statistics:
    """Every value, with a sentence on each kind that the spec leaves out."""
    system, scenario = spec.system, spec.scenario
    settings, plant, motion = system.settings, system.plant, _motion(system, spec.scenario)
    source = "the scenario" if scenario else "input_bound"
    assumed: list[str] = []

    def chosen(key: str, stated: Array, names: tuple[str, ...], guess: Array, why: str) -> Array:
        guess = np.array([float(f"{value:.2g}") for value in guess])
        if (missing := np.isnan(stated)).any():
            pairs = dict(zip(np.compress(missing, names), guess[missing], strict=True))
            values = listed([f"{name} {value:g}" for name, value in pairs.items()], 6)
            if len(set(pairs.values())) == 1 and missing.all():
                values = f"{guess[0]:g}"
            assumed.append(f"{key} = {values}: {why}.")
        return np.where(missing, guess, stated)

    def either(own: ByName | None, run: ByName | None, names: tuple[str, ...]) -> Array:
        """The design's value, or else the scenario's unless that is zero."""
        values, fallback = by_name(own, names), by_name(run or None, names)
        return np.where(np.isnan(values) & (fallback > 0), fallback, values)

    noise = chosen(
        "noise",
        either(
            settings.noise or None,
            noise_throughout(system.nodes, scenario.noise if scenario else 0, spec.faults),
            system.outputs,
        ),
        system.outputs,
        _NOISE_SHARE * motion.output_swing,
        f"0.1% of each output's swing, by {source}",
    )
    size = chosen(
        "input_size",
        by_name(settings.input_size, plant.inputs),
        plant.inputs,
        motion.input_size,
        "the rms in the scenario" if motion.driven else "a third of input_bound",
    )
    time = chosen(
        "input_time",
        by_name(settings.input_time, plant.inputs),
        plant.inputs,
        _SMOOTHNESS / motion.input_rate,
        f"from how fast {'the inputs change in the scenario' if scenario else 'the plant is'}",
    )
    wander = motion.state_swing * math.sqrt(motion.rate)
    process = chosen(
        "process_noise",
        either(settings.process_noise, scenario.process_noise if scenario else 0, plant.states),
        plant.states,
        _PROCESS_SHARE * wander,
        f"0.1% of each state's swing in {1 / motion.rate:.2g} s, by {source}",
    )
    patience = scenario.duration / 2 if scenario else 5 * _SMOOTHNESS / motion.rate
    patience = (spec.check and spec.check.settle) or patience
    closed = system.control or (scenario and scenario.control)
    if closed and (growth := -min(map(system.rate_of, poles_of(plant.A)))) > 1e-6:
        # No command holds the plant until the estimates are valid.
        patience = min(patience, max(_UNHELD / growth, 10 * system.period))
    rounding = _RESOLUTION * motion.state_size
    return Statistics(
        np.max([noise, _LEAST_SHARE * motion.output_swing, np.abs(system.C) @ rounding], axis=0),
        size,
        time,
        np.max([process, _LEAST_SHARE * wander, rounding / math.sqrt(12 * system.period)], axis=0),
        motion.state_size,
        min(spec.faults.longest_delay, system.network.max_delay),
        patience,
        tuple(assumed),
        spec.faults.longest_delay > 0 and any(fault.loss for fault in spec.faults.links),
    )


def state_sizes(spec: Spec, drifting: tuple[int, ...]) -> Sizes:
    """A state that drifts starts where the scenario has it, however far it then goes."""
    motion = _motion(spec.system, spec.scenario)
    first, own = motion.state_size.copy(), list(drifting)
    if spec.scenario:
        first[own] = np.maximum(np.abs(spec.scenario.x0), motion.state_swing)[own]
    return Sizes(motion.state_rms, first)


def _motion(system: System, scenario: Scenario | None) -> _Motion:
    plant, rate = system.plant, _plant_rate(system)
    duration = scenario.duration if scenario else _SMOOTHNESS / rate
    stride = math.ceil(duration / system.period / np.clip(_VALUES / len(plant.A), *_SAMPLES))
    step = stride * system.period
    t = np.arange(max(round(duration / step), 4) + 1, dtype=np.float64) * step
    u = np.zeros((len(t), len(plant.inputs)))
    for k, waveform in enumerate(scenario.inputs if scenario else ()):
        u[:, k] = waveform.sample(t + (step - system.period) / 2)
    size, slope = _rms(u), _rms(np.diff(u, axis=0)) / step
    if scenario:
        random = by_name(scenario.input_size, plant.inputs, 0)
        speed = _SMOOTHNESS / by_name(scenario.input_time, plant.inputs, 1)
        size, slope = np.hypot(size, random), np.hypot(slope, random * speed)
    rates = np.divide(slope, size, out=np.zeros_like(size), where=size > 0)
    if (moving := rates[rates > 0]).size:
        rate = float(np.exp(np.log(moving).mean()))
    # An input that the scenario leaves at rest, as a control law's, is like the largest other.
    driven = bool(size.any())
    size = np.where(size > 0, size, size.max(initial=0) or plant.input_bound / _PEAK_OVER_RMS)
    rates = np.where(rates > 0, rates, rate)
    x0 = scenario.x0 if scenario else np.zeros(len(plant.A))
    x = _response(plant, system.period, stride, x0, u, rate)
    # What the scenario leaves at rest gets its size from a sine on each input.
    probed = _steady(plant, system.period, rates) * size

    def swing(run: Array, amplitudes: NDArray[np.complex128]) -> Array:
        own = np.min([_rms(np.diff(run, k, axis=0)) / (step * rate) ** k for k in range(3)], 0)
        other = np.linalg.norm(amplitudes, axis=1)
        values = np.where(own > 0.01 * other, own, other)
        values = np.where(values > 0, values, _rms(run))
        return np.where(values > 0, values, values.max(initial=0) or 1.0)

    state_swing = swing(x, probed)
    y, y_probed = x @ system.C.T + u[: len(x)] @ system.D.T, system.C @ probed + system.D * size
    turns = turns_of(system)
    x0, x = within_a_turn(x0, turns), within_a_turn(x, turns)
    reach = np.max([np.abs(x0), _rms(x), state_swing, np.abs(turns).sum(axis=1) / 2], axis=0)
    rms = np.where(_rms(x) > 0, _rms(x), state_swing)
    return _Motion(size, rates, rate, reach, state_swing, swing(y, y_probed), driven, rms)


def _plant_rate(system: System) -> float:
    """The geometric mean of the poles' sizes, within what the period can follow."""
    poles = np.abs(poles_of(system.plant.change))
    poles = poles[poles > 1e-6 * poles.max()] / (system.period if system.plant.discrete else 1)
    rate = float(np.exp(np.log(poles).mean())) if poles.size else math.inf
    return min(rate, 0.02 / system.period)


def _steady(plant: Plant, period: float, rates: Array) -> NDArray[np.complex128]:
    """The states' response to a sine on each input. It is taken just off the axis of resonance."""
    response, rounded = (
        np.zeros(plant.B.shape, complex),
        np.array([float(f"{r:.2g}") for r in rates]),
    )
    for piece in pieces(plant.A, plant.B):
        states, inputs = piece.states, piece.columns[0]
        for rate in np.unique(rounded[inputs]):
            s, own = rate * (_OFF_AXIS + 1j), inputs[rounded[inputs] == rate]
            shifted = (np.exp(s * period) if plant.discrete else s) * np.eye(len(states))
            shifted -= cut(plant.A, states, states)
            response[np.ix_(states, own)] = np.linalg.solve(shifted, cut(plant.B, states, own))
    return response


def _response(plant: Plant, period: float, stride: int, x0: Array, u: Array, rate: float) -> Array:
    """The states over a run. That of an unstable plant ends before it has grown tenfold."""
    Ad, Bd = over_ticks(plant, period, stride)
    growth = math.log(max(float(np.abs(poles_of(Ad)).max()), 1.0))
    unstable = growth > 1e-3 * rate * stride * period
    steps = min(len(u), max(5, int(2.3 / growth))) if unstable else len(u)
    x, pushes = np.empty((steps, len(x0))), u @ Bd.T
    x[0] = x0
    step = sparse.csr_array(Ad) if 10 * np.count_nonzero(Ad) < Ad.size else Ad
    for k in range(1, steps):
        x[k] = step @ x[k - 1] + pushes[k - 1]
    return x


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))
