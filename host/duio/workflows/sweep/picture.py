"""The pass/fail map, and its picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from duio.reports import canvas
from duio.workflows.sweep.cases import Outcome

_COLOURS = {
    "pass": "#a6dba0",
    "mixed": "#fee08b",
    "fail": "#e8735a",
    "no design": "#b8a1d9",
    "invalid": "#bdbdbd",
    "error": "#7fb2e0",
    "pending": "#f4f4f4",
}
_COLUMNS, _ROWS = 14, 30
"""The most that have room for text."""


@dataclass(frozen=True)
class Cell:
    """The cases at one place of the map, which differ only in their seed."""

    outcomes: Sequence[Outcome]

    @property
    def status(self) -> str:
        """The status that they share; "mixed" if only some passed, or else the gravest."""
        statuses = {outcome.status for outcome in self.outcomes}
        if {"pass", "fail"} <= statuses:
            return "mixed"
        gravest = ("error", "invalid", "no design", "fail", "pending", "pass")
        return next(status for status in gravest if status in statuses)

    @property
    def text(self) -> str:
        """The status, how many seeds passed, and on a second line the worst settled error."""
        text = self.status
        if len(self.outcomes) > 1 and text in ("pass", "mixed", "fail"):
            text += f" {sum(o.status == 'pass' for o in self.outcomes)}/{len(self.outcomes)}"
        errors = [o.settled_error for o in self.outcomes if o.settled_error is not None]
        return f"{text}\n{max(errors):.3g}" if errors else text


class Map(NamedTuple):
    """The last key runs across, and the others down. With one key, the seeds run across."""

    down: str
    rows: list[str]
    across: str
    columns: list[str]
    cells: list[list[Cell]]


def map_picture(pass_map: Map) -> bytes:
    """A PNG."""
    with canvas.drawing():
        return canvas.encoded(map_figure(pass_map), "png")


def map_figure(pass_map: Map) -> Figure:
    """A cell for each place, with its verdict in colour."""
    rows, columns = len(pass_map.rows), len(pass_map.columns)
    size = 4 + 0.85 * min(columns, _COLUMNS), 1.6 + 0.45 * min(rows, _ROWS)
    with canvas.drawing():
        figure = canvas.ShownFigure(size, layout="constrained")
        axes = figure.subplots()
        colours = [[to_rgb(_COLOURS[cell.status]) for cell in row] for row in pass_map.cells]
        roomy = rows <= _ROWS and columns <= _COLUMNS
        edges = [k - 0.5 for k in range(max(rows, columns) + 1)]
        axes.pcolormesh(
            edges[: columns + 1], edges[: rows + 1], colours, edgecolors="white", lw=2 * roomy
        )
        for y, row in enumerate(pass_map.cells if roomy else []):
            for x, cell in enumerate(row):
                axes.text(x, y, cell.text, ha="center", va="center", fontsize=8.5)
        xs, ys = canvas.spread(columns, _COLUMNS), canvas.spread(rows, _ROWS)
        axes.set_xticks(xs, [canvas.short(pass_map.columns[k], 11) for k in xs])
        axes.set_yticks(ys, [canvas.short(pass_map.rows[k], 30) for k in ys])
        axes.set(xlabel=canvas.short(pass_map.across, 50), ylabel=canvas.short(pass_map.down, 50))
        axes.set_title("Verdict, and worst settled error" if roomy else "Verdict")
        axes.invert_yaxis()
        axes.grid(False)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        present = {cell.status for row in pass_map.cells for cell in row}
        canvas.legend(axes, [(Patch(color=c), s) for s, c in _COLOURS.items() if s in present])
        return figure
