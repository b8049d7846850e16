"""The plots of a design, which need no run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components

from duio.error_text import index_of
from duio.errors import InputError
from duio.output import write_file
from duio.reports import canvas
from duio.synthesis.continuous.structure import cut, groups
from duio.synthesis.design import Design

_KINDS = ("deviations", "poles", "string")
_NAMES_MAX, _STATES_MAX = 36, 2000


def design_figure(design: Design, kind: str | None) -> Figure:
    """By default the deviations, if the design has any."""
    kind = kind or _KINDS[design.prediction is None]
    with canvas.drawing():
        return (_deviations, _poles, _string)[index_of(kind, _KINDS, "plot")](design)


def _deviations(design: Design) -> Figure:
    if design.prediction is None:
        raise InputError('This design has no predicted deviations. Try plot("poles").')
    system, plant = design.system, design.system.plant
    nodes = canvas.spread(len(system.nodes), canvas.LEGEND_MAX)
    estimates = [design.estimates(node) for node in nodes]
    names = [n for n in plant.states + plant.inputs if any(n in own for own in estimates)]
    names = [names[k] for k in canvas.spread(len(names), _NAMES_MAX)]
    figure = canvas.ShownFigure((canvas.WIDTH, 3.8), layout="constrained")
    axes, entries = figure.subplots(), []
    values = np.array([[own.get(name, (np.nan,) * 2) for name in names] for own in estimates])
    offsets = (np.arange(len(nodes)) - (len(nodes) - 1) / 2) * 0.7 / len(nodes)
    for node, own, offset, colour in zip(
        nodes, values, offsets, canvas.colours(len(nodes)), strict=True
    ):
        at = np.arange(len(names)) + offset
        floor = axes.plot(at, own[:, 1], "_", color="black", markersize=7, zorder=3)[0]
        line = axes.plot(at, own[:, 0], "o", color=colour, markersize=4.5)[0]
        entries.append((line, canvas.short(system.nodes[node].name)))
    canvas.log_scale(axes, values, float(np.nanmin(values)))
    labels = [
        canvas.short(name, 12) + f" ({canvas.short(unit, 8)})" * bool(unit)
        for name, unit in ((name, plant.units.get(name, "")) for name in names)
    ]
    axes.set_xticks(range(len(names)), labels, rotation=90 * (len(names) > 8))
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(False, axis="x")
    axes.set_ylabel("standard deviation")
    axes.set_title("Predicted error of each estimate, at each node")
    canvas.legend(axes, [*entries, (floor, "floor")])
    return figure


def _poles(design: Design) -> Figure:
    cycle = design.error_map.cycle()
    if cycle.shape[0] > _STATES_MAX:
        raise InputError(f"The error map has {cycle.shape[0]} poles, which is too many to plot.")
    dense = cycle.toarray()
    count, labels = connected_components(cycle != 0, connection="strong")
    # Block by block, as round-off would scatter the repeated poles along a chain.
    poles = np.hstack([np.linalg.eigvals(cut(dense, rows, rows)) for rows in groups(labels, count)])
    figure = canvas.ShownFigure((5.2, 4.6), layout="constrained")
    axes, circle = figure.subplots(), np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="black", linewidth=0.8)
    axes.plot(poles.real, poles.imag, "x", color=canvas.colours(1)[0])
    axes.set(aspect="equal", xlabel="real", ylabel="imaginary")
    axes.set_title(f"Poles of the errors: spectral radius {design.radius:.4g}")
    return figure


def _string(design: Design) -> Figure:
    if not (design.closed_loop and (strings := design.closed_loop.strings)):
        raise InputError('The plot "string" is for a stable design with control.law = "headway".')
    figure = canvas.ShownFigure((canvas.WIDTH, 3.4), layout="constrained")
    axes, entries = figure.subplots(), []
    for (shared, own), colour in zip(sorted(strings.items()), canvas.colours(2), strict=False):
        line = axes.semilogx(own.omega, np.fmax.reduce(own.gains, axis=1), color=colour)[0]
        entries.append((line, f"inputs {'not ' * (not shared)}shared"))
    entries.append((axes.axhline(1, color="black", linestyle="--"), "string stable below"))
    axes.set(xlabel="frequency (rad/s)", ylabel="gain", ylim=(0, None), xlim=(0.03, None))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title("A follower's acceleration over its predecessor's, for the worst follower")
    canvas.legend(axes, entries)
    return figure


def save_plot(design: Design, path: Path) -> None:
    """A PNG: the string's gain if the design has one, and else its default plot."""
    kind = "string" if design.closed_loop and design.closed_loop.strings else None
    with canvas.drawing():
        write_file(path, canvas.encoded(design_figure(design, kind), "png"))
