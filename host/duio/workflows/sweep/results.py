"""What a sweep showed: a table of cases, and a map of those that passed."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from duio.errors import optional
from duio.output import cell
from duio.reports import canvas
from duio.reports.provenance import toml_value
from duio.reports.views import Table, view
from duio.sim.verdict import plain
from duio.workflows.sweep.cases import Outcome
from duio.workflows.sweep.grid import SEED
from duio.workflows.sweep.picture import Cell, Map, map_figure

_FIGURES = [f.name for f in fields(Outcome) if f.name not in ("status", "reason", "seconds")]
_OF_A_BUS = ("bus_load", "bus_wait")
_COLUMNS_SHOWN = 12


class Case(NamedTuple):
    """One row of the table."""

    values: Mapping[str, Any]
    outcome: Outcome

    @property
    def name(self) -> str:
        """Its keys and values, as --set takes them."""
        return " ".join(f"{key}={label(value)}" for key, value in self.values.items())


@dataclass(frozen=True, repr=False)
class Sweep:
    """Every case, in the grid's order."""

    axes: Mapping[str, Sequence[Any]]
    cases: Sequence[Case]
    reused: int
    """The cases whose outcome an earlier sweep had left."""
    seconds: float
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.axes)}: {self._tally()}>"

    @property
    def _columns(self) -> list[str]:
        on_a_bus = any(case.outcome.bus_load is not None for case in self.cases)
        return ["status", *(k for k in _FIGURES if on_a_bus or k not in _OF_A_BUS), "reason"]

    def _tally(self) -> str:
        return ", ".join(f"{number} {status}" for status, number in self.counts.items())

    def _repr_html_(self) -> str:
        grid = self.map()
        shown = canvas.spread(len(grid.columns), _COLUMNS_SHOWN)
        heads = [
            grid.down,
            *(f"{grid.across} = {grid.columns[k]}" * bool(grid.across) for k in shown),
        ]
        rows = [
            [name, *(cells[k].text for k in shown)]
            for name, cells in zip(grid.rows, grid.cells, strict=True)
        ]
        return view(
            f"Sweep: {self._tally()}", [Table("Verdict, and worst settled error", heads, rows)]
        )

    def plot(self) -> Figure:
        """Draw the map of verdicts, as a matplotlib figure that a notebook shows.

        Examples:
            >>> duio.sweep("spec.toml", {"faults.loss": [0, 0.1]}).plot().savefig("map.png")
        """
        return map_figure(self.map())

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each case, and the columns of table.csv."""
        rows = [{**values, **asdict(outcome)} for values, outcome in self.cases]
        return optional("pandas", "pandas").DataFrame(rows, columns=[*self.axes, *self._columns])

    @property
    def passed(self) -> bool:
        """Whether every case passed."""
        return all(case.outcome.status == "pass" for case in self.cases)

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases with each status."""
        return dict(Counter(case.outcome.status for case in self.cases))

    def map(self) -> Map:
        """The cases in two dimensions."""
        keys = [key for key in self.axes if key != SEED or len(self.axes) < 3]
        down, across = (keys[:-1], keys[-1]) if len(keys) > 1 else (keys, "")
        points = itertools.product(*(self.axes[key] for key in down))
        rows = [", ".join(map(label, point)) for point in points]
        columns = [label(value) for value in self.axes[across]] if across else [""]
        outcomes = (case.outcome for case in self.cases)
        seeds = len(self.cases) // (len(rows) * len(columns))
        cells = [[Cell(list(itertools.islice(outcomes, seeds))) for _ in columns] for _ in rows]
        return Map(", ".join(down), rows, across, columns, cells)

    def table(self) -> str:
        """A CSV row for each case."""
        text, columns = io.StringIO(), self._columns
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*map(cell, self.axes), *self._columns])
        for values, outcome in self.cases:
            given = [v if isinstance(v, int | float) else cell(label(v)) for v in values.values()]
            figures = [getattr(outcome, name) for name in columns[1:-1]]
            writer.writerow([*given, outcome.status, *figures, cell(outcome.reason)])
        return text.getvalue()

    def to_dict(self) -> dict[str, Any]:
        """As plain values that JSON can hold."""
        columns = self._columns
        cases = [
            {"values": values} | {name: getattr(outcome, name) for name in columns}
            for values, outcome in self.cases
        ]
        summary = {"command": "sweep", "passed": self.passed, "counts": self.counts, "cases": cases}
        more = {"reused": self.reused, "seconds": self.seconds, "folder": self.folder}
        return dict(plain(summary | more))


def label(value: object) -> str:
    """A value as a user would type it."""
    if isinstance(value, partial):
        given = [*map(label, value.args), *(f"{k}={label(v)}" for k, v in value.keywords.items())]
        return f"{label(value.func)}({', '.join(given)})"
    if callable(value):
        return str(getattr(value, "__name__", getattr(value, "name", type(value).__name__)))
    return value if isinstance(value, str) else toml_value(value)


def is_table(path: Path) -> bool:
    """Tell a table of ours by its header, since a CSV file has no room for a mark."""
    with path.open("rb") as file:
        header = file.readline(1 << 20).rstrip().replace(",".join(["", *_OF_A_BUS]).encode(), b"")
    return header.endswith(",".join(["status", *_FIGURES[: -len(_OF_A_BUS)], "reason"]).encode())
