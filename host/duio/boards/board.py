"""What duio knows of a kind of board."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Target:
    """A processor, as each family of compilers names it."""

    zig: tuple[str, ...] = ()
    gcc: tuple[str, ...] = ()
    clang: tuple[str, ...] = ()


@dataclass(frozen=True)
class Avr:
    """An Arduino with an AVR. Sizes are in bytes, and the clock is in hertz."""

    mcu: str
    clock: int
    variant: str
    """Its folder of pin names in the Arduino core."""
    platformio: str
    flash: int
    ram: int
    stack: int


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
    avr: Avr | None = None
    """Set where the Arduino core and avr-gcc make the image."""
    bauds: tuple[int, ...] | None = None
    """The rates of its UART; empty if any will do, and None if it has no UART to set."""
    usb: tuple[str, ...] = ()
    """How it shows on USB: vendor:product, or vendor:product:start of the serial number."""
    flashers: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """The flashers that can program it, best first, each with the board's own arguments."""
