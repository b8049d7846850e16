"""Find a C compiler and spell its command line."""

import functools
import importlib.util
import itertools
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from duio.boards.board import Target
from duio.errors import BoardError, InputError

LINKER_SCRIPT = "duio_board.ld"
"""A board whose sources include this file is bare metal."""

_FLAGS = ("-std=c99", "-O2", "-g", "-ffp-contract=off")
_BARE_METAL = ("-ffreestanding", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
_BARE_METAL_BY_FAMILY = {
    "zig": ("-fno-unwind-tables", "-Wl,-e,duio_reset"),
    # Without the first flag, GCC may turn the loop inside memset into a call to memset.
    "gcc": ("-fno-tree-loop-distribute-patterns", "-nostdlib", "-lgcc"),
    # Clang seldom has a runtime library for the target: soft float needs the user to name one.
    "clang": ("-fno-unwind-tables", "-meabi", "gnu", "-nostdlib"),
}


@dataclass(frozen=True)
class Compiler:
    """A C compiler that answers."""

    program: tuple[str, ...]
    flags: tuple[str, ...]
    """The user's own. They come last, so they override ours."""
    family: Literal["zig", "gcc", "clang"]
    version: str

    def command(self, target: Target, files: Collection[str], output: str) -> list[str]:
        """The command that compiles and links `files`, run in their folder."""
        argv = [*self.program, *getattr(target, self.family), *_FLAGS, "-o", output]
        argv += [f"./{name}" for name in sorted(files) if name.endswith(".c")]
        if self.family == "zig":
            argv.append("-fno-sanitize=undefined")
        if self.family != "gcc":
            # With AVX2, Clang 22 vectorises some fixed-point sums wrongly.
            argv.append("-fno-slp-vectorize")
        if LINKER_SCRIPT in files:
            argv += [*_BARE_METAL, "-T", LINKER_SCRIPT, *_BARE_METAL_BY_FAMILY[self.family]]
        return [*argv, *self.flags]


@functools.cache
def find_compiler(named: str | None) -> Compiler:
    """The compiler that the user named, with any flags after it, or else ziglang."""
    if named is None:
        if importlib.util.find_spec("ziglang") is None:
            raise BoardError("There is no C compiler. Run pip install ziglang, or name your own.")
        program: tuple[str, ...] = (sys.executable, "-P", "-m", "ziglang")
        return Compiler((*program, "cc"), (), "zig", _ask(*program, "version"))
    argv = _split(named)
    path = shutil.which(argv[0])
    if path is None:
        raise BoardError(f"The compiler {argv[0]} was not found. Give its path, or install it.")
    subcommand = tuple(itertools.takewhile(lambda argument: not argument.startswith("-"), argv[1:]))
    program = (str(Path(path).absolute()), *subcommand)
    flags = tuple(argv[len(program) :])
    version = _ask(*program, "--version")
    if Path(path).stem.endswith("zig"):
        return Compiler(program, flags, "zig", version)
    return Compiler(program, flags, "clang" if "clang" in version else "gcc", version)


def _split(named: str) -> list[str]:
    if shutil.which(named):
        return [named]
    try:
        argv = shlex.split(named, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"Cannot read the compiler command {named!r}: {error}.") from error
    if not argv:
        raise InputError("The compiler command is empty. Name one, such as arm-none-eabi-gcc.")
    return argv


def _ask(*command: str) -> str:
    try:
        return subprocess.check_output(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT, errors="replace"
        )
    except (OSError, subprocess.CalledProcessError) as error:
        raise BoardError(
            f"The compiler does not run: {shlex.join(command)} failed. Name a GCC, Clang or Zig."
        ) from error
