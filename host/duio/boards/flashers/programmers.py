"""The tools that write a chip's flash and verify it."""

import re
from collections.abc import Iterable
from pathlib import Path

from duio.boards import platformio, tools
from duio.boards.binary import as_hex
from duio.boards.building import cached_build
from duio.boards.flashers.plan import Flasher, Order, Step, command, flashing
from duio.errors import InputError

_SERVER = re.compile(r"(?:(\w[\w.-]*|\[[0-9A-Fa-f:]+\])?:)?([0-9]{1,5})")
_OLD_SERIAL_COMMANDS = {
    "hla": "hla_serial",
    "cmsis-dap": "cmsis_dap_serial",
    "st-link": "st-link serial",
    "jlink": "jlink serial",
    "ftdi": "ftdi_serial",
}


def _openocd(order: Order) -> list[Step]:
    orders = [f"{_select_probe()} {_tcl(order.address)}"] if order.address else []
    orders += [f"{server}_port disabled" for server in ("gdb", "telnet", "tcl")]
    orders.append(f"program {_tcl(_hex_file(order).as_posix())} verify reset exit")
    return [command(tools.OPENOCD, [*order.arguments, *_each("-c", orders)], order.node)]


def _select_probe() -> str:
    """Before OpenOCD 0.12, each driver had its own command for the probe's serial number."""
    program = tools.OPENOCD.find()
    version = re.match(r"0\.(\d+)", (program and tools.version_of([*program, "--version"])) or "")
    if not version or int(version[1]) >= 12:
        return "adapter serial"
    commands = " ".join(f"{driver} {{{name}}}" for driver, name in _OLD_SERIAL_COMMANDS.items())
    return f"{{*}}[dict get {{{commands}}} [adapter_name]]"


def _pyocd(order: Order) -> list[Step]:
    probe = [f"--uid={order.address}"] if order.address else []
    argv = ["load", "--no-wait", *probe, *order.arguments, str(_hex_file(order))]
    return [command(tools.PYOCD, argv, order.node)]


def _avrdude(order: Order) -> list[Step]:
    port = re.sub(r"^socket://", "net:", order.address or "PORT")
    if "://" in port:
        raise InputError(f"avrdude cannot reach {port}. Give a serial port or socket://HOST:PORT.")
    argv = [*order.arguments, "-P", port, "-U", f"flash:w:{_hex_file(order)}:i"]
    return [command(tools.AVRDUDE, argv, order.node)]


def _platformio(order: Order) -> list[Step]:
    # PlatformIO puts the port into a shell's command line as it is.
    if order.address and not re.fullmatch(r"[\w/\\][\w/\\.:@+=#,-]*", order.address):
        raise InputError(
            f"PlatformIO cannot be given the port {order.address!r}. Use a plain name."
        )
    argv = ["run", "--project-dir", str(order.image.parent), "--target", "upload"]
    argv += ["--upload-port", order.address] if order.address else []
    return [command(tools.PLATFORMIO, argv, order.node, seconds=platformio.SECONDS)]


def _gdb(order: Order) -> list[Step]:
    def verified(output: str) -> list[str]:
        # GDB goes on after an error, and its status tells only of the last command.
        if ": matched." not in output or "MIS-MATCHED" in output or "Load failed" in output:
            how = "could not write and verify the image"
            raise tools.GDB.failure(flashing(order.node), how, output)
        return []

    orders = [f"target extended-remote {_server(order.address)}", "monitor reset halt"]
    orders += ["load", "compare-sections"]
    # OpenOCD, pyOCD and J-Link know the first, and QEMU the second. Each rejects the other.
    orders += ["monitor reset", "monitor system_reset", "detach"]
    argv = ["-nx", "-batch", *_each("-ex", orders), str(order.image)]
    return [command(tools.GDB, argv, order.node, verified)]


def _server(address: str | None) -> str:
    if address is None:
        return "HOST:PORT"
    match = _SERVER.fullmatch(address)
    if not match or not 0 < int(match[2]) < 1 << 16:
        raise InputError(f"{address!r} is no GDB server. Give HOST:PORT, as in localhost:3333.")
    return f"{match[1] or 'localhost'}:{match[2]}"


def _hex_file(order: Order) -> Path:
    return cached_build({"image.hex": as_hex(order.image)}, "image.hex", [], "", order.node)


def _each(option: str, values: Iterable[str]) -> list[str]:
    return [argument for value in values for argument in (option, value)]


def _tcl(text: str) -> str:
    """One word of OpenOCD's language, with nothing in it to substitute."""
    return re.sub(r"[^\w/.:-]", lambda match: "\\" + match[0], text)


OPENOCD = Flasher(tools.OPENOCD, "probe", _openocd)
PYOCD = Flasher(tools.PYOCD, "probe", _pyocd)
AVRDUDE = Flasher(tools.AVRDUDE, "port", _avrdude)
GDB = Flasher(tools.GDB, "server", _gdb)
PLATFORMIO = Flasher(tools.PLATFORMIO, "port", _platformio)
