"""What a flasher is given, and the steps that it plans."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from duio.boards.tools import MOST_SECONDS, Task, Tool


@dataclass(frozen=True)
class Order:
    """One image, for one board."""

    node: str
    image: Path
    arguments: tuple[str, ...]
    """The board's own, for this flasher."""
    address: str | None
    """The probe's serial number, the port, the server or the drive. A dry run may have none."""
    standalone: str | None = None
    """For MicroPython's stand-alone application, the line that it prints once it runs."""
    timeout: float = 10.0


class Step(NamedTuple):
    """Something to do to a board."""

    text: str
    """As the user would type it, or else a description."""
    run: Callable[[], Sequence[str]]
    """Does it, and returns what the user should be told."""


class Flasher(NamedTuple):
    """One way to program a board."""

    tool: Tool | None
    through: Literal["probe", "port", "server", "drive"]
    plan: Callable[[Order], Iterable[Step]]
    """Each step is run before the next is asked for, so later ones may depend on the board."""


def command(
    tool: Tool,
    arguments: Sequence[str],
    node: str,
    read: Callable[[str], Sequence[str]] = lambda _: (),
    seconds: int = MOST_SECONDS,
) -> Step:
    """The step that runs a tool. `read` checks its output, and picks what the user should know."""
    argv = [*(tool.find() or [tool.name]), *arguments]
    text = subprocess.list2cmdline(argv) if os.name == "nt" else shlex.join(argv)
    return Step(text, lambda: read(tool.run(arguments, flashing(node), seconds)))


def flashing(node: str) -> Task:
    """What a flasher's errors say."""
    return Task(f"flash node {node}", "Check the cable, and that no other program uses the board.")
