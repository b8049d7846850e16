"""The pass/fail map as a picture."""

from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from duio.reports import canvas
from duio.workflows.sweep.results import Map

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


def map_picture(pass_map: Map) -> bytes:
    """A PNG."""
    rows, columns = len(pass_map.rows), len(pass_map.columns)
    size = 4 + 0.85 * min(columns, _COLUMNS), 1.6 + 0.45 * min(rows, _ROWS)
    with canvas.drawing():
        figure = Figure(size, layout="constrained")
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
        return canvas.encoded(figure, "png")
