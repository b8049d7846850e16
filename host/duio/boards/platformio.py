"""Boards that the user's own PlatformIO builds for and uploads to, with their Arduino cores."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from duio.boards.arduino import receive_buffer, sketchbook
from duio.boards.binary import Memory
from duio.boards.board import USUAL_BAUDS, Board
from duio.boards.tools import PLATFORMIO, Task
from duio.errors import BoardError, InputError

PREFIX = "pio:"
SECONDS = 1800
"""The first run for a platform downloads its compiler and core."""

_NAME = re.compile(r"(?:\w[\w-]*/)?\w[\w.-]*", re.ASCII)
_PLATFORMS = {
    "espressif32": r"(?!.*(?:c[256]|h2|p4))(.*esp-?32.*|esp-wrover-kit|m5.*)",
    "teensy": r"teensy.*",
    "raspberrypi": r"(rpi)?pico(2?w|2)?|nanorp2040connect",
    "ststm32": r"(nucleo|disco|bluepill|blackpill)_[a-z].*|genericSTM32.*",
    "atmelavr": r"uno|leonardo|micro|(mega|nano)atmega.*",
}
"""The usual boards. PlatformIO may not be there to ask, and takes a minute to answer offline.
Its own platform has no Arduino core for the newer ESP32s, such as the C6, so it is asked."""
_ESP32_USB = "303a:1001"
_SIZE = r"^{}:.*\(used (\d+) bytes from (\d+) bytes\)"
_SUGGESTIONS = 8


def platformio_board(name: str) -> Board | None:
    """The board pio:ID or pio:PLATFORM/ID, if the name has that form."""
    target = name.removeprefix(PREFIX)
    if target == name or not _NAME.fullmatch(target):
        return None
    return Board(
        PREFIX + _identifier(target),
        "c",
        "a PlatformIO board",
        emulator=lambda _: refuse_emulation(name),
        folders=("arduino",),
        bauds=USUAL_BAUDS,
        flashers={"platformio": ()},
        platformio=target,
    )


def refuse_emulation(name: str) -> NoReturn:
    """PlatformIO's images run on real boards only."""
    raise InputError(
        f"The board {name} has no emulator. Flash each node of it with duio flash, and give its "
        "--port. A node with no port needs another --board."
    )


def find_platform(target: str) -> str | None:
    """The board's platform: as given, or by the look of its ID, or by PlatformIO's lists."""
    platform, _, board = target.rpartition("/")
    usual = (name for name, ids in _PLATFORMS.items() if re.fullmatch(ids, board))
    if (platform := platform or next(usual, "")) or not PLATFORMIO.find():
        return platform or None
    for options in (["--installed"], []):
        listed = _listed([board, *options])
        for entry in (entry for entry in listed if entry["id"] == board):
            if "arduino" not in entry["frameworks"]:
                other = " Install the platform of the pioarduino project, or use MicroPython."
                raise InputError(
                    f"PlatformIO has no Arduino core for the board {board}."
                    + other * (entry["platform"] == "espressif32")
                )
            return str(entry["platform"])
    close = ", ".join(str(entry["id"]) for entry in listed[:_SUGGESTIONS])
    raise InputError(
        f"PlatformIO lists no board {board}.{f' It has {close}.' * bool(close)} Take an ID from "
        f"pio boards, or name the platform too, as in {PREFIX}PLATFORM/{board}."
    )


def _listed(query: list[str]) -> list[dict[str, str]]:
    with suppress(BoardError, ValueError, LookupError, TypeError):
        output = PLATFORMIO.run(["boards", *query, "--json-output"], Task("list boards", ""))
        line = next((line for line in output.splitlines() if line.startswith("[")), "")
        keys = ("id", "platform", "frameworks")
        return [{key: entry[key] for key in keys} for entry in json.loads(line)]
    return []


def project(
    board: Board,
    platform: str | None,
    files: Mapping[str, str],
    library: str,
    request_max: int,
    usb: str | None = None,
) -> dict[str, str]:
    """An image's sources as a project. `usb` is the vendor:product of the board's port."""
    flags = []
    if platform in ("atmelavr", "ststm32"):
        # The board's RAM is not known here, and the smallest have 2 KB.
        flags.append(receive_buffer(request_max, ram=2048 if platform == "atmelavr" else 8192))
    if usb == _ESP32_USB:
        # Otherwise Serial is on the pins of UART0, and not on the socket that the cable is in.
        flags += ["-DARDUINO_USB_MODE=1", "-DARDUINO_USB_CDC_ON_BOOT=1"]
    return sketchbook(files, library, platform, board.name.removeprefix(PREFIX), flags)


def compile_project(folder: Path, node: str) -> tuple[list[Path], Memory | None, Memory | None]:
    """Its images, and the memory that it uses and that the board has, where PlatformIO says."""
    task = Task(f"build node {node}", "To see all that it prints, run pio run in its folder.")
    output = PLATFORMIO.run(["run", "--project-dir", str(folder.absolute())], task, SECONDS)
    found = folder.glob(".pio/build/*/firmware.*")
    images = sorted(path for path in found if path.suffix in (".elf", ".hex", ".bin", ".uf2"))
    flash, ram = (re.search(_SIZE.format(kind), output, re.MULTILINE) for kind in ("Flash", "RAM"))
    if not (flash and ram):
        return images, None, None
    return images, Memory(int(flash[1]), int(ram[1])), Memory(int(flash[2]), int(ram[2]))


def _identifier(target: str) -> str:
    return target.rpartition("/")[2]
