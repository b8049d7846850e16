"""Pack nodes as an FMU, with a binary for each platform."""

import io
import struct
import zipfile
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from duio.boards.building import cross_library
from duio.emit.languages import prefix_of
from duio.model import System
from duio.spec.readers.units import base_units
from duio_codegen.fmu.files import fmu_text
from duio_codegen.program import Program
from duio_codegen.text import prefixes


class _Binary(NamedTuple):
    suffix: str
    folder_in_fmi2: str
    targets: Mapping[str, str]
    """By FMI 3's folder, ziglang's target. FMI 2 gets the first, or on macOS all in one file."""


PLATFORMS = {
    "linux": _Binary(
        ".so",
        "linux64",
        {"x86_64-linux": "x86_64-linux-gnu.2.17", "aarch64-linux": "aarch64-linux-gnu.2.17"},
    ),
    "windows": _Binary(".dll", "win64", {"x86_64-windows": "x86_64-windows-gnu"}),
    "macos": _Binary(
        ".dylib", "darwin64", {"x86_64-darwin": "x86_64-macos", "aarch64-darwin": "aarch64-macos"}
    ),
}
_PAGE_BITS = 14


def fmu_file(
    system: System,
    programs: Sequence[Program],
    node: int | None,
    version: int,
    platforms: Collection[str],
) -> bytes:
    """Of one node, or of them all. The same design gives the same description and sources."""
    chosen = {prefix_of(system, p): p for p in (programs if node is None else [programs[node]])}
    name = prefixes(system.name, ["network"])[0] if node is None else next(iter(chosen))
    text = fmu_text(chosen, name, version, node is None, base_units)
    files = {path: content.encode() for path, content in text.documents.items()}
    files |= {f"sources/{path}": content.encode() for path, content in text.sources.items()}
    for platform in (PLATFORMS[key] for key in PLATFORMS if key in platforms):
        for folder, library in _libraries(text.sources, name, platform, version).items():
            files[f"binaries/{folder}/{name}{platform.suffix}"] = library
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for k, (path, data) in enumerate(files.items()):
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16
            # The first stays plain, so that its mark shows the file to be ours.
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED if k else zipfile.ZIP_STORED)
    return content.getvalue()


def _libraries(
    sources: Mapping[str, str], name: str, platform: _Binary, version: int
) -> dict[str, bytes]:
    def built(target: str) -> bytes:
        return cross_library(sources, name + platform.suffix, target).read_bytes()

    universal = platform is PLATFORMS["macos"]
    targets = list(platform.targets.values())[: None if version == 3 or universal else 1]
    with ThreadPoolExecutor() as pool:
        libraries = list(pool.map(built, targets))
    if version == 3:
        return dict(zip(platform.targets, libraries, strict=True))
    return {platform.folder_in_fmi2: _universal(libraries) if universal else libraries[0]}


def _universal(libraries: Sequence[bytes]) -> bytes:
    """Mach-O files side by side, each on a page of its own, behind a big-endian table."""
    page = 1 << _PAGE_BITS
    table, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        cpu = struct.unpack_from("<II", library, 4)
        table += struct.pack(">5I", *cpu, page + len(body), len(library), _PAGE_BITS)
        body += library + bytes(-len(library) % page)
    return table.ljust(page, b"\0") + body
