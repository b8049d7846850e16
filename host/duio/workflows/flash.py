"""Put one node on a board, and confirm what then runs there."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from duio.boards import (
    Board,
    Firmware,
    Hello,
    LineOptions,
    build_image,
    connect,
    devices,
    find_board,
)
from duio.boards.building import cached_build
from duio.boards.flashers import FLASHERS
from duio.boards.flashers.choice import Named, choose_address, choose_flasher, choose_port
from duio.boards.flashers.plan import Order
from duio.boards.sources import standalone_sources
from duio.errors import BoardError, InputError
from duio.workflows.build import Job, jobs_for, projects_for
from duio.workflows.design import PathName, Source, design as get_design
from duio.workflows.generate import staleness

_RETRY_SECONDS = 0.25


@dataclass(frozen=True)
class Flashed:
    """What `flash` did, or in a dry run would do."""

    node: str
    board: str
    design_hash: str
    flasher: str
    steps: tuple[str, ...]
    port: str | None
    hello: Hello | None
    """The board's answer afterwards. None in a dry run, with no port named, or stand-alone."""
    warnings: tuple[str, ...]
    confirmed: bool = False
    """Whether the board gave its node and design: in a handshake, or as its application started."""


def flash(
    source: Source,
    node: str,
    *,
    board: PathName,
    port: str | None = None,
    serial: str | None = None,
    flasher: str | None = None,
    gdb: str | None = None,
    drive: PathName | None = None,
    target: str | None = None,
    numbers: str = "float32",
    line: LineOptions | None = None,
    calibration: bool = False,
    force: bool = False,
    dry_run: bool = False,
    warn: Callable[[str], None] | None = None,
    standalone: bool = False,
    app: bool = False,
) -> Flashed:
    """Build a node's firmware, program a board with it, and confirm what runs there.

    No port is opened that was not named.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        node: The node's name.
        board: A board's name, pio:ID, or the path of a board folder.
        port: The serial port on which to check the node's name and hash.
        serial: The USB serial number of the probe or board, which also names its port.
        flasher: The programming tool, if not the first that is installed.
        gdb: The HOST:PORT of a GDB server to program through.
        drive: The folder at which a board is mounted as a drive.
        target: pyOCD's name for the chip.
        numbers: "float32" or "fixed32".
        line: The baud rate, the timeout and the compiler.
        calibration: Keep the gains in a table that a calibration tool can change.
        force: Go ahead even if the design is unstable.
        dry_run: Work out the commands, and run none.
        warn: Called with each warning at once, even if a later step fails.
        standalone: Give a MicroPython board the application, in place of the HIL server.
        app: Flash the image for `hil` with `app`, which holds the application.

    Returns:
        What was done.

    Raises:
        BoardError: The tool failed, or the board does not answer as that node.

    Examples:
        >>> duio.flash("spec.toml", "car1", board="stm32f4", port="/dev/ttyACM0")  # doctest: +SKIP
    """
    kind, line = find_board(board), line or LineOptions()
    named = Named(port, serial, gdb, os.fspath(drive) if drive else None)
    if serial and not serial.isprintable():
        raise InputError(f"{serial!r} is no serial number. duio doctor lists them.")
    flasher = choose_flasher(kind, named, flasher or ("pyocd" if target else None))
    if target and flasher != "pyocd":
        raise InputError(f"--target is for pyocd, and {flasher} takes none. Leave it out.")
    if standalone and kind.lang != "micropython":
        raise InputError(
            "--standalone is for --board micropython. In C, duio generate writes the application "
            "for your own firmware to call."
        )
    (job,) = jobs_for(get_design(source), kind, [node], numbers, calibration, force, app)
    design_hash, port = job.program.design_hash, choose_port(named)
    address = choose_address(kind, flasher, named, port, dry_run)
    image = _application(job) if standalone else _image(kind, job, line, port)
    arguments = (*kind.flashers[flasher], *([f"--target={target}"] if target else []))
    running = f"duio: {job.prefix} runs, design {design_hash}" if standalone else None
    order = Order(node, image, arguments, address, running, line.timeout)
    warnings: list[str] = []

    def tell(warning: str) -> None:
        warnings.append(warning)
        if warn:
            warn(warning)

    if standalone and (late := staleness(job.program)):
        tell(late)
    whereabouts, texts, hello = devices.follow(port or ""), [], None
    for step in FLASHERS[flasher].plan(order):
        texts.append(step.text)
        for warning in () if dry_run else step.run():
            tell(warning)
    if port and not (dry_run or standalone):
        before = port
        port, hello = _confirm(port, whereabouts, job.firmware, line)
        if port != before:
            tell(f"The board on {before} came back as {port}.")
    elif not (port or dry_run):
        tell("What runs on the board is not confirmed. For that, name its --port.")
    steps, confirmed = tuple(texts), bool(port) and not dry_run
    return Flashed(
        node, kind.name, design_hash, flasher, steps, port, hello, tuple(warnings), confirmed
    )


def _image(board: Board, job: Job, line: LineOptions, port: str | None) -> Path:
    if not board.platformio:
        return build_image(board, job.firmware, line.compiler, line.baud)
    device = devices.device_at(port) if port else None
    (project,) = projects_for(board, [job], line.baud, device.usb if device else None)
    return cached_build(project, "platformio.ini", [], "", f"node {job.firmware.node}")


def _application(job: Job) -> Path:
    files = standalone_sources(job.firmware, job.prefix)
    return cached_build(files, "main.py", [], "", f"node {job.firmware.node}")


def _confirm(
    port: str, whereabouts: Callable[[], str | None], firmware: Firmware, line: LineOptions
) -> tuple[str, Hello]:
    """For a while the port may be gone, or the old firmware may still answer."""
    deadline = time.monotonic() + line.timeout
    while True:
        try:
            if not (now := whereabouts()):
                raise BoardError(f"The board on {port} did not come back. Plug it in again.")
            with connect(now, firmware.node, line) as connection:
                connection.expect(firmware.node, firmware.design_hash)
                return connection.url, connection.hello
        except BoardError as error:
            if time.monotonic() >= deadline:
                error.add_note(
                    "The flasher succeeded. Check that this port is the flashed board's."
                )
                raise
        time.sleep(_RETRY_SECONDS)
