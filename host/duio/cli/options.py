"""The arguments that several commands share."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from duio.errors import InputError

if TYPE_CHECKING:
    from duio.synthesis.design import Design

SpecFile = Annotated[
    Path, Argument(metavar="SPEC", help="A spec (TOML), or a design.json.", show_default=False)
]
RunFile = Annotated[
    Path,
    Argument(metavar="SPEC", help="A spec (TOML) with [scenario] and [check].", show_default=False),
]
Logs = Annotated[
    list[Path],
    Option(
        "--log",
        metavar="FILE",
        help="CSV, XLSX, MAT, NPZ, ULog, MDF4, BLF or ASC; may be repeated.",
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="NAME=COLUMN", help="The log's name for a signal, or for the time t."
    ),
]
Dbcs = Annotated[list[Path] | None, Option("--dbc", metavar="FILE", help="Decodes raw CAN frames.")]
MaxGap = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Samples further apart have a gap; by default 3.5 intervals."),
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the spec, as in faults.loss=0.1."),
]
Saved = Annotated[
    Path | None, Option("--design", help="Run this design.json in the spec's scenario.")
]
Folder = Annotated[
    Path, Option("--output", "-o", metavar="DIR", help="Gets a folder for each node.")
]
File = Annotated[Path, Option("--output", "-o", metavar="PATH", help="The file to write.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Force = Annotated[bool, Option("--force", help="Go ahead even if the observer is unstable.")]
Calibration = Annotated[
    bool, Option("--calibration", help="Gains in a table that can be calibrated, not folded in.")
]
Numbers = Annotated[str, Option("--numbers", metavar="FORMAT", help="float32 or fixed32.")]
NodeNumbers = Annotated[
    list[str] | None,
    Option(
        "--numbers",
        metavar="[NODE=]FORMAT",
        help="float32 or fixed32. By default float32, or what a board on a port runs.",
    ),
]
Boards = Annotated[
    list[str] | None,
    Option(
        "--board",
        metavar="[NODE=]BOARD",
        help="virtual-m4f (default), virtual-m0, native, micropython, stm32f4, microbit, arduino, "
        "uno, nano, pio:ID, or the path of a board folder.",
    ),
]
Ports = Annotated[
    list[str] | None,
    Option(
        "--port",
        metavar="[NODE=]URL",
        help="A board's serial port or pyserial URL. Without NODE, its handshake tells which.",
    ),
]
Baud = Annotated[int, Option(help="The baud rate of the boards' UARTs.")]
Timeout = Annotated[float, Option(help="Seconds that a board may take to boot or answer.")]
Compiler = Annotated[
    str | None, Option(help="Your own C compiler, with any flags, in place of ziglang.")
]
App = Annotated[
    bool,
    Option("--app", help="Test the generated application, on its own clock and a CAN bus."),
]
Trace = Annotated[Path | None, Option(metavar="FILE.csv", help="Save every tick.")]
Bounds = Annotated[
    bool, Option("--bounds", help="Add each estimate's error bound and validity to the trace.")
]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Save a report with plots.")]
Junit = Annotated[Path | None, Option(metavar="FILE.xml", help="Save the verdict as JUnit XML.")]


def typed(text: str) -> Any:
    """A value as TOML reads it, or a number such as .5, or else the text itself."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def overrides(sets: list[str] | None) -> dict[str, Any]:
    """The keys and values of --set."""
    pairs = [item.partition("=") for item in sets or ()]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set {key} gives no value. Write --set {key}=VALUE.")
    return {key.strip(): typed(value.strip()) for key, _, value in pairs}


def columns(items: list[str] | None) -> dict[str, str]:
    """NAME=COLUMN items by name."""
    named = {item.partition("=")[0]: item.partition("=")[2] for item in items or ()}
    if not all(named.values()):
        raise InputError("--column needs both names, as in --column v1=WheelSpeed.")
    return named


def load(
    spec: Path,
    sets: list[str] | None,
    saved: Path | None = None,
    folder: Path | None = None,
) -> "Design":
    """The design that the arguments name. That can take long, so its `folder` is checked first."""
    from duio.cli import show
    from duio.output import check_room
    from duio.workflows.design import design

    if folder:
        check_room(folder)
    with show.progress("Designing") as advance:
        return design(spec, overrides=overrides(sets), saved=saved, progress=advance)


def per_node(items: list[str] | None, option: str) -> dict[str, str]:
    """[NODE=]VALUE items by node, with "*" for one that names none."""
    chosen: dict[str, str] = {}
    for item in items or ():
        node, _, value = item.rpartition("=")
        if chosen.setdefault(node or "*", value) != value:
            raise InputError(f"{option} is given twice for {node or 'all nodes'}. Keep one.")
    return chosen


def ports(items: list[str] | None) -> tuple[dict[str, str], list[str]]:
    """The ports given by node, and those without. An = in a URL's own options names no node."""
    named: dict[str, str] = {}
    unnamed = []
    for item in items or ():
        node, equals, url = item.partition("=")
        if not equals or "://" in node:
            unnamed.append(item)
        elif not url or named.setdefault(node, url) != url:
            raise InputError(f"--port needs one port for {node}, as in --port {node}=/dev/ttyACM0.")
    return named, unnamed
