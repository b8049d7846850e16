"""The warm-up: gains that forget a cold start, and for how long to use them.

Steady gains trust the model, and so forget a bad start slowly. Gains for more process noise, or for
a plant that grows, forget it quickly. They leave an error that the steady ones then finish off.
"""

import math
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from duio.model import Array
from duio.synthesis.covariance import Span, gain, updated
from duio.synthesis.kalman.model import Model

_SHARES = (0.0, 1e-5, 1e-4, 1e-3, 1e-2)
"""The extra noise that is tried for the starting gains. More settles sooner, and is noisier."""
_FASTER = (0.0, 3.0, 10.0, 30.0, 100.0)
"""Multiples of the steady filter's slowest rate."""
_BY_PATIENCE, _SHARE_OF_PATIENCE = 20.0, 0.4
"""Another rate that is tried, and the longest warm-up, by the time that there is to settle."""
_MOST_PER_CROSSING = 0.3
"""The most by which the plant may seem to grow while an update crosses the network."""
_DOUBLINGS = 24
"""A start is followed for at most 2 to this power of ticks."""
_DISLIKE = 0.15
"""The power of the overshoot's square by which a cost grows: fixed point must leave it room."""
_GOOD_ENOUGH = 1.2
"""A gentler start is taken if it costs no more than so many times the best."""


class Start(NamedTuple):
    """Use the gains of `Model.hastened(share, rate)` for so many ticks."""

    rate: float
    share: float
    ticks: int


def plan_start(model: Model, crossing: float) -> Start:
    """Judged on a central filter, by the time integral of the log of its excess variance.

    `crossing` is the seconds in which an update crosses the network.
    """
    stated, n = model.system.assumptions, model.n
    H, R = model.measured_by(range(len(model.system.nodes)))
    steady = updated(model.central, H, R)
    powers, variance = _powers(_tick(model, model).A), np.diag(steady)[:n]
    slowest = -math.log(np.abs(np.linalg.eigvals(powers[0])).max() or 1e-9) / model.system.period
    distance = np.append(stated.state_size, stated.input_size) / model.scale
    rows, lengths = np.vstack([power[:n] for power in powers]), 2.0 ** np.arange(len(powers))

    def cost(excess: Array) -> float:
        left = np.abs(((rows @ excess) * rows).sum(axis=1)).reshape(len(powers), -1)
        return float(lengths @ np.log1p(left / variance).mean(axis=1))

    rates = [times * slowest for times in _FASTER] + [_BY_PATIENCE / stated.patience]
    rates = [max(0.0, min(rate, _MOST_PER_CROSSING / crossing)) for rate in rates]
    longest, costs = _SHARE_OF_PATIENCE * stated.patience / model.system.period, {}
    for rate, share in product(sorted(set(rates)), _SHARES):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            tick = _tick(model.hastened(share, rate), model)
            own, spent, overshoot = tick.settled(), 0.0, 1.0
            for k, power in enumerate(_powers(tick.A) if np.isfinite(own).all() else ()):
                left = (power * distance) @ (power * distance).T
                overshoot = max(overshoot, (np.diag(left) / distance**2)[:n].max())
                excess = own - steady + left
                # No estimate is valid meanwhile, which costs one for each tick.
                spent += 2**k / 2 * (1 + np.log1p(np.abs(np.diag(excess))[:n] / variance).mean())
                if 2 ** (k + 1) > longest or (np.diag(left) <= np.diag(own))[:n].all():
                    costs[Start(rate, share, 2**k)] = (spent + cost(excess)) * overshoot**_DISLIKE
                    break
    good = [start for start in costs if costs[start] <= _GOOD_ENOUGH * min(costs.values())]
    return min(good, default=Start(0.0, 0.0, round(min(longest, 2**_DOUBLINGS))))


def _tick(assumed: Model, true: Model) -> Span:
    """A tick of the central filter that is designed for one model, and run on another."""
    nodes = range(len(true.system.nodes))
    K = gain(assumed.central, *assumed.measured_by(nodes)) * (assumed.scale / true.scale)[:, None]
    H, R = true.measured_by(nodes)
    # Known inputs are measured in each model's own scale.
    K *= np.linalg.norm(assumed.measured_by(nodes)[0] / assumed.scale, axis=1)
    K /= np.maximum(np.linalg.norm(H / true.scale, axis=1), 1e-300)
    return Span(true.F, true.G @ true.G.T).then(Span(np.eye(len(K)) - K @ H, K @ R @ K.T))


def _powers(A: Array) -> list[Array]:
    """A to the power 1, 2, 4 and so on, until nothing is left."""
    powers = [A]
    while len(powers) < _DOUBLINGS and np.abs(powers[-1]).max() > 1e-12:
        powers.append(powers[-1] @ powers[-1])
    return powers
