"""The outside programs that boards need: where each is, and how to install it."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from duio.errors import BoardError

MOST_SECONDS = 180
_ASK_SECONDS = 30
_LAST_LINES = 12


class Task(NamedTuple):
    """What a tool is run for, and what the user should do if it fails."""

    aim: str
    advice: str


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
    in_home: tuple[str, ...] = ()
    """Folders below the user's home where its installer puts it."""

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
        folders += (os.path.expanduser(f"~/{folder}") for folder in self.in_home)  # noqa: PTH111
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

    def run(self, arguments: Sequence[str], task: Task, seconds: int = MOST_SECONDS) -> str:
        """All that it prints, or a BoardError with the end of that."""
        try:
            result = subprocess.run(
                [*self.command(), *arguments],
                env=os.environ | {"LANGUAGE": "C"},  # GDB's output is read afterwards.
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=seconds,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            output = (error.output or b"").decode(errors="replace")
            raise self.failure(task, f"did not end in {seconds} s", output) from error
        except OSError as error:
            raise self.failure(task, "did not start", str(error)) from error
        output = result.stdout.decode(errors="replace")
        if result.returncode:
            raise self.failure(task, f"ended with status {result.returncode}", output)
        return output

    def failure(self, task: Task, how: str, output: str) -> BoardError:
        """The error for a task that it did not do, with its last output."""
        lines = [line for line in output.splitlines() if line.strip()][-_LAST_LINES:]
        head = f"Cannot {task.aim}: {self.name} {how}. {task.advice}{' It said:' * bool(lines)}"
        return BoardError("\n".join([head, *lines]))


def version_of(argv: list[str]) -> str | None:
    """The version that a program prints, or None if it does not run."""
    try:
        output = subprocess.check_output(
            argv,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=_ASK_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    number = re.search(r"\d+\.\d+(\.\d+)?", re.sub(r"\([^)]*\)", "", output))
    return number[0] if number else "unknown"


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
MPY_CROSS = Tool(("mpy-cross",), "compiles for micropython", pip="mpy-cross", module="mpy_cross")
PLATFORMIO = Tool(
    ("pio", "platformio"),
    "builds and flashes the boards pio:ID",
    pip="platformio",
    module="platformio",
    in_home=(".platformio/penv/bin", ".platformio/penv/Scripts"),
)
