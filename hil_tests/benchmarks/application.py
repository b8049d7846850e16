"""The shaft's applications on one bus: the error at each phase, and the speed of such a run."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duio

SHAFT = Path(__file__).parents[2] / "examples/shaft/spec.toml"
PHASES_US, DRIFTS = (0, 30, 120, 500, 880, 970), (-100, 0, 100)
TOLERANCE, SLOWER = 0.6, 3


def worst(phase_us, confirm):
    """The speed error over all drifts, and the share of valid estimates outside their bounds."""
    figures = []
    for drift in DRIFTS:
        clock = {"node": "right", "phase": 1e-6 * phase_us, "drift": drift}
        design = duio.design(SHAFT, overrides={"faults.clock": [clock], "can.confirm": confirm})
        result = duio.hil(design, app=True, board="native")
        assert result.part("equivalence").passed
        figures.append(
            [
                result.part("convergence").figures["worst"],
                result.part("integrity").figures["outside"],
            ]
        )
    return [max(column) for column in zip(*figures, strict=True)]


def main():
    plain, app = (duio.hil(SHAFT, app=app).seconds for app in (False, True))
    print(f"Lock step takes {plain:.2f} s, and --app {app:.2f} s: {app / plain:.2f} times.\n")
    print("| Phase of the second node, us | " + " | ".join(map(str, PHASES_US)) + " |")
    print("| --- " * (1 + len(PHASES_US)) + "|")
    rows = {}
    with ProcessPoolExecutor() as pool:
        for name, confirm in (("With confirmations", True), ("Without", False)):
            rows[name] = list(pool.map(worst, PHASES_US, [confirm] * len(PHASES_US)))
            print(f"| {name} | " + " | ".join(f"{error:.2f}" for error, _ in rows[name]) + " |")
    outside = max(share for row in rows.values() for _, share in row)
    print(f"\nAt worst {outside:.2%} of the valid estimates were outside their bounds.")
    return int(app > SLOWER * plain or max(rows["With confirmations"])[0] > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
