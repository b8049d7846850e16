"""Copy a node to a MicroPython board with mpremote, and start it."""

import json
from contextlib import closing, suppress

from duio.boards import LineOptions, tools
from duio.boards.flashers.plan import Flasher, Order, Step, command
from duio.boards.line import Line
from duio.output import MARK

_KEPT = "duio kept "
_SOFT_RESET = b"\x04"

# These two run on the board.
_KEEP_FOREIGN_FILES = """\
import os
for name in {names}:
    if name in os.listdir():
        with open(name, "rb") as file:
            ours = b"{mark}" in file.read(512)
        if not ours:
            copy = name + ".bak"
            while copy in os.listdir():
                copy += ".bak"
            os.rename(name, copy)
            print("{kept}" + name + " as " + copy)
"""
_START_ON_UNIX = """\
import sys
if sys.platform in ("linux", "darwin"):
    for name in {names}:
        sys.modules.pop(name[:-3], None)
    import main
"""


def _plan(order: Order) -> list[Step]:
    port = order.address or "PORT"
    # main.py goes last, so that a first copy that breaks off starts nothing.
    files = [*sorted(set(order.image.parent.glob("*.py")) - {order.image}), order.image]
    names = json.dumps([path.name for path in files])
    # Without "resume", mpremote would begin with a soft reset, which ends the unix port.
    connect = ["connect", f"port:{port}", "resume"]
    keep = _KEEP_FOREIGN_FILES.format(names=names, mark=MARK, kept=_KEPT)
    copy = [argument for path in files for argument in ("cp", str(path), f":{path.name}", "+")]
    copy += ["exec", "--no-follow", _START_ON_UNIX.format(names=names)]
    return [
        command(tools.MPREMOTE, [*connect, "exec", keep], order.node, _kept),
        command(tools.MPREMOTE, [*connect, *copy], order.node),
        Step(f"send Ctrl-D to {port}", lambda: _soft_reset(port)),
    ]


def _kept(output: str) -> list[str]:
    files = [line.removeprefix(_KEPT) for line in output.splitlines() if line.startswith(_KEPT)]
    return [f"The board had a file that duio did not write. It keeps {file}." for file in files]


def _soft_reset(port: str) -> list[str]:
    """A board's REPL then runs main.py. A server that already runs takes the byte for noise."""
    # If the port has gone, the handshake that follows says so.
    with suppress(OSError), closing(Line(port, LineOptions())) as line:
        line.write(_SOFT_RESET)
    return []


MPREMOTE = Flasher(tools.MPREMOTE, "port", _plan)
