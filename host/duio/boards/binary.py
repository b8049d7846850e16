"""What a linked image puts in flash, as HEX and BIN, and how much memory it takes."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from intelhex import IntelHex, IntelHexError

from duio.boards.board import Board
from duio.boards.compiler import LINKER_SCRIPT
from duio.output import MARK, has_mark

_REGION = r"\b{}\b[^:\n]*:[^\n]*\bLENGTH\s*=\s*(0x[0-9a-fA-F]+|[1-9]\d*)([KkMm]?)\s*(?:/\*|$|}})"
_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20}
_LARGEST_IMAGE = 64 << 20


@dataclass(frozen=True)
class Memory:
    """Bytes of each kind. RAM includes what is set aside for the stack."""

    flash: int
    ram: int


def capacity(board: Board, files: Mapping[str, str]) -> Memory | None:
    """What the board has, where its description or its linker script says so in plain numbers."""
    if board.avr:
        return Memory(board.avr.flash, board.avr.ram)
    script = files.get(LINKER_SCRIPT, "")
    regions = [re.search(_REGION.format(name), script, re.MULTILINE) for name in ("FLASH", "RAM")]
    sizes = [int(match[1], 0) * _UNITS[match[2].lower()] for match in regions if match]
    return Memory(*sizes) if len(sizes) == len(regions) else None


def usage(board: Board, image: Path) -> Memory:
    """What a bare-metal image takes."""
    with image.open("rb") as file:
        sections = ELFFile(file).iter_sections()
        ram = sum(
            section["sh_size"]
            for section in sections
            if section["sh_flags"] & SH_FLAGS.SHF_ALLOC
            and (section["sh_flags"] & SH_FLAGS.SHF_WRITE or section["sh_type"] == "SHT_NOBITS")
        )
    return Memory(len(as_bin(image)), ram + (board.avr.stack if board.avr else 0))


def as_hex(image: Path) -> str:
    """The contents of flash in Intel HEX."""
    text = io.StringIO()
    _contents(image).write_hex_file(text, write_start_addr=False, eolstyle="native")
    return text.getvalue()


def as_bin(image: Path) -> bytes:
    """The contents of flash from its first used address, with gaps as erased."""
    return bytes(_contents(image).tobinstr())


def is_ours(path: Path) -> bool:
    """Tell whether duio made this file. An image has the mark anywhere among its contents."""
    if path.suffix not in (".elf", ".exe", ".bin", ".hex"):
        return has_mark(path)
    if path.stat().st_size > _LARGEST_IMAGE:
        return False
    if path.suffix != ".hex":
        return MARK.encode() in path.read_bytes()
    try:
        contents = IntelHex(io.StringIO(path.read_text(encoding="ascii")))
    except (IntelHexError, ValueError):
        return False
    parts = (contents.gets(start, end - start) for start, end in contents.segments())
    return any(MARK.encode() in part for part in parts)


def _contents(image: Path) -> IntelHex:
    """By section, as a segment may also hold the ELF's own headers."""
    contents = IntelHex()
    with image.open("rb") as file:
        elf = ELFFile(file)
        for segment in elf.iter_segments("PT_LOAD"):
            for section in elf.iter_sections():
                if section["sh_type"] != "SHT_NOBITS" and segment.section_in_segment(section):
                    address = segment["p_paddr"] + section["sh_offset"] - segment["p_offset"]
                    contents.puts(address, section.data())
    return contents
