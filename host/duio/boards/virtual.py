"""The program behind the virtual boards: python virtual.py CORE IMAGE.elf.

Unicorn runs the image, and its serial device is this program's stdin and stdout. It imports
nothing of duio, so that it starts quickly, and duio does not import it, as Unicorn is GPL.
"""

import ctypes
import os
import struct
import sys
from pathlib import Path

import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const

CORES = {"cortex-m4": arm_const.UC_CPU_ARM_CORTEX_M4, "cortex-m0": arm_const.UC_CPU_ARM_CORTEX_M0}

# As in the firmware's virtual/duio_board.ld and virtual/duio_port.c.
FLASH, FLASH_SIZE = 0x0000_0000, 4 << 20
RAM, RAM_SIZE = 0x2000_0000, 1 << 20
SERIAL, SERIAL_READ = 0x4000_0000, 0
SYSTEM_CONTROL = 0xE000_E000
PAGE = 0x1000
TRANSFER = struct.Struct("<II")


class Machine:
    """A core with flash, RAM and a serial device that moves a whole buffer at a time."""

    def __init__(self, core: str, image: Path) -> None:
        # UC_MODE_MCLASS would force a Cortex-M33, whatever the model.
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.cpu.ctl_set_cpu_model(CORES[core])
        memory = ctypes.create_string_buffer(RAM_SIZE)
        self._ram = memoryview(memory).cast("B")
        data = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        self.cpu.mem_map(FLASH, FLASH_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self.cpu.mem_map_ptr(RAM, RAM_SIZE, data, ctypes.addressof(memory))
        self.cpu.mem_map(SYSTEM_CONTROL, PAGE, data)
        self.cpu.mmio_map(SERIAL, PAGE, None, None, self._transfer, None)
        with image.open("rb") as file:
            for segment in ELFFile(file).iter_segments("PT_LOAD"):
                if segment["p_filesz"]:
                    self.cpu.mem_write(segment["p_paddr"], segment.data())

    def run(self) -> None:
        """Boot from the vector table, and run until the line closes or the core faults."""
        stack, reset = struct.unpack("<II", self.cpu.mem_read(FLASH, 8))
        self.cpu.reg_write(arm_const.UC_ARM_REG_SP, stack)
        try:
            self.cpu.emu_start(reset, FLASH + FLASH_SIZE)
        except unicorn.UcError as error:
            address = self.cpu.reg_read(arm_const.UC_ARM_REG_PC)
            sys.exit(f"The core faulted near {address:#010x}: {error}")

    def _transfer(self, _cpu: object, register: int, _size: int, job: int, _user: object) -> None:
        address, size = TRANSFER.unpack_from(self._ram, job - RAM)
        buffer = self._ram[address - RAM : address - RAM + size]
        try:
            if register == SERIAL_READ:
                received = os.read(0, size)
                if not received:
                    self.cpu.emu_stop()
                buffer[: len(received)] = received
                TRANSFER.pack_into(self._ram, job - RAM, address, len(received))
            else:
                while buffer:
                    buffer = buffer[os.write(1, buffer) :]
        except OSError:
            self.cpu.emu_stop()


if __name__ == "__main__":
    Machine(sys.argv[1], Path(sys.argv[2])).run()
