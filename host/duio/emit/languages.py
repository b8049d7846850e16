"""Generated source for one node, in either language."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from duio.boards.board import Firmware
from duio.boards.sources import runtime_files
from duio.errors import InputError
from duio.model import System
from duio_codegen import c, micropython
from duio_codegen.ecu import files as ecu
from duio_codegen.ecu.application import AppLayout, application_hash
from duio_codegen.ecu.frames import CanMap
from duio_codegen.exchange import Layout
from duio_codegen.program import Program
from duio_codegen.rendering import Deviations
from duio_codegen.text import prefixes

Lang = Literal["c", "micropython"]
Renderer = Callable[[Program, str], dict[str, str]]


class Language(NamedTuple):
    """A back end: text by file name, from a program and the prefix of its symbols."""

    observer: Callable[[Program, str, Deviations | None], dict[str, str]]
    adapter: Renderer


LANGUAGES: Mapping[str, Language] = {
    "c": Language(c.observer_files, c.adapter_files),
    "micropython": Language(micropython.observer_files, micropython.adapter_files),
}


def prefix_of(system: System, program: Program) -> str:
    """What the node's files and symbols start with."""
    return prefixes(system.name, (node.name for node in system.nodes))[program.index]


def firmware_of(
    system: System, program: Program, lang: Lang, can: CanMap | None = None
) -> Firmware:
    """The observer with the adapter to the HIL server; or, given its bus, the application."""
    assert program.numbers != "float64"
    prefix, language = prefix_of(system, program), LANGUAGES[lang]
    sources = language.observer(program, prefix, None)
    if can is None:
        identity, layout = program.design_hash, Layout(program)
        sources |= language.adapter(program, prefix)
    elif lang != "c":
        raise InputError(f"--app runs the application in C, and {program.node} has a {lang} board.")
    elif not ecu.keeps_time(program):
        raise InputError(ecu.NO_APPLICATION)
    else:
        identity, layout = application_hash(program, can), AppLayout(program, can)
        sources |= ecu.application_files(program, prefix, can) | runtime_files()
        sources |= ecu.adapter_files(program, prefix, can)
    sizes = layout.request_max, layout.reply_size
    return Firmware(program.node, identity, lang, program.numbers, sources, *sizes)
