"""What a design has at its period, in any scheme."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from duio.model import Array, System
from duio.synthesis.sampled.exact import left_inverse
from duio.synthesis.sampled.paths import Paths
from duio.synthesis.sampled.turns import moduli

_SETTLING = 0.05
"""The part of `decay` at which a mode must die out, to count as soon at rest."""


@dataclass(frozen=True, eq=False)
class Sampling(ABC):
    """The plant over one period, and each node's gain on its innovation."""

    system: System
    scale: Array
    """Powers of two; x / scale are the balanced coordinates."""
    Ad: Array
    Bd: Array
    Ld: tuple[Array, ...]
    gates: tuple[Array, ...] = field(default=(), kw_only=True)
    """By node and output, the largest innovation that is used."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """What came up as the gains were designed."""

    @property
    @abstractmethod
    def rests_on_noise(self) -> bool:
        """Whether the gains depend on the assumed noise. They then change after the warm-up."""

    @abstractmethod
    def identifiable(self, node: int) -> tuple[bool, ...]:
        """For each input that the node does not know, whether it has an estimate of its own."""

    @abstractmethod
    def reaching_time(self, distance: float) -> float:
        """About how long a clamp delays the closing of so large a gap between two nodes."""

    @property
    def message_period(self) -> float:
        """Seconds from one consensus step to the next."""
        return self.system.period * self.system.network.message_ticks

    @cached_property
    def paths(self) -> Paths:
        """The network's graph."""
        return Paths(self.system)

    def input_inverse(self, node: int, B: Array) -> Array:
        """pinv of the unknown inputs' columns of B, in the node's balanced coordinates."""
        states = self.system.states_of(node)
        scale = self.scale[states]
        return left_inverse(B[states][:, self.system.unknown(node)] / scale[:, None]) / scale

    @cached_property
    def settling_inputs(self) -> NDArray[np.bool_]:
        """For each input, whether the states that it drives, and all that feed those, soon rest."""
        system, plant = self.system, self.system.plant

        @cache
        def settles(states: tuple[int, ...]) -> bool:
            poles = np.linalg.eigvals(plant.A[np.ix_(states, states)])
            return all(system.rate_of(pole) >= _SETTLING * system.decay for pole in poles)

        feeding = (np.flatnonzero(self.Ad[column != 0].any(axis=0)) for column in plant.B.T)
        return np.array([settles(tuple(states)) for states in feeding], bool)

    @cached_property
    def drifting(self) -> tuple[int, ...]:
        """The states that feed no other, and that each output takes whole or not at all."""
        C = self.system.C
        drifts = ~self.system.plant.change.any(axis=0) & np.isin(C, (-1, 0, 1)).all(axis=0)
        drifts &= ~C[moduli(self.system) > 0].any(axis=0)
        return tuple(np.flatnonzero(drifts).tolist())
