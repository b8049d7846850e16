"""Print tables, verdicts and progress. A user's text is never read as markup."""

import json
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from duio.errors import DuioError
from duio.sim.verdict import NodeResult, Result, plain

_FIRST_LINE_SECONDS, _LINE_SECONDS = 5, 15


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with status 1, which means a failed check."""
        raise BrokenPipeError


T = TypeVar("T")


def _console(stderr: bool = False) -> Console:
    console = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    return console


def say(text: str | Text) -> None:
    """A line on stdout, which only the terminal wraps."""
    _console().print(text, soft_wrap=True)


def warn(*texts: str) -> None:
    """Warnings on stderr."""
    for text in texts:
        _console(stderr=True).print(Text.assemble(("warning: ", "yellow"), text), soft_wrap=True)


def note(text: str) -> None:
    """A line on stderr."""
    _console(stderr=True).print(text, soft_wrap=True)


def as_json(value: Mapping[str, Any]) -> None:
    """One JSON object on stdout."""
    print(json.dumps(plain(value), allow_nan=False, default=lambda array: array.tolist()))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table, with floats to four figures and a dash for None."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for header in headers:
        grid.add_column(Text(header), overflow="fold")
    for row in rows:
        cells = ("-" if v is None else f"{v:.4g}" if isinstance(v, float) else str(v) for v in row)
        grid.add_row(*map(Text, cells))
    console = _console()
    console.print(grid)
    console.print()


def application(costs: Mapping[str, Any]) -> None:
    """By node, what the application that ships costs, where that is known."""
    if any(costs.values()):
        say("The application that ships, with the observer and its CAN frames, and no HIL server:")
        table(
            ["node", "flash bytes", "RAM bytes", "stack bytes", "instructions of the worst tick"],
            ([name, *vars(own).values()] for name, own in costs.items() if own),
        )


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on stderr or, in a log, a line now and then. Call it with the work done and due."""
    console, over = _console(stderr=True), threading.Event()
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)

        def log() -> None:
            wait, state = _FIRST_LINE_SECONDS, bar.tasks[0]
            while not (console.is_terminal or over.wait(wait)):
                share = f", {state.percentage:.0f}% done" * bool(state.total)
                console.print(f"{label}: {state.elapsed:.0f} s so far{share}")
                wait = _LINE_SECONDS

        logging = threading.Thread(target=log, daemon=True)
        logging.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            over.set()
            logging.join()


@contextmanager
def outcome(label: str, run: Callable[..., T]) -> Iterator[T]:
    """Call `run(progress=)`, and yield its result even if a file could not be written then."""
    try:
        with progress(label) as advance:
            result = run(progress=advance)
    except DuioError as error:
        if error.result is not None:
            yield error.result
        raise
    yield result


def conclude(run: Callable[..., Result], label: str, json_only: bool) -> None:
    """Call `run(progress=, warn=)`, print its verdict, and exit with 1 if that is a failure."""
    warn_once = cache(warn)
    with outcome(label, partial(run, warn=warn_once)) as result:
        for warning in result.warnings:
            warn_once(warning)
        if json_only:
            as_json(result.to_dict())
        else:
            verdict(result)
    if not result.passed:
        raise typer.Exit(1)


def verdict(result: Result) -> None:
    """The nodes, what befell them, and each part of the verdict."""
    if result.design.reason:
        say(f"Scheme {result.design.system.settings.scheme}, as {result.design.reason}.\n")
    error = "error / tolerance" if result.by_state else "settled error"
    table(
        ["node", "board", "numbers", error, "valid", "dropped packets"],
        (_node_row(node, result.by_state) for node in result.nodes),
    )
    for event in result.events:
        if event.end <= result.ticks * result.design.system.period:
            outcome = "did not come back within tolerance"
            if event.recovery is not None:
                outcome = f"was back within tolerance {event.recovery:g} s later"
            say(
                f"After the {event.what} ({event.start:g} to {event.end:g} s), the error {outcome}."
            )
    if timing := result.timing:
        say(
            f"Real time: {timing.missed_deadlines} deadlines missed; latency "
            f"{timing.latency_mean * 1e3:.2f} ms mean, {timing.latency_max * 1e3:.2f} ms worst; "
            f"jitter {timing.jitter_rms * 1e3:.3f} ms rms, {timing.jitter_max * 1e3:.3f} ms worst."
        )
    lost = f", {result.messages_lost} of {result.messages_sent} messages lost"
    say(f"{result.ticks} ticks in {result.seconds:.2f} s{lost * bool(result.messages_lost)}.")
    for part in result.parts:
        say(
            Text.assemble(
                (part.word, "bold green" if part.passed else "bold red"),
                f" {part.name}: {part.reason}",
            )
        )
    if {part.word for part in result.parts} == {"PASS", "NOT JUDGED"}:
        say("The run was not judged, and so has not passed.")
    if result.trace:
        say(f"Trace: {result.trace}")


def _node_row(node: NodeResult, by_state: bool) -> list[object]:
    place = " (emulated)" if node.emulated else f" on {node.port}" if node.port else ""
    dropped = ", ".join(f"{count} {kind}" for kind, count in node.dropped.items() if count)
    valid = f"{node.valid_share:.1%}"
    error = node.share_of_tolerance if by_state else node.settled_error
    return [node.name, node.board + place, node.numbers, error, valid, dropped or 0]
