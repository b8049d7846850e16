"""Compile C into a library that this process can load."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from duio.boards.board import Target
from duio.boards.building import cached_build
from duio.boards.compiler import find_compiler


def build_library(files: Mapping[str, str]) -> Path:
    """With this computer's own compiler if it has one, since ziglang's first build is slow."""
    posix = os.name == "posix"
    compiler = find_compiler("cc" if posix and shutil.which("cc") else None)
    name = "library.so" if posix else "library.dll"
    command = [*compiler.command(Target(), files, name), "-g0", "-shared", *["-fPIC"] * posix]
    return cached_build(files, name, command, compiler.version, "the simulation")
