"""What closes the loop of a run: the nodes' own commands, or a law on the host."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from duio.error_text import count, index_of, shown
from duio.errors import BoardError, InputError
from duio.model import Array, Controller, PlatoonControl, System
from duio.scenario import ControlFunction, Scenario
from duio.sim.data import Block
from duio.synthesis.control.laws import paper_law

Law = Callable[[Block], None]
"""Sets the inputs that it drives, in a block of one tick."""


def law_of(system: System, scenario: Scenario) -> Law | None:
    """None in open loop."""
    if isinstance(scenario.control, ControlFunction):
        return partial(_call, system, scenario.control)
    if scenario.control:
        return PlatoonLaw(system, scenario.control).apply
    return _Commands(system, system.control).apply if system.control else None


class _Commands:
    """While a node is down its actuator holds, or idles. A vehicle's keeps braking, or coasts."""

    def __init__(self, system: System, control: Controller) -> None:
        self._inputs, self._nodes = [*control.drivers], [*control.drivers.values()]
        self._idle = (control.if_invalid - system.point.u)[self._inputs] * (not system.stops)
        self._holds, self._stops, self._last = bool(control.otherwise), system.stops, self._idle

    def apply(self, block: Block) -> None:
        down = (
            np.minimum(self._last, 0) if self._stops else self._last if self._holds else self._idle
        )
        self._last = np.where(block.alive[0, self._nodes], block.command[0, self._inputs], down)
        block.u[0, self._inputs] = self._last


def _call(system: System, control: ControlFunction, block: Block) -> None:
    if (time := float(block.t[0])) < control.engage - system.period / 2:
        return
    point, inputs = system.point, system.plant.inputs
    try:
        answer = control.function(time, block.xhat[0] + point.x, block.valid[0].copy())
        if not isinstance(answer, Mapping):
            answer = dict(zip(inputs, np.ravel(answer), strict=True))
        columns = [index_of(name, inputs, "input") for name in answer]
        values: Array = np.array([*answer.values()], float).reshape(len(columns))
        if not np.isfinite(values).all():
            raise InputError(f"{shown(answer)} is not finite.")
    except Exception as error:
        kind = InputError if time <= control.engage else BoardError
        raise kind(
            f"control.law: at t = {time:g} s: {error!r}. The function is called as f(t, xhat, "
            f"valid), and must give {count(len(inputs), 'number')}, or a dict by input."
        ) from error
    block.u[0, columns] = values.clip(*control.limits[columns].T) - point.u[columns]


class PlatoonLaw:
    """The paper's law on each vehicle's own estimates. One that is starting up coasts."""

    def __init__(self, system: System, control: PlatoonControl) -> None:
        self._law, self._bound = paper_law(system, control), system.plant.input_bound
        self._engage = control.engage - system.period / 2
        self._cars, self._wanted = np.arange(len(system.nodes)), system.wanted
        # The paper's vehicles take their own s and v as measured. A filter's estimate is better.
        papers = system.outputs == tuple(f"{kind}{j + 1}" for j in self._cars for kind in "sv")
        self._measures = papers and system.settings.scheme != "kalman"
        self._own_place = np.maximum(3 * self._cars - -len(system.plant.A) % 3, 0)

    def apply(self, block: Block) -> None:
        """Set the followers' inputs."""
        if block.t[0] < self._engage:
            return
        cars, seen = self._cars, np.where(self._wanted, block.xhat[0], 0)
        if self._measures:
            own = cars[:, None], self._own_place[:, None] + [0, 1]
            used = (block.reading[0, : 2 * len(cars)] == 0).reshape(-1, 2)
            used &= block.measured[0, :, None]
            seen[own] = np.where(used, block.y[0].reshape(-1, 2), seen[own])
        u = np.where(self._law.hears, block.uhat[0, cars, cars - 1], 0)
        u += (self._law.gains * seen).sum(axis=1) + self._law.bias
        ready = block.valid[0, cars, self._own_place]
        block.u[0, cars[1:]] = np.where(ready, np.clip(u, -self._bound, self._bound), 0)[1:]
