"""What lies between a command and the true plant."""

import numpy as np

from duio.model import Array, Plant, System
from duio.scenario import TruePlant
from duio.synthesis.control.actuators import coasting_speeds

_RESTORING = 1.0
"""m/s^2: the most with which a vehicle that noise has moved backwards is brought to rest."""


class Delays:
    """Each input comes out after its delay. Before the run, all were at the operating point."""

    def __init__(self, system: System) -> None:
        self._ticks = system.delay_ticks
        self._line = np.zeros((self._ticks.max(initial=0), len(self._ticks)))

    def passed(self, u: Array) -> Array:
        """For the next rows that go in, those that come out."""
        if not (depth := len(self._line)):
            return u
        whole = np.vstack([self._line, u])
        self._line = whole[-depth:]
        return np.take_along_axis(whole, depth + np.arange(len(u))[:, None] - self._ticks, axis=0)


class Brakes:
    """They ease off so that a vehicle comes to rest, and then only hold it."""

    def __init__(self, system: System, plant: TruePlant | None) -> None:
        model = plant if isinstance(plant, Plant) and not plant.discrete else system.plant
        self._rates = coasting_speeds(model.A) / system.period

    def eased(self, u: Array, x: Array) -> Array:
        """The inputs that act on the state `x`."""
        cars = len(self._rates)
        grade = u[cars:] if len(u) > cars else 0.0
        least = np.minimum(grade - self._rates @ x, np.maximum(grade, 0) + _RESTORING)
        return np.append(np.maximum(u[:cars], least), u[cars:])
