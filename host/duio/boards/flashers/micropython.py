"""Copy a node to a MicroPython board with mpremote, compiled where that can be, and start it."""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from duio.boards import LineOptions, tools
from duio.boards.flashers.plan import Flasher, Order, Step, command, flashing
from duio.boards.line import Line
from duio.boards.mpy import MpyFormat, compile_modules
from duio.boards.protocol import printable
from duio.errors import BoardError, InputError
from duio.output import MARK

_KEPT = "duio kept "
_USERS_MODULES = ("duio_settings", "duio_hooks")
_UNIX_PORTS = ("linux", "darwin")
_SOFT_RESET = b"\x04"
_QUOTED_LINES = 6

# These run on the board.
_DESCRIBE = f"""\
import os, sys
files = os.listdir() + (os.listdir("lib") if "lib" in os.listdir() else [])
absent = [m for m in {_USERS_MODULES} if m + ".py" not in files and m + ".mpy" not in files]
print("duio board", sys.platform, getattr(sys.implementation, "_mpy", 0), *absent)
"""
# A .py would hide the .mpy of the same name, so our own goes, and the user's is moved aside.
_CLEAR_THE_WAY = """\
import os
for name in {names} + {twins}:
    if name in os.listdir():
        with open(name, "rb") as file:
            ours = b"{mark}" in file.read(512)
        if not ours:
            copy = name + ".bak"
            while copy in os.listdir():
                copy += ".bak"
            os.rename(name, copy)
            print("{kept}" + name + " as " + copy)
        elif name in {twins}:
            os.remove(name)
"""
_START_ON_UNIX = "import sys; _ = [sys.modules.pop(m, 0) for m in {modules}]; import main\r"


@dataclass
class _Board:
    """What the board says of itself, once it has been asked."""

    platform: str = ""
    form: MpyFormat = MpyFormat(0)  # noqa: RUF009 - a tuple


def _plan(order: Order) -> Iterator[Step]:
    port, board = order.address or "PORT", _Board()
    # Without "resume", mpremote would begin with a soft reset, which ends the unix port.
    connect = ["connect", f"port:{port}", "resume"]
    modules = sorted(set(order.image.parent.glob("*.py")) - {order.image})
    viper = any("@micropython.viper" in path.read_text(encoding="utf-8") for path in modules)

    def describe(output: str) -> list[str]:
        if not (said := re.search(r"^duio board (\S+) (\d+)(.*)", output, re.MULTILINE)):
            raise tools.MPREMOTE.failure(flashing(order.node), "got no answer", output)
        board.platform, board.form = said[1], MpyFormat(int(said[2]))
        if viper and board.form.lacks_machine_code:
            raise InputError(
                f"The MicroPython on {port} runs no machine code, which fixed32 needs. Use "
                "--numbers float32."
            )
        if order.standalone and (absent := [f"{name}.py" for name in said[3].split()]):
            raise InputError(
                f"The stand-alone application needs your {' and '.join(absent)} on the board, as "
                f"docs/micropython.md shows. Run: mpremote connect {port} cp {' '.join(absent)} :"
            )
        return []

    def compile_all() -> list[str]:
        try:
            modules[:] = compile_modules(modules, board.form, Path(folder))
        except BoardError as error:
            return [f"The board gets source, and needs the RAM to compile it. {error}"]
        return []

    yield command(tools.MPREMOTE, [*connect, "exec", _DESCRIBE], order.node, describe)
    with tempfile.TemporaryDirectory() as folder:
        yield Step("compile the modules to .mpy, if mpy-cross suits the board", compile_all)
        # main.py goes last, so that a first copy that breaks off starts nothing.
        files = [*modules, order.image]
        twins = [path.stem + (".py" if path.suffix == ".mpy" else ".mpy") for path in modules]
        names = json.dumps([path.name for path in files])
        clear = _CLEAR_THE_WAY.format(names=names, twins=json.dumps(twins), mark=MARK, kept=_KEPT)
        yield command(tools.MPREMOTE, [*connect, "exec", clear], order.node, _kept)
        copy = [word for path in files for word in ("+", "cp", str(path), f":{path.name}")]
        yield command(tools.MPREMOTE, [*connect, *copy[1:]], order.node)
    keys = _SOFT_RESET
    if board.platform in _UNIX_PORTS:
        loaded = [*(path.stem for path in files), *_USERS_MODULES]
        keys = _START_ON_UNIX.format(modules=json.dumps(loaded)).encode()
    yield Step(f"send Ctrl-D to {port}, which starts main.py", lambda: _start(order, port, keys))


def _kept(output: str) -> list[str]:
    files = [line.removeprefix(_KEPT) for line in output.splitlines() if line.startswith(_KEPT)]
    return [f"The board had a file that duio did not write. It keeps {file}." for file in files]


def _start(order: Order, port: str, keys: bytes) -> list[str]:
    """The stand-alone application says that it runs. The HIL server is left to the handshake."""
    awaited, heard = (order.standalone or "").encode(), b""
    try:
        with closing(Line(port, LineOptions())) as line:
            line.write(keys)
            deadline = time.monotonic() + order.timeout
            while awaited not in heard and (left := deadline - time.monotonic()) > 0:
                heard += line.read(left)
                if re.search(rb"(?s)Traceback.*>>> ", heard):
                    break
    except OSError as error:
        heard += f"\n(the port failed: {error})".encode()
    if awaited in heard:
        return []
    lines = [printable(line) for line in heard.splitlines() if line.strip(b"> ")]
    head = f"Node {order.node} is on {port}, but its application did not start."
    raise BoardError("\n".join([head + " It said:" * bool(lines), *lines[-_QUOTED_LINES:]]))


MPREMOTE = Flasher(tools.MPREMOTE, "port", _plan)
