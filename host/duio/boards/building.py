"""Build a node's image for a board, or a library for this process, once for each content."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from duio.boards.arduino import avr_command
from duio.boards.binary import Memory, capacity, usage
from duio.boards.board import Board, Firmware, Target
from duio.boards.compiler import LINKER_SCRIPT, find_compiler
from duio.boards.line_options import DEFAULT_BAUD, LineOptions
from duio.boards.platformio import refuse_emulation
from duio.boards.sources import image_sources
from duio.errors import BoardError, DesignError

_PREFIX = "duio-image-"
_CHECKSUM = "image.sha256"
_KEEP_SECONDS = 14 * 24 * 3600
_ERROR_LINES = 20
_OVERFLOW = re.compile(r"region [`'](FLASH|RAM)':? overflowed by (\d+) bytes")
_BARE_DLL = {
    "math.h": "#define HUGE_VAL __builtin_huge_val()\n",
    "stdlib.h": (
        "#include <stddef.h>\nvoid *malloc(size_t), *calloc(size_t, size_t), free(void *);\n"
    ),
    "string.h": (
        "#include <stddef.h>\n"
        "void *memcpy(void *, const void *, size_t), *memset(void *, int, size_t);\n"
        "int memcmp(const void *, const void *, size_t), strcmp(const char *, const char *);\n"
        "size_t strlen(const char *);\n"
    ),
    "duio_entry.c": "int DllMainCRTStartup(void *dll, unsigned why, void *how) { return 1; }\n",
}
_WINDOWS_LIBRARIES = [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in ("heap", "string", "private")]


class _CompileError(BoardError):
    output = ""
    """All that the compiler printed."""


def build_image(
    board: Board, firmware: Firmware, compiler: str | None = None, baud: int = DEFAULT_BAUD
) -> Path:
    """The ELF, host program or main.py of a node. It lies in the cache beside its sources.

    A node that does not fit the board is refused with a DesignError.
    """
    if board.platformio:
        refuse_emulation(board.name)
    files = image_sources(board, firmware, baud)
    what, room = f"node {firmware.node} for {board.name}", capacity(board, files)
    if board.lang == "micropython":
        return cached_build(files, "main.py", [], "", what)
    if board.avr and room:
        # Far beyond the chip's RAM, avr-gcc refuses an array before anything can be measured.
        if (frames := firmware.request_max + firmware.reply_max) > room.ram:
            _check_fit(board, firmware, Memory(0, frames + board.avr.stack), room, "over ")
        command, version = avr_command(
            board.avr, files, "image.elf", firmware.request_max, compiler
        )
        image = cached_build(files, "image.elf", command, version, what)
        _check_fit(board, firmware, usage(board, image), room)
        return image
    name = "image.exe" if os.name == "nt" and LINKER_SCRIPT not in files else "image.elf"
    toolchain = find_compiler(compiler)
    try:
        command = toolchain.command(board.target, files, name)
        return cached_build(files, name, command, toolchain.version, what)
    except _CompileError as error:
        if room:
            _check_fit(board, firmware, _needed(error.output, room), room)
        raise


class Provenance(NamedTuple):
    """What an image is, and what made it."""

    sha256: str
    compiler: str | None


def provenance_of(board: Board, firmware: Firmware, line: LineOptions) -> Provenance:
    """MicroPython has no compiler, and its hash is of all its files."""
    files = image_sources(board, firmware, line.baud)
    if board.lang != "c":
        return Provenance(
            hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest(), None
        )
    if board.avr:
        version = avr_command(board.avr, files, "image.elf", firmware.request_max, line.compiler)[1]
    else:
        version = "ziglang " * (line.compiler is None) + find_compiler(line.compiler).version
    image = build_image(board, firmware, line.compiler, line.baud)
    return Provenance(_checksum(image).decode(), version.strip().partition("\n")[0])


def build_library(files: Mapping[str, str]) -> Path:
    """With this computer's own compiler if it has one, since ziglang's first build is slow."""
    posix = os.name == "posix"
    compiler = find_compiler("cc" if posix and shutil.which("cc") else None)
    name = "library.so" if posix else "library.dll"
    command = [*compiler.command(Target(), files, name), "-g0", "-shared", *["-fPIC"] * posix]
    return cached_build(files, name, command, compiler.version, "the simulation")


def cross_library(files: Mapping[str, str], name: str, target: str) -> Path:
    """A shared library for one of ziglang's targets, which exports only what is marked."""
    compiler = find_compiler(None)

    def built(sources: Mapping[str, str], *flags: str) -> Path:
        command = compiler.command(Target(zig=("-target", target)), sources, name)
        command += ["-g0", "-s", "-shared", "-fvisibility=hidden", *flags]
        return cached_build(sources, name, command, compiler.version, f"the library for {target}")

    if "windows" in target:
        # ziglang takes minutes to build its C runtime. Only a very large stack frame needs that.
        with suppress(_CompileError):
            return built({**files, **_BARE_DLL}, "-nostdlib", "-I.", *_WINDOWS_LIBRARIES)
    return built(files)


def _needed(output: str, room: Memory) -> Memory:
    """What an image needs of each region that the linker says is too small."""
    excess = _OVERFLOW.findall(output)
    flash, ram = (
        max((size + int(over) for region, over in excess if region == name), default=0)
        for name, size in (("FLASH", room.flash), ("RAM", room.ram))
    )
    return Memory(flash, ram)


def _check_fit(board: Board, firmware: Firmware, need: Memory, room: Memory, how: str = "") -> None:
    kinds = (("flash", need.flash, room.flash), ("RAM with its stack", need.ram, room.ram))
    short = [f"{how}{n} bytes of {kind}, and there are {has}" for kind, n, has in kinds if n > has]
    if short:
        raise DesignError(
            f"Node {firmware.node} does not fit the board {board.name}: it needs "
            f"{'; and '.join(short)}. Choose a larger board, or give the design fewer states or "
            "the node fewer links."
        )


def cached_build(
    files: Mapping[str, str], name: str, command: list[str], version: str, what: str
) -> Path:
    """The file `name` that `command` makes among the files. Errors call it `what`.

    An entry that is damaged, as by a full disk or a power cut, is built again.
    """
    key = hashlib.sha256(json.dumps([files, command, version], sort_keys=True).encode())
    image = cache_folder() / f"{_PREFIX}{key.hexdigest()[:32]}" / name
    try:
        if _is_whole(image, files):
            os.utime(image.parent)
        else:
            _build(image, files, command, what)
    except OSError as error:
        raise BoardError(
            f"Cannot build {what} in {cache_folder()}: {error.strerror or error}. "
            "Set DUIO_CACHE to a folder that you can write to."
        ) from error
    return image


def cache_folder() -> Path:
    """Where images are kept: DUIO_CACHE, or else the user's cache folder."""
    if chosen := os.environ.get("DUIO_CACHE"):
        return Path(chosen).absolute()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base).absolute() if base else Path.home() / ".cache") / "duio"


def _is_whole(image: Path, files: Mapping[str, str]) -> bool:
    expected = {name: text.encode() for name, text in files.items()}
    try:
        expected[_CHECKSUM] = _checksum(image)
        return all((image.parent / name).read_bytes() == data for name, data in expected.items())
    except OSError:
        return False


def _checksum(image: Path) -> bytes:
    return hashlib.sha256(image.read_bytes()).hexdigest().encode()


def _build(image: Path, files: Mapping[str, str], command: list[str], what: str) -> None:
    cache = image.parent.parent
    cache.mkdir(parents=True, exist_ok=True)
    _drop_unused(cache)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=cache) as scratch:
        draft = Path(scratch, "draft")
        draft.mkdir()
        for name, text in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(text.encode())
        if command:
            _compile(command, draft, what)
        if not (draft / image.name).exists():
            raise BoardError(f"The compiler wrote no image of {what}. Check its flags.")
        (draft / _CHECKSUM).write_bytes(_checksum(draft / image.name))
        try:
            draft.rename(image.parent)
        except OSError:
            # Another run was quicker, or the entry is damaged. Its files may be in use.
            if not _is_whole(image, files):
                for name in dict.fromkeys([*files, image.name, _CHECKSUM]):
                    (image.parent / name).parent.mkdir(parents=True, exist_ok=True)
                    (draft / name).replace(image.parent / name)


def _compile(command: list[str], folder: Path, what: str) -> None:
    result = subprocess.run(
        [*command, f"-fdebug-prefix-map={folder.resolve()}=."],
        cwd=folder,
        env=os.environ | {"ZIG_LOCAL_CACHE_DIR": str(folder.with_name("zig"))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        check=False,
    )
    if result.returncode:
        output = "\n".join(result.stdout.splitlines()[:_ERROR_LINES])
        error = _CompileError(f"Cannot build {what}. The compiler said:\n{output}")
        error.output = result.stdout
        raise error


def _drop_unused(cache: Path) -> None:
    for folder in cache.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - _KEEP_SECONDS:
                shutil.rmtree(folder)
