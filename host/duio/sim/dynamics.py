"""What moves the true plant: matrices, a user's function, or an FMU."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from duio.errors import BoardError, InputError
from duio.messages import count
from duio.model import Array, Plant
from duio.scenario import PlantFmu, PlantFunction, Scenario
from duio.sim import fmu_process
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.sampling import Sampling
from duio.worker import Worker

_TOLERANCE = 1e-10
_EVALUATIONS_MAX = 20_000
"""Of a function in one period, by an explicit solver."""


class Dynamics(Protocol):
    """The plant's state from tick to tick."""

    def states(
        self, first: int, u_before: Array, pushes: Array
    ) -> tuple[Array, Mapping[str, Array]]:
        """x at the ticks from `first` on, and by name any outputs that are not C x + D u.

        A row of `u_before` is held up to its tick, and one of `pushes` is added to the state
        there. At tick zero neither counts.
        """


def dynamics_of(sampling: Sampling, scenario: Scenario) -> Dynamics:
    """Of the scenario's plant, or else of the model."""
    plant, system = scenario.plant, sampling.system
    if isinstance(plant, PlantFmu):
        return _Fmu(plant, scenario.x0, system.period)
    if isinstance(plant, PlantFunction):
        return _Function(plant, scenario.x0, system.plant, system.period)
    matrices = (sampling.Ad, sampling.Bd) if plant is None else over_ticks(plant, system.period)
    return _Linear(*matrices, scenario.x0)


class _Linear:
    """The exact zero-order hold."""

    def __init__(self, Ad: Array, Bd: Array, x0: Array) -> None:
        self._powers, self._Bd, self._x = [Ad.T], Bd, x0

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        x = u_before @ self._Bd.T
        x[not first :] += pushes[not first :]
        x[0] += self._x @ self._powers[0] if first else self._x
        # Turn what each tick adds into the state, by doubling: x[k] += Ad^s x[k - s].
        for level in range((len(x) - 1).bit_length()):
            if level == len(self._powers):
                self._powers.append(self._powers[-1] @ self._powers[-1])
            x[1 << level :] += x[: -(1 << level)] @ self._powers[level]
        self._x = x[-1]
        return x, {}


class _Function:
    def __init__(self, plant: PlantFunction, x0: Array, model: Plant, period: float) -> None:
        self._function, self._x, self._period = plant.function, x0, period
        self._discrete, self._stiff = model.discrete, False

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        x = np.empty_like(pushes)
        for k, (u, push) in enumerate(zip(u_before, pushes, strict=True)):
            if first + k:
                time = (first + k - 1) * self._period
                after = self._call(time, self._x, u) if self._discrete else self._solve(time, u)
                self._x = after + push
            x[k] = self._x
        return x, {}

    def _solve(self, time: float, u: Array) -> Array:
        from scipy.integrate import LSODA, RK45

        options = {"rtol": _TOLERANCE, "atol": _TOLERANCE}
        start = partial(self._call, u=u), time, self._x, time + self._period
        if self._stiff:
            solver = LSODA(*start, **options)
        else:
            solver = RK45(*start, first_step=start[-1] - time, **options)
        while solver.status == "running" and solver.nfev < _EVALUATIONS_MAX:
            solver.step()
        if solver.status == "finished":
            self._stiff |= solver.nfev > _EVALUATIONS_MAX / 20
            return np.asarray(solver.y)
        if not self._stiff:
            self._stiff = True
            return self._solve(time, u)
        raise InputError(
            f"scenario.plant: the function cannot be integrated beyond t = {solver.t:g} s. Does "
            "its state run away there, or switch to and fro?"
        )

    def _call(self, time: float, x: Array, u: Array) -> Array:
        try:
            result = np.array(self._function(time, x.copy(), u.copy()), np.float64).ravel()
        except Exception as error:
            raise InputError(
                f"scenario.plant: the function raised {error!r} at t = {time:g} s. It is called as "
                "f(t, x, u)."
            ) from error
        if len(result) != len(x) or not np.isfinite(result).all():
            given = count(len(result), "value") if len(result) != len(x) else "no finite number"
            raise InputError(
                f"scenario.plant: the function gave {given} at t = {time:g} s. It must give "
                f"{'the next state' if self._discrete else 'dx/dt'}: {count(len(x), 'number')}."
            )
        return result


class _Fmu:
    """Its process starts with the first tick, and ends with this object."""

    def __init__(self, plant: PlantFmu, x0: Array, period: float) -> None:
        self._plant, self._x0, self._period, self._worker = plant, x0, period, Worker()

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        rows = []
        if not first:
            folder = tempfile.mkdtemp(prefix="duio-fmu-")
            weakref.finalize(self, _close, self._worker, folder)
            rows.append(self._ask(fmu_process.start, self._plant, folder, self._x0))
        if len(inputs := u_before[not first :]):
            rows.append(self._ask(fmu_process.steps, max(first - 1, 0), self._period, inputs))
        values, n = np.vstack(rows), len(self._x0)
        if not np.isfinite(values).all():
            time = (first + np.isfinite(values).all(axis=1).argmin()) * self._period
            raise BoardError(f"The FMU {self._plant.name} gave no finite number at t = {time:g} s.")
        return values[:, :n], dict(zip(self._plant.outputs, values[:, n:].T, strict=True))

    def _ask(self, function: Callable[..., Array | str], *arguments: object) -> Array:
        try:
            answer = self._worker.call(function, *arguments)
        except ChildProcessError as error:
            answer = f"Its process {error}."
        if isinstance(answer, str):
            raise BoardError(f"The FMU {self._plant.name} failed. {answer}")
        return answer


def _close(worker: Worker, folder: str) -> None:
    worker.close()
    shutil.rmtree(folder, ignore_errors=True)
