"""How the time and memory of a design grow with the platoon. The target is for 100 vehicles.

Each figure is of a fresh process, imports included. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET_VEHICLES, TARGET_SECONDS, TARGET_MB = 100, 30.0, 1000.0
SPEC = """\
period = 0.01
[platoon]
vehicles = {vehicles}
[scenario]
duration = 8
inputs = {{ all = {{ amplitude = 2, omega = 1, phase_step = -0.3 }} }}
"""
DESIGN = "import duio, sys; duio.design(sys.argv[1])"


def measure(label: str, vehicles: int, *arguments: str | Path) -> bool:
    """Run Python with these arguments, print its row, and tell whether it met the target."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if code := os.waitstatus_to_exitcode(status):
        sys.exit(f"{label} for {vehicles} vehicles ended with status {code}.")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    cpu = usage.ru_utime + usage.ru_stime
    print(f"| {label} | {vehicles} | {seconds:.1f} | {cpu:.1f} | {megabytes:.0f} |", flush=True)
    return vehicles > TARGET_VEHICLES or (seconds < TARGET_SECONDS and megabytes < TARGET_MB)


def main() -> int:
    """Print a table, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vehicles", nargs="*", type=int, default=[10, 25, 50, TARGET_VEHICLES])
    sizes, met = sorted(parser.parse_args().vehicles), []
    print("| What | Vehicles | Seconds | CPU seconds | Peak MB |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        spec, saved = Path(folder, "spec.toml"), Path(folder, "design.json")
        for vehicles in sizes:
            spec.write_text(SPEC.format(vehicles=vehicles))
            met.append(measure("`duio.design`", vehicles, "-c", DESIGN, spec))
        command = ("-m", "duio", "design", spec, "-o", saved)
        met.append(measure("`duio design -o`", sizes[-1], *command))
        measure("the same with `--compare`", sizes[-1], *command, "--compare")
        met.append(measure("reading design.json", sizes[-1], "-c", DESIGN, saved))
        print(f"\ndesign.json has {saved.stat().st_size / 1e6:.1f} MB.")
    target = f"{TARGET_SECONDS:g} s and {TARGET_MB:g} MB up to {TARGET_VEHICLES} vehicles"
    print(f"Target of {target}: {'met' if all(met) else 'MISSED'}.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
