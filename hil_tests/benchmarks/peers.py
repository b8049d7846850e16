"""One observer step built three ways with the same compiler and flags: ours, CasADi, CMSIS-DSP.

    python hil_tests/benchmarks/peers.py                   # every case
    python hil_tests/benchmarks/peers.py 4-m0 --node car2 --alone --listing

duio's C is unchanged, and runs on every node from start-up. CasADi's is a sparse scalar graph with
common subexpressions merged, constants folded and made float, and null checks and arrays of
pointers removed; the fastest of three forms counts. CMSIS-DSP gets three dense products on matrices
multiplied out, rolled or unrolled, whichever is faster.

The peers run on duio's worst node, and start each tick from its state. They get every message on
time, have no warm-up, and their flash is the step's alone: all of which favours them. Their results
must be within 1e-5 of duio's (2e-4 in fixed32), relative to each value's peak.

Exit status: 0; 1 if results disagree or a target is missed; 2 or 3 as for duio itself.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from peer_support.contest import Contest, Entry
from peer_support.listing import listing
from peer_support.packages import CASADI, CMSIS_DSP
from specs import platoon, trucks_spec

from duio.boards import find_board
from duio.boards.compiler import find_compiler
from duio.cli import show
from duio.errors import DuioError, InputError
from duio.profiling.workload import record
from duio.saved.programs import programs_in
from duio.workflows.design import Source, design

ROOT = Path(__file__).resolve().parents[2]
MICROGRID = ROOT / "examples/microgrid/spec.toml"


class Goal(NamedTuple):
    """A figure of ours, and the most that it may be."""

    what: str
    figure: Callable[[Entry], int]
    most: int | None
    below_casadi: bool = False


class Case(NamedTuple):
    """Our numbers are as given; the peers' are always float32."""

    spec: Source
    board: str
    numbers: str
    goal: Goal | None = None


def _worst(entry: Entry) -> int:
    return entry.cost.most


def _flash(entry: Entry) -> int:
    return entry.flash


M4F, M0 = ("virtual-m4f", "float32"), ("virtual-m0", "fixed32")
KALMAN = platoon(4, design={"scheme": "kalman", "noise": 0.01, "warmup": 0.5})
TRUCKS = trucks_spec(4, network={"message_period": 0.02}, design={"warmup": 1})
CASES = {
    "4-m4f": Case(platoon(4), *M4F, Goal("instructions", _worst, 385, below_casadi=True)),
    "4-m0": Case(platoon(4), *M0, Goal("instructions", _worst, 1750)),
    "16-m4f": Case(platoon(16), *M4F, Goal("flash bytes", _flash, 2600)),
    "16-m0": Case(platoon(16), *M0),
    "kalman-m4f": Case(KALMAN, *M4F, Goal("instructions", _worst, None, below_casadi=True)),
    "kalman-m0": Case(KALMAN, *M0),
    "trucks-m4f": Case(TRUCKS, *M4F, Goal("instructions", _worst, None, below_casadi=True)),
    "trucks-m0": Case(TRUCKS, *M0),
    "microgrid-m4f": Case(MICROGRID, *M4F),
    "microgrid-m0": Case(MICROGRID, *M0),
}


def compete(name: str, options: argparse.Namespace) -> list[Entry]:
    """Run a case, and print its table."""
    case = CASES[name]
    found = design(case.spec)
    nodes, _ = record(found, programs_in(found, case.numbers), options.ticks)
    nodes = [node for node in nodes if options.node in (None, node.program.node)]
    if not nodes:
        raise InputError(f"The case {name} has no node {options.node}.")
    contest = Contest(found, find_board(case.board), options.compiler)
    ours, node = contest.ours(nodes)
    entries = [ours, *([] if options.alone else contest.peers(node))]
    if options.listing:
        print(listing(ours), end="\n\n")
    show.say(f"{name}: {node.program.node} in {len(node.requests)} ticks, ours in {case.numbers}")
    show.table(
        ["", "worst tick", "median", "flash bytes", "stack bytes", "difference", "agrees"],
        (
            [e.name, e.cost.most, e.cost.median, e.flash, e.cost.stack, f"{e.error:.1g}", e.agrees]
            for e in entries
        ),
    )
    return entries


def checker(name: str, goal: Goal, entries: list[Entry]) -> bool:
    """Print whether a target is met."""
    ours, *peers = map(goal.figure, entries)
    checks = {f"{goal.most} or fewer": ours <= goal.most} if goal.most else {}
    if goal.below_casadi and peers:
        checks[f"below CasADi's {peers[0]}"] = ours < peers[0]
    ratio = f" (CasADi takes {peers[0] / ours:.2f} times as many)" if peers else ""
    for target, met in checks.items():
        show.say(f"{'met   ' if met else 'MISSED'} {name}: {ours} {goal.what}, {target}{ratio}")
    return all(checks.values())


def parse() -> argparse.Namespace:
    """The command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--compiler", help="with any flags; by default ziglang")
    parser.add_argument("--ticks", type=int, default=200, help="from start-up (default 200)")
    parser.add_argument("--node", help="this node only, in place of the worst")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--listing", action="store_true", help="disassemble our worst tick")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]}; the cases are {', '.join(CASES)}")
    if options.ticks < 2:
        parser.error("--ticks must be 2 or more, as the first tick hears no neighbour")
    if options.compiler == "ziglang":
        options.compiler = None
    return options


def main() -> int:
    """Run the cases, and judge the targets."""
    options = parse()
    version = find_compiler(options.compiler).version.splitlines()[0]
    show.say(f"{options.compiler or 'ziglang'}, with -O2 -ffp-contract=off first: {version}")
    show.say(f"CasADi {CASADI}, CMSIS-DSP {CMSIS_DSP}. Instructions are not cycles.")
    show.say("Only ours handles loss, delay and saturation; its flash includes init and valid.\n")
    results = {name: compete(name, options) for name in options.cases or CASES}
    good = [
        checker(name, goal, found) for name, found in results.items() if (goal := CASES[name].goal)
    ]
    wrong = [
        f"{e.name} in {name}" for name, found in results.items() for e in found if not e.agrees
    ]
    show.say(f"Results DISAGREE: {'; '.join(wrong)}." if wrong else "All results agree.")
    return int(bool(wrong) or not all(good))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except DuioError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
