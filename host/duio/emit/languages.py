"""Generated source for one node, in either language."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from duio.boards.board import Firmware
from duio.model import System
from duio_codegen import c, micropython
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


def firmware_of(system: System, program: Program, lang: Lang) -> Firmware:
    """The observer with the adapter to the HIL server."""
    assert program.numbers != "float64"
    prefix, language, layout = prefix_of(system, program), LANGUAGES[lang], Layout(program)
    sources = language.observer(program, prefix, None) | language.adapter(program, prefix)
    sizes = layout.request_max, layout.reply_size
    return Firmware(program.node, program.design_hash, lang, program.numbers, sources, *sizes)
