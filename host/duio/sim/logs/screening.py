"""Each reading of a log against its prediction, by a Kalman filter that leaves outliers out.

The nodes' constant gains follow a bad reading, and then take long to come back. This filter coasts
instead, and its covariance grows meanwhile, so it can tell when the sensor itself is back.
"""

from dataclasses import replace

import numpy as np

from duio.model import Array, Flags, System
from duio.sim.logs.world import LoggedPlant
from duio.synthesis.covariance import gain, recursion
from duio.synthesis.kalman.model import Model, model_of, models_of

WILD = 6.0
"""Standard deviations, beyond which a reading is an outlier."""
_MANOEUVRE, _MANOEUVRE_TICKS = 10, 30
"""With no sensor at fault, inputs may be so many times their stated size, and change so soon."""
_SLIP, _COASTING_SLIP = 0.01, 0.02
"""The part of a change that time stamps and scales may get wrong: in a tick, and while left out."""
_TOGETHER = 60
"""States and inputs up to which one filter for all parts is quicker than one for each."""
_UNKNOWN = 1e8
"""The variance at the start: large enough to be forgotten, and small enough for float64."""
_CALM_TICKS, _STRETCH_MAX, _ALIKE = 32, 4096, 1.1
"""After so many sound ticks the gains are held, for up to so many, while the noise is so alike."""


def screened(system: System, world: LoggedPlant, settle: float, glitch: float) -> Array:
    """By tick and output, the innovation over its standard deviation; NaN without a sample.

    An outlier is believed once it has lasted beyond `glitch`, and sooner before `settle`.
    """
    stated, h = system.assumptions, system.period
    usual = np.maximum(stated.input_size, system.plant.input_bound / 3)
    size = np.minimum(_MANOEUVRE * stated.input_size, usual)
    # At that pace they may wander as far as their bound, or coasting would lose them.
    time = np.minimum(stated.input_time, _MANOEUVRE_TICKS * h) * (usual / size) ** 2
    rough = replace(stated, input_size=usual, input_time=time)
    system = replace(system, statistics=rough)
    z = np.full((world.ticks, len(system.outputs)), np.nan)
    for model in (
        [model_of(system)] if sum(system.plant.B.shape) <= _TOGETHER else models_of(system)
    ):
        if model.outputs:
            own = _Filter(model.evened(), world)
            z[:, model.outputs] = own.run(round(settle / h), glitch / h)
    return z


class _Filter:
    """The known inputs are measurements too, which are never doubted."""

    def __init__(self, model: Model, world: LoggedPlant) -> None:
        system, ticks = model.system, np.arange(world.ticks, dtype=float)
        self._model, self._outputs = model, len(system.outputs)
        self._H, self._R = model.measured_by(range(len(system.nodes)))
        columns = []
        for name, noise in zip(system.outputs, system.assumptions.noise, strict=True):
            values, new = world.channels[name].arrived(ticks)
            columns.append(np.where(new, values / noise, np.nan))
        for k in system.known:
            channel = world.channels[system.plant.inputs[k]]
            applied = np.append(np.nan, channel.held(ticks)[:-1]) / model.scale[model.n + k]
            for start, end in channel.gaps(world.ticks - 1, held=True):
                applied[max(int(start), 0) + 1 : max(int(end) + 2, 0)] = np.nan
            columns.append(applied)
        self._y = np.column_stack(columns)
        first = np.nan_to_num(self._y[np.isfinite(self._y).argmax(axis=0), np.arange(len(columns))])
        size = np.maximum(np.linalg.norm(self._H, axis=1), 1e-300)
        self._z = np.linalg.lstsq(self._H / size[:, None], first / size, rcond=None)[0]
        self._P = _UNKNOWN * np.eye(len(model.F))

    def run(self, settle: int, patience: float) -> Array:
        model, p = self._model, self._outputs
        F, Q, H = model.F, model.G @ model.G.T, self._H[:p]
        scores, diagonal = np.full((len(self._y), p), np.nan), np.diag_indices(model.n)
        since, coasted, inputs = np.full(p, np.inf), np.zeros(p), np.arange(len(self._H)) >= p
        tick = calm = 0
        with np.errstate(invalid="ignore"):
            while tick < len(self._y):
                y, before = self._y[tick], self._z
                there = ~np.isnan(y)
                self._z, self._P = F @ before, F @ self._P @ F.T + Q
                self._P[diagonal] += (_SLIP * (self._z - before)[: model.n]) ** 2
                change = np.abs(H[:, : model.n] @ (self._z - before)[: model.n])
                coasted += change
                first = self._update(y, there & inputs, np.zeros(0))
                miss, noise = y[:p] - H @ self._z, 1 + (_SLIP * change) ** 2
                spread = np.sqrt(((H @ self._P) * H).sum(axis=1) + noise)
                slack = _COASTING_SLIP * coasted * (since < tick) / WILD
                scores[tick] = miss / (spread + slack)
                out = np.abs(scores[tick]) > WILD
                since = np.where(out, np.minimum(since, tick), np.where(there[:p], np.inf, since))
                believed = out & (tick - since > np.where(since < settle / 2, settle / 4, patience))
                # Whatever is beyond the usual, the estimate takes as a step of this output alone.
                for k in np.flatnonzero(there[:p] & (believed | (~out & (slack > 0)))):
                    along = H[k] / max(H[k] @ H[k], 1e-300)
                    self._P += 100 * miss[k] ** 2 * np.outer(along, along)
                there[:p] &= ~out | believed
                since[believed], coasted[there[:p]] = np.inf, 0
                second = self._update(y, there & ~inputs, noise[there[:p]])
                sound = there.all() and not out.any() and not slack.any()
                tick, calm = tick + 1, (calm + 1) * sound
                if calm and calm % _CALM_TICKS == 0:
                    rows = slice(tick, tick + min(calm // 2, _STRETCH_MAX))
                    held = self._stretch(self._y[rows], first, second, spread, noise)
                    scores[tick : tick + len(held)] = held
                    tick, calm = tick + len(held), calm + len(held) // _CALM_TICKS * _CALM_TICKS
        return scores

    def _stretch(self, y: Array, first: Array, second: Array, spread: Array, noise: Array) -> Array:
        """The scores of many ticks at once, with the last gains, up to the first that differs."""
        F, p, n = self._model.F, self._outputs, self._model.n
        H, identity = self._H[:p], np.eye(len(F))
        y = y[: np.append(~np.isfinite(y).all(axis=1), True).argmax()]
        ahead, after = (identity - first @ self._H[p:]) @ F, identity - second @ H
        given = y[:, p:] @ first.T
        z = recursion(after @ ahead, np.vstack([self._z, given @ after.T + y[:, :p] @ second.T]))
        scores = (y[:, :p] - (z[:-1] @ ahead.T + given) @ H.T) / spread
        ratio = (1 + (_SLIP * (z[:-1] @ (F - identity).T)[:, :n] @ H[:, :n].T) ** 2) / noise
        alike = (np.abs(scores) <= WILD) & (ratio < _ALIKE) & (ratio > 1 / _ALIKE)
        self._z = z[count := int(np.append(alike.all(axis=1), False).argmin())]
        return np.asarray(scores[:count])

    def _update(self, y: Array, rows: Flags, noise: Array) -> Array:
        """Take those measurements, and give their gain."""
        K = np.zeros((len(self._z), 0))
        if rows.any():
            H, R = self._H[rows], np.diag(noise if noise.size else self._R.diagonal()[rows])
            K = gain(self._P, H, R)
            kept = np.eye(len(K)) - K @ H
            self._z = self._z + K @ (y[rows] - H @ self._z)
            self._P = kept @ self._P @ kept.T + K @ R @ K.T
        return K
