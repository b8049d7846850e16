"""Six cars under the law "headway": hard stops with faults, falling back, and a drive cycle."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import duio

CARS = Path(__file__).parents[2] / "examples/cars/spec.toml"
SEEDS = 12


def stop(at, **faults):
    """The leader stops from 25 m/s at 8 m/s^2."""
    return {
        "scenario.duration": at + 10,
        "scenario.inputs.u1.speed": [[0, 25], [at, 25], [at + 25 / 8, 0]],
        "check.least_gap": 0,
        "faults": faults,
    }


def lost(start, *kinds, cars=(4,)):
    outputs = {j: [f"{kind}{j}" for kind in kinds] for j in cars}
    return [{"node": f"car{j}", "outputs": outputs[j], "missing": 1, "start": start} for j in cars]


BURSTS = stop(10, loss=0.3, burst=3)
STOPS = {
    "A healthy network": ([stop(10)], 1),
    "No GNSS, from 30 s before": ([stop(40, sensor=lost(10, "s", cars=range(1, 7)))], 1),
    f"30% loss in bursts, {SEEDS} seeds": (
        [BURSTS | {"scenario.seed": k} for k in range(SEEDS)],
        0.3,
    ),
    "The radio dead, from 40 s before": ([stop(50, outage=[{"start": 10}])], 0.8),
    "One radar dead, from 40 s before": ([stop(50, sensor=lost(10, "g", "dg"))], None),
    "Inputs not shared, at 1.2 s": (
        [stop(10) | {"network.share_inputs": False, "control.headway": 1.2}],
        None,
    ),
    "The radio dies 0.2 s before": ([stop(10, outage=[{"start": 9.8}])], None),
    "One radar dies 0.2 s before": ([stop(10, sensor=lost(9.8, "g", "dg"))], None),
    "Both die 0.2 s before": (
        [stop(10, outage=[{"start": 9.8}], sensor=lost(9.8, "g", "dg"))],
        None,
    ),
    "A node reboots 1 s into it": (
        [stop(10, reboot=[{"node": "car4", "at": 11, "down": 1}])],
        None,
    ),
    "It comes 1 s after all start": ([stop(1) | {"check.settle": 1}], None),
}
FALLS_BACK = stop(70, outage=[{"start": 10, "end": 45}]) | {"scenario.duration": 69}


def run(board, numbers, keys):
    design = duio.design(CARS, overrides=keys)
    if not board:
        result = duio.simulate(design, numbers=numbers)
    else:
        result = duio.hil(design, board=board, numbers=numbers)
        assert result.part("equivalence").passed
    rms = np.sqrt((result.history.x[:, 2::3] ** 2).mean(axis=0))
    failed = [part.name for part in result.parts if not part.passed]
    return {**result.part("spacing").figures, "last": rms[-1] / max(rms[0], 1e-9), "failed": failed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="virtual-m4f", help='"" runs on the host')
    parser.add_argument("--numbers", default="float32")
    parser.add_argument("--cycle", type=Path, help="a CSV file of speeds, such as US06")
    given = parser.parse_args()
    each, strings = partial(run, given.board, given.numbers), duio.design(CARS).closed_loop.strings
    least = strings[True].least_headway, strings[False].least_headway
    print("The least headway is {:.2f} s with shared inputs, and {:.2f} s without.".format(*least))
    met = least[0] <= 0.55 and least[1] <= 1.2
    with ProcessPoolExecutor() as pool:
        if given.cycle:
            profile = {"speed": str(given.cycle.absolute())}
            cycle = pool.submit(each, {"scenario.duration": 600, "scenario.inputs.u1": profile})
        falling = pool.submit(each, FALLS_BACK)
        runs = {name: pool.map(each, cases) for name, (cases, _) in STOPS.items()}
        print("\n| The stop | Least gap, m | Target | Failed parts |\n| --- | --- | --- | --- |")
        for name, (_, target) in STOPS.items():
            results = list(runs[name])
            gap = min(result["least_gap"] for result in results)
            failed = ", ".join(sorted({part for result in results for part in result["failed"]}))
            print(f"| {name} | {gap:.2f} | {target or ''} | {failed} |", flush=True)
            met &= target is None or gap >= target
        print(f"\nFalling back brakes at {falling.result()['hardest_braking']:.2f} m/s^2.")
        met &= falling.result()["hardest_braking"] <= 1.3
        if given.cycle:
            print(
                "On the cycle the last car has {last:.2f} times the leader's rms acceleration, "
                "and the least gap is {least_gap:.2f} m. Failed: {failed}".format(**cycle.result())
            )
            met &= cycle.result()["last"] <= 1.1
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
