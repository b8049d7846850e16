"""The boards. A new one needs a firmware folder and an entry here."""

import difflib
import importlib.util
import os
import shutil
import sys
from pathlib import Path

from duio.boards.board import CORTEX_M0, CORTEX_M4F, Board
from duio.boards.folder import read_board
from duio.boards.platformio import platformio_board
from duio.boards.sources import FIRMWARE
from duio.errors import BoardError, InputError

# A traceback goes to stderr, as the line loses its unread bytes when the interpreter ends.
_RUN_MAIN = """
import sys
sys.path[0] = sys.argv[-1]
try:
    import main
except Exception as error:
    sys.print_exception(error, sys.stderr)
    sys.exit(1)
"""


def micropython_command() -> list[str]:
    """The command of MicroPython's unix port: from PATH, or else from this environment."""
    if program := shutil.which("micropython"):
        return [program]
    if importlib.util.find_spec("micropython_unix"):
        return [sys.executable, "-P", "-c", "import micropython_unix as m; exit(m.main())"]
    raise BoardError(
        "The board micropython needs the MicroPython interpreter. Install it with "
        "pip install 'duio[micropython]', or put the unix port's micropython on PATH."
    )


def _unicorn(core: str, image: Path) -> list[str]:
    return [sys.executable, "-P", str(Path(__file__).with_name("virtual.py")), core, str(image)]


def _micropython(main: Path) -> list[str]:
    return [*micropython_command(), "-X", "heapsize=16M", "-c", _RUN_MAIN, str(main.parent)]


BOARDS = {
    board.name: board
    for board in (
        Board(
            "virtual-m4f",
            "c",
            "an emulated Cortex-M4 with a single-precision FPU",
            emulator=lambda image: _unicorn("cortex-m4", image),
            folders=("cortex_m", "virtual"),
            target=CORTEX_M4F,
        ),
        Board(
            "virtual-m0",
            "c",
            "an emulated Cortex-M0, with no FPU",
            emulator=lambda image: _unicorn("cortex-m0", image),
            folders=("cortex_m", "virtual"),
            target=CORTEX_M0,
        ),
        Board(
            "native",
            "c",
            "the same C, compiled for this computer",
            emulator=lambda image: [str(image)],
            folders=("native",),
        ),
        Board(
            "micropython",
            "micropython",
            "any board that runs MicroPython, or its unix port",
            emulator=_micropython,
            flashers={"mpremote": ()},
        ),
        *(
            read_board(FIRMWARE / name)
            for name in ("stm32f4", "microbit", "arduino", "uno", "nano", "nano-old")
        ),
    )
}


def board_named(name: str) -> Board | None:
    """The board that calls itself so in a handshake, if duio knows it."""
    return BOARDS.get(name) or platformio_board(name)


def find_board(name: str | os.PathLike[str]) -> Board:
    """Look a board up by its name, or read it from a folder of the user's own."""
    if isinstance(name, str) and (board := board_named(name)):
        return board
    text = os.fspath(name)
    if os.path.isdir(folder := os.path.expanduser(text)):  # noqa: PTH111, PTH112 - these never raise.
        return read_board(Path(folder))
    close = difflib.get_close_matches(text.lower(), BOARDS, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(
        f"There is no board {text!r}.{hint} The boards are {', '.join(BOARDS)}, pio:ID with an ID "
        "of PlatformIO, or the path of a board folder."
    )
