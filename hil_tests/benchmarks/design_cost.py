"""The time and memory of a design: as the platoon grows, and for two large kalman networks.

Each figure is of a fresh process, imports included. Needs Linux or macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

TARGET_VEHICLES, TARGET_SECONDS, TARGET_MB = 100, 30.0, 1000.0
SPEC = """\
period = 0.01
[platoon]
vehicles = {vehicles}
[scenario]
duration = 8
inputs = {{ all = {{ amplitude = 2, omega = 1, phase_step = -0.3 }} }}
"""
KALMAN_SECONDS = 60.0
ROAD = Path(__file__).parents[2] / "examples/road/spec.toml"
DESIGN = "import duio, sys; duio.design(sys.argv[1])"
HORIZON_VEHICLES, HORIZON_RATIO, HORIZON_MB = (25, 250), 12, 500
TIMED = """
import json, resource, sys, time, duio
spec = json.loads(sys.argv[1])
duio.design(spec | {"platoon": {"vehicles": 2, "horizon": 2}})
start = time.perf_counter()
duio.design(spec).programs
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def coupled(states: int = 60, nodes: int = 4) -> str:
    """A dense plant. Each node has three outputs and an input, and one more input is unknown."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(states, states)) / states**0.5
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(states)
    B, links = rng.normal(size=(states, nodes + 1)), [[k, k + 1] for k in range(nodes - 1)]
    tables = (
        f'[[node]]\nname = "n{k}"\nknown_inputs = ["u{k + 1}"]\nC = {C.tolist()}\n'
        for k, C in enumerate(rng.normal(size=(nodes, 3, states)))
    )
    return (
        f"period = 0.01\nplant = {{ A = {A.tolist()}, B = {B.tolist()}, input_bound = 3 }}\n"
        f'network.links = {links}\ndesign = {{ scheme = "kalman", noise = 0.01 }}\n'
        "scenario = { duration = 20, inputs.all = { amplitude = 1, omega = 1 } }\n"
    ) + "".join(tables)


def trucks(count: int) -> list[str]:
    """The options that give the road benchmark so many trucks."""
    road = tomllib.loads(ROAD.read_text(encoding="utf-8"))
    noise, design = road["scenario"]["noise"], road["design"]
    keys = {"platoon.vehicles": count}
    for j in range(road["platoon"]["vehicles"] + 1, count + 1):
        keys |= {f"scenario.noise.{kind}{j}": noise[f"{kind}2"] for kind in "sg"}
        keys |= {f"design.{key}.u{j}": design[key]["u2"] for key in ("input_size", "input_time")}
    return [f"--set={key}={value}" for key, value in keys.items()]


def measure(
    label: str, vehicles: int, *arguments: str | Path, limit: float = TARGET_SECONDS
) -> bool:
    """Run Python with these arguments, print its row, and tell whether it met the target."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if code := os.waitstatus_to_exitcode(status):
        sys.exit(f"{label} on {vehicles} nodes ended with status {code}.")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    cpu = usage.ru_utime + usage.ru_stime
    print(f"| {label} | {vehicles} | {seconds:.1f} | {cpu:.1f} | {megabytes:.0f} |", flush=True)
    return vehicles > TARGET_VEHICLES or (seconds < limit and megabytes < TARGET_MB)


def with_a_horizon() -> bool:
    """Ten times the vehicles should take little more than ten times as long, imports aside.

    Each figure is the median of three runs.
    """
    figures = []
    for vehicles in HORIZON_VEHICLES:
        spec = tomllib.loads(SPEC.format(vehicles=vehicles)) | {"design": {"scheme": "routed"}}
        spec["platoon"]["horizon"] = 2
        command = [sys.executable, "-c", TIMED, json.dumps(spec)]
        runs = [subprocess.check_output(command, text=True).split() for _ in range(3)]
        seconds, peak = np.median(np.array(runs, dtype=float), axis=0)
        figures.append((seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6))
        print(f"routed, horizon = 2, {vehicles} vehicles: {seconds:.1f} s, {figures[-1][1]:.0f} MB")
    ratio, megabytes = figures[1][0] / figures[0][0], figures[1][1]
    met = ratio <= HORIZON_RATIO and megabytes < HORIZON_MB
    print(
        f"That is {ratio:.1f} times as long. Target of {HORIZON_RATIO} times and {HORIZON_MB} MB: "
        f"{'met' if met else 'MISSED'}."
    )
    return met


def main() -> int:
    """Print a table, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vehicles", nargs="*", type=int, default=[10, 25, 50, TARGET_VEHICLES])
    sizes, met = sorted(parser.parse_args().vehicles), []
    print("| What | Nodes | Seconds | CPU seconds | Peak MB |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        spec, saved = Path(folder, "spec.toml"), Path(folder, "design.json")
        for vehicles in sizes:
            spec.write_text(SPEC.format(vehicles=vehicles))
            met.append(measure("`duio.design`", vehicles, "-c", DESIGN, spec))
        command = ("-m", "duio", "design", "-o", saved)
        met.append(measure("`duio design -o`", sizes[-1], *command, spec))
        measure("the same with `--compare`", sizes[-1], *command, spec, "--compare")
        met.append(measure("reading design.json", sizes[-1], "-c", DESIGN, saved))
        size = saved.stat().st_size / 1e6
        spec.write_text(coupled())
        for label, nodes, source in (
            ("kalman, 60 coupled states, saved", 4, [str(spec)]),
            ("kalman, trucks with radar, saved", 16, [str(ROAD), *trucks(16)]),
        ):
            met.append(measure(label, nodes, *command, *source, limit=KALMAN_SECONDS))
        print(f"\nThe longest platoon's design.json has {size:.1f} MB.")
    target = f"{TARGET_SECONDS:g} s ({KALMAN_SECONDS:g} s for kalman) and {TARGET_MB:g} MB"
    target += f", up to {TARGET_VEHICLES} vehicles"
    print(f"Target of {target}: {'met' if all(met) else 'MISSED'}.")
    return 0 if with_a_horizon() and all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
