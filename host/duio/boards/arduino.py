"""Compile a sketch with the Arduino AVR core, and lay one out for the IDE and PlatformIO."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from duio.boards.board import Avr
from duio.boards.compiler import Compiler, find_compiler
from duio.boards.tools import AVR_GCC, arduino_packages
from duio.errors import BoardError
from duio.output import MARK
from duio.version import __version__

INSTALL_CORE = (
    "sudo apt install arduino-core-avr"
    if sys.platform == "linux"
    else "arduino-cli core install arduino:avr"
)

_SYSTEM_CORE = Path("/usr/share/arduino/hardware/arduino/avr")
# The IDE links the core as an archive. Its other files would add their interrupts to every image.
_CORE_SOURCES = (
    *("main.cpp", "abi.cpp", "hooks.c", "wiring.c", "wiring_digital.c", "wiring_analog.c"),
    *("HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp"),
)
_FRAME_OVERHEAD = 16
_FLAGS = (
    *("-Os", "-ffp-contract=off", "-ffunction-sections", "-fdata-sections"),
    *("-gdwarf-2", "-gno-record-gcc-switches"),  # The switches name the folder of the build.
    *("-std=gnu11", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-w"),
    *("-DARDUINO=10819", "-DARDUINO_ARCH_AVR", "-Wl,--gc-sections", "-Wl,-u,duio_mark"),
    # The chip's limits are checked afterwards, so that a refusal can say how much is needed.
    *("-Wl,--defsym=__TEXT_REGION_LENGTH__=1M", "-Wl,--defsym=__DATA_REGION_LENGTH__=0xfe00"),
)


def find_core() -> Path:
    """The Arduino AVR core: DUIO_ARDUINO_CORE, or else the system's, the IDE's or PlatformIO's."""
    chosen = os.environ.get("DUIO_ARDUINO_CORE")
    platformio = Path(os.path.expanduser("~/.platformio/packages/framework-arduino-avr"))  # noqa: PTH111
    usual = [_SYSTEM_CORE, *arduino_packages("hardware/avr/*"), platformio]
    for folder in [Path(chosen).absolute()] if chosen else usual:
        if (folder / "cores/arduino/Arduino.h").is_file():
            return folder
    raise BoardError(
        f"DUIO_ARDUINO_CORE is {chosen}, which has no cores/arduino/Arduino.h. Correct or unset it."
        if chosen
        else f"The Arduino AVR core is not installed. Run: {INSTALL_CORE}"
    )


def avr_command(
    avr: Avr, files: Mapping[str, str], output: str, request_max: int, named: str | None
) -> tuple[list[str], str]:
    """The command that builds the sketch among `files`, and the versions of all that it uses."""
    compiler, root = _avr_compiler(named), find_core()
    core = root / "cores/arduino"
    argv = [*compiler.program, f"-mmcu={avr.mcu}", f"-DF_CPU={avr.clock}L", *_FLAGS, "-o", output]
    argv += ["-I.", f"-I{core}", f"-I{root / 'variants' / avr.variant}"]
    argv += [receive_buffer(request_max, avr.ram), f"-fdebug-prefix-map={root}=arduino"]
    argv += [f"./{name}" for name in sorted(files) if name.endswith((".c", ".cpp"))]
    argv += [str(core / name) for name in _CORE_SOURCES]
    argv += ["-x", "c++", *(f"./{name}" for name in sorted(files) if name.endswith(".ino"))]
    changed = max(path.stat().st_mtime_ns for path in core.iterdir())
    return [*argv, "-x", "none", "-lm", *compiler.flags], f"{compiler.version}{changed}"


def receive_buffer(request_max: int, ram: int) -> str:
    """The core's 64 bytes overflow where the line is faster than the loop, as QEMU's is."""
    frame = request_max + _FRAME_OVERHEAD
    return f"-DSERIAL_RX_BUFFER_SIZE={1 << min(frame, max(ram // 8 - 1, 1)).bit_length()}"


def _avr_compiler(named: str | None) -> Compiler:
    """In a mixed rig, the user's compiler may be meant for the other boards."""
    if named and "avr" in Path((compiler := find_compiler(named)).program[0]).name:
        return compiler
    return find_compiler(AVR_GCC.command()[0])


def sketchbook(
    files: Mapping[str, str], library: str, platform: str | None, board: str, flags: Sequence[str]
) -> dict[str, str]:
    """An image's sources as an Arduino sketchbook that is also a PlatformIO project.

    `library` is the name of the observer's header, less its ending. The rest is for PlatformIO.
    """
    sketch = f"{library}_hil"
    project = {
        f"libraries/{library}/src/{name}": text
        for name, text in files.items()
        if not name.endswith(".ino")
    }
    # Every node's library has a duio_server.h. The observer's header picks the right one.
    project[f"{sketch}/{sketch}.ino"] = "".join(
        text.replace("#include", f"#include <{library}.h>\n#include", 1)
        for name, text in files.items()
        if name.endswith(".ino")
    )
    project[f"libraries/{library}/library.properties"] = _lines(
        f"name={library}",
        f"version={__version__}",
        "author=duio",
        "maintainer=duio",
        "sentence=One node of a distributed unknown input observer.",
        "paragraph=With the server that lets duio hil run it.",
        "category=Data Processing",
        "url=",
        "architectures=*",
        f"includes={library}.h",
        "dot_a_linkage=true",
    )
    project["platformio.ini"] = _lines(
        "[platformio]",
        f"src_dir = {sketch}",
        "lib_dir = libraries",
        "; Settings of your own go in a file beside this one, such as my.local.ini.",
        "extra_configs = *.local.ini",
        "",
        f"[env:{board.replace('.', '_')}]",
        f"platform = {platform}" if platform else f"; platform = what pio boards {board} shows",
        f"board = {board}",
        "framework = arduino",
        f"build_flags = {' '.join(['-ffp-contract=off', *flags])}",
    )
    return project


def _lines(*lines: str) -> str:
    return "\n".join([f"# {MARK}.", *lines, ""])
