"""The variables of a linked ELF image."""

import io
import re
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from elftools.common.exceptions import DWARFError, ELFError
from elftools.construct import ConstructError
from elftools.dwarf.die import DIE
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from duio.errors import InputError

_DAMAGE = (ELFError, DWARFError, ConstructError, zlib.error)
_SLIPS = (ArithmeticError, AssertionError, LookupError, ValueError, TypeError)
"""What pyelftools raises by accident on a damaged file."""
_AT_AN_ADDRESS = ([0x03], [0xA1])
"""DW_OP_addr and DW_OP_addrx."""


class Variable(NamedTuple):
    """An object in the symbol table."""

    name: str
    address: int
    size: int


class Image:
    """An image with a symbol table. Whatever is wrong with the file raises `InputError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reading():
            self._elf = ELFFile(io.BytesIO(path.read_bytes()))
            self.big_endian = not self._elf.little_endian
            table = self._elf.get_section_by_name(".symtab")
            if self._elf["e_type"] == "ET_REL":
                raise InputError(f"{path} is an object file, with no addresses yet. Link it first.")
            if not isinstance(table, SymbolTableSection):
                raise InputError(f"{path} has no symbols. Give the image before it is stripped.")
            self._variables = [
                Variable(symbol.name, symbol["st_value"], symbol["st_size"])
                for symbol in table.iter_symbols()
                if symbol["st_info"]["type"] == "STT_OBJECT" and symbol["st_shndx"] != "SHN_UNDEF"
            ]

    def named(self, names: Collection[str]) -> list[Variable]:
        """The variables with these names, as the linker or the source spells them."""
        return [v for v in self._variables if not _spellings(v.name).isdisjoint(names)]

    def of_type(self, typedefs: Collection[str]) -> list[Variable]:
        """The static variables of these types, if there is debugging information."""
        return self.named({name for name, typedef in self._typedefs if typedef in typedefs})

    def contents(self, variable: Variable) -> bytes:
        """A variable's bytes as the image starts with them."""
        with self._reading():
            for section in self._elf.iter_sections("SHT_PROGBITS"):
                at = variable.address - section["sh_addr"]
                allocated = section["sh_flags"] & 2
                if allocated and 0 <= at <= section["sh_size"] - variable.size:
                    return bytes(section.data()[at : at + variable.size])
        return b""

    @cached_property
    def _typedefs(self) -> list[tuple[str, str]]:
        with self._reading():
            units = self._elf.get_dwarf_info().iter_CUs() if self._elf.has_dwarf_info() else ()
            return [
                (_name(declared), _name(_unqualified(declared)))
                for unit in units
                for entry in unit.iter_DIEs()
                if entry.tag == "DW_TAG_variable" and _is_static(entry)
                if "DW_AT_type" in (declared := _declaration(entry)).attributes
            ]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror or error}.") from error
        except (*_DAMAGE, *_SLIPS) as error:
            raise InputError(
                f"{self.path} is no ELF file, or a damaged one. Give the linker's own output, "
                "not a .hex or .bin."
            ) from error


def _spellings(symbol: str) -> set[str]:
    """The symbol, and its name in the source, with and without any namespaces of C++.

    A static variable of a C function is name.1 for GCC, and function.name for Clang.
    """
    first, *rest = symbol.split(".")
    if first.startswith(("_ZG", "_ZT")):  # A guard variable, or a class's table, holds a name too.
        return {symbol}
    if not first.startswith("_Z"):
        return {symbol, rest[0] if rest and rest[0].isidentifier() else first}
    parts: list[str] = []
    while match := re.search(r"\d+", first):  # Each part of the name follows its length.
        part, first = first[match.end() :][: int(match[0])], first[match.end() + int(match[0]) :]
        parts += [part] * (part.isidentifier() and not part.startswith("_GLOBAL__N"))
    return {symbol, *("::".join(parts[k:]) for k in range(len(parts)))}


def _is_static(entry: DIE) -> bool:
    place = entry.attributes.get("DW_AT_location")
    return bool(place and isinstance(place.value, list) and place.value[:1] in _AT_AN_ADDRESS)


def _declaration(entry: DIE) -> DIE:
    """A variable that was declared before, as in a class, has its name and type there."""
    for key in ("DW_AT_specification", "DW_AT_abstract_origin"):
        if key in entry.attributes:
            return entry.get_DIE_from_attribute(key)
    return entry


def _unqualified(variable: DIE) -> DIE:
    kind = variable.get_DIE_from_attribute("DW_AT_type")
    while kind.tag == "DW_TAG_volatile_type" and "DW_AT_type" in kind.attributes:
        kind = kind.get_DIE_from_attribute("DW_AT_type")
    return kind


def _name(entry: DIE) -> str:
    name = entry.attributes.get("DW_AT_name")
    return name.value.decode(errors="replace") if name and isinstance(name.value, bytes) else ""
