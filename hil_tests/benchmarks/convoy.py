"""Settled error against platoon length and radio rate, for each scheme and the hop-delay baseline.

The platoon benchmark runs at 100 Hz, in float64. The figure is the worst node's error 2-norm
from 15 s to 22 s.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from specs import platoon

import duio
from duio.output import MARK, replacing
from duio.synthesis.design import Design

PERIOD, SETTLE, DURATION = 0.01, 15, 22
LENGTHS, RATES = (2, 4, 8, 16, 32), (100, 50, 20, 10)
CASES = [(vehicles, 100) for vehicles in LENGTHS] + [(4, rate) for rate in RATES[1:]]
COLUMNS = ("explicit", "implicit", "routed", "hop-delay baseline")


def baseline(design: Design) -> float:
    """A node that gets each vehicle's exact state and last input hop by hop, and holds it."""
    Ad, Bd = design.sampling.Ad[:3, :3], design.sampling.Bd[:3, 0]
    spacing, ticks = design.system.network.message_ticks, np.arange(round(DURATION / PERIOD))
    u = np.array([waveform.sample(ticks * PERIOD) for waveform in design.spec.scenario.inputs])
    now, cars = ticks[ticks * PERIOD >= SETTLE], range(len(u))

    def squared_error(car: int, hops: int) -> np.ndarray:
        age = (now - 1) % spacing + 1 + (hops - 1) * spacing
        error, effect = np.zeros((len(now), 3)), Bd
        for back in range(1, age.max() + 1):
            missed = (u[car, now - back] - u[car, now - age - 1]) * (back <= age)
            error, effect = error + np.outer(missed, effect), Ad @ effect
        return (error**2).sum(axis=1)

    totals = (sum(squared_error(j, abs(i - j)) for j in cars if j != i) for i in cars)
    return math.sqrt(max(total.max() for total in totals))


def errors(case: tuple[int, int]) -> list[float]:
    """One row of the table."""
    vehicles, rate = case
    network = {"message_period": 1 / rate}
    design = duio.design(platoon(vehicles, PERIOD, DURATION, SETTLE, network=network))
    designs = map(design.in_scheme, COLUMNS[:-1])
    settled = [duio.simulate(d).settled_error if d.stable else math.inf for d in designs]
    return [*settled, baseline(design)]


def plot(table: dict[tuple[int, int], list[float]], path: Path) -> None:
    """Both cuts through the table, on one scale."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    cuts = (
        ("vehicles, with a 100 Hz radio", {n: table[n, 100] for n in LENGTHS}),
        ("radio rate in Hz, with 4 vehicles", {rate: table[4, rate] for rate in RATES}),
    )
    styles = ("C3s-", "C1o-", "C0o-", "k--")
    for axes, (label, rows) in zip(figure.subplots(1, 2, sharey=True), cuts, strict=True):
        for k, (name, style) in enumerate(zip(COLUMNS, styles, strict=True)):
            values = [row[k] for row in rows.values()]
            absent = " (unstable where not shown)" * (math.inf in values)
            axes.loglog(list(rows), values, style, label=name + absent)
        axes.set_xticks(list(rows), map(str, rows))
        axes.set_xticks([], minor=True)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("settled error, worst node")
    figure.axes[1].legend(frameon=False)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100, metadata={"Software": MARK})


def main() -> None:
    """Print the table, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path(__file__).parents[2] / "docs/convoy.png")
    path = parser.parse_args().plot
    with ProcessPoolExecutor() as pool:
        table = dict(zip(CASES, pool.map(errors, CASES), strict=True))
    print(f"| Vehicles | Radio, Hz | {' | '.join(COLUMNS)} |\n{'| --- ' * 6}|")
    for (vehicles, rate), row in table.items():
        cells = ("unstable" if error == math.inf else f"{error:.3g}" for error in row)
        print(f"| {vehicles} | {rate} | {' | '.join(cells)} |")
    plot(table, path)


if __name__ == "__main__":
    main()
