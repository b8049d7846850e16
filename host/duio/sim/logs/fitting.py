"""Fit the noise settings, and a platoon's lags, to a log: Fisher scoring on their logarithms."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from duio.error_text import listed
from duio.errors import InputError
from duio.model import Array, Flags, System
from duio.sim.logs.likelihood import Evidence, Fit, cost, weight
from duio.spec.logs.log import Log
from duio.synthesis.continuous.structure import parts
from duio.synthesis.kalman.model import model_of

_BLOCKS, _HELD_OUT = 16, 4
"""The samples are cut into so many stretches, of which every fourth is left to judge the fit."""
_LEAST_SAMPLES = 40
"""An output with fewer keeps its stated noise."""
_MOST_TERMS = 150_000
"""Innovations from which the curvature is taken. More cost memory, and only shape the steps."""
_ROUNDS, _ENOUGH = 40, 0.05
"""The search ends after so many steps, or when one gains less log-likelihood for each value."""
_NUDGE, _LONGEST_STEP = 1e-4, 1.5
"""In logarithms: the difference that gives a slope, and the most that one step may move."""
_PRIOR = 2.0
"""The deviation of each logarithm from its first guess, which decides what the log cannot."""
_LEAST_NOISE = 0.1
"""Of the innovation's deviation. Less changes no estimate, and magnifies rounding."""
_LAGS = (0.02, 5.0)
"""Seconds between which a vehicle's lag is looked for."""
_FAILED = (np.linalg.LinAlgError, FloatingPointError, ValueError)


class Score(NamedTuple):
    """One output on the samples that were held out."""

    rms: float
    """Of the innovation, without the worst 1%."""
    ratio: float
    """Its usual size over the size that the settings predict: near one is right."""
    cost: float
    """The mean negative log likelihood, less a constant."""


@dataclass
class Fitted:
    """The settings by key and name, and the scores before and after by output."""

    settings: dict[str, dict[str, float]] = field(default_factory=dict)
    scores: dict[str, tuple[Score, Score]] = field(default_factory=dict)
    unfitted: list[str] = field(default_factory=list)
    """The outputs with too few samples."""


def fit_log(system: System, log: Log, lags: bool, progress: Callable[[int, int], None]) -> Fitted:
    """Each independent part by itself. `system` has the statistics to start from."""
    fitted, every = Fitted(), parts(system)
    rolling = [f"v{k + 1}" if system.is_platoon else None for k in range(len(system.nodes))]
    for number, states in enumerate(every):
        if not (part := system.part(states)[0]).outputs:
            continue
        evidence = Evidence(part, log, rolling)
        if evidence.scored.sum(axis=0).max() < _LEAST_SAMPLES:
            fitted.unfitted += part.outputs
            continue
        try:
            with np.errstate(all="raise", under="ignore"):
                problem = _Problem(evidence, lags)
                for done in problem.rounds():
                    progress(number * _ROUNDS + done, len(every) * _ROUNDS)
                problem.report(fitted)
        except _FAILED:
            raise InputError(
                f"{log.name}: no noise can be fitted to {listed(part.outputs)}. Check their "
                "columns and units, and that the plant is detectable from them."
            ) from None
    if not fitted.scores:
        raise InputError(
            f"{log.name}: is too short to fit. It takes at least {_LEAST_SAMPLES + 20} samples in "
            "which the outputs change, and a thousand are better."
        )
    return fitted


class _Problem:
    """One part's values: noise, input_size, input_time, process_noise, and then any lags."""

    def __init__(self, evidence: Evidence, lags: bool) -> None:
        self._evidence, system = evidence, evidence.system
        plant, scored = system.plant, evidence.scored
        self._lagging = [k for k, name in enumerate(plant.states) if lags and name[0] == "a"]
        self._names = {
            "noise": system.outputs,
            "input_size": plant.inputs,
            "input_time": plant.inputs,
            "process_noise": plant.states,
            "tau": tuple(plant.states[k] for k in self._lagging),
        }
        self._cuts = np.cumsum([len(names) for names in self._names.values()])[:-1]
        block = np.cumsum(scored, axis=0) * _BLOCKS // (scored.sum(axis=0) + 1)
        self._held: Flags = scored & (block % _HELD_OUT == _HELD_OUT - 2)
        self._used: Flags = scored & ~self._held
        self._first, self._low, self._high = self._guess()
        self._values = self._first

    def _guess(self) -> tuple[Array, Array, Array]:
        """Logarithms to start from, at which every setting has some effect; and their bounds."""
        evidence, system = self._evidence, self._evidence.system
        stated, h, bound = system.assumptions, system.period, system.plant.input_bound
        resolved = 2.0**-23 * np.abs(evidence.y).max(axis=0)
        rough = np.array([channel.noise for channel in evidence.world.outputs])
        noise = np.maximum(np.where(rough > 0, rough, stated.noise), resolved)
        size, time = (
            np.minimum(stated.input_size, bound / 10),
            np.minimum(stated.input_time, 30 * h),
        )
        known = np.isin(np.arange(len(size)), evidence.known)
        if known.any():  # Their own samples tell, by their moments.
            size[known] = np.maximum(np.sqrt(np.mean(evidence.u**2, axis=0)), 1e-3 * bound)
            change = np.mean(np.diff(evidence.u, axis=0) ** 2, axis=0) / (2 * size[known] ** 2)
            time[known] = -h / np.log1p(-np.clip(change, 1e-4, 0.6))
        trial = replace(stated, noise=noise, input_size=size, input_time=time)
        error = model_of(replace(system, statistics=trial)).evened().scale[: len(system.plant.A)]
        process, tau = 0.1 * error / math.sqrt(h), -1 / system.plant.A[self._lagging, self._lagging]
        first = np.log(np.hstack([noise, size, time, process, tau]))
        low = [
            np.maximum(resolved, 1e-4 * noise),
            np.where(known, size, 1e-4 * size),
            np.where(known, time, h),
        ]
        high = [1e3 * noise, np.where(known, size, bound), np.where(known, time, 1e4 * h)]
        low += [1e-4 * process, np.minimum(tau, _LAGS[0])]
        high += [1e4 * process, np.maximum(tau, _LAGS[1])]
        return first, np.log(np.hstack(low)), np.log(np.hstack(high))

    def _fit(self, values: Array) -> Fit:
        system, (noise, size, time, process, tau) = (
            self._evidence.system,
            np.split(np.exp(values), self._cuts),
        )
        stated = replace(
            system.assumptions, noise=noise, input_size=size, input_time=time, process_noise=process
        )
        rows, plant = np.ones((len(process), 1)), system.plant
        rows[self._lagging, 0] = -1 / (plant.A[self._lagging, self._lagging] * tau)
        plant = replace(plant, A=plant.A * rows, B=plant.B * rows)
        return self._evidence.fit(replace(system, plant=plant, statistics=stated))

    def _cost(self, values: Array) -> float:
        try:
            fit = self._fit(values)
        except _FAILED:
            return math.inf
        prior = np.square((values - self._first) / _PRIOR).sum() / 2
        return float(
            cost(fit.z[self._used]).sum() + self._used.sum(axis=0) @ np.log(fit.own_spread) + prior
        )

    def _slope_and_curvature(self, free: np.ndarray) -> tuple[Array, Array]:
        fit, counts = self._fit(self._values), self._used.sum(axis=0)
        z, every = fit.z[self._used], math.ceil(counts.sum() / _MOST_TERMS)
        root, slope, changes, widenings = np.sqrt(weight(z)), [], [], []
        for k in free:
            nudged = self._fit(self._values + _NUDGE * (np.arange(len(self._values)) == k))
            change = root * (nudged.z[self._used] - z) / _NUDGE
            widenings.append(np.log(nudged.own_spread / fit.own_spread) / _NUDGE)
            slope.append(change @ (root * z) + counts @ widenings[-1])
            changes.append(change[::every].copy())
        dz, dl = np.array(changes), np.array(widenings)
        curvature = (
            0.7 * every * dz @ dz.T + 0.5 * (dl * counts) @ dl.T + np.eye(len(free)) / _PRIOR**2
        )
        return np.array(slope) + (self._values - self._first)[free] / _PRIOR**2, curvature

    def rounds(self) -> Iterator[int]:
        """Improve the values until that no longer pays. Gives the number of each round."""
        free, best, damping = np.flatnonzero(self._low < self._high), self._cost(self._values), 1.0
        for done in range(_ROUNDS):
            yield done
            (slope, curvature), now, before = self._slope_and_curvature(free), self._values, best
            inside = ~np.where(
                slope > 0, now[free] <= self._low[free], now[free] >= self._high[free]
            )
            for _ in range(10):
                damped = curvature[np.ix_(inside, inside)] + damping * np.eye(inside.sum())
                trial = now.copy()
                trial[free[inside]] -= np.clip(
                    np.linalg.solve(damped, slope[inside]), -_LONGEST_STEP, _LONGEST_STEP
                )
                if (tried := self._cost(trial := np.clip(trial, self._low, self._high))) < best:
                    self._values, best, damping = trial, tried, damping / 4
                    break
                damping = 6 * damping + 0.1
            if before - best < _ENOUGH * len(free):
                break

    def report(self, fitted: Fitted) -> None:
        """Add the values, rounded as they will be written, and their scores."""
        values, outputs = self._values.copy(), self._names["noise"]
        least = np.log(_LEAST_NOISE * self._fit(values).spread)
        values[: len(outputs)] = np.maximum(values[: len(outputs)], least)
        rounded = np.array([float(f"{value:.3g}") for value in np.exp(values)])
        for (key, names), own in zip(
            self._names.items(), np.split(rounded, self._cuts), strict=True
        ):
            fitted.settings.setdefault(key, {}).update(zip(names, own.tolist(), strict=True))
        fits = self._evidence.fit(self._evidence.system), self._fit(np.log(rounded))
        for k, (name, held) in enumerate(zip(outputs, self._held.T, strict=True)):
            if self._evidence.scored[:, k].sum() < _LEAST_SAMPLES:
                fitted.unfitted.append(name)
            else:
                fitted.scores[name] = _score(fits[0], held, k), _score(fits[1], held, k)


def _score(fit: Fit, held: Flags, output: int) -> Score:
    sizes = np.sort(np.abs(fit.innovation[held, output]))
    rms = math.sqrt(np.mean(sizes[: math.ceil(0.99 * len(sizes))] ** 2))
    ratio = float(np.median(sizes) / 0.6745 / fit.spread[output])
    return Score(
        rms, ratio, float(cost(fit.z[held, output]).mean() + np.log(fit.own_spread[output]))
    )
