"""Every estimate's error against its bound, as satellite navigation draws integrity."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from duio.reports import canvas
from duio.sim.verdict import Result

_LEAST, _MOST, _BINS = 1e-3, 1e2, 50
"""Of both axes, in alert limits. What lies beyond is drawn at the edge."""


def stanford_diagram(result: Result, settle: float) -> tuple[str, str, Figure]:
    """A title, a caption and the figure. The history must have bounds."""
    history, design = result.history, result.design
    assert history.bound is not None
    each = (design.bounds(node) for node in range(len(result.nodes)))
    limit = np.array(
        [[own[s].alert_limit if s in own else np.nan for s in history.states] for own in each]
    )
    limit[np.isinf(limit)] = np.nan
    with np.errstate(all="ignore"):
        error, bound = np.abs(history.xhat - history.x[:, None]) / limit, history.bound / limit
    counts = ~np.isnan(error) & (history.t >= min(settle, history.t[-1] / 2))[:, None, None]
    error, bound = error[counts], bound[counts]
    edges = np.geomspace(_LEAST, _MOST, _BINS + 1)
    cells = np.histogram2d(bound.clip(_LEAST, _MOST), error.clip(_LEAST, _MOST), edges)[0]
    figure = canvas.ShownFigure((canvas.WIDTH, 4.6))
    figure.subplots_adjust(0.125, 0.11, 0.87, 0.93)
    axes = figure.subplots()
    mesh = axes.pcolor(
        edges, edges, np.ma.masked_equal(cells, 0), norm=LogNorm(1, max(cells.max(), 10))
    )
    figure.colorbar(mesh, label="estimates", fraction=0.04, pad=0.03, format="{x:g}")
    axes.plot([_LEAST, 1, 1], [_LEAST, 1, _LEAST], color="black", linewidth=0.8)
    axes.axhline(1, color="black", linewidth=0.8)
    valid = bound <= 1
    regions = [
        ("valid, within the bound", valid & (error <= bound), 0.03, 0.7),
        ("valid, beyond the bound", valid & (error > bound) & (error <= 1), 0.02, 1.4 * _LEAST),
        ("valid, beyond the alert limit", valid & (error > 1), 1.3, 1.4 * _LEAST),
        ("not valid", ~valid, 1.3 * _LEAST, 50),
    ]
    for name, within, x, y in regions:
        text = f"{name}: {100 * within.sum() / max(len(within), 1):.4g}%"
        axes.text(x, y, text, fontsize=8, bbox={"color": "white", "alpha": 0.8, "pad": 1})
    axes.set(xscale="log", yscale="log", xlim=(_LEAST, _MOST), ylim=(_LEAST, _MOST))
    axes.set(xlabel="error / alert limit", ylabel="bound / alert limit")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    caption = (
        "Each state's estimate at each node, in the settled run. One below the line at 1 is valid, "
        "and must then lie to the left of the diagonal."
    )
    return "Stanford diagram", caption, figure
