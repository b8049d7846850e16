"""The serial ports and debug probes that are plugged in. No port is opened to list it."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from serial.tools import list_ports

from duio.boards.table import BOARDS
from duio.boards.tools import PYOCD

_LIST_SECONDS = 30


@dataclass(frozen=True)
class Device:
    """A serial port, a debug probe, or a USB device that is both."""

    port: str | None
    serial: str | None
    """Its USB serial number."""
    usb: str | None
    """vendor:product"""
    description: str
    location: str | None = None
    """The USB socket that it is in, by bus and hubs."""

    def is_one_of(self, kinds: Sequence[str]) -> bool:
        """Whether it matches a board's `usb`."""
        return f"{self.usb}:{self.serial or ''}".lower().startswith(tuple(kinds))

    def has_serial(self, serial: str) -> bool:
        """Systems and tools differ in the case that they report."""
        return (self.serial or "").lower() == serial.lower()

    def is_at(self, port: str) -> bool:
        """Whether `port` names it, perhaps by a link such as those in /dev/serial/by-id."""
        return self.port is not None and _proper(self.port) == _proper(port)

    def __str__(self) -> str:
        options = {"--port": self.port, "--serial": self.serial}
        named = " ".join(f"{option} {value}" for option, value in options.items() if value)
        return f"{named} ({self.description})"


def _proper(port: str) -> str:
    """On Windows realpath would open the port, which can reset its board."""
    return (
        port.removeprefix("\\\\.\\").upper() if sys.platform == "win32" else os.path.realpath(port)
    )


def board_of(device: Device) -> str | None:
    """The board that a device's USB identity suggests."""
    return next((board.name for board in BOARDS.values() if device.is_one_of(board.usb)), None)


def serial_ports() -> list[Device]:
    """Every serial port that the system lists."""
    return [
        Device(
            info.device,
            info.serial_number,
            None if info.vid is None else f"{info.vid:04x}:{info.pid or 0:04x}",
            info.description,
            info.location,
        )
        for info in sorted(list_ports.comports())
    ]


def device_at(port: str) -> Device | None:
    """The device that a port's name leads to now."""
    return next((device for device in serial_ports() if device.is_at(port)), None)


def follow(port: str) -> Callable[[], str | None]:
    """A function that gives the name that the device now on `port` has later, or None while away.

    A USB device may return from a reset under another name, and leave its old one to another
    board. New firmware may change its serial number too, but not its socket.
    """
    before = device_at(port)
    if before is None or not (before.location or before.serial):
        return lambda: port

    def is_same(device: Device) -> bool:
        if before.location and device.location:
            return _socket(device.location) == _socket(before.location)
        return device.serial == before.serial

    def now() -> str | None:
        found = [device for device in serial_ports() if is_same(device)]
        if any(device.is_at(port) for device in found):
            return port
        # Clones may share a serial number, and one device may have several ports.
        return found[0].port if len(found) == 1 else None

    return now


def _socket(location: str) -> str:
    """Less the USB interface, which depends on the firmware."""
    return location.partition(":")[0]


def debug_probes() -> list[Device]:
    """The probes that pyOCD sees, if it is installed. They include those with no serial port."""
    if not (pyocd := PYOCD.find()):
        return []
    try:
        output = subprocess.check_output(
            [*pyocd, "json", "--probes"],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_LIST_SECONDS,
        )
        return [
            Device(None, str(probe["unique_id"]), None, str(probe["info"]))
            for probe in json.loads(output)["boards"]
        ]
    except (OSError, subprocess.SubprocessError, ValueError, LookupError, TypeError):
        return []
