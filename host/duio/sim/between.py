"""The true plant between two ticks."""

import numpy as np

from duio.model import Array, Plant
from duio.synthesis.sampled.discretise import over_ticks

_PIECES = 32
"""Of a period. The path is straight within each, which misses 1/1024 of its bend in a period."""


class Between:
    """The state follows the model, and takes up evenly what the model misses by the next tick."""

    def __init__(self, plant: Plant, period: float) -> None:
        self._plant, self._period = plant, period
        self._bends: dict[int, Array] = {}
        self._start = np.eye(len(plant.A), sum(plant.B.shape))
        self._whole = np.hstack(over_ticks(plant, period))

    def _bend(self, piece: int) -> Array:
        """From the last tick's x and u to the model's distance from a straight line."""
        if piece not in self._bends:
            share = piece / _PIECES
            line = (1 - share) * self._start + share * self._whole
            self._bends[piece] = np.hstack(over_ticks(self._plant, share * self._period)) - line
        return self._bends[piece]

    def state(self, before: Array, after: Array, u: Array, share: float) -> Array:
        """At that share of the period. A discrete plant moves in a straight line."""
        x = after + (1 - share) * (before - after)
        if self._plant.discrete:
            return x
        piece = min(int(share * _PIECES), _PIECES - 1)
        part, start = share * _PIECES - piece, np.concatenate([before, u])
        return np.asarray(
            x + (1 - part) * (self._bend(piece) @ start) + part * (self._bend(piece + 1) @ start)
        )
