"""The paper's platoon controller, on each vehicle's own estimates."""

import numpy as np

from duio.model import Array, System
from duio.scenario import PlatoonControl
from duio.sim.data import Block


class PlatoonLaw:
    """u_i = uhat_(i-1) + the sum over vehicles j ahead of ks (gap error) + kv dv + ka da."""

    def __init__(self, system: System, control: PlatoonControl) -> None:
        self._control, self._bound = control, system.plant.input_bound
        self._engage = control.engage - system.period / 2
        self._cars = np.arange(len(system.nodes))
        self._places = np.maximum(self._cars[:, None] - self._cars, 0)
        self._gains = np.array([control.ks, control.kv, control.ka])

    def apply(self, block: Block) -> None:
        """Set the followers' inputs in a block of one tick. One that is starting up coasts."""
        if block.t[0] < self._engage:
            return
        cars = self._cars
        seen = block.xhat[0].reshape(len(cars), len(cars), 3)
        own = seen[cars, cars]
        own[:, :2] = np.where(block.measured[0, :, None], block.y[0].reshape(-1, 2), own[:, :2])
        pull = (seen - own[:, None]) @ self._gains
        pull -= self._control.ks * self._control.gap * self._places
        u = block.uhat[0, cars, cars - 1] + np.where(self._places > 0, pull, 0).sum(axis=1)
        ready = block.valid[0, cars, 3 * cars]
        block.u[0, 1:] = np.where(ready, np.clip(u, -self._bound, self._bound), 0)[1:]


def gaps(x: Array) -> Array:
    """The distance from each vehicle to the next, for rows of platoon states."""
    return -np.diff(x[:, 0::3], axis=1)
