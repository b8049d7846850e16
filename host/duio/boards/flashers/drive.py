"""Flash by copying to the drive that a DAPLink or an ST-LINK shows."""

import os
import time
from contextlib import suppress
from pathlib import Path

from duio.boards.binary import as_bin, as_hex
from duio.boards.flashers.plan import Flasher, Order, Step
from duio.errors import BoardError, InputError

_SIGNS = {"DETAILS.TXT", "MBED.HTM", "MICROBIT.HTM"}
_RETURN_SECONDS = 10.0
_POLL_SECONDS = 0.1


def _plan(order: Order) -> list[Step]:
    drive, form = Path(order.address or "DRIVE"), order.arguments[0]
    if order.address and not _is_probe(drive):
        raise InputError(
            f"{drive} is not a board's drive: it has none of {', '.join(sorted(_SIGNS))}. "
            "Give the folder where the board is mounted."
        )
    target = drive / f"duio.{form}"
    data = as_hex(order.image).encode() if form == "hex" else as_bin(order.image)
    return [Step(f"copy {len(data)} bytes to {target}", lambda: _copy(order.node, data, target))]


def _copy(node: str, data: bytes, target: Path) -> list[str]:
    """In place, as the probe programs the blocks as they come and knows no renaming."""
    try:
        with target.open("wb") as file:
            file.write(data)
            file.flush()
            with suppress(OSError):  # The drive may leave as soon as it has the last block.
                os.fsync(file.fileno())
    except OSError as error:
        raise BoardError(
            f"Cannot flash node {node}: writing {target} failed: {error.strerror or error}. "
            "Plug the board in again."
        ) from error
    # The probe mounts its drive afresh: without the file, and with FAIL.TXT if it failed.
    deadline = time.monotonic() + _RETURN_SECONDS
    while (names := _names(target.parent)).keys().isdisjoint(_SIGNS) or (
        target.name.upper() in names
    ):
        if time.monotonic() > deadline:
            return [f"The board did not mount {target.parent} afresh, as it does when it is done."]
        time.sleep(_POLL_SECONDS)
    if report := names.get("FAIL.TXT"):
        output = " ".join(report.read_text(errors="replace").split())
        raise BoardError(f"Cannot flash node {node}. The board's {report} says: {output}")
    return []


def _is_probe(drive: Path) -> bool:
    return not _names(drive).keys().isdisjoint(_SIGNS)


def _names(drive: Path) -> dict[str, Path]:
    try:
        return {path.name.upper(): path for path in drive.iterdir()}
    except OSError:
        return {}


DRIVE = Flasher(None, "drive", _plan)
