"""duio profile"""

from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from duio.cli import options as o

if TYPE_CHECKING:
    from duio.profiling.figures import Profile

_TICK = {
    "worst case": "tick_instructions_worst",
    "= receive": "worst_receive_instructions",
    "+ step": "worst_step_instructions",
    "+ send": "worst_send_instructions",
    "most in the scenario": "tick_instructions_max",
    "median": "tick_instructions_median",
}
_OBSERVER = {
    "most instructions": "instructions_max",
    "at tick": "worst_tick",
    "median": "instructions_median",
    "flash bytes": "flash_bytes",
    "RAM bytes": "ram_bytes",
    "stack bytes": "stack_bytes",
}
_LINK = {
    "receive instructions": "receive_instructions_max",
    "send instructions": "send_instructions_max",
    "flash bytes": "link_flash_bytes",
    "stack bytes": "link_stack_bytes",
}


def profile(
    spec: o.SpecFile,
    board: Annotated[
        str | None,
        Option(
            "--board",
            metavar="BOARD",
            help="Any Cortex-M board is counted. By default virtual-m4f, or what is on a port.",
        ),
    ] = None,
    numbers: Annotated[
        str | None,
        Option(
            metavar="FORMAT",
            help="float32 or fixed32. By default float32, or what a board on a port runs.",
        ),
    ] = None,
    ticks: Annotated[int, Option(help="Run at most this many ticks of the scenario.")] = 1000,
    port: o.Ports = None,
    baud: o.Baud = 115200,
    timeout: o.Timeout = 10.0,
    compiler: o.Compiler = None,
    calibration: o.Calibration = False,
    saved: o.Saved = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Measure each node's instructions, flash, RAM and stack.

    The board's real image runs the scenario from start-up, and then the worst case: every link as
    late as costs most, and every clamp active. Every reply is held against the reference
    interpreter. Instructions are not cycles: with --port, the board times the step.
    """
    from duio.boards import LineOptions
    from duio.cli import show
    from duio.workflows import profile as workflow

    named, unnamed = o.ports(port)
    design = o.load(spec, sets, saved)
    with show.progress("Profiling") as advance:
        result = workflow.profile(
            design,
            board=board,
            numbers=numbers,
            ticks=ticks,
            ports=named,
            search=unnamed,
            line=LineOptions(baud, timeout, compiler),
            calibration=calibration,
            progress=advance,
        )
    show.warn(*result.warnings)
    if as_json:
        show.as_json(result.to_dict())
    else:
        _print(result)
    if not result.passed:
        raise Exit(1)


def _print(result: "Profile") -> None:
    from duio.cli import show

    show.say(f"{result.board}, {result.numbers}. {result.workload}\n")
    for title, columns in (
        ("Instructions of a whole tick. The worst case has late links and active clamps:", _TICK),
        ("The step alone, in the scenario:", _OBSERVER),
        ("Its messages besides (CRC, checks and packing), at most:", _LINK),
    ):
        known = {
            head: key
            for head, key in columns.items()
            if any(getattr(node, key) is not None for node in result.nodes)
        }
        if known:
            show.say(title)
            rows = ([getattr(n, key) for key in ("name", *known.values())] for n in result.nodes)
            show.table(["node", *known], rows)
    show.application({node.name: node.application for node in result.nodes})
    if timed := [node for node in result.nodes if node.step_seconds_max]:
        show.say("The step in microseconds, by the board's own timer:")
        times = ((n.step_seconds_worst, n.step_seconds_max, n.step_seconds_median) for n in timed)
        show.table(
            ["node", "port", "worst case", "most in the scenario", "median"],
            (
                [node.name, node.port, *(1e6 * (time or 0) for time in own)]
                for node, own in zip(timed, times, strict=True)
            ),
        )
    for note in result.notes:
        show.say(note)
    for node in result.nodes:
        if node.difference:
            show.say(f"FAIL {node.name} differs from the reference interpreter {node.difference}.")
    ran = [node.name for node in result.nodes if node.port or node.instructions_max]
    if ran and result.passed:
        whose = "" if len(ran) == len(result.nodes) else f" of {', '.join(ran)}"
        show.say(f"Every reply{whose} agrees with the reference interpreter.")
