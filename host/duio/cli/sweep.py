"""duio sweep"""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from duio.cli import options as o
from duio.errors import BoardError, InputError

if TYPE_CHECKING:
    from duio.workflows.sweep.results import Sweep

_REASONS_SHOWN = 5
_COLUMNS_SHOWN = 6


def sweep(
    spec: Annotated[Path, Argument(metavar="SPEC", help="A spec (TOML).", show_default=False)],
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUES", help="A key and its values: A,B,C or FIRST:LAST:COUNT."),
    ] = None,
    seeds: Annotated[
        str | None,
        Option(metavar="COUNT|A,B,C", help="How many seeds from 0, or which; else the spec's."),
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the table, the map and the journal.")
    ] = Path("duio-sweep"),
    board: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]BOARD", help="Run on emulated boards, as `duio hil` does."),
    ] = None,
    numbers: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]FORMAT", help="By default float64 on the host, float32 on boards."),
    ] = None,
    app: o.App = False,
    jobs: Annotated[
        int | None, Option("--jobs", "-j", help="Processes; by default one for each core.")
    ] = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    junit: o.Junit = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Run the scenario over a grid of spec keys and seeds.

    For example: duio sweep spec.toml --vary faults.loss=0,0.1,0.3 --vary faults.delay=0:0.04:3
    --seeds 5. The same command resumes a sweep that was stopped.
    """
    from duio.cli import show
    from duio.workflows.sweep.campaign import MAP, TABLE, sweep as run_grid

    axes = dict(map(_axis, vary or ()))
    if len(axes) < len(vary or ()):
        raise InputError("--vary is given twice for one key. List all its values in one.")
    run = partial(
        run_grid,
        spec,
        axes,
        seeds=None if seeds is None else int(seeds) if seeds.isdecimal() else _values(seeds),
        overrides=o.overrides(sets),
        board=o.per_node(board, "--board"),
        numbers=o.per_node(numbers, "--numbers"),
        output=output,
        junit=junit,
        jobs=jobs,
        dask=dask,
        app=app,
    )
    with show.outcome("Sweeping", run) as result:
        if as_json:
            show.as_json(result.to_dict())
        else:
            _show(result)
    if not as_json:
        show.say(f"Table: {output / TABLE}")
        show.say(f"Map: {output / MAP}")
    if not result.passed:
        raise Exit(BoardError.exit_status if "error" in result.counts else 1)


def _axis(item: str) -> tuple[str, list[Any]]:
    key, equals, values = item.partition("=")
    if not equals:
        raise InputError(f"--vary {key} gives no values. Write --vary {key}=A,B,C.")
    return key.strip(), _values(values)


def _values(text: str) -> list[Any]:
    """From a range, the inside of a TOML list, or bare words between commas."""
    from duio.workflows.sweep.grid import CASES_MAX

    if pass_map := re.fullmatch(r"([-+.\deE]+):([-+.\deE]+):([-+.\deE]+)", text.strip()):
        first, last, count = parts = [o.typed(part) for part in pass_map.groups()]
        if str in map(type, parts) or not isinstance(count, int) or count < 2:
            raise InputError(f"{text} is no range. Write FIRST:LAST:COUNT, as in 0:0.5:6.")
        if count > CASES_MAX:
            raise InputError(f"{text} is over the limit of {CASES_MAX:,} cases. Vary less.")
        values = [float(f"{first + (last - first) * k / (count - 1):.12g}") for k in range(count)]
        return [int(value) if value.is_integer() else value for value in values]
    listed = o.typed(f"[{text}]")
    return listed if isinstance(listed, list) else [o.typed(v.strip()) for v in text.split(",")]


def _show(result: "Sweep") -> None:
    from duio.cli import show

    pass_map = result.map()
    show.say(
        "Verdict and worst settled error"
        + f", with {pass_map.across} across" * bool(pass_map.across)
    )
    for first in range(0, len(pass_map.columns), _COLUMNS_SHOWN):
        part = slice(first, first + _COLUMNS_SHOWN)
        texts = [[cell.text.replace("\n", "  ") for cell in row[part]] for row in pass_map.cells]
        rows = [[name, *row] for name, row in zip(pass_map.rows, texts, strict=True)]
        show.table([pass_map.down, *pass_map.columns[part]], rows)
    stuck = {
        case.outcome.reason: case
        for case in reversed(result.cases)
        if case.outcome.status not in ("pass", "fail")
    }
    for reason, case in list(stuck.items())[::-1][:_REASONS_SHOWN]:
        show.say(f"{case.outcome.status} at {case.name}: {reason}")
    counts = ", ".join(f"{count} {status}" for status, count in result.counts.items())
    reused = f", {result.reused} of them from an earlier sweep" * bool(result.reused)
    show.say(f"{len(result.cases)} cases in {result.seconds:.1f} s{reused}: {counts}.")
