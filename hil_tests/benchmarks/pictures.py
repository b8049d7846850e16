"""Draw the README's pictures of an outage and of a stop, from runs on emulated boards."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import duio
from duio.reports import canvas

ROOT = Path(__file__).parents[2]
OUTAGE, LIMIT = (40, 50), 1.5


def outage() -> Figure:
    keys = {
        "scenario.duration": 60,
        "check.settle": 20,
        "check.recovery": 2,
        "design.alert_limit.s1": LIMIT,
        "faults.outage": [{"start": OUTAGE[0], "end": OUTAGE[1]}],
    }
    run = duio.hil(duio.design(ROOT / "examples/road/spec.toml", overrides=keys)).history
    shown = run.t >= 35
    t, error = run.t[shown], np.abs(run.xhat[shown, -1, 0] - run.x[shown, 0])
    bound, valid = run.bound[shown, -1, 0], run.trusted[shown, -1, 0]
    figure = Figure((8, 3), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(*OUTAGE, color="0.93", label="no radio")
    axes.fill_between(t, 1e-3, np.minimum(bound, 1e4), alpha=0.25, label="the node's own bound")
    axes.plot(t, np.where(valid, error, np.nan), color="C0", label="error, while valid")
    axes.plot(t, np.where(valid, np.nan, error), color="C3", label="error, flagged not valid")
    axes.axhline(LIMIT, color="0.3", linestyle=":", label="alert limit")
    axes.set(yscale="log", ylim=(3e-3, 1e3), xlim=(t[0], t[-1]), xlabel="time, s", ylabel="m")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_title("The sixth truck's estimate of the leader's position")
    figure.legend(loc="outside right center")
    return figure


def stop() -> Figure:
    design = duio.design(ROOT / "examples/cars/spec.toml", overrides={"scenario.duration": 20})
    run = duio.hil(design).history
    t, x = run.t[run.t >= 8], run.x[run.t >= 8]
    figure = Figure((8, 3), layout="constrained")
    speeds, gaps = figure.subplots(1, 2)
    for k, name in enumerate(run.nodes):
        speeds.plot(t, x[:, 3 * k + 1], color=f"C{k}", label=name)
        if k:
            gaps.plot(t, x[:, 3 * k - 3] - x[:, 3 * k] - 4, color=f"C{k}")
    speeds.set(title="Speed, m/s", xlabel="time, s")
    gaps.set(title="Gap from bumper to bumper, m", xlabel="time, s", ylim=(0, None))
    figure.legend(loc="outside right center")
    return figure


if __name__ == "__main__":
    for picture in (outage, stop):
        with canvas.drawing():
            picture().savefig(ROOT / "docs" / f"{picture.__name__}.png", dpi=110)
