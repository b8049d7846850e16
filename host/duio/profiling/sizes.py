"""The symbols of an image, and the flash that some of its functions need."""

from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from elftools.common.exceptions import ELFError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from duio.boards import Board, Firmware, image_sources
from duio.boards.building import cached_build
from duio.boards.compiler import LINKER_SCRIPT, find_compiler

_ALONE = """EXTERN({roots})
ENTRY(duio_reset)
duio_reset = {first};
SECTIONS
{{
    .flash : {{ *(.text .text.*) *(.rodata .rodata.*) *(.data .data.*) }}
    .bss (NOLOAD) : {{ *(.bss .bss.* COMMON) }}
    /DISCARD/ : {{ *(.ARM.exidx .ARM.exidx.* .ARM.extab .ARM.extab.*) }}
}}
"""


class Symbol(NamedTuple):
    """A function or a variable."""

    address: int
    size: int
    file: str
    """The source file of a static one; empty for the others."""


def symbols(image: Path) -> dict[str, Symbol]:
    """By name, and by file:name for static ones. Empty for an image that is no ELF file."""
    by_name, source = {}, ""
    with image.open("rb") as file:
        try:
            table = ELFFile(file).get_section_by_name(".symtab")
        except ELFError:
            return {}
        for symbol in table.iter_symbols() if isinstance(table, SymbolTableSection) else ():
            info = symbol["st_info"]
            if info["type"] == "STT_FILE":
                source = PurePath(symbol.name).name
            elif info["type"] in ("STT_FUNC", "STT_OBJECT"):
                home = source if info["bind"] == "STB_LOCAL" else ""
                name = f"{home}:{symbol.name}" if home else symbol.name
                by_name[name] = Symbol(symbol["st_value"], symbol["st_size"], home)
    return by_name


def named_bytes(table: dict[str, Symbol], files: list[str], public: list[str]) -> int | None:
    """The bytes of these public symbols, and of the static ones in these files."""
    return sum(s.size for name, s in table.items() if s.file in files or name in public) or None


def flash_of(board: Board, firmware: Firmware, roots: Sequence[str], compiler: str | None) -> int:
    """The bytes of a Cortex-M image that holds these of a node's functions, and what they need."""
    files = {
        name: text
        for name, text in image_sources(board, firmware).items()
        if name == "duio_memory.c" or (name in firmware.sources and name != "duio_node.c")
    }
    files[LINKER_SCRIPT] = _ALONE.format(roots=" ".join(roots), first=roots[0])
    toolchain, name = find_compiler(compiler), "alone.elf"
    command = toolchain.command(board.target, files, name)
    image = cached_build(files, name, command, toolchain.version, f"{roots[0]} alone")
    with image.open("rb") as file:
        sections = ELFFile(file).iter_sections("SHT_PROGBITS")
        return sum(s["sh_size"] for s in sections if s["sh_flags"] & SH_FLAGS.SHF_ALLOC)
