"""The [platoon] shorthand: vehicles with ds = v, dv = a - d and tau da = u - a."""

from collections.abc import Sequence

import numpy as np

from duio.error_text import count
from duio.errors import InputError
from duio.model import Array, Node, Plant
from duio.spec.readers.limits import MAX_SIZE
from duio.spec.schema import SENSORS, PlatoonTable

_PAPER_START = (150, 22, 0, 120, 21, 1.1, 90, 21.5, 0.6, 60, 20, 1.3)
USUAL_SPEED = 21.0
_UNITS = {"s": "m", "g": "m", "v": "m/s", "dg": "m/s", "a": "m/s^2", "u": "m/s^2", "d": "m/s^2"}


def build_platoon(table: PlatoonTable) -> tuple[Plant, tuple[Node, ...]]:
    """The plant, and a node on each vehicle with its sensors and perhaps its command."""
    N = table.vehicles
    if len(table.tau) not in (1, N):
        raise InputError(
            f"tau: has {count(len(table.tau), 'value')} for {count(N, 'vehicle')}. "
            "Give one value, or one for each vehicle."
        )
    cars, place = range(1, N + 1), "s" if "position" in table.sensors else "g"
    states = tuple(
        f"{kind}{j}" for j in cars for kind in (place, "v", "a") if (kind, j) != ("g", 1)
    )
    inputs = tuple(f"{kind}{j}" for kind in "ud"[: 1 + table.disturbance] for j in cars)
    assert max(len(states), len(inputs)) <= MAX_SIZE
    row = dict(zip(states, np.eye(len(states)), strict=True))
    for j in cars[1:]:
        row[f"dg{j}"] = row[f"v{j - 1}"] - row[f"v{j}"]
        if place == "s":
            row[f"g{j}"] = row[f"s{j - 1}"] - row[f"s{j}"]
    A, B = np.zeros((len(states),) * 2), np.zeros((len(states), len(inputs)))
    for j, tau in zip(cars, np.broadcast_to(table.tau, N), strict=True):
        v, a = states.index(f"v{j}"), states.index(f"a{j}")
        if f"{place}{j}" in states:
            A[v - 1] = row[f"v{j}" if place == "s" else f"dg{j}"]
        A[v, a], A[a, a], B[a, j - 1] = 1, -1 / tau, 1 / tau
        if table.disturbance:
            B[v, N + j - 1] = -1
    kinds = dict(zip(SENSORS, ("s", "v", "g", "dg", "a"), strict=True))
    nodes = []
    for j in cars:
        wanted = (f"{kind}{j}" for sensor, kind in kinds.items() if sensor in table.sensors)
        outputs = tuple(name for name in wanted if name in row)
        knows = table.commands == "all" or (table.commands == "followers" and j > 1)
        C = np.array([row[name] for name in outputs]).reshape(len(outputs), len(states))
        estimates = _in_sight(j, table.horizon, states)
        nodes.append(Node(f"car{j}", C, outputs, (j - 1,) * knows, estimates=estimates))
    names = (*states, *inputs, *(name for node in nodes for name in node.outputs))
    units = {name: _UNITS[name.rstrip("0123456789")] for name in names}
    shorter = [name for name in names if name[0] == "g" and name not in states and table.length]
    plant = Plant(
        A,
        B,
        states,
        inputs,
        table.input_bound,
        units,
        operating_point=dict.fromkeys(shorter, -table.length),
        delay=dict.fromkeys(inputs[:N], table.delay) if table.delay else 0.0,
        length=table.length,
    )
    return plant, tuple(nodes)


def _in_sight(car: int, horizon: int | None, states: Sequence[str]) -> tuple[int, ...] | None:
    """The states of the leader, of so many vehicles ahead of a car, and of the car itself."""
    if horizon is None:
        return None
    missing = -len(states) % 3  # The leader has no gap.
    near = range(max(3 * (car - 1 - horizon) - missing, 0), 3 * car - missing)
    return tuple(sorted({*range(3 - missing), *near}))


def default_start(plant: Plant) -> Array:
    """The paper's x(0) for four vehicles; otherwise 30 m apart at 21 m/s."""
    if "v4" in plant.states and "v5" not in plant.states:
        x = np.array(_PAPER_START)
        x[0::3] += plant.length * np.arange(4)[::-1]
        return _as_states(plant, x)
    return in_formation(plant, 30.0, USUAL_SPEED)


def in_formation(plant: Plant, gap: float, speed: float) -> Array:
    """The state of vehicles that are `gap` apart at a steady `speed`."""
    vehicles = (len(plant.states) + 1) // 3
    rows = [((gap + plant.length) * (vehicles - j), speed, 0.0) for j in range(vehicles)]
    return _as_states(plant, np.array(rows).ravel())


def _as_states(plant: Plant, x: Array) -> Array:
    """From each vehicle's s, v and a."""
    if "s1" not in plant.states:
        x[3::3] = -np.diff(x[0::3]) - plant.length
    return x[len(x) - len(plant.states) :]
