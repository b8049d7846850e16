"""Read a board from its folder: the port's sources, and a board.toml that describes it."""

import re
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from duio.boards.board import CORES, Avr, Board, Target
from duio.boards.compiler import LINKER_SCRIPT
from duio.boards.tools import QEMU_ARM, QEMU_AVR
from duio.boards.wiring import QEMU_LINE
from duio.errors import InputError

DESCRIPTION = "board.toml"

_AVR_KEYS = get_type_hints(Avr)
_KEYS: Mapping[str, Any] = {
    "summary": str,
    "core": str,
    "bauds": list[int],
    "avr": _AVR_KEYS,
    "qemu": {"machine": str, "uart": int},
    "flash": {"drive": str} | dict.fromkeys(("usb", "pyocd", "openocd", "avrdude"), list[str]),
}
_KINDS = {
    str: "text",
    int: "a whole number, not negative",
    list[int]: "a list of whole numbers",
    list[str]: "a list of texts",
}
_MOST_UARTS = 16


def read_board(folder: Path) -> Board:
    """The board of this folder, which gives it its name."""
    path = folder / DESCRIPTION
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        _check_keys(table, _KEYS, "")
        _check_values(table, folder)
    except FileNotFoundError as error:
        raise InputError(
            f"{folder} is no board folder: it has no {DESCRIPTION}. Start from a copy of "
            "duio_firmware/stm32f4, microbit or arduino."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot use {path}: {error}.") from error
    folder = folder.resolve()
    avr = Avr(**table["avr"]) if table["core"] == "avr" else None
    qemu, flash = table.get("qemu"), dict(table.get("flash", {}))
    usb = tuple(entry.lower() for entry in flash.pop("usb", ()))
    flashers = {key: (v,) if isinstance(v, str) else tuple(v) for key, v in flash.items()}
    base = ["arduino"] * (not any(folder.glob("*.ino"))) if avr else ["cortex_m"]
    return Board(
        folder.name,
        "c",
        table.get("summary", "a board of your own"),
        partial(qemu_command, qemu["machine"], qemu.get("uart", 0), avr is not None)
        if qemu
        else partial(_no_emulator, path),
        folders=(*base, folder),
        target=CORES.get(table["core"], Target()),
        avr=avr,
        bauds=tuple(table.get("bauds", ())),
        usb=usb,
        flashers=flashers if avr else flashers | {"gdb": ()},
    )


_LINE = f"{QEMU_LINE},id=line"


def qemu_command(machine: str, uart: int, avr: bool, image: Path | None) -> list[str]:
    """`uart` counts the machine's UARTs from 0. With no image, its flash is blank."""
    argv = [*(QEMU_AVR if avr else QEMU_ARM).command(), "-machine", machine]
    argv += ["-nodefaults", "-display", "none", "-chardev"]
    # The AVR never sleeps, so on a busy host every byte would wait for its turn on a core. A
    # multiplexer hands over 32 at a time, and no byte can be its escape character.
    argv += [f"{_LINE},mux=on", "-echr", "256"] if avr else [_LINE]
    argv += ["-serial", "null"] * uart + ["-serial", "chardev:line"]
    return [*argv, "-bios" if avr else "-kernel", str(image)] if image else argv


def _no_emulator(path: Path, _image: Path) -> list[str]:
    raise InputError(f"{path} names no [qemu] machine. Flash the board, and give its --port.")


def _check_keys(table: Mapping[str, Any], keys: Mapping[str, Any], prefix: str) -> None:
    for key, value in table.items():
        if key not in keys:
            raise ValueError(f"{prefix}{key} is no key. The keys there are {', '.join(keys)}")
        if not isinstance(keys[key], Mapping):
            if not _is(value, keys[key]):
                raise ValueError(f"{prefix}{key} must be {_KINDS[keys[key]]}")
        elif isinstance(value, dict):
            _check_keys(value, keys[key], f"{key}.")
        else:
            raise ValueError(f"{key} must be a table, [{key}]")


def _is(value: Any, kind: Any) -> bool:
    if get_origin(kind) is list:
        return isinstance(value, list) and all(_is(item, get_args(kind)[0]) for item in value)
    return type(value) is kind and (value >= 0 if kind is int else "\0" not in value)


def _check_values(table: Mapping[str, Any], folder: Path) -> None:
    core, flash = table.get("core"), table.get("flash", {})
    if core not in (*CORES, "avr"):
        raise ValueError(f"core must be one of {', '.join(CORES)}, avr")
    if core == "avr" and (absent := [key for key in _AVR_KEYS if key not in table.get("avr", ())]):
        raise ValueError(f"[avr] needs {', '.join(absent)}")
    if core != "avr" and not (folder / LINKER_SCRIPT).is_file():
        raise ValueError(f"a Cortex-M board needs {LINKER_SCRIPT} beside it, with its memory")
    if "qemu" in table and "machine" not in table["qemu"]:
        raise ValueError("[qemu] needs a machine")
    if table.get("qemu", {}).get("uart", 0) >= _MOST_UARTS:
        raise ValueError(f"qemu.uart must be below {_MOST_UARTS}")
    if flash.get("drive", "hex") not in ("hex", "bin"):
        raise ValueError('flash.drive must be "hex" or "bin"')
    for entry in flash.get("usb", ()):
        if not re.fullmatch(r"(?i)[0-9a-f]{4}:[0-9a-f]{4}(:\w+)?", entry):
            raise ValueError(f'flash.usb has {entry!r}, where it needs the likes of "0483:374b"')
