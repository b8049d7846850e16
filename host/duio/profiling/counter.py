"""The program that counts instructions: python counter.py, with a job as JSON on stdin.

It loads an image under Unicorn and calls the HIL adapter's functions directly, so the board's
start-up code and peripherals play no part. It imports nothing of duio, and duio does not import
it, as Unicorn is GPL.
"""

import ctypes
import json
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const

PAGE = 0x1000
# Beyond the memory of any chip: where calls return to, the stack, and a buffer for payloads.
RETURN, STACK, BUFFER = 0x7000_0000, 0x7100_0000, 0x7200_0000
STACK_SIZE, BUFFER_SIZE = 128 << 10, 4 << 20
PAINT = b"\xa5"
WRITABLE = 2
DATA = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
CODE = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC

Block = tuple[int, int]
"""The address and size of instructions that run from first to last."""


@dataclass
class Watch:
    """One function, with all that it calls."""

    blocks: list[Block] = field(default_factory=list)
    """Those that ran in this tick."""
    seen: set[int] = field(default_factory=set)
    instructions: list[int] = field(default_factory=list)
    most: int = -1
    worst: Counter[Block] = field(default_factory=Counter)
    stack: int = 0


class Machine:
    """A core with an image in memory."""

    def __init__(self, core: str, image: Path, watches: dict[int, Watch]) -> None:
        # UC_MODE_MCLASS would force a Cortex-M33, whatever the model.
        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.cpu.ctl_set_cpu_model(getattr(arm_const, f"UC_CPU_ARM_CORTEX_{core}"))
        self._stack = ctypes.create_string_buffer(STACK_SIZE)
        self.cpu.mem_map_ptr(STACK, STACK_SIZE, DATA, ctypes.addressof(self._stack))
        self.cpu.mem_map(BUFFER, BUFFER_SIZE, DATA)
        self.cpu.mem_map(RETURN, PAGE, CODE)
        self._load(image)
        self._watches, self._addresses = watches, dict[Block, list[int]]()
        self._inside: Watch | None = None
        self._caller = self._free = 0
        # A hook on each instruction would miss those that an IT block skips.
        self.cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._block)

    def _load(self, image: Path) -> None:
        with image.open("rb") as file:
            parts = [(s.header, s.data()) for s in ELFFile(file).iter_segments("PT_LOAD")]
        pages: dict[int, int] = {}
        for part, _ in parts:
            start = part.p_vaddr
            for page in range(start - start % PAGE, start + part.p_memsz, PAGE):
                pages[page] = pages.get(page, 0) | (DATA if part.p_flags & WRITABLE else CODE)
        for page, rights in pages.items():
            self.cpu.mem_map(page, PAGE, rights)
        for part, data in parts:
            self.cpu.mem_write(part.p_vaddr, data)

    def call(self, function: int, *arguments: int) -> int:
        """Run a function to its end, and return its result."""
        for register, value in enumerate(arguments, arm_const.UC_ARM_REG_R0):
            self.cpu.reg_write(register, value)
        self.cpu.reg_write(arm_const.UC_ARM_REG_SP, STACK + STACK_SIZE)
        self.cpu.reg_write(arm_const.UC_ARM_REG_LR, RETURN | 1)
        self.cpu.emu_start(function | 1, RETURN)
        if self._inside:
            self._leave(self._inside)
        return int(self.cpu.reg_read(arm_const.UC_ARM_REG_R0))

    def _block(self, _cpu: object, address: int, size: int, _user: object) -> None:
        watch = self._inside
        if watch is None:
            if address not in self._watches:
                return
            watch = self._enter(self._watches[address])
        elif address == self._caller:
            self._leave(watch)
            return
        watch.blocks.append((address, size))
        if address not in watch.seen:
            # Paint shows what was written; this shows what was reserved and left unwritten.
            watch.seen.add(address)
            watch.stack = max(watch.stack, self._free - self._free_stack())

    def _free_stack(self) -> int:
        return int(self.cpu.reg_read(arm_const.UC_ARM_REG_SP)) - STACK

    def _enter(self, watch: Watch) -> Watch:
        self._inside, self._free = watch, self._free_stack()
        self._caller = self.cpu.reg_read(arm_const.UC_ARM_REG_LR) & ~1
        ctypes.memset(self._stack, PAINT[0], self._free)
        return watch

    def _leave(self, watch: Watch) -> None:
        self._inside = None
        below = ctypes.string_at(self._stack, max(self._free - watch.stack, 0))
        if below != PAINT * len(below):
            watch.stack += (len(below.lstrip(PAINT)) + 3) & ~3

    def addresses(self, block: Block) -> list[int]:
        """Where each instruction of a block starts."""
        if block not in self._addresses:
            code, at, addresses = self.cpu.mem_read(*block), 0, []
            while at < len(code):
                addresses.append(block[0] + at)
                # A first halfword that starts 11101, 11110 or 11111 has a second.
                at += 4 if code[at + 1] >= 0b11101_000 else 2
            self._addresses[block] = addresses
        return self._addresses[block]

    def end_tick(self) -> None:
        """Add up what each watched function ran."""
        for watch in self._watches.values():
            runs = Counter(watch.blocks)
            watch.blocks.clear()
            total = sum(len(self.addresses(block)) * times for block, times in runs.items())
            watch.instructions.append(total)
            if total > watch.most:
                watch.most, watch.worst = total, runs

    def report(self, watch: Watch) -> dict[str, Any]:
        """The figures of one function."""
        worst: Counter[int] = Counter()
        for block, times in watch.worst.items():
            worst.update(dict.fromkeys(self.addresses(block), times))
        return {"instructions": watch.instructions, "stack": watch.stack, "worst": [*worst.items()]}


def work(job: dict[str, Any]) -> dict[str, Any]:
    """Answer each request as the HIL server would."""
    watches = {address & ~1: Watch() for address in job["watch"]}
    machine, replies = Machine(job["core"], Path(job["image"]), watches), list[str]()
    reset, load, step, store = job["adapter"]
    try:
        machine.call(reset)
        for request in map(bytes.fromhex, job["requests"]):
            machine.cpu.mem_write(BUFFER, request)
            if not machine.call(load, BUFFER, len(request)):
                sys.exit(f"The image refused request {len(replies)} as malformed.")
            machine.call(step)
            replies.append(machine.cpu.mem_read(BUFFER, machine.call(store, BUFFER)).hex())
            machine.end_tick()
    except unicorn.UcError as error:
        address = machine.cpu.reg_read(arm_const.UC_ARM_REG_PC)
        sys.exit(f"The core faulted near {address:#010x}: {error}.")
    return {"replies": replies, "costs": list(map(machine.report, watches.values()))}


if __name__ == "__main__":
    json.dump(work(json.load(sys.stdin)), sys.stdout)
