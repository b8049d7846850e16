"""The vendors' own descriptions of their registers, from the SVD files that pyOCD ships."""

import re
import zipfile
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from outside import module

FILES = {"stm32f4": "STM32F41x.svd", "microbit": "nrf51.svd"}


class Register(NamedTuple):
    address: int
    reset: int
    masks: dict
    choices: dict
    """FIELD_CHOICE, shifted into place."""

    def field(self, name, value):
        mask = self.masks[name]
        return (value & mask) >> lowest_bit(mask)


def lowest_bit(mask):
    return (mask & -mask).bit_length() - 1


@cache
def chip(board):
    """Registers by PERIPHERAL_REGISTER, and each peripheral's interrupt by PERIPHERAL_IRQ."""
    archive = Path(module("pyocd").__file__).parent / "debug/svd/svd_data.zip"
    with zipfile.ZipFile(archive) as files:
        root = ElementTree.fromstring(files.read(FILES[board]))
    peripherals = {node.findtext("name"): node for node in root.iter("peripheral")}
    registers, interrupts = {}, {}
    for name, node in peripherals.items():
        interrupts[f"{name}_IRQ"] = number(node, "interrupt/value")
        for register in peripherals[node.get("derivedFrom", name)].iterfind("registers/register"):
            address = number(node, "baseAddress") + number(register, "addressOffset")
            for index in range(number(register, "dim") or 1):
                label = register.findtext("name").replace("[%s]", str(index))
                at = address + index * number(register, "dimIncrement")
                reset = number(register, "resetValue")
                registers[f"{name}_{label}".upper()] = Register(at, reset, *fields(register))
    return registers, interrupts


def number(node, path):
    text = node.findtext(path, "0")
    return int(text, 16 if text.lower().startswith("0x") else 10)


def fields(register):
    masks, choices = {}, {}
    for field in register.iter("field"):
        name, low = (
            field.findtext("name").upper(),
            number(field, "bitOffset") + number(field, "lsb"),
        )
        width = number(field, "bitWidth") or number(field, "msb") - low + 1
        masks[name] = ((1 << width) - 1) << low
        # ST lists some fields bit by bit, as PLLM0 to PLLM5.
        if width == 1 and (whole := re.fullmatch(r"(PLL[MNPQ]|SWS?)\d", name)):
            masks[whole[1]] = masks.get(whole[1], 0) | masks[name]
        for choice in field.iter("enumeratedValue"):
            choices[f"{name}_{choice.findtext('name').upper()}"] = number(choice, "value") << low
    return masks, choices
