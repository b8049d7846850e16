"""The platoon benchmark's figures beside their targets, each from a run on emulated boards."""

import argparse
import sys
from pathlib import Path

import numpy as np
from specs import platoon

import duio

M0 = {"board": "virtual-m0", "numbers": "fixed32"}
ROUTED = {"scheme": "routed"}
KHZ = {"period": 0.001, "settle": 1}
FAR = np.array([150, 22, 0, 120, 21, 1.1, 90, 21.5, 0.6, 60, 20, 1.3]) + np.tile([5e5, 0, 0], 4)
LEADER = {"control": {}, "inputs": {"u1": {"amplitude": 2, "omega": 1}}}
REBOOT = {"reboot": [{"node": "car2", "at": 3}]}
OUTAGE = {"outage": [{"between": ["car2", "car3"], "start": 3, "end": 4}]}
FIGURES = {
    "settled error": lambda run: run.settled_error,
    "seconds to 1%": lambda run: run.part("convergence").figures["within_one_percent_from"],
    "seconds back to 0.3": lambda run: run.events[0].recovery,
    "gap error, m": lambda run: run.part("spacing").figures["gap_error"],
    "least gap, m": lambda run: run.part("spacing").figures["least_gap"],
}
ERROR = "settled error"
CASES = [
    ("1 kHz", KHZ, {}, {ERROR: 0.01, "seconds to 1%": 0.5}),
    ("100 Hz", {}, {}, {ERROR: 0.3}),
    ("1 kHz, fixed32", KHZ, M0, {ERROR: 0.01}),
    ("100 Hz, fixed32", {}, M0, {ERROR: 0.3}),
    ("1 kHz, fixed32, 500 km on", KHZ | {"scenario": {"x0": FAR}}, M0, {ERROR: 0.02}),
    ("10% loss", {"faults": {"loss": 0.1}}, {}, {ERROR: 0.7}),
    (
        "20 ms late, constant speed, from 3 s",
        {"faults": {"delay": 0.02}, "scenario": {"inputs": {}}, "settle": 3},
        {},
        {ERROR: 0.01},
    ),
    ("car2 reboots", {"faults": REBOOT}, {}, {"seconds back to 0.3": None}),
    ("middle link out for 1 s", {"faults": OUTAGE}, {}, {"seconds back to 0.3": None}),
    (
        "closed loop, 1 kHz, from 10 s to 17 s",
        {"period": 0.001, "duration": 17, "settle": 10, "scenario": LEADER},
        {},
        {"gap error, m": 0.05},
    ),
    ("routed", {"design": ROUTED}, {}, {ERROR: 0.033}),
    ("routed, 20 Hz", {"design": ROUTED, "period": 0.05}, {}, {ERROR: 0.5}),
    ("routed, 10% loss", {"design": ROUTED, "faults": {"loss": 0.1}}, {}, {ERROR: 0.1}),
    ("routed, 16 vehicles", {"design": ROUTED, "vehicles": 16}, {}, {ERROR: 0.65}),
    ("routed, 16 vehicles, fixed32", {"design": ROUTED, "vehicles": 16}, M0, {ERROR: 0.65}),
    (
        "routed, 32 vehicles, noise 0.01",
        {"design": ROUTED, "vehicles": 32, "scenario": {"noise": 0.01}},
        {"board": "native"},
        {ERROR: 2.5},
    ),
]


def main() -> int:
    """Print a table, and return 1 if a target is missed or a board differs from the interpreter."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cycle", type=Path, help="a leader's speed profile of 600 s, such as US06"
    )
    cases, met = list(CASES), True
    if cycle := parser.parse_args().cycle:
        scenario = {"control": {}, "inputs": {"u1": {"speed": str(cycle)}}}
        gaps = {"gap error, m": None, "least gap, m": None}
        cases.append(
            ("closed loop, drive cycle", {"duration": 600, "scenario": scenario}, {}, gaps)
        )
    print("| Case | Figure | Measured | Target |\n| --- | --- | --- | --- |")
    for name, changes, boards, targets in cases:
        run = duio.hil(platoon(**changes), **boards)
        met &= all(part.passed for part in run.parts if part.name != "convergence")
        for figure, target in targets.items():
            value = FIGURES[figure](run)
            met &= target is None or value <= target
            print(f"| {name} | {figure} | {value:.3g} | {target or ''} |", flush=True)
    print("All targets met, bit for bit." if met else "A target was MISSED, or a board differed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
