"""Decide which flasher and which board are meant, and refuse where that would be a guess."""

from collections.abc import Sequence
from dataclasses import dataclass

from duio.boards import BOARDS, Board, devices
from duio.boards.devices import Device, board_of
from duio.boards.flashers import FLASHERS
from duio.errors import BoardError, InputError

_PICKED_BY_THE_UPLOADER = ("0483:37", "0d28:", "1366:", "2e8a:000c", "16c0:")
"""ST-LINK, DAPLink, J-Link, Picoprobe and Teensy: PlatformIO takes the first of each."""


@dataclass(frozen=True)
class Named:
    """What the user said of where the board is."""

    port: str | None
    serial: str | None
    gdb: str | None
    drive: str | None


def choose_flasher(board: Board, named: Named, asked: str | None) -> str:
    """The one asked for or implied, or else the board's first that is installed."""
    if not board.flashers:
        raise InputError(
            f"The board {board.name} has nothing to flash. Choose stm32f4, microbit, arduino, "
            "uno, nano, micropython, pio:ID, or a board folder with a [flash] table."
        )
    implied = [name for name, given in (("gdb", named.gdb), ("drive", named.drive)) if given]
    wanted = list(dict.fromkeys([asked, *implied] if asked else implied))
    if len(wanted) > 1:
        raise InputError(f"The options ask for both {wanted[0]} and {wanted[1]}. Keep one.")
    if wanted and wanted[0] not in board.flashers:
        offered = " or ".join(board.flashers)
        raise InputError(f"{wanted[0]!r} does not flash the board {board.name}. Use {offered}.")
    usual = [name for name in board.flashers if FLASHERS[name].through in ("probe", "port")]
    installed = [name for name in usual if (tool := FLASHERS[name].tool) and tool.find()]
    return (wanted or installed or usual or list(board.flashers))[0]


def choose_port(named: Named) -> str | None:
    """The port that the user named, itself or by its USB serial number."""
    if not named.serial:
        return named.port
    ports = devices.serial_ports()
    own = [device for device in ports if device.has_serial(named.serial)]
    if named.port:
        # The line may be an adapter on the board's pins, but not another board of its kind.
        for other in (device for device in ports if device.is_at(named.port)):
            if own and other not in own and other.usb == own[0].usb:
                raise InputError(f"The options name two boards. Keep one:{_list([other, *own])}")
        return named.port
    if len(own) > 1:
        raise InputError(f"Several ports have that serial number. Give a --port:{_list(own)}")
    return own[0].port if own else None


def choose_address(
    board: Board, flasher: str, named: Named, port: str | None, dry_run: bool
) -> str | None:
    """What the flasher is to be pointed at. Only a dry run gets by with none."""
    through, ports = FLASHERS[flasher].through, devices.serial_ports()
    pointed = [
        device
        for device in ports
        if (device.has_serial(named.serial) if named.serial else device.is_at(named.port or ""))
    ]
    if through in ("probe", "port") and pointed:
        _check_kind(pointed[0], board)
    if board.platformio and pointed:
        _check_alone(pointed[0], ports)
    if through == "probe":
        return _probe(board, named, ports, pointed[0] if pointed else None, dry_run)
    address = {"port": port, "server": named.gdb, "drive": named.drive}[through]
    if address or dry_run:
        return address
    if through == "server":
        raise InputError("Name the GDB server, as in --gdb localhost:3333.")
    if through == "drive":
        raise InputError("Name the folder where the board is mounted, with --drive.")
    seen = [device for device in ports if device.usb]
    if board.platformio and not seen and not named.serial:
        return None  # A new Teensy has no port until it is flashed.
    there = f"These are plugged in:{_list(seen)}" if seen else "No USB serial port is plugged in."
    if named.serial:
        raise BoardError(f"No port has the USB serial number {named.serial}. {there}")
    raise InputError(f"Name the board's port with --port or --serial. {there}")


def _probe(
    board: Board, named: Named, ports: Sequence[Device], pointed: Device | None, dry_run: bool
) -> str | None:
    if pointed and pointed.serial and (named.serial or pointed.is_one_of(board.usb)):
        return pointed.serial
    if named.serial:
        return named.serial
    matches = _probes(board, ports)
    if len(matches) > 1:
        raise InputError(f"Several probes are plugged in. Choose one by --serial:{_list(matches)}")
    if matches and matches[0].port and named.port and not matches[0].is_at(named.port):
        raise InputError(
            f"{named.port} is not the port of the only probe. If both lead to one board, add the "
            f"probe's --serial:{_list(matches)}"
        )
    if not matches and not dry_run:
        raise BoardError(
            f"No probe of a {board.name} is plugged in. Check the cable, and run duio doctor. For "
            "another probe give its --serial, or else use --gdb or --drive."
        )
    return matches[0].serial if matches else None


def _probes(board: Board, ports: Sequence[Device]) -> list[Device]:
    """The board's own kind, and any probe that has no serial port to tell its kind by."""
    matches = [device for device in ports if device.serial and device.is_one_of(board.usb)]
    for probe in devices.debug_probes():
        same = [device for device in ports if device.has_serial(probe.serial or "")]
        if not same or not board.usb:
            matches += same[:1] or [probe]
    return matches


def _check_kind(device: Device, board: Board) -> None:
    """Refuse a device that USB shows to be another board. Clones and adapters show nothing."""
    if not board.usb or device.is_one_of(board.usb):
        return
    if device.is_one_of([entry[: len("0000:0000")] for entry in board.usb]):
        raise InputError(f"{device} is no {board.summary}. Choose another board.")
    if board.name in BOARDS and (other := board_of(device)):
        raise InputError(
            f"{device} looks like the board {other}, not {board.name}. Name another, or change "
            "--board."
        )


def _check_alone(device: Device, ports: Sequence[Device]) -> None:
    for kind in _PICKED_BY_THE_UPLOADER:
        alike = [other for other in ports if other.is_one_of([kind])]
        if device in alike and any(other.serial != device.serial for other in alike):
            raise InputError(
                "PlatformIO uploads to such a board without regard to its port, and could flash "
                f"another one. Unplug all but one of these while you flash:{_list(alike)}"
            )


def _list(matches: Sequence[Device]) -> str:
    return "".join(f"\n  {device}" for device in matches)
