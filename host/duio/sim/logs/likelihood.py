"""How well noise settings explain a log: by the innovations of one central Kalman filter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from duio.model import Array, Flags, System
from duio.sim.logs.world import LoggedPlant
from duio.spec.logs.log import Log
from duio.synthesis.covariance import gain, recursion
from duio.synthesis.kalman.model import model_of

_FREEDOM, _SCALE = 4.0, 0.83
"""Of the Student-t distribution. At this scale, Gaussian noise is fitted at its own size."""
_SETTLE, _STILL, _ROLLING = 20, 21, 0.5
"""Samples after a start or a gap; equal samples that are a standstill; m/s that are none."""
_TICKS_MAX = 200_000


def cost(z: Array) -> Array:
    """The negative log likelihood of whitened innovations, less a constant."""
    return np.asarray((_FREEDOM + 1) / 2 * np.log1p(z**2 / (_FREEDOM * _SCALE**2)))


def weight(z: Array) -> Array:
    """The slope of that cost, over z."""
    return np.asarray((_FREEDOM + 1) / (_FREEDOM * _SCALE**2 + z**2))


class Fit(NamedTuple):
    """By tick and output: the innovation, and the same whitened. Then their deviations."""

    innovation: Array
    z: Array
    spread: Array
    own_spread: Array
    """Given the outputs before it, which whitening takes out."""


class Evidence:
    """One independent part's samples, at the rate of its slowest output."""

    def __init__(self, part: System, log: Log, rolling: list[str | None]) -> None:
        slowest = max(min(log.channels[name].usual, 1e9) for name in part.outputs)
        stride = 1 if part.plant.discrete else max(round(slowest / part.period), 1)
        self.system = replace(part, period=stride * part.period)
        self.world = world = LoggedPlant(self.system, log, causal=True)
        data = world.stimulus(0, min(world.ticks, _TICKS_MAX))
        self.known = part.known
        self.u, self.y, ticks = (
            data.acting[:, self.known],
            data.y,
            np.arange(len(data), dtype=float),
        )
        # What is missing is filled in, so that the gain is constant, and is not scored.
        self.scored: Flags = data.present & np.roll(data.present, 1, axis=0)
        for y, present in zip(self.y.T, data.present.T, strict=True):
            y[:] = np.interp(ticks, ticks[present], y[present]) if present.any() else y
        self.scored &= maximum_filter1d(self.y, _STILL, 0) > minimum_filter1d(self.y, _STILL, 0)
        self.scored[:_SETTLE] = False
        for node, span, speed in zip(part.nodes, part.spans, rolling, strict=True):
            for start, end in np.rint(world.gaps(node) / self.system.period).astype(int):
                self.scored[max(start, 0) : end + min(_SETTLE, end - start), span] = False
            if speed in world.channels:
                parked = np.abs(world.channels[speed].interpolated(ticks)[0]) < _ROLLING
                self.scored[parked, span] = False

    def fit(self, system: System) -> Fit:
        """For this part with other statistics or another plant."""
        model, known, noise = model_of(system), len(self.known), system.assumptions.noise
        H, R = model.measured_by(range(len(system.nodes)))
        order = np.roll(np.arange(len(H)), known)  # The outputs are whitened given the inputs.
        H, R, P = H[order], R[np.ix_(order, order)], model.central
        y = np.hstack([self.u / model.scale[model.n :][self.known], self.y / noise])
        pull = model.F @ gain(P, H, R)
        first = np.linalg.lstsq(H, y[0], rcond=None)[0]
        z = recursion(model.F - pull @ H, np.vstack([first, y[:-1] @ pull.T]))
        innovation, S = y - z @ H.T, H @ P @ H.T + R
        root = np.linalg.cholesky(S)
        whitened = innovation @ solve_triangular(root, np.eye(len(S)), lower=True).T
        spread, own = (values[known:] * noise for values in (np.sqrt(np.diag(S)), np.diag(root)))
        return Fit(innovation[:, known:] * noise, whitened[:, known:], spread, own)
