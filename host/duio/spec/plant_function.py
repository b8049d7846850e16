"""A function, or a system of python-control, as the true plant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duio.error_text import count, shown
from duio.errors import InputError
from duio.model import Array, System
from duio.scenario import PlantFunction
from duio.spec.objects import check_period, labels_of


def plant_function(given: Any, system: System) -> PlantFunction:
    """A system's signals are matched by name, as an FMU's are, or by position if they have none."""
    if not hasattr(given, "dynamics"):
        return PlantFunction(given)
    plant = system.plant
    if given.dt is not None and bool(given.dt) != plant.discrete:
        kinds = ("continuous", "discrete")
        raise InputError(
            f"the system is {kinds[bool(given.dt)]}, and the model is {kinds[plant.discrete]}. "
            "Make them the same."
        )
    check_period(given, system.period)
    states, inputs = _order(given, "state", plant.states), _order(given, "input", plant.inputs)
    back, labels = np.argsort(states), labels_of(given, "output") or []
    outputs = tuple(name for name in system.outputs if name in labels and name not in plant.states)
    rows = [labels.index(name) for name in outputs]

    def function(t: float, x: Array, u: Array) -> Array:
        result = np.ravel(given.dynamics(t, x[states], u[inputs]))
        return result[back] if len(result) == len(back) else result

    def readings(t: float, x: Array, u: Array) -> Array:
        return np.ravel(given.output(t, x[states], u[inputs]))[rows]

    return PlantFunction(function, readings if outputs else None, outputs)


def _order(model: Any, kind: str, names: Sequence[str]) -> list[int]:
    """For each of the model's states or inputs, its position among the spec's."""
    size, labels = getattr(model, f"n{kind}s"), labels_of(model, kind) or names
    if size not in (None, len(names)):
        raise InputError(f"the system has {count(size, kind)}, and the model has {len(names)}.")
    if absent := [name for name in names if name not in labels]:
        raise InputError(
            f"the system has no {kind} {shown(absent[0])}. Name its {kind}s as the spec does, or "
            "leave them unnamed and in the spec's order."
        )
    return [names.index(label) for label in labels]
