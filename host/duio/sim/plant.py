"""The true plant and its sensors."""

import numpy as np

from duio.scenario import RandomSignals, Scenario, SensorFault
from duio.sim.actuators import Brakes, Delays
from duio.sim.control import law_of
from duio.sim.data import Block, Stimulus
from duio.sim.dynamics import dynamics_of
from duio.sim.sensors import FaultySensors
from duio.synthesis.sampled.sampling import Sampling


class SimulatedPlant:
    """The plant, driven by a scenario."""

    def __init__(
        self, sampling: Sampling, scenario: Scenario, faults: tuple[SensorFault, ...] = ()
    ) -> None:
        system = self._system = sampling.system
        self._scenario, self._dynamics = scenario, dynamics_of(sampling, scenario)
        self._C, self._D = system.C, system.D
        self._spans = system.spans
        self._u = np.zeros(len(system.plant.inputs))
        self._random = RandomSignals(system, scenario)
        self._faults = [FaultySensors(system, f, scenario.seed, k) for k, f in enumerate(faults)]
        self._law, self._delays, self._x = law_of(system, scenario), Delays(system), scenario.x0
        self._brakes = Brakes(system, scenario.plant) if system.stops else None
        self.ticks = int(scenario.duration / system.period + 1e-6) + 1
        self.reactive = self._law is not None

    def stimulus(self, first: int, count: int) -> Stimulus:
        """Move the plant on, and read its sensors."""
        ticks = np.arange(first, first + count, dtype=np.float64)
        u = np.empty((count, len(self._u)))
        for k, waveform in enumerate(self._scenario.inputs):
            u[:, k] = waveform.sample(ticks * self._system.period)
        wander, noise, process = self._random.draw(count)
        u += wander
        u_before = np.vstack([self._u, u[:-1]])
        acting = self._delays.passed(u_before)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._brakes:  # Such a run goes a tick at a time.
                acting = self._brakes.eased(acting[0], self._x)[None]
            x, own = self._dynamics.states(first, acting, process)
            u, u_before, acting, noise = (rows[: len(x)] for rows in (u, u_before, acting, noise))
            y = x @ self._C.T + noise + (acting @ self._D.T if self._D.any() else 0)
        for k, name in enumerate(self._system.outputs if own else ()):
            if name in own:
                y[:, k] = own[name] + noise[:, k]
        self._u, self._x = u[-1], x[-1]
        measured = np.ones((len(x), len(self._spans)), bool)
        stimulus = Stimulus(
            first,
            x,
            u,
            u_before,
            y,
            measured,
            np.ones(y.shape, bool),
            np.ones(u.shape, bool),
            acting,
        )
        for fault in self._faults:
            fault.disturb(stimulus)
        return stimulus

    def react(self, block: Block) -> None:
        """Close the loop, if the scenario has one."""
        if self._law:
            self._law(block)
            self._u = block.u[-1]
