"""The outside programs that boards need: where each is, and how to install it."""

import importlib.util
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from duio.errors import BoardError


@dataclass(frozen=True)
class Tool:
    """A program, with the packages that hold it."""

    programs: tuple[str, ...]
    """The names that it goes by, best first."""
    purpose: str
    pip: str = ""
    apt: str = ""
    brew: str = ""
    scoop: str = ""
    module: str = ""
    """The Python module that runs it, where no program is on PATH."""
    in_arduino: str = ""
    """The package in which the Arduino IDE keeps its own copy."""

    @property
    def name(self) -> str:
        """Its usual name."""
        return self.programs[0]

    @property
    def install(self) -> str:
        """The command that installs it on this system."""
        if self.pip:
            return f"pip install {self.pip}"
        return {"darwin": f"brew install {self.brew}", "win32": f"scoop install {self.scoop}"}.get(
            sys.platform, f"sudo apt install {self.apt}"
        )

    def find(self) -> list[str] | None:
        """The command that starts it, if it is installed."""
        folders = [os.environ.get("PATH", os.defpath)]
        if self.in_arduino:
            folders += map(str, arduino_packages(f"tools/{self.in_arduino}/*/bin"))
        for program in self.programs:
            if path := shutil.which(program, path=os.pathsep.join(folders)):
                return [str(Path(path).absolute())]
        if self.module and importlib.util.find_spec(self.module):
            return [sys.executable, "-P", "-m", self.module]
        return None

    def command(self) -> list[str]:
        """The command that starts it, or a BoardError that says how to install it."""
        if paths := self.find():
            return paths
        raise BoardError(f"{self.name} is not installed. It {self.purpose}. Run: {self.install}")


def arduino_packages(pattern: str) -> list[Path]:
    """What matches among the packages that the Arduino IDE installed, the latest first."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises where there is none.
    roots = (home / ".arduino15", home / "Library/Arduino15", home / "AppData/Local/Arduino15")
    paths = [path for root in roots for path in (root / "packages/arduino").glob(pattern)]
    return sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True)


ARM_GCC = Tool(
    ("arm-none-eabi-gcc",),
    "compiles for Cortex-M if --compiler names it",
    apt="gcc-arm-none-eabi",
    brew="arm-none-eabi-gcc",
    scoop="extras/gcc-arm-none-eabi",
)
AVR_GCC = Tool(
    ("avr-gcc",),
    "compiles for arduino",
    apt="gcc-avr avr-libc",
    brew="osx-cross/avr/avr-gcc",
    scoop="avr-gcc",
    in_arduino="avr-gcc",
)
QEMU_ARM = Tool(
    ("qemu-system-arm",),
    "emulates stm32f4 and microbit",
    apt="qemu-system-arm",
    brew="qemu",
    scoop="qemu",
)
QEMU_AVR = Tool(
    ("qemu-system-avr",), "emulates arduino", apt="qemu-system-misc", brew="qemu", scoop="qemu"
)
OPENOCD = Tool(
    ("openocd",), "flashes through a debug probe", apt="openocd", brew="open-ocd", scoop="openocd"
)
PYOCD = Tool(("pyocd",), "flashes through a debug probe", pip="pyocd", module="pyocd")
GDB = Tool(
    ("gdb-multiarch", "arm-none-eabi-gdb", "gdb"),
    "flashes through a GDB server",
    apt="gdb-multiarch",
    brew="arm-none-eabi-gdb",
    scoop="extras/gcc-arm-none-eabi",
)
AVRDUDE = Tool(("avrdude",), "flashes arduino", apt="avrdude", brew="avrdude", scoop="avrdude")
MPREMOTE = Tool(("mpremote",), "copies files to micropython", pip="mpremote", module="mpremote")
