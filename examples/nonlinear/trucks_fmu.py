"""The same trucks as an FMU, made with PythonFMU. Yours will come from Simulink or Modelica."""

from functools import partial

import numpy as np
from pythonfmu import Fmi2Causality, Fmi2Initial, Fmi2Slave, Fmi2Variability, Real
from trucks import POWER, TRUCKS, derivative


class Trucks(Fmi2Slave):
    """Its variables have the names of the spec's states and inputs."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.x, self.u, self.power = np.zeros(3 * TRUCKS), np.zeros(2 * TRUCKS), POWER
        numbers = range(1, TRUCKS + 1)
        states = [f"{kind}{j}" for j in numbers for kind in "sva"]
        inputs = [f"{kind}{j}" for kind in "ud" for j in numbers]
        self.expose(states, self.x, causality=Fmi2Causality.output, initial=Fmi2Initial.exact)
        self.expose(inputs, self.u, causality=Fmi2Causality.input)
        self.register_variable(
            Real("power", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
        )

    def expose(self, names, values, **kind):
        for k, name in enumerate(names):
            getter, setter = partial(values.item, k), partial(values.__setitem__, k)
            self.register_variable(Real(name, getter=getter, setter=setter, **kind))

    def do_step(self, t, h):
        """One step of Runge and Kutta's fourth-order method."""
        slope = partial(derivative, t, u=self.u, power=self.power)
        k1 = slope(self.x)
        k2 = slope(self.x + h / 2 * k1)
        k3 = slope(self.x + h / 2 * k2)
        self.x += h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(self.x + h * k3))
        return True
