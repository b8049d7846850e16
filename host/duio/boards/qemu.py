"""QEMU's command line for a board, with one of its UARTs on stdin and stdout."""

from pathlib import Path

from duio.boards.tools import QEMU_ARM, QEMU_AVR

_LINE = "stdio,id=line,signal=off"


def qemu_command(machine: str, uart: int, avr: bool, image: Path | None) -> list[str]:
    """`uart` counts the machine's UARTs from 0. With no image, its flash is blank."""
    argv = [*(QEMU_AVR if avr else QEMU_ARM).command(), "-machine", machine]
    argv += ["-nodefaults", "-display", "none", "-chardev"]
    # The AVR never sleeps, so on a busy host every byte would wait for its turn on a core. A
    # multiplexer hands over 32 at a time, and no byte can be its escape character.
    argv += [f"{_LINE},mux=on", "-echr", "256"] if avr else [_LINE]
    argv += ["-serial", "null"] * uart + ["-serial", "chardev:line"]
    return [*argv, "-bios" if avr else "-kernel", str(image)] if image else argv
