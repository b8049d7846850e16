"""What faults do to the sensors' readings."""

import numpy as np

from duio.model import Array, System
from duio.scenario import SensorFault
from duio.sim.data import Stimulus, tick_at

_STREAM = 1


class FaultySensors:
    """One fault. Its random choices have their own streams, and so leave all others alone."""

    def __init__(self, system: System, fault: SensorFault, seed: int, number: int) -> None:
        self._fault, self._period = fault, system.period
        self._columns = system.spans[fault.node].start + np.array(fault.outputs, int)
        self._point = system.point.y[self._columns]
        self._streams = np.random.default_rng([seed, _STREAM, number]).spawn(4)
        self._first, self._end = (tick_at(t, system.period) for t in (fault.start, fault.end))
        self._stuck_at: Array | None = None

    def disturb(self, stimulus: Stimulus) -> None:
        """Change the readings, and take some away."""
        fault, (noise, dropout, missing, jump) = self._fault, self._streams
        ticks = stimulus.first + np.arange(len(stimulus))
        active, y = (ticks >= self._first) & (ticks < self._end), stimulus.y[:, self._columns]
        since, places = (ticks - self._first)[:, None], np.ix_(active, self._columns)
        if fault.stuck and active.any():
            self._stuck_at = y[active.argmax()].copy() if self._stuck_at is None else self._stuck_at
            y[:] = self._stuck_at
        y += fault.bias + fault.noise * noise.standard_normal(y.shape)
        y += fault.drift * self._period * since
        y += fault.jump * (jump.random(y.shape) < fault.jump_chance)
        if fault.resolution:
            y = np.rint((y + self._point) / fault.resolution) * fault.resolution - self._point
        stimulus.y[places] = y[active] if fault.value is None else fault.value - self._point
        there = missing.random(y.shape) >= fault.missing
        there &= since % max(round(fault.period / self._period), 1) == 0
        stimulus.present[places] &= there[active]
        stimulus.measured[active & (dropout.random(len(ticks)) < fault.dropout), fault.node] = 0
