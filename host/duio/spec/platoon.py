"""The [platoon] shorthand: vehicles with ds = v, dv = a and tau da = u - a."""

import numpy as np

from duio.errors import InputError
from duio.messages import count
from duio.model import Array, Node, Plant
from duio.spec.schema import PlatoonTable

_PAPER_START = (150, 22, 0, 120, 21, 1.1, 90, 21.5, 0.6, 60, 20, 1.3)
_UNITS = {"s": "m", "v": "m/s", "a": "m/s^2", "u": "m/s^2"}


def build_platoon(table: PlatoonTable) -> tuple[Plant, tuple[Node, ...]]:
    """The plant, and a node on each vehicle that knows its own s, v and u."""
    N = table.vehicles
    if len(table.tau) not in (1, N):
        raise InputError(
            f"platoon.tau: has {count(len(table.tau), 'value')} for {count(N, 'vehicle')}. "
            "Give one value, or one for each vehicle."
        )
    A, B = np.zeros((3 * N, 3 * N)), np.zeros((3 * N, N))
    for j, tau in enumerate(np.broadcast_to(table.tau, N)):
        s, v, a = range(3 * j, 3 * j + 3)
        A[s, v] = A[v, a] = 1
        A[a, a], B[a, j] = -1 / tau, 1 / tau
    states = tuple(f"{letter}{j + 1}" for j in range(N) for letter in "sva")
    inputs = tuple(f"u{j + 1}" for j in range(N))
    units = {name: _UNITS[name[0]] for name in states + inputs}
    nodes = tuple(
        Node(f"car{j + 1}", np.eye(2, 3 * N, 3 * j), states[3 * j : 3 * j + 2], (j,))
        for j in range(N)
    )
    return Plant(A, B, states, inputs, table.input_bound, units), nodes


def default_start(vehicles: int) -> Array:
    """The paper's x(0) for four vehicles; otherwise 30 m apart at 21 m/s."""
    return np.array(_PAPER_START) if vehicles == 4 else in_formation(vehicles, 30.0, 21.0)


def in_formation(vehicles: int, gap: float, speed: float) -> Array:
    """The state of vehicles that are `gap` apart at a steady `speed`."""
    return np.array([(gap * (vehicles - j), speed, 0.0) for j in range(vehicles)]).ravel()
