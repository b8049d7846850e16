"""What moves the true plant: matrices, a user's function, or an FMU."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Protocol

import numpy as np

from duio.error_text import count, shown
from duio.errors import BoardError, InputError
from duio.model import Array, Plant, System
from duio.scenario import PlantFmu, PlantFunction, Scenario
from duio.sim import fmu_process
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.sampling import Sampling
from duio.worker import Worker

_TOLERANCE = 1e-10
"""Of the solver: far below any observer's error, so that the true plant adds none."""
_EVALUATIONS_MAX = 20_000
"""Of a function in one period, by an explicit solver."""


class Dynamics(Protocol):
    """The plant's state from tick to tick."""

    def states(
        self, first: int, u_before: Array, pushes: Array
    ) -> tuple[Array, Mapping[str, Array]]:
        """x at the ticks from `first` on, and by name any outputs that are not C x + D u.

        A row of `u_before` is held up to its tick, and one of `pushes` is added to the state
        there. At tick zero neither counts. A plant that fails gives the rows up to its failure, and
        raises the error when it is asked for more.
        """


def dynamics_of(sampling: Sampling, scenario: Scenario) -> Dynamics:
    """Of the scenario's plant, or else of the model."""
    plant, system = scenario.plant, sampling.system
    if isinstance(plant, PlantFmu | PlantFunction):
        x0 = scenario.x0 + system.point.x
        if isinstance(plant, PlantFmu):
            return _Absolute(_Fmu(plant, x0, system.period), system)
        return _Absolute(_Function(plant, x0, system.plant, system.period), system)
    matrices = (sampling.Ad, sampling.Bd) if plant is None else over_ticks(plant, system.period)
    return _Linear(*matrices, scenario.x0)


class _Absolute:
    """A plant that knows of no operating point."""

    def __init__(self, plant: Dynamics, system: System) -> None:
        self._plant, self._point = plant, system.point
        self._y = dict(zip(system.outputs, self._point.y, strict=True))

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        x, own = self._plant.states(first, u_before + self._point.u, pushes)
        return x - self._point.x, {name: values - self._y[name] for name, values in own.items()}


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
        self._plant, self._x, self._period = plant, x0, period
        self._discrete, self._stiff = model.discrete, False
        self._failure: BoardError | None = None

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        rows: list[Array] = []
        while len(rows) < len(pushes) and not self._failure:
            k = len(rows)
            try:
                rows.append(self._row(first + k, u_before[k], pushes[k]))
            except InputError as error:
                if first + k <= 1:  # It has never worked, so the fault is in the spec.
                    raise
                self._failure = BoardError(str(error))
                self._failure.__cause__ = error.__cause__
        return _columns(np.array(rows), self._plant.outputs, self._failure)

    def _row(self, tick: int, u: Array, push: Array) -> Array:
        """The state at that tick, and then the plant's own outputs."""
        if tick:
            time = (tick - 1) * self._period
            after = self._call(time, self._x, u) if self._discrete else self._solve(time, u)
            self._x = after + push
        if not self._plant.readings:
            return self._x
        size, time = len(self._plant.outputs), tick * self._period
        own = _checked(self._plant.readings, time, self._x, u, size, "its outputs")
        return np.append(self._x, own)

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
            "its state run away there, or switch to and fro? Smooth any switch: for friction, "
            "write tanh(v / 0.001) in place of sign(v)."
        )

    def _call(self, time: float, x: Array, u: Array) -> Array:
        what = "the next state" if self._discrete else "dx/dt"
        return _checked(self._plant.function, time, x, u, len(x), what)


def _checked(
    function: Callable[..., object], time: float, x: Array, u: Array, size: int, what: str
) -> Array:
    """What a user's function gives, if that is `size` finite numbers."""
    try:
        answer = function(time, x.copy(), u.copy())
    except Exception as error:
        raise InputError(
            f"scenario.plant: the function raised {error!r} at t = {time:g} s. It is called as "
            "f(t, x, u)."
        ) from error
    try:
        result = None if answer is None else np.array(answer, np.float64).ravel()
    except (TypeError, ValueError):
        result = None
    if result is None:
        given = shown(answer)
    elif len(result) != size:
        given = count(len(result), "value")
    elif not np.isfinite(result).all():
        given = "no finite number"
    else:
        return result
    raise InputError(
        f"scenario.plant: the function gave {given} at t = {time:g} s. It must give {what}: "
        f"{count(size, 'number')}."
    )


def _columns(
    rows: Array, outputs: Collection[str], failure: BaseException | None
) -> tuple[Array, dict[str, Array]]:
    """The states and the outputs. A failure is raised once no rows are left before it."""
    if failure and not len(rows):
        raise failure
    states = rows.shape[1] - len(outputs)
    return rows[:, :states], dict(zip(outputs, rows[:, states:].T, strict=True))


class _Fmu:
    """Its process starts with the first tick, and ends with this object."""

    def __init__(self, plant: PlantFmu, x0: Array, period: float) -> None:
        self._plant, self._x0, self._period, self._worker = plant, x0, period, Worker()
        self._failure: BaseException | None = None

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="duio-fmu-")
        weakref.finalize(self, _close, self._worker, folder)
        return Path(folder)

    def states(self, first: int, u_before: Array, pushes: Array) -> tuple[Array, dict[str, Array]]:
        if self._failure:
            raise self._failure
        plant, file, trouble = self._plant, self._folder / "rows", None
        file.write_bytes(b"")
        if not first:
            trouble = self._ask(fmu_process.start, plant, self._folder / "fmu", self._x0, file)
        if not trouble and not self._failure and len(inputs := u_before[not first :]):
            trouble = self._ask(fmu_process.steps, max(first - 1, 0), self._period, inputs, file)
        values, width = np.fromfile(file), len(self._x0) + len(plant.outputs)
        rows = values[: len(values) // width * width].reshape(-1, width)
        if not (finite := np.isfinite(rows).all(axis=1)).all():
            rows, trouble = rows[: finite.argmin()], "It gave no finite number."
        if trouble:
            time = (first + len(rows)) * self._period
            self._failure = BoardError(f"The FMU {plant.name} failed at t = {time:g} s. {trouble}")
        if self._failure:
            _close(self._worker, str(self._folder))
        return _columns(rows, plant.outputs, self._failure)

    def _ask(self, function: Callable[..., str | None], *arguments: object) -> str | None:
        try:
            return self._worker.call(function, *arguments)
        except ChildProcessError as error:
            return f"Its process {error}."
        except KeyboardInterrupt as error:  # It is raised after the rows so far.
            self._failure = error
            return None


def _close(worker: Worker, folder: str) -> None:
    worker.close()
    shutil.rmtree(folder, ignore_errors=True)
