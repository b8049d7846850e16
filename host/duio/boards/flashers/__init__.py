"""The ways to put an image on a board, each through the tool that the field uses."""

from duio.boards.flashers import drive, micropython, programmers
from duio.boards.flashers.plan import Flasher

FLASHERS: dict[str, Flasher] = {
    "openocd": programmers.OPENOCD,
    "pyocd": programmers.PYOCD,
    "gdb": programmers.GDB,
    "avrdude": programmers.AVRDUDE,
    "platformio": programmers.PLATFORMIO,
    "drive": drive.DRIVE,
    "mpremote": micropython.MPREMOTE,
}
