"""The paper's platoon controller, on each vehicle's own estimates."""

import numpy as np

from duio.model import Array, Flags, System
from duio.scenario import PlatoonControl
from duio.sim.data import Block


class PlatoonLaw:
    """u_i = uhat_(i-1) + the sum over vehicles j ahead of ks (gap error) + kv dv + ka da.

    With `estimates` or a horizon, a vehicle leaves out the terms whose states it does not want.
    """

    def __init__(self, system: System, control: PlatoonControl) -> None:
        self._control, self._bound = control, system.plant.input_bound
        self._engage = control.engage - system.period / 2
        self._cars = np.arange(len(system.nodes))
        self._places = np.maximum(self._cars[:, None] - self._cars, 0)
        self._gains = np.array([control.ks, control.kv, control.ka])
        # The paper's vehicles take their own s and v as measured. A filter's estimate is better.
        papers = system.outputs == tuple(f"{kind}{j + 1}" for j in self._cars for kind in "sv")
        self._measures = papers and system.settings.scheme != "kalman"
        self._own_place = np.maximum(3 * self._cars - -len(system.plant.A) % 3, 0)
        self._wanted = system.wanted
        self._terms = _known_terms(self._wanted) & (self._places > 0)[..., None]
        self._hears_ahead = [
            k - 1 in system.unknown(k) and self._terms[k, k - 1, 2] for k in self._cars.tolist()
        ]

    def apply(self, block: Block) -> None:
        """Set the followers' inputs in a block of one tick. One that is starting up coasts."""
        if block.t[0] < self._engage:
            return
        cars, seen = self._cars, by_vehicle(np.where(self._wanted, block.xhat[0], 0))
        own = seen[cars, cars]
        if self._measures:
            measured = block.measured[0, :, None] & (
                block.reading[0, : 2 * len(cars)] == 0
            ).reshape(-1, 2)
            own[:, :2] = np.where(measured, block.y[0].reshape(-1, 2), own[:, :2])
        errors = seen - own[:, None]
        errors[:, :, 0] -= self._control.gap * self._places
        u = np.where(self._hears_ahead, block.uhat[0, cars, cars - 1], 0)
        u += np.where(self._terms, errors, 0).sum(axis=1) @ self._gains
        ready = block.valid[0, cars, self._own_place]
        block.u[0, cars[1:]] = np.where(ready, np.clip(u, -self._bound, self._bound), 0)[1:]


def by_vehicle(x: Array) -> Array:
    """Rows of platoon states as s, v and a by vehicle. With gaps for states, the leader is at 0."""
    if x.shape[1] % 3 == 0:
        return x.reshape(len(x), -1, 3)
    whole = np.hstack([np.zeros((len(x), 1)), x]).reshape(len(x), -1, 3)
    whole[:, :, 0] = -np.cumsum(whole[:, :, 0], axis=1)
    return whole


def _known_terms(wanted: Flags) -> Flags:
    """By vehicle, other vehicle and s, v or a: whether it has its difference to one ahead."""
    cars = np.arange(len(wanted))
    lacks = by_vehicle(np.asarray(~wanted, np.float64))
    # With gaps for states, a distance is known if as many gaps are lacking up to either end.
    own = lacks[cars, cars][:, None]
    known = (lacks == 0) & (own == 0)
    if wanted.shape[1] % 3:
        known[:, :, 0] = (lacks == own)[:, :, 0]
    return np.asarray(known)


def gaps(x: Array) -> Array:
    """The distance from each vehicle to the next, for rows of platoon states."""
    return -np.diff(by_vehicle(x)[:, :, 0], axis=1)
