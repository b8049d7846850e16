"""On random plants and given specs: how near the floor, how "auto" does, and what is predicted."""

import argparse
import sys
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from specs import gaussian_spec, random_spec

import duio
from duio.model import Array
from duio.synthesis.schemes import SCHEMES
from duio.workflows.design import Source

SEEDS, SECONDS, SETTLE = range(24), 200, 10
WITHIN, NEAR, FACTOR = 0.2, 1.2, 2
SHARES = {"float32": 9 / 11, "fixed32": 8 / 11}


def deviations(seed: int, crowded: bool) -> Array:
    """Simulated, predicted and floor, for each state at each node."""
    design = duio.design(gaussian_spec(seed, SECONDS, crowded))
    run, prediction = duio.simulate(design).history, design.prediction
    assert prediction
    errors, n = (run.xhat - run.x[:, None])[run.t >= SETTLE], run.x.shape[1]
    stated = ([own[:n] for own in table] for table in (prediction.deviation, prediction.bound))
    return np.array([np.sqrt(np.mean(errors**2, axis=0)), *stated]).reshape(3, -1)


def random_plants() -> bool:
    """The median of each family must be near the floor, and every prediction must hold."""
    print("| Plants | Simulated over predicted | Over the floor: median | Worst plant's median |")
    print("| --- | --- | --- | --- |")
    met = True
    for name, crowded in (("Fewer inputs than states", False), ("3 to 6 states", True)):
        runs = [deviations(seed, crowded) for seed in SEEDS]
        simulated, predicted, floor = np.hstack(runs)
        share, median = simulated / predicted, np.median(simulated / floor)
        worst = max(np.median(run[0] / run[2]) for run in runs)
        print(f"| {name} | {share.min():.2f} to {share.max():.2f} | {median:.2f} | {worst:.2f} |")
        met &= bool(np.abs(share - 1).max() <= WITHIN and median <= NEAR)
    return met


def given_specs(paths: list[Path]) -> bool:
    """Each spec's settled error over its tolerance, in the reference interpreter."""
    print("\n| Spec | Scheme | float32 | fixed32 |\n| --- | --- | --- | --- |")
    passed = dict.fromkeys(SHARES, 0)
    for path in paths:
        design, cells = duio.design(path, overrides={"design.scheme": "auto"}), []
        for numbers in SHARES:
            try:
                run = duio.simulate(design, numbers=numbers)
            except duio.DuioError:
                cells.append("refused")
                continue
            assert design.spec.check
            share = (run.settled_error or np.nan) / design.spec.check.tolerance
            cells.append(f"{share:.2g}" + ", FAIL" * (not run.passed))
            passed[numbers] += run.passed
        print(
            f"| {path.stem} | {design.system.settings.scheme} | {' | '.join(cells)} |", flush=True
        )
    print(f"| Passed, of {len(paths)} | | {' | '.join(map(str, passed.values()))} |")
    return all(passed[numbers] / len(paths) >= share for numbers, share in SHARES.items())


def predictions(sources: dict[str, Source]) -> bool:
    """The predicted error against the run's, in float64, for every scheme that has a design."""
    ratios, warned = {}, 0
    for (name, source), scheme in product(sources.items(), SCHEMES):
        with suppress(duio.DesignError):
            design = duio.design(source, overrides={"design.scheme": scheme})
            error = duio.simulate(design).part("convergence").figures["worst"]
            predicted = design.predicted_error()
            ratio = 1.0 if error == predicted else max(error / predicted, predicted / error)
            if ratio > FACTOR and (design.forecast.warnings or not design.stable):
                warned += 1
            else:
                ratios[f"{name}, {scheme}"] = ratio
    worst = max(ratios, key=ratios.__getitem__)
    print(
        f"\nOf {len(ratios) + warned} predictions, {warned} are off by over {FACTOR} times, with a "
        f"warning. The worst other is off by {ratios[worst]:.3g} times ({worst})."
    )
    return ratios[worst] <= FACTOR


def main() -> int:
    """Print the tables, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", type=Path, help="each with a scenario and a check")
    paths = parser.parse_args().specs
    sources: dict[str, Source] = {path.stem: path for path in paths}
    for seed in SEEDS:
        spec = random_spec(seed)
        spec["scenario"] |= {"noise": (0, 1e-3, 0.1)[seed % 3], "seed": seed}
        sources[f"random plant {seed}"] = spec
    met = all([random_plants(), not paths or given_specs(paths), predictions(sources)])
    print("All targets met." if met else "A target was MISSED.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
