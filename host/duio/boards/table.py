"""The boards. A new one needs a firmware folder and an entry here."""

import difflib
import importlib.util
import shutil
import sys
from pathlib import Path

from duio.boards.board import Board, Target
from duio.errors import BoardError, InputError

CORTEX_M4F = Target(
    zig=("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
    gcc=("-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    clang=("--target=thumbv7em-none-eabihf", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"),
)
CORTEX_M0 = Target(
    zig=("-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0"),
    gcc=("-mthumb", "-mcpu=cortex-m0", "-mfloat-abi=soft"),
    clang=("--target=thumbv6m-none-eabi", "-mcpu=cortex-m0"),
)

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
        ),
    )
}


def find_board(name: str) -> Board:
    """Look a board up by its name."""
    if name in BOARDS:
        return BOARDS[name]
    close = difflib.get_close_matches(name.lower(), BOARDS, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"There is no board {name!r}.{hint} The boards are {', '.join(BOARDS)}.")
