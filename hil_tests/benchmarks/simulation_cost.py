"""How a simulation's time and memory grow with ten times the duration, and the vehicles.

Each figure is of a fresh process with an empty cache, so it includes the design and the compiler.
"""

import os
import tempfile
from pathlib import Path

from design_cost import measure

SIMULATE = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
import duio
from specs import platoon
vehicles, duration = map(int, sys.argv[1:3])
duio.simulate(platoon(vehicles, 0.001, duration), trace=sys.argv[3] or None)
"""
CASES = [(4, 30, False), (4, 300, False), (40, 30, False), (4, 30, True), (4, 300, True)]


def main() -> None:
    """Print a table."""
    print("| Run at 1 kHz | Vehicles | Seconds | CPU seconds | Peak MB |\n" + "| --- " * 5 + "|")
    for vehicles, duration, traced in CASES:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["DUIO_CACHE"] = folder
            label, trace = f"{duration} s" + ", traced" * traced, f"{folder}/trace.csv" * traced
            measure(label, vehicles, "-c", SIMULATE, str(vehicles), str(duration), trace)


if __name__ == "__main__":
    main()
