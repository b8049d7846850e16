"""The hand-written firmware that goes beside a node's generated code."""

from pathlib import Path

import duio_firmware
from duio.boards.board import Board, Firmware
from duio.boards.line_options import DEFAULT_BAUD
from duio.errors import InputError
from duio.output import MARK
from duio_codegen.text import c_string

FIRMWARE = Path(duio_firmware.__file__).parent
_SERVER_FOLDERS = {"c": "server", "micropython": "micropython"}
_QUEUE = "duio_queue.h"
_BLOCK_COMMENT = f"/* {MARK}. */\n"
_MARK_LINES = {".py": f"# {MARK}.\n"} | dict.fromkeys(
    (".c", ".h", ".cpp", ".ino", ".ld"), _BLOCK_COMMENT
)


def server_files(lang: str) -> dict[str, str]:
    """The HIL server in one language, as text by file name, marked as generated."""
    return _read_folder(_SERVER_FOLDERS[lang])


def application_files() -> dict[str, str]:
    """The same for MicroPython's stand-alone application."""
    return _read_folder("micropython_app")


def runtime_files() -> dict[str, str]:
    """The same for the headers of the application in C."""
    return _read_folder("ecu")


def standalone_sources(firmware: Firmware, module: str) -> dict[str, str]:
    """The files of a MicroPython board that runs the observer `module` by itself at boot."""
    main = f"import duio_app\nimport {module}\n\nduio_app.main({module})\n"
    observer = f"{module}.py"
    own = {observer: firmware.sources[observer], "main.py": _MARK_LINES[".py"] + main}
    return application_files() | own


def image_sources(board: Board, firmware: Firmware, baud: int = DEFAULT_BAUD) -> dict[str, str]:
    """Every source file of one node's image; a board's later folders override its earlier ones."""
    if firmware.lang != board.lang:
        raise InputError(
            f"Node {firmware.node} is generated in {firmware.lang}, but the board {board.name} "
            f"runs {board.lang}. Choose another board or language."
        )
    files = server_files(board.lang)
    for folder in board.folders:
        files |= _read_folder(folder)
    if board.bauds is not None:
        files["duio_config.h"] = _config(board, baud)
    taken = {name.lower() for name in files}
    # The hooks need no queue of frames, so a board's queue of bytes keeps the name that both have.
    own = {k: text for k, text in firmware.sources.items() if k != _QUEUE or k not in files}
    for name in own:
        if name.lower() in taken:
            raise InputError(
                f"Node {firmware.node} needs a file {name}, and so does the board {board.name}. "
                "Change the name of the spec or the node."
            )
    return files | own


def _config(board: Board, baud: int) -> str:
    if board.bauds and baud not in board.bauds:
        raise InputError(
            f"The board {board.name} cannot run at {baud} baud. Its rates are "
            f"{', '.join(map(str, board.bauds))}."
        )
    spelt = f'"{board.name}"' if board.platformio else c_string(board.name)
    name = f"#define DUIO_BOARD_NAME {spelt}\n" * ("arduino" in board.folders)
    return f"{_BLOCK_COMMENT}#ifndef DUIO_BAUD\n#define DUIO_BAUD {baud}UL\n#endif\n{name}"


def _read_folder(folder: str | Path) -> dict[str, str]:
    try:
        return {
            path.name: _MARK_LINES[path.suffix] + path.read_text(encoding="utf-8-sig")
            for path in sorted((FIRMWARE / folder).iterdir())
            if path.suffix in _MARK_LINES
        }
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the board folder {folder}: {error}.") from error
