"""Six trucks, or random plants, through each fault: what is valid, and how wrong it is."""

import argparse
import math
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import duio

sys.path.insert(0, str(Path(__file__).parents[2] / "host/tests"))
from fault_runs import FAULTS, blocks_of, fault_figures, stable_plant

ROAD = Path(__file__).parents[2] / "examples/road/spec.toml"
SETTLE, DURATION, LIMIT = 20, 70, 1.5
TRUCKS = range(1, 7)
RING = [[f"car{k}", f"car{k % 6 + 1}"] for k in TRUCKS]
CUT = {"outage": [{"between": ["car3", "car4"], "start": 30}]}
NO_GNSS = [
    {"node": f"car{k}", "outputs": [f"s{k}"], "missing": 1, "start": 30, "end": 55} for k in TRUCKS
]
CASES = {  # the faults, and when they end
    "Healthy": ({}, None),
    "Late join": ({"late_start": [{"node": "car3", "at": 45}]}, 45),
    "Reboot": ({"reboot": [{"node": "car3", "at": 40, "down": 1}]}, 41),
    "Outage of 10 s": ({"outage": [{"start": 40, "end": 50}]}, 50),
    "Dead link": (CUT, None),
    "60% loss in bursts": ({"link": [{"loss": 0.6, "burst": 4, "end": 60}]}, 60),
    "Ring, a link down": (CUT, None),
    "25 s without GNSS": ({"sensor": NO_GNSS}, 55),
}
TARGETS = {"valid error": 1.5, "inside": 99.5, "gap": 0.06, "back": 2.0, "ratio": 12.0}


def figures(name, numbers, cases=CASES):
    faults, end = cases[name]
    spec = tomllib.loads(ROAD.read_text())
    spec["design"]["alert_limit"] = {f"s{k}": LIMIT for k in TRUCKS}
    spec["scenario"]["duration"] = DURATION
    spec["network"] |= {"links": RING} if name.startswith("Ring") else {}
    run = blocks_of(duio.design(spec), spec | {"faults": faults}, numbers)
    judged, error = run.t >= SETTLE, np.abs(run.gap)
    bound = np.stack([own[:, :18] for own in run.bounds], axis=1)
    moving = np.flatnonzero(np.arange(18) % 3 < 2)
    up = judged[:, None] & run.alive
    # A truck's own outputs end with its gap, and it has an estimate from its first reading on.
    gaps = run.yhat[:, 4::3] - (run.x[:, :15:3] - run.x[:, 3::3])
    gaps_valid = np.stack([own[:, -1] for own in run.trusted[1:]], axis=1)
    rms = np.sqrt(np.nanmean(error[judged] ** 2, axis=0))
    not_valid = run.t[~run.valid.all(axis=(1, 2))]
    return {
        "valid error": error[:, :, ::3][run.valid[:, :, ::3]].max(),
        "inside": 100 * (error <= bound)[up][:, moving].mean(),
        "gap": np.sqrt(np.nanmean(gaps[judged] ** 2, axis=0)).max(),
        "back": round(max(not_valid.max() + 0.02 - end, 0), 2) if end else math.nan,
        "positions valid": 100 * run.valid[up][:, ::3].mean(),
        "speeds valid": 100 * run.valid[up][:, 1::3].mean(),
        "gaps valid": 100 * gaps_valid[up[:, 1:]].mean(),
        "ratio": np.median((np.median(bound[judged], axis=0) / rms)[:, moving]),
        "saturated": run.saturated.any(),
    }


def plant_figures(seed, numbers):
    design = duio.design(spec := stable_plant(seed))
    return [fault_figures(design, spec, kind, numbers) for kind in ("healthy", *FAULTS)]


def random_plants(count, numbers):
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(plant_figures, range(count), [numbers] * count))
    wrong = np.array([[run["valid error"] > 0.2 for run in own] for own in runs])
    valid = np.array([[run["valid"] for run in own] for own in runs])
    print("| Fault | Runs with a valid error over a fifth | Valid |\n| --- | --- | --- |")
    for kind, own, share in zip(("healthy", *FAULTS), wrong.T, valid.T, strict=True):
        print(f"| {kind.capitalize()} | {own.sum()} of {count} | {share.mean():.1%} |")
    print(
        f"\n{wrong[:, 1:].sum()} of {wrong[:, 1:].size} runs with a fault, of the plants "
        f"{np.flatnonzero(wrong.any(axis=1)).tolist()}. "
        f"{sum(run['diverged'] for own in runs for run in own)} runs diverged. "
        f"The least valid healthy run has {valid[:, 0].min():.1%}."
    )
    return int(wrong[:, 1:].mean() > 1 / 50 or valid[:, 0].min() < 0.95)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--numbers", default="float32", choices=["float32", "fixed32"])
    parser.add_argument("--random", type=int, metavar="N", help="N plants, in place of the trucks")
    options = parser.parse_args()
    numbers = options.numbers
    if options.random:
        return random_plants(options.random, numbers)
    print(
        "| Fault | Worst valid position, m | Inside the bound | Own gap, rms, m "
        "| All valid after, s | Valid: positions | Speeds | Own gaps |\n" + "| --- " * 8 + "|"
    )
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(CASES, pool.map(figures, CASES, [numbers] * len(CASES)), strict=True))
    for name, row in rows.items():
        back = "" if math.isnan(row["back"]) else f"{row['back']:.2f}"
        shares = " | ".join(f"{row[f'{k} valid']:.1f}%" for k in ("positions", "speeds", "gaps"))
        print(
            f"| {name} | {row['valid error']:.2f} | {row['inside']:.2f}% | {row['gap']:.3f} "
            f"| {back} | {shares} |"
        )
    ratio, blind = rows["Healthy"]["ratio"], rows["25 s without GNSS"]
    print(f"\nIn a healthy network the median bound is {ratio:.1f} times the rms error.")
    missed = [
        f"{name}: {key}"
        for name, row in rows.items()
        for key in ("valid error", "gap", "back", "inside", "saturated")
        if (row[key] < TARGETS[key] if key == "inside" else row[key] > TARGETS.get(key, 0))
    ]
    missed += ["the median bound"] * bool(ratio > TARGETS["ratio"])
    missed += ["validity without GNSS"] * bool(
        min(blind["speeds valid"], blind["gaps valid"]) < 100
    )
    print(f"Missed: {'; '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
