"""The true plant, its sensors, and the control law that may close its loop."""

import numpy as np

from duio.model import Array, System
from duio.scenario import PlatoonControl, Scenario, SensorFault
from duio.sim.data import Block, Stimulus, output_spans, tick_at
from duio.synthesis.sampled.sampling import Sampling

_NOISE_STREAM, _FAULT_STREAM = 0, 1


class SimulatedPlant:
    """The exact zero-order hold of the plant, driven by a scenario."""

    def __init__(
        self, sampling: Sampling, scenario: Scenario, faults: tuple[SensorFault, ...] = ()
    ) -> None:
        system = self._system = sampling.system
        self._scenario, self._Bd = scenario, sampling.Bd
        self._powers = [sampling.Ad.T]
        self._C = system.C
        self._spans = output_spans(system)
        self._x, self._u = scenario.x0, np.zeros(len(system.plant.inputs))
        self._noise = np.random.default_rng([scenario.seed, _NOISE_STREAM])
        self._faults = [
            (fault, np.random.default_rng([scenario.seed, _FAULT_STREAM, k]).spawn(2))
            for k, fault in enumerate(faults)
        ]
        self._law = PlatoonLaw(system, scenario.control) if scenario.control else None
        self.ticks = int(scenario.duration / system.period + 1e-6) + 1
        self.reactive = self._law is not None

    def stimulus(self, first: int, count: int) -> Stimulus:
        """Move the plant on, and read its sensors."""
        ticks = np.arange(first, first + count, dtype=np.float64)
        u = np.empty((count, len(self._u)))
        for k, waveform in enumerate(self._scenario.inputs):
            u[:, k] = waveform.sample(ticks * self._system.period)
        u_before = np.vstack([self._u, u[:-1]])
        with np.errstate(over="ignore", invalid="ignore"):
            x = u_before @ self._Bd.T
            x[0] += self._x @ self._powers[0] if first else self._x
            self._propagate(x)
            y = x @ self._C.T
        self._x, self._u = x[-1], u[-1]
        if self._scenario.noise:
            y += self._scenario.noise * self._noise.standard_normal(y.shape)
        stimulus = Stimulus(first, x, u, u_before, y, np.ones((count, len(self._spans)), bool))
        self._disturb(stimulus, ticks)
        return stimulus

    def react(self, block: Block) -> None:
        """Close the loop, if the scenario has one."""
        if self._law:
            self._law.apply(block)
            self._u = block.u[-1]

    def _propagate(self, x: Array) -> None:
        """Turn what each tick adds into the state, by doubling: x[k] += Ad^s x[k - s]."""
        for level in range((len(x) - 1).bit_length()):
            if level == len(self._powers):
                self._powers.append(self._powers[-1] @ self._powers[-1])
            x[1 << level :] += x[: -(1 << level)] @ self._powers[level]

    def _disturb(self, stimulus: Stimulus, ticks: Array) -> None:
        period = self._system.period
        for fault, (noise, chance) in self._faults:
            active = (ticks >= tick_at(fault.start, period)) & (ticks < tick_at(fault.end, period))
            columns = self._spans[fault.node].start + np.array(fault.outputs, int)
            scatter = fault.noise * noise.standard_normal((len(ticks), len(columns)))
            stimulus.y[:, columns] += active[:, None] * (fault.bias + scatter)
            stimulus.measured[active & (chance.random(len(ticks)) < fault.dropout), fault.node] = 0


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
