"""The disassembly of a step, with how often each instruction ran in the worst tick."""

import re
import shutil
import subprocess
from collections import Counter

from duio.errors import BoardError
from peer_support.contest import Entry

_INSTRUCTION = re.compile(r"\s*([0-9a-f]+):\s+(\w+)")


def listing(entry: Entry) -> str:
    """Each function that ran, and then the totals by mnemonic."""
    objdump = shutil.which("arm-none-eabi-objdump") or shutil.which("llvm-objdump")
    if objdump is None:
        raise BoardError("A listing needs arm-none-eabi-objdump or llvm-objdump on PATH.")
    text = subprocess.check_output([objdump, "-d", "--no-show-raw-insn", entry.image], text=True)
    parts, totals = [f"{entry.name}: {entry.image}"], Counter[str]()
    for function in text.split("\n\n"):
        lines, ran = [], 0
        for line in function.splitlines():
            found = _INSTRUCTION.match(line)
            times = entry.cost.worst.get(int(found[1], 16), 0) if found else 0
            if found and times:
                totals[found[2]] += times
            lines.append(f"{times or '':>5} {line}")
            ran += times
        if ran:
            parts.append("\n".join([f"{ran} instructions in", *lines]))
    return "\n\n".join([*parts, ", ".join(f"{n} {name}" for name, n in totals.most_common())])
