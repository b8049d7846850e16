"""The cost of a whole tick: on time, with late messages, and as a platoon with a horizon grows.

    python hil_tests/benchmarks/tick.py
    python hil_tests/benchmarks/tick.py --vehicles 6 24 --compiler arm-none-eabi-gcc

Exit status: 0, or 1 if a target is missed or an image differs from the interpreter.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np
from specs import platoon, trucks_spec

import duio
from duio.boards import find_board
from duio.cli import show
from duio.profiling.figures import NodeProfile
from duio.profiling.measure import measure
from duio.profiling.workload import record
from duio.saved.programs import programs_in
from duio.synthesis.design import Design
from duio_codegen.packet import Codec

TARGETS = {"virtual-m4f": "float32", "virtual-m0": "fixed32"}
ON_TIME, LATE, GROWTH, LOSS = 1800, 3600, 1.1, 1.1
SCHEMES = ("routed", "kalman")
Verdict = tuple[str, float, float]
"""What was measured, the figure, and the most that it may be."""


def costs(design: Design, board: str, compiler: str | None, ticks: int) -> list[NodeProfile]:
    """Of a long platoon only the first six nodes, a middle one and the last two are built."""
    nodes, _ = record(design, programs_in(design, TARGETS[board]), ticks)
    some = dict.fromkeys([*nodes[:6], nodes[len(nodes) // 2], *nodes[-2:]])
    found = list(map(partial(measure, design.system, find_board(board), compiler=compiler), some))
    for node in found:
        if node.difference:
            sys.exit(f"{node.name} differs from the interpreter {node.difference}.")
    return found


def most(nodes: list[NodeProfile], *keys: str) -> int:
    """The sum of some figures, at the node where that is largest."""
    return max(sum(attrgetter(key)(node) for key in keys) for node in nodes)


def four_vehicles(compiler: str | None) -> Iterator[Verdict]:
    """In the implicit scheme. The scenario's messages are on time."""
    rows = []
    for period in (0.01, 0.001):
        design = duio.design(platoon(4, period))
        for board, numbers in TARGETS.items():
            nodes = costs(design, board, compiler, 200)
            usual, worst = (most(nodes, f"tick_instructions_{key}") for key in ("max", "worst"))
            flash = most(nodes, "flash_bytes", "link_flash_bytes")
            rows.append([f"{1 / period:g}", numbers, usual, worst, flash, most(nodes, "ram_bytes")])
            if numbers == "float32":
                yield f"instructions on time at {1 / period:g} Hz", usual, ON_TIME
                yield f"instructions in the worst case at {1 / period:g} Hz", worst, LATE
    show.table(["Hz", "numbers", "on time", "worst case", "flash bytes", "RAM bytes"], rows)


def horizon(lengths: list[int], compiler: str | None) -> Iterator[Verdict]:
    """With horizon = 2, against the shortest platoon."""
    names, rows = ("on time", "worst case", "RAM bytes", "packet bytes"), []
    for scheme in SCHEMES:
        first: dict[str, list[int]] = {}
        for vehicles in lengths:
            keys = {"design": {"scheme": scheme, "noise": 0.01}, "platoon": {"horizon": 2}}
            design = duio.design(platoon(vehicles, **keys))
            programs = programs_in(design, "float32")
            packet = max(Codec(p, link.outbound).size for p in programs for link in p.links)
            for board, numbers in TARGETS.items():
                nodes = costs(design, board, compiler, 40)
                own = ("tick_instructions_max", "tick_instructions_worst", "ram_bytes")
                figures = [*(most(nodes, key) for key in own), packet]
                flash = most(nodes, "flash_bytes", "link_flash_bytes")
                rows.append([scheme, vehicles, numbers, *figures, flash])
                growth = np.divide(figures, first.setdefault(numbers, figures))
                if numbers == "float32" and vehicles != lengths[0]:
                    what = f"{scheme}, {vehicles} vehicles over {lengths[0]}"
                    yield f"{what}: {names[growth.argmax()]}", growth.max(), GROWTH
    show.table(["scheme", "vehicles", "numbers", *names, "flash bytes"], rows)


def accuracy() -> Iterator[Verdict]:
    """Each wanted estimate's rms error with a horizon, over that in the same run without one."""
    noisy = {"duration": 60, "settle": 20, "scenario": {"noise": 0.01}}
    specs = {
        f"{scheme}, {vehicles} vehicles": platoon(vehicles, design={"scheme": scheme}, **noisy)
        for scheme in SCHEMES
        for vehicles in (6, 24)
    }
    specs["kalman, 6 trucks with radar"] = trucks_spec(6, 600)
    for name, spec in specs.items():
        errors = []
        for ahead in (None, 2):
            result = duio.simulate(spec | {"platoon": spec["platoon"] | {"horizon": ahead}})
            history = result.history
            settled = (history.xhat - history.x[:, None])[history.t > history.t[-1] / 3]
            errors.append(np.sqrt(np.mean(settled**2, axis=0)))
        ratios = (errors[1] / errors[0])[result.design.system.wanted]
        yield f"{name}: error with a horizon (median {np.median(ratios):.3g})", ratios.max(), LOSS


def main() -> int:
    """Print the tables, and then each target."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--vehicles", nargs="+", type=int, default=[6, 24, 250])
    parser.add_argument("--compiler", help="with any flags; by default ziglang")
    options = parser.parse_args()
    verdicts = [
        *four_vehicles(options.compiler),
        *horizon(sorted(options.vehicles), options.compiler),
        *accuracy(),
    ]
    for what, figure, limit in verdicts:
        show.say(f"{'met   ' if figure <= limit else 'MISSED'} {what}: {figure:.4g}, of {limit}")
    return int(any(figure > limit for _, figure, limit in verdicts))


if __name__ == "__main__":
    sys.exit(main())
