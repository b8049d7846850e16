"""What duio knows of a kind of board, of its core, and of the code that it is to run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

USUAL_BAUDS = (
    *(2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 250000, 460800, 500000, 921600),
    *(1000000, 2000000),
)
"""Without 1200 and 134, either of which sends a chip with its own USB port to its boot loader."""


@dataclass(frozen=True)
class Target:
    """A processor, as each family of compilers names it."""

    zig: tuple[str, ...] = ()
    gcc: tuple[str, ...] = ()
    clang: tuple[str, ...] = ()


def _soft_float(cpu: str, architecture: str) -> Target:
    return Target(
        zig=("-target", "thumb-freestanding-eabi", f"-mcpu={cpu.replace('-', '_')}"),
        gcc=("-mthumb", f"-mcpu={cpu}", "-mfloat-abi=soft"),
        clang=(f"--target={architecture}-none-eabi", f"-mcpu={cpu}"),
    )


CORTEX_M4F = Target(
    zig=("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
    gcc=("-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    clang=("--target=thumbv7em-none-eabihf", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"),
)
CORTEX_M0 = _soft_float("cortex-m0", "thumbv6m")

CORES = {
    "cortex-m0": CORTEX_M0,
    "cortex-m3": _soft_float("cortex-m3", "thumbv7m"),
    "cortex-m4f": CORTEX_M4F,
}
"""Each also serves the later cores that run its code: M0+ and M23; M4; M7 and M33 with an FPU."""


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
    platformio: str | None = None
    """Set where PlatformIO makes the image: the board's ID there, or PLATFORM/ID."""

    @property
    def may_be_usb(self) -> bool:
        """Whether its line may be the chip's own USB port, which has no baud rate."""
        return self.lang == "micropython" or self.platformio is not None


@dataclass(frozen=True)
class Firmware:
    """One node's generated code, with the adapter that the HIL server calls."""

    node: str
    design_hash: str
    """Sixteen hexadecimal digits."""
    lang: Literal["c", "micropython"]
    numbers: Literal["float32", "fixed32"]
    sources: Mapping[str, str]
    """Text by file name; among them duio_node.h and duio_node.c, or duio_node.py."""
    request_max: int
    """The longest payload of a step request, in bytes."""
    reply_max: int
    """The longest payload of its reply."""
