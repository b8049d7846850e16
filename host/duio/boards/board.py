"""What duio knows of a kind of board."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Target:
    """A processor, as each family of compilers names it."""

    zig: tuple[str, ...] = ()
    gcc: tuple[str, ...] = ()
    clang: tuple[str, ...] = ()


@dataclass(frozen=True)
class Board:
    """One entry of the table of boards."""

    name: str
    lang: Literal["c", "micropython"]
    summary: str
    emulator: Callable[[Path], list[str]]
    """The command that runs an image, with the serial line on its stdin and stdout."""
    folders: tuple[str | Path, ...] = ()
    """Its sources besides the server: folders of duio_firmware by name, or any by full path."""
    target: Target = Target()
    """By default the host."""
