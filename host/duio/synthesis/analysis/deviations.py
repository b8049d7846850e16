"""The standard deviation of every estimate, and the least that any scheme could have."""

from dataclasses import dataclass

import numpy as np

from duio.model import Array, System
from duio.synthesis.continuous.structure import held_parts
from duio.synthesis.kalman.model import floor, models_of
from duio.synthesis.sampled.spread import QUANTITIES, Spread

_LARGEST = 5000
"""The states and inputs of all nodes: a platoon of 35."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """For the stated noise and Gauss-Markov inputs, on a sound network, inside every clamp.

    Each has an array for each node: its states, then the inputs that it does not know.
    """

    deviation: tuple[Array, ...]
    bound: tuple[Array, ...]
    """That of a Kalman filter that gets every raw output and input, late by its hops."""


def is_small(system: System) -> bool:
    """Whether a prediction is quick enough. The floor is of a whole part, whatever is held."""
    driven = system.plant.B != 0
    sizes = (
        len(system.holders(states)) * (len(states) + driven[states].any(axis=0).sum())
        for states in held_parts(system)
    )
    return bool(sum(sizes) <= _LARGEST)


def predict(system: System, spread: Spread) -> Prediction | None:
    """None if the system is too large."""
    if not spread.is_finite:
        return None
    floors = _floors(system)
    found = zip(spread.deviations(), floors, strict=True)
    return Prediction(tuple(own[QUANTITIES][: len(floor)] for own, floor in found), floors)


def _floors(system: System) -> tuple[Array, ...]:
    n = len(system.plant.A)
    # An input that moves nothing cannot be estimated at all.
    whole = np.tile(np.append(np.zeros(n), system.assumptions.input_size), (len(system.nodes), 1))
    for model in models_of(system):
        columns = model.states + [n + k for k in model.inputs]
        whole[np.ix_(model.nodes, columns)] = floor(model.evened())
    return tuple(
        row[[*system.states_of(node), *(n + k for k in system.unknown(node))]]
        for node, row in enumerate(whole)
    )
