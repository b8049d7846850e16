"""Which compilers, emulators, flashers, ports and probes are present."""

import importlib.metadata
import os
import re
import shlex
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from duio.boards import devices, tools
from duio.boards.arduino import INSTALL_CORE, find_core
from duio.boards.devices import Device, board_of
from duio.boards.table import micropython_command
from duio.errors import BoardError

_PRINT_VERSION = "import sys; print(*sys.implementation.version[:3], sep='.')"


@dataclass(frozen=True)
class Finding:
    """One tool."""

    name: str
    kind: str
    purpose: str
    found: bool
    version: str | None
    install: str


@dataclass(frozen=True)
class Attached:
    """One serial port or debug probe."""

    port: str | None
    serial: str | None
    description: str
    board: str | None
    """The board that its USB identity suggests."""
    problem: str | None


@dataclass(frozen=True)
class Checkup:
    """What `doctor` found."""

    tools: tuple[Finding, ...]
    ports: tuple[Attached, ...]
    probes: tuple[Attached, ...]


def doctor() -> Checkup:
    """Ask each tool for its version, and list ports and probes. No port is opened.

    Returns:
        The tools, ports and probes that were found.

    Examples:
        >>> checkup = duio.doctor()
    """
    checks: list[Callable[[], Finding]] = [
        partial(_package, "ziglang", "compiler", "compiles for Cortex-M and native"),
        partial(_tool, tools.ARM_GCC, "compiler"),
        partial(_tool, tools.AVR_GCC, "compiler"),
        _arduino_core,
        partial(_tool, tools.PLATFORMIO, "compiler"),
        partial(_tool, tools.MPY_CROSS, "compiler"),
        partial(_package, "unicorn", "emulator", "emulates virtual-m4f and virtual-m0"),
        partial(_tool, tools.QEMU_ARM, "emulator"),
        partial(_tool, tools.QEMU_AVR, "emulator"),
        _micropython,
        *(partial(_tool, tool, "flasher") for tool in (tools.OPENOCD, tools.PYOCD, tools.GDB)),
        partial(_tool, tools.AVRDUDE, "flasher", "-?"),
        partial(_tool, tools.MPREMOTE, "flasher"),
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        probes = pool.submit(devices.debug_probes)
        findings = tuple(pool.map(lambda check: check(), checks))
    ports = tuple(map(_attached, devices.serial_ports()))
    return Checkup(findings, ports, tuple(map(_attached, probes.result())))


def _tool(tool: tools.Tool, kind: str, option: str = "--version") -> Finding:
    argv = tool.find()
    version = tools.version_of([*argv, option]) if argv else None
    return Finding(tool.name, kind, tool.purpose, version is not None, version, tool.install)


def _package(name: str, kind: str, purpose: str) -> Finding:
    try:
        version = importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        version = None
    return Finding(name, kind, purpose, version is not None, version, f"pip install {name}")


def _arduino_core() -> Finding:
    finding = partial(Finding, "Arduino AVR core", "compiler", "is linked into arduino images")
    try:
        platform = find_core() / "platform.txt"
    except BoardError:
        return finding(False, None, INSTALL_CORE)
    text = platform.read_text(errors="replace") if platform.is_file() else ""
    version = re.search(r"^version=(\S+)", text, re.MULTILINE)
    return finding(True, version[1] if version else None, INSTALL_CORE)


def _micropython() -> Finding:
    try:
        version = tools.version_of([*micropython_command(), "-c", _PRINT_VERSION])
    except BoardError:
        version = None
    install = "pip install 'duio[micropython]'"
    return Finding("micropython", "emulator", "runs micropython", bool(version), version, install)


def _attached(device: Device) -> Attached:
    problem = _access_problem(Path(device.port)) if device.port else None
    return Attached(device.port, device.serial, device.description, board_of(device), problem)


def _access_problem(port: Path) -> str | None:
    if sys.platform == "win32" or os.access(port, os.R_OK | os.W_OK):
        return None
    try:
        group = shlex.quote(port.group())
    except (OSError, KeyError):
        group = "dialout"
    return f"Permission is denied. Run sudo usermod -aG {group} $USER, and log in again."
