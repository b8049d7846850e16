"""Put one node on a board, and confirm what then runs there."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from duio.boards import Firmware, Hello, LineOptions, build_image, connect, find_board
from duio.boards.flashers import FLASHERS
from duio.boards.flashers.choice import Named, choose_address, choose_flasher, choose_port
from duio.boards.flashers.plan import Order
from duio.errors import BoardError, InputError
from duio.workflows.build import jobs_for
from duio.workflows.design import PathName, Source, design as get_design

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
    """The board's answer afterwards. None in a dry run, or if no port was named."""
    warnings: tuple[str, ...]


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
) -> Flashed:
    """Build the node's image, program the board, and check its name and hash on `port`.

    `serial` is the USB serial number of the probe or board, and also names its port. `gdb` is a
    server's HOST:PORT, `drive` a mounted board, and `target` pyOCD's name for the chip. No port
    is opened that was not named. `warn` hears each warning at once, even if a later step fails.
    """
    kind, line = find_board(board), line or LineOptions()
    named = Named(port, serial, gdb, os.fspath(drive) if drive else None)
    if serial and not serial.isprintable():
        raise InputError(f"{serial!r} is no serial number. duio doctor lists them.")
    flasher = choose_flasher(kind, named, flasher or ("pyocd" if target else None))
    if target and flasher != "pyocd":
        raise InputError(f"--target is for pyocd, and {flasher} takes none. Leave it out.")
    (job,) = jobs_for(get_design(source), kind, [node], numbers, calibration, force)
    port = choose_port(named)
    address = choose_address(kind, flasher, named, port, dry_run)
    image = build_image(kind, job.firmware, line.compiler, line.baud)
    arguments = (*kind.flashers[flasher], *([f"--target={target}"] if target else []))
    steps = FLASHERS[flasher].plan(Order(node, image, arguments, address))
    warnings: list[str] = []

    def tell(warning: str) -> None:
        warnings.append(warning)
        if warn:
            warn(warning)

    hello = None
    if not dry_run:
        for warning in (warning for step in steps for warning in step.run()):
            tell(warning)
        if port:
            hello = _confirm(port, job.firmware, line)
        else:
            tell("What runs on the board is not confirmed. For that, name its --port.")
    texts = tuple(step.text for step in steps)
    design_hash = job.firmware.design_hash
    return Flashed(node, kind.name, design_hash, flasher, texts, port, hello, tuple(warnings))


def _confirm(port: str, firmware: Firmware, line: LineOptions) -> Hello:
    """For a while the port may be gone, or the old firmware may still answer."""
    deadline = time.monotonic() + line.timeout
    while True:
        try:
            with connect(port, firmware.node, line) as connection:
                connection.expect(firmware.node, firmware.design_hash)
                return connection.hello
        except BoardError as error:
            if time.monotonic() >= deadline:
                error.add_note(
                    "The flasher succeeded. Check that this port is the flashed board's."
                )
                raise
        time.sleep(_RETRY_SECONDS)
