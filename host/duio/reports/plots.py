"""The plots of a run."""

import math
from collections.abc import Iterator
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from duio.error_text import listed, shown, suggest
from duio.errors import InputError
from duio.model import Array, HeadwayLaw
from duio.output import write_file
from duio.reports import canvas
from duio.reports.canvas import Entry
from duio.reports.design_plots import design_figure
from duio.reports.stanford import stanford_diagram
from duio.sim.convergence import fault_events, pauses
from duio.sim.spacing import times_to_collision
from duio.sim.verdict import Curve, CurveResult, LogResult, Result
from duio.synthesis.control.laws import by_vehicle, gaps
from duio_codegen.control import Mode

_PANELS_MAX = 6
_BANDS_MAX, _SIGMAS, _BAND_POINTS = 18, 3, 400
_SOON = 10
"""Seconds. A later collision is not drawn."""
_MODE_COLOURS = ("#cccccc", "#009e73", "#000000", "#e69f00", "#cc79a7", "#d55e00", "#56b4e9")
_BAND: dict[str, Any] = {"color": "#009e73", "alpha": 0.18, "linewidth": 0}


class Plot(NamedTuple):
    """A picture for the page."""

    title: str
    caption: str
    svg: bytes


def save_error_plot(result: Result, path: str | PathLike[str]) -> None:
    """Save each node's estimation error as a PNG; without true states, its innovations."""
    curve = next(_curves(result), None)
    if curve is None:
        raise InputError(f"Cannot plot {path}: the run has no ticks.")
    with canvas.drawing():
        figure = _curve_figure(result, curve)
        figure.axes[0].set_title(f"{canvas.short(result.design.system.name, 40)}: {curve.title}")
        write_file(Path(path), canvas.encoded(figure, "png"))


def plots(result: Result) -> list[Plot]:
    """All the plots that this run has data for."""
    with canvas.drawing():
        return [
            Plot(title, caption, canvas.encoded(figure, "svg"))
            for title, caption, figure in _figures(result)
        ]


def result_figure(result: Result, kind: str | None) -> Figure:
    """The plot whose title ends with that word, or the first."""
    kinds = []
    with canvas.drawing():
        for title, _, figure in _figures(result):
            kinds.append(title.split()[-1].lower())
            if kind in (None, kinds[-1]):
                figure.axes[0].set_title(title)
                return figure
    raise InputError(f"This run has no plot {shown(kind)}. {suggest(str(kind), kinds)}")


def _figures(result: Result) -> Iterator[tuple[str, str, Figure]]:
    if not result.ticks:
        return
    for curve in _curves(result):
        yield curve.title, curve.caption, _curve_figure(result, curve)
    if any(part.name == "spacing" for part in result.parts) and len(result.nodes) > 1:
        yield from _driving(result)
    if isinstance(getattr(result.design.system.control, "law", None), HeadwayLaw):
        loop = result.design.closed_loop
        if loop and loop.strings:
            caption = "As designed, for small swings in a healthy network."
            yield "Gain along the string", caption, design_figure(result.design, "string")
    if result.history.mode is not None:
        yield "Modes", "Where each node's command comes from.", _modes(result, result.history.mode)
    history, plant = result.history, result.design.system.plant
    estimated = np.flatnonzero(np.isfinite(history.uhat).any(axis=(0, 1)))
    held = result.design.system.held
    kinds = [
        ("states", plant.states, np.flatnonzero(held.any(axis=0)), history.x, history.xhat),
        ("inputs", plant.inputs, estimated, history.u, history.uhat),
    ]
    is_known = not np.isnan(history.x).all()
    if history.bound is not None and np.isfinite(history.bound).any() and is_known:
        yield _bands(result, history.bound, "its bound")
        yield stanford_diagram(result, _settle(result))
    elif result.design.prediction and is_known:
        deviations = np.full(held.shape, np.inf)
        for row, states, own in zip(
            deviations, held, result.design.prediction.deviation, strict=True
        ):
            row[states] = own[: states.sum()]
        widths = np.broadcast_to(_SIGMAS * deviations, history.xhat.shape)
        yield _bands(result, widths, f"{_SIGMAS} sigma, predicted")
    for kind, names, columns, truth, estimates in kinds:
        if not len(columns):
            continue
        drawn = columns[canvas.spread(len(columns), _PANELS_MAX)]
        caption = "Each node's estimate" + ", and the true value" * bool(np.isfinite(truth).any())
        caption += ". The scale is that of the settled run."
        figure = _panels(result, [names[k] for k in drawn], truth[:, drawn], estimates[..., drawn])
        if len(drawn) < len(columns):
            caption += f" These are {len(drawn)} of {len(columns)} {kind}; a trace has them all."
            figure.axes[0].set_title(f"{len(drawn)} of {len(columns)}", loc="right")
        yield f"Estimated {kind}", caption, figure


def _curves(result: Result) -> Iterator[Curve]:
    history = result.history
    names = [node.name for node in result.nodes]
    worst = f" Each point is the worst of {history.stride} ticks." * (history.stride > 1)
    figures = next((part.figures for part in result.parts if part.name == "convergence"), {})
    if history.share is not None and not np.isnan(history.share).all():
        stated = listed([f"{name} {own:g}" for name, own in figures["tolerances"].items()], 6)
        caption = f"Each node's largest error, over the tolerance for it: {stated}.{worst}"
        label = "error / tolerance"
        yield Curve("Estimation error", label, caption, history.t, history.share, names, 1.0)
    elif not np.isnan(history.error).all():
        caption = f"The 2-norm of each node's estimate less the true state.{worst}"
        limit = figures.get("tolerance", math.nan)
        yield Curve(
            "Estimation error", "error 2-norm", caption, history.t, history.error, names, limit
        )
    for part in result.parts:
        if isinstance(part, CurveResult) and part.curve and len(part.curve.t):
            yield part.curve


def _settle(result: Result) -> float:
    check = result.design.spec.check
    logs = [part.settle for part in result.parts if isinstance(part, LogResult)]
    return logs[0] if logs else check.settle if check else 0.0


def _frame(result: Result, panels: int, height: float) -> tuple[Figure, list[Axes]]:
    """Panels over the run's time. Margins are fixed, so that all plots of a page line up."""
    tall = height * panels + 0.85
    figure = canvas.ShownFigure((canvas.WIDTH, tall))
    figure.subplots_adjust(0.125, 0.5 / tall, 0.8, 1 - 0.35 / tall, hspace=0.18)
    column = list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
    column[-1].set_xlabel("time (s)")
    column[-1].set_xlim(0, max(result.ticks - 1, 1) * result.design.system.period)
    return figure, column


def _mark_faults(result: Result, axes: Axes) -> list[Entry]:
    """Shade the timed faults, and the times that the check excused."""
    spec, end = result.design.spec, axes.get_xlim()[1]
    events = fault_events(spec.system, spec.faults)
    logs = [part.excused for part in result.parts if isinstance(part, LogResult)]
    excused = logs[0] if logs else pauses(events, spec.check.recovery if spec.check else None)
    faults = [(event.start, min(event.end, end)) for event in events]
    kinds = [
        ("excused" if logs else "not judged", "#777777", excused),
        ("fault", "#d62728", faults),
    ]
    entries: list[Entry] = []
    for label, colour, spans in kinds:
        if bars := [(start, stop - start) for start, stop in spans if start <= end]:
            place = axes.get_xaxis_transform()
            axes.broken_barh(bars, (0, 1), transform=place, color=colour, alpha=0.18, linewidth=1)
            entries.append((axes.fill([], [], color=colour, alpha=0.18)[0], label))
    return entries


def _curve_figure(result: Result, curve: Curve) -> Figure:
    figure, [axes] = _frame(result, 1, 3.0)
    canvas.log_scale(axes, curve.values, curve.limit)
    entries = canvas.draw_each(axes, curve.t, curve.values, curve.names)
    start, end = _settle(result), axes.get_xlim()[1]
    if math.isfinite(curve.limit):
        times = [start if start < end else 0, end]
        limit = axes.plot(times, [curve.limit] * 2, linestyle="--", color="black")[0]
        entries.append((limit, f"limit, {curve.limit:.3g}"))
    if (lost := np.isinf(curve.values).any(axis=1)).any():
        entries.append((axes.axvline(curve.t[lost.argmax()], color="red", lw=3), "diverged"))
    axes.set_ylabel(curve.label)
    canvas.legend(axes, entries + _mark_faults(result, axes))
    return figure


def _platoon(
    result: Result, values: Array, names: list[str], label: str, wanted: float | None = None
) -> Figure:
    figure, [axes] = _frame(result, 1, 2.4)
    entries = canvas.draw_each(axes, result.history.t, values, names)
    if wanted is not None:
        entries.append((axes.axhline(wanted, color="black", linestyle="--"), f"{wanted:g} m"))
    axes.set_ylabel(label)
    canvas.legend(axes, entries + _mark_faults(result, axes))
    return figure


def _driving(result: Result) -> Iterator[tuple[str, str, Figure]]:
    spec, x = result.design.spec, result.history.x
    names = [node.name for node in result.nodes]
    pairs = [f"{a} to {b}" for a, b in pairwise(names)]
    with np.errstate(invalid="ignore", over="ignore"):
        motion, apart = by_vehicle(x), gaps(spec.system, x)
    law = (
        spec.system.control.law if spec.system.control else spec.scenario and spec.scenario.control
    )
    line = getattr(law, "gap", spec.check and spec.check.least_gap) or None
    speeds = _platoon(result, motion[..., 1], names, "speed (m/s)")
    yield "Speeds", "The true speed of each vehicle.", speeds
    caption = "The true distance from each vehicle's front to the back of the one ahead."
    yield "Gaps", caption, _platoon(result, apart, pairs, "gap (m)", line)
    caption = "In a string-stable platoon, no vehicle swings more than the one ahead."
    yield "Accelerations", caption, _platoon(result, motion[..., 2], names, "acceleration (m/s²)")
    times = np.minimum(times_to_collision(spec.system, x), 2 * _SOON)
    figure = _platoon(result, times, pairs, "time to collision (s)")
    figure.axes[0].set_ylim(0, _SOON)
    yield "Time to collision", "The gap over the speed at which it closes.", figure


def _modes(result: Result, modes: Array) -> Figure:
    control, t = result.design.system.control, result.history.t
    drivers = sorted({*control.drivers.values()}) if control else []
    drivers = [drivers[k] for k in canvas.spread(len(drivers), _BANDS_MAX)]
    figure, [axes] = _frame(result, 1, max(0.28 * len(drivers), 1.5))
    edges, entries = np.append(t, 2 * t[-1] - t[-2:][0]), list[Entry]()
    for mode, colour in zip(Mode, _MODE_COLOURS, strict=True):
        for row, node in enumerate(drivers):
            ends = edges[np.flatnonzero(np.diff(modes[:, node] == mode, prepend=0, append=0))]
            bars = [*zip(ends[::2], ends[1::2] - ends[::2], strict=True)]
            axes.broken_barh(bars, (row - 0.4, 0.8), color=colour, linewidth=0.3)
        if (modes[:, drivers] == mode).any():
            entries.append((axes.fill([], [], color=colour)[0], mode.name.lower()))
    axes.set_yticks(range(len(drivers)), [canvas.short(result.nodes[k].name, 12) for k in drivers])
    axes.set_ylim(len(drivers) - 0.5, -0.5)
    axes.grid(False)
    canvas.legend(axes, entries)
    return figure


def _panels(result: Result, names: list[str], truth: Array, estimates: Array) -> Figure:
    """A panel for each signal, with its true value over the nodes' estimates of it."""
    figure, column = _frame(result, len(names), max(1.15, 2.6 / len(names)))
    t, units = result.history.t, result.design.system.plant.units
    settled = t >= min(_settle(result), t[-1] / 2)
    nodes = canvas.spread(len(result.nodes), canvas.LEGEND_MAX)
    entries: dict[int, Entry] = {}
    for k, (axes, name) in enumerate(zip(column, names, strict=True)):
        looks = canvas.colours(len(result.nodes))
        for node in nodes:
            if np.isfinite(estimates[:, node, k]).any():
                line = canvas.draw(axes, t, estimates[:, node, k], color=looks[node])
                entries[node] = line, canvas.short(result.nodes[node].name)
        if np.isfinite(truth[:, k]).any():
            entries[-1] = canvas.draw(axes, t, truth[:, k], color="black", linestyle="--"), "true"
        _fit(axes, np.append(truth[:, k], estimates[settled][:, nodes, k]))
        unit = f"\n({canvas.short(units[name], 12)})" if units.get(name) else ""
        axes.set_ylabel(canvas.short(name, 14) + unit)
        marks = _mark_faults(result, axes)
    figure.align_ylabels()
    canvas.legend(column[0], [entries[key] for key in sorted(entries)] + marks)
    return figure


def _bands(result: Result, widths: Array, label: str) -> tuple[str, str, Figure]:
    """A panel for each state, at the node whose band is usually the widest."""
    history, plant = result.history, result.design.system.plant
    usual = np.quantile(widths, 0.25, axis=0, method="lower")
    usual = np.where(result.design.system.held, np.minimum(usual, canvas.DRAWABLE), -1)
    held = np.flatnonzero(usual.max(axis=0) >= 0)
    drawn = held[canvas.spread(len(held), _BANDS_MAX)]
    figure, column = _frame(result, len(drawn), max(0.8, 2.6 / len(drawn)))
    settled = history.t >= min(_settle(result), history.t[-1] / 2)
    for axes, k in zip(column, drawn, strict=True):
        node = int(usual[:, k].argmax())
        with np.errstate(invalid="ignore", over="ignore"):
            error, width = history.xhat[:, node, k] - history.x[:, k], widths[:, node, k]
        line = canvas.draw(axes, history.t, error, color=canvas.colours(1)[0], linewidth=0.8)
        valid = settled if history.trusted is None else settled & history.trusted[:, node, k]
        shown_ = valid if valid.any() else settled
        _fit(axes, np.hstack([error[shown_], width[shown_], -width[shown_]]))
        rows = canvas.spread(len(width), _BAND_POINTS)
        edge = np.minimum(np.maximum.reduceat(width, rows), 2 * np.abs(axes.get_ylim()).max())
        band = axes.fill_between(history.t[rows], -edge, edge, step="post", **_BAND)
        unit = f" ({canvas.short(unit, 8)})" if (unit := plant.units.get(plant.states[k])) else ""
        axes.set_ylabel(
            f"{canvas.short(plant.states[k], 8)}{unit}\n{canvas.short(result.nodes[node].name, 10)}"
        )
        marks = _mark_faults(result, axes)
    figure.align_ylabels()
    canvas.legend(column[0], [(line, "error"), (band, label), *marks])
    caption = (
        "Each state's error at the node that knows it least. The band is for the noise and inputs "
        "that the design assumed, so a gentler run stays far inside it. The scale is that of the "
        "valid estimates."
    )
    if len(drawn) < len(plant.states):
        caption += f" These are {len(drawn)} of {len(plant.states)} states."
        column[0].set_title(f"{len(drawn)} of {len(plant.states)}", loc="right")
    return "Errors and their bands", caption, figure


def _fit(axes: Axes, values: Array) -> None:
    values = values[np.abs(values) < canvas.DRAWABLE]
    if values.size:
        low, high = values.min(), values.max()
        margin = max(0.12 * (high - low), 1e-6 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)
