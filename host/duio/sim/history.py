"""A run in bounded memory, for plots and for programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from duio.error_text import count
from duio.errors import optional
from duio.model import Array, Flags, System
from duio.output import VALID_SUFFIX
from duio.sim.data import Block

_ROWS_MAX = 10_001
_VALUES_MAX = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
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
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """By the name of a state or input."""
    bound: Array | None = None
    """By row, node and state: the bound that the node put on its error, or infinity."""
    trusted: Flags | None = None
    """Likewise, whether the estimate was valid."""
    share: Array | None = None
    """With a table of tolerances, like `error`: the largest error over the tolerance for it."""
    mode: Array | None = None
    """With [control], by row and node: the number of its mode; NaN while it is down."""

    def __repr__(self) -> str:
        sizes = zip(self.xhat.shape, ("row", "node", "state"), strict=True)
        return f"<History: {', '.join(count(*pair) for pair in sizes)}, stride {self.stride}>"

    def to_dataframe(self) -> Any:
        """A pandas table with the time as its index, and the columns of a trace.

        Those are the true states and inputs, each node's estimates (`car2.s1`), and whether they
        are all valid (`car2:valid`). Each node's error 2-norm follows (`car2:error`). An estimate
        that a node never has is left out, and `attrs["units"]` has each column's unit.

        Examples:
            >>> table = duio.simulate("spec.toml").history.to_dataframe()
            >>> error = table["car2.s1"] - table["s1"]
        """
        pandas, names = optional("pandas", "pandas"), self.states + self.inputs
        columns: dict[str, Array | Flags] = dict(
            zip(names, np.hstack([self.x, self.u]).T, strict=True)
        )
        units = {name: self.units[name] for name in names if name in self.units}
        for k, node in enumerate(self.nodes):
            estimates = np.hstack([self.xhat[:, k], self.uhat[:, k]]).T
            for name, values in zip(names, estimates, strict=True):
                if not np.isnan(values).all():
                    columns[f"{node}.{name}"] = values
                    units |= {f"{node}.{name}": units[name]} if name in units else {}
        for suffix, by_node in ((VALID_SUFFIX, self.valid), (":error", self.error)):
            columns |= {node + suffix: by_node[:, k] for k, node in enumerate(self.nodes)}
        table = pandas.DataFrame(columns, pandas.Index(self.t, name="t"))
        table.attrs["units"] = units
        return table


class Recorder:
    """Keeps a `History`. `shares` gives those of the block that it has just seen."""

    def __init__(
        self, system: System, ticks: int, shares: Callable[[], Array] | None = None
    ) -> None:
        nodes, n, m = len(system.nodes), len(system.plant.states), len(system.plant.inputs)
        rows = min(_ROWS_MAX, max(200, _VALUES_MAX // (nodes * (n + m))))
        self._system, self._point = system, system.point
        self._stride, self._seen = math.ceil(ticks / rows), 0
        rows = math.ceil(ticks / self._stride)
        shapes = {"t": (), "x": (n,), "u": (m,), "xhat": (nodes, n), "uhat": (nodes, m)}
        self._kept = {name: np.empty((rows, *shape)) for name, shape in shapes.items()}
        self._kept["bound"] = np.empty((rows, nodes, n))
        self._modes = np.empty((rows, nodes))
        self._valid = np.zeros((rows, nodes, n), bool)
        self._shares, (self._error, self._share) = shares, np.full((2, rows, nodes), np.nan)

    def see(self, block: Block) -> None:
        """Keep the rows that are due, and the peaks of the error."""
        stride, first = self._stride, self._seen
        due = slice(-first % stride, None, stride)
        rows = slice(math.ceil(first / stride), math.ceil((first + len(block)) / stride))
        shown = block.absolute(self._point)
        for name, kept in self._kept.items():
            kept[rows] = getattr(shown, name)[due]
        self._valid[rows] = block.valid[due]
        self._modes[rows] = np.where(block.alive, block.mode, np.nan)[due]
        starts = np.union1d(0, np.arange(len(block))[due])
        bins = (first + starts) // stride
        self._error[bins] = np.fmax(self._error[bins], np.fmax.reduceat(block.error, starts))
        if self._shares:
            self._share[bins] = np.fmax(self._share[bins], np.fmax.reduceat(self._shares(), starts))
        self._seen += len(block)

    def history(self) -> History:
        """What has been seen so far."""
        rows = math.ceil(self._seen / self._stride)
        kept = {name: values[:rows] for name, values in self._kept.items()}
        plant, nodes = self._system.plant, tuple(node.name for node in self._system.nodes)
        return History(
            self._stride,
            **kept,
            valid=np.asarray(self._valid[:rows].all(axis=2)),
            trusted=self._valid[:rows],
            error=self._error[:rows],
            share=self._share[:rows] if self._shares else None,
            mode=self._modes[:rows] if self._system.control else None,
            states=plant.states,
            inputs=plant.inputs,
            nodes=nodes,
            units=plant.units,
        )
