"""A run in bounded memory, for plots and for programs."""

import math
from dataclasses import dataclass

import numpy as np

from duio.model import Array, Flags, System
from duio.sim.data import Block

_ROWS_MAX = 10_001
_VALUES_MAX = 2_000_000


@dataclass(frozen=True, eq=False)
class History:
    """Every `stride`-th tick of a run; a short run is here whole. NaN stands for no value."""

    stride: int
    t: Array
    x: Array
    u: Array
    xhat: Array
    """By row, node and state."""
    uhat: Array
    """By row, node and input of the plant."""
    valid: Flags
    """By row and node: whether all its estimates were valid."""
    error: Array
    """By row and node: the largest error 2-norm until the next row, so that no peak is lost."""


class Recorder:
    """Keeps a `History`."""

    def __init__(self, system: System, ticks: int) -> None:
        nodes, n, m = len(system.nodes), len(system.plant.states), len(system.plant.inputs)
        rows = min(_ROWS_MAX, max(200, _VALUES_MAX // (nodes * (n + m))))
        self._stride, self._seen = math.ceil(ticks / rows), 0
        rows = math.ceil(ticks / self._stride)
        shapes = {"t": (), "x": (n,), "u": (m,), "xhat": (nodes, n), "uhat": (nodes, m)}
        self._kept = {name: np.empty((rows, *shape)) for name, shape in shapes.items()}
        self._valid = np.zeros((rows, nodes), bool)
        self._error = np.full((rows, nodes), np.nan)

    def see(self, block: Block) -> None:
        """Keep the rows that are due, and the peaks of the error."""
        stride, first = self._stride, self._seen
        due = slice(-first % stride, None, stride)
        rows = slice(math.ceil(first / stride), math.ceil((first + len(block)) / stride))
        for name, kept in self._kept.items():
            kept[rows] = getattr(block, name)[due]
        self._valid[rows] = block.valid[due].all(axis=2)
        starts = np.union1d(0, np.arange(len(block))[due])
        bins = (first + starts) // stride
        self._error[bins] = np.fmax(self._error[bins], np.fmax.reduceat(block.error, starts))
        self._seen += len(block)

    def history(self) -> History:
        """What has been seen so far."""
        rows = math.ceil(self._seen / self._stride)
        kept = {name: values[:rows] for name, values in self._kept.items()}
        return History(self._stride, **kept, valid=self._valid[:rows], error=self._error[:rows])
