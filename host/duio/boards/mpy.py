"""Compile MicroPython modules on the host, in the form that one board loads."""

from pathlib import Path
from typing import NamedTuple

from duio.boards.tools import MPY_CROSS, Task
from duio.errors import BoardError
from duio.output import MARK

_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
_OLDEST = 6


class MpyFormat(NamedTuple):
    """What a board's `sys.implementation._mpy` says, or 0 where it has none."""

    code: int

    @property
    def version(self) -> str:
        """As mpy-cross writes it."""
        major, minor = self.code & 0xFF, self.code >> 8 & 3
        return f"{major}.{minor}" if minor else str(major)

    @property
    def lacks_machine_code(self) -> bool:
        """Whether the board is known to have no viper emitter."""
        return bool(self.code) and not self.code >> 10 & 0xF

    @property
    def architecture(self) -> str | None:
        """As mpy-cross names it."""
        return dict(enumerate(_ARCHITECTURES)).get(self.code >> 10 & 0xF)


def compile_modules(sources: list[Path], form: MpyFormat, folder: Path) -> list[Path]:
    """An .mpy in `folder` for each source, or a BoardError that says why there is none."""
    if form.code & 0xFF < _OLDEST:
        raise BoardError("The board's MicroPython is older than 1.19, or loads no .mpy files.")
    task = Task(f"compile .mpy version {form.version}", "Upgrade mpy-cross, or the board.")
    # The mpy-cross on PyPI also holds the compilers of earlier versions.
    current = MPY_CROSS.run(["--version"], task).split()[-1:] == [f"v{form.version}"]
    options = [] if current else ["-b", form.version]
    options += [f"-march={form.architecture}"] if form.architecture else []
    outputs = [folder / f"{source.stem}.mpy" for source in sources]
    for source, output in zip(sources, outputs, strict=True):
        # The name for tracebacks comes first in the file, so it serves as our mark.
        name = f"{source.name} ({MARK})"
        MPY_CROSS.run([*options, "-s", name, "-o", str(output), str(source)], task)
    return outputs
