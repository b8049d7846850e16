"""What a flasher is given, and the steps that it plans."""

import os
import shlex
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from duio.boards.tools import Tool
from duio.errors import BoardError

_MOST_SECONDS = 180
_LAST_LINES = 12


@dataclass(frozen=True)
class Order:
    """One image, for one board."""

    node: str
    image: Path
    arguments: tuple[str, ...]
    """The board's own, for this flasher."""
    address: str | None
    """The probe's serial number, the port, the server or the drive. A dry run may have none."""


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
    plan: Callable[[Order], list[Step]]


def command(
    tool: Tool,
    arguments: Sequence[str],
    node: str,
    read: Callable[[str], Sequence[str]] = lambda _: (),
) -> Step:
    """The step that runs a tool. `read` checks its output, and picks what the user should know."""
    argv = [*(tool.find() or [tool.name]), *arguments]
    text = subprocess.list2cmdline(argv) if os.name == "nt" else shlex.join(argv)
    return Step(text, lambda: read(_run(tool, arguments, node)))


def failure(tool: Tool, node: str, how: str, output: str) -> BoardError:
    """The error for a tool that did not flash the node, with its last output."""
    lines = [line for line in output.splitlines() if line.strip()][-_LAST_LINES:]
    advice = "Check the cable, and that no other program uses the board."
    head = f"Cannot flash node {node}: {tool.name} {how}. {advice}{' It output:' * bool(lines)}"
    return BoardError("\n".join([head, *lines]))


def _run(tool: Tool, arguments: Sequence[str], node: str) -> str:
    try:
        result = subprocess.run(
            [*tool.command(), *arguments],
            env=os.environ | {"LANGUAGE": "C"},  # GDB's output is read afterwards.
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=_MOST_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        output = (error.output or b"").decode(errors="replace")
        raise failure(tool, node, f"did not end in {_MOST_SECONDS} s", output) from error
    except OSError as error:
        raise failure(tool, node, "did not start", str(error)) from error
    output = result.stdout.decode(errors="replace")
    if result.returncode:
        raise failure(tool, node, f"ended with status {result.returncode}", output)
    return output
