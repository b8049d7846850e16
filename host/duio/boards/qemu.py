"""QEMU's command line for a board, with one of its UARTs on stdin and stdout."""

from pathlib import Path

from duio.boards.tools import QEMU_ARM, QEMU_AVR


def qemu_command(machine: str, uart: int, avr: bool, image: Path | None) -> list[str]:
    """`uart` counts the machine's UARTs from 0. With no image, its flash is blank."""
    words = [*(QEMU_AVR if avr else QEMU_ARM).command(), "-machine", machine]
    words += ["-nodefaults", "-display", "none", "-chardev", "stdio,id=line,signal=off"]
    words += ["-serial", "null"] * uart + ["-serial", "chardev:line"]
    return [*words, "-bios" if avr else "-kernel", str(image)] if image else words
