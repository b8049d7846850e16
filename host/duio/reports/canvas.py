"""What every plot shares. There is no pyplot here, so no window opens and no state is left."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from duio.model import Array
from duio.output import MARK

LEGEND_MAX = 8
WIDTH = 9.0
_POINTS = 700
DRAWABLE = 1e30
_DECADES = 12
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a51a3", "#8c6d31")
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "duio",
    "font.size": 9.5,
    "lines.linewidth": 1.2,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}
Entry = tuple[Artist, str]


class ShownFigure(Figure):
    """A notebook shows it, without pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with drawing():
            return encoded(self, "png"), {"width": round(96 * self.get_figwidth())}


@contextmanager
def drawing() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says. Text is never read as mathtext."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def encoded(figure: Figure, kind: str) -> bytes:
    """The figure as "png" or "svg", marked as ours and the same from run to run."""
    marks = {"Software": MARK} if kind == "png" else {"Creator": MARK, "Date": None}
    data = io.BytesIO()
    figure.savefig(data, format=kind, dpi=130, metadata=marks)
    return data.getvalue()


def colours(count: int) -> list[Any]:
    """Distinct colours for a few lines, and a gradient for many."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def short(text: str, most: int = 24) -> str:
    """A name cut to fit beside a plot."""
    return text if len(text) <= most else text[: most - 1] + "…"


def draw(axes: Axes, t: Array, values: Array, **looks: Any) -> Artist:
    """One line. A long one is thinned to each stretch's least and greatest, so peaks stay."""
    values = np.where(np.abs(values) < DRAWABLE, values, np.nan)
    if len(t) > 2 * _POINTS:
        size = math.ceil(len(t) / _POINTS)
        rows = np.pad(values, (0, -len(t) % size), "edge").reshape(-1, size)
        low = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
        high = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
        kept = np.sort(np.column_stack([low, high])) + size * np.arange(len(rows))[:, None]
        kept = np.minimum(kept.ravel(), len(t) - 1)
        t, values = t[kept], values[kept]
    return axes.plot(t, values, marker="." if len(t) == 1 else "", **looks)[0]


def draw_each(axes: Axes, t: Array, values: Array, names: Sequence[str]) -> list[Entry]:
    """A line for each column, and the legend's entries: of many lines, an even few."""
    looks = colours(len(names))
    lines = [draw(axes, t, values[:, k], color=looks[k]) for k in range(len(names))]
    return [(lines[k], short(names[k])) for k in spread(len(names), LEGEND_MAX)]


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices, evenly from the first to the last."""
    return [round(k) for k in np.linspace(0, count - 1, min(count, most))]


def log_scale(axes: Axes, values: Array, level: float) -> None:
    """A log axis of whole decades that shows `level`, and the values as far as is useful."""
    shown = np.append(values[(values > 0) & (values < DRAWABLE)], level)
    shown = shown[(shown > 0) & np.isfinite(shown)]
    powers = np.log10(shown) if shown.size else np.zeros(1)
    top = math.floor(powers.max()) + 1
    bottom = math.ceil(min(np.quantile(powers, 0.01), powers[-1])) - 1
    bottom = max(bottom, math.floor(powers[-1]) - _DECADES)
    axes.set_ylim(10.0**bottom, 10.0**top)
    axes.set_yscale("log")
    step = math.ceil((top - bottom) / 9)
    axes.yaxis.set_major_locator(FixedLocator([10.0**k for k in range(top, bottom - 1, -step)]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def legend(axes: Axes, entries: Sequence[Entry]) -> None:
    """A legend to the right, where it hides nothing."""
    # Labels are set afterwards, since matplotlib leaves out one that starts with an underscore.
    handles = [handle for handle, _ in entries]
    box = axes.legend(handles, ["-"] * len(entries), loc="upper left", bbox_to_anchor=(1, 1.03))
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
