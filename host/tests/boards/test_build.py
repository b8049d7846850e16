"""Images, compilers and the cache."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile

import duio_firmware
from boards.counting_node import OPTIONS, firmware, needs, running, step
from duio.boards import build_image, emulate, find_board, server_files
from duio.errors import BoardError, DesignError, InputError
from duio.output import MARK
from outside import tool

M4F = find_board("virtual-m4f")
STRICT = "-Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -pedantic -Werror"


def with_source(name, text):
    node = firmware()
    return replace(node, sources={**node.sources, name: text})


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("name", "compiler"),
    [
        ("virtual-m4f", "arm-none-eabi-gcc"),
        ("virtual-m0", "arm-none-eabi-gcc"),
        ("virtual-m4f", "clang --ld-path=arm-none-eabi-ld"),
        ("virtual-m0", "python-zig cc"),
        ("stm32f4", "arm-none-eabi-gcc"),
        ("microbit", "arm-none-eabi-gcc"),
        ("native", "gcc"),
        ("native", "clang"),
    ],
)
def test_the_users_compiler_builds_a_working_image_without_warnings(name, compiler):
    needs(name)
    program, *rest = compiler.split()
    options = replace(OPTIONS, compiler=" ".join([tool(program), *rest, STRICT]))
    with emulate([(find_board(name), firmware())], options) as (port,), running(port) as link:
        assert [step(link), step(link)] == [1, 2]


@pytest.mark.slow
def test_an_image_is_built_once_and_the_same_anywhere(tmp_path, monkeypatch):
    first = build_image(M4F, firmware())
    inode = first.stat().st_ino
    assert build_image(M4F, firmware()).stat().st_ino == inode
    assert build_image(M4F, firmware(node="car2")).read_bytes() != first.read_bytes()
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path / "a cache"))
    second = build_image(M4F, firmware())
    assert second != first
    assert second.read_bytes() == first.read_bytes()
    second.unlink()
    assert build_image(M4F, firmware()).read_bytes() == first.read_bytes()


@pytest.mark.parametrize(("name", "soft"), [("virtual-m4f", False), ("virtual-m0", True)])
def test_only_the_m0_multiplies_in_software(name, soft):
    with build_image(find_board(name), firmware()).open("rb") as file:
        symbols = ELFFile(file).get_section_by_name(".symtab")
        assert bool(symbols.get_symbol_by_name("__aeabi_fmul")) == soft


@pytest.mark.parametrize("name", ["virtual-m4f", "virtual-m0"])
def test_the_compiler_finds_memcpy_and_memset(name):
    text = firmware().sources["duio_node.c"]
    text = text.replace("kept_size = size;", "kept_size = size; __builtin_memset(kept, 0, size);")
    text = text.replace("return size >", "__builtin_memcpy(kept, request, size); return size >")
    node = (find_board(name), with_source("duio_node.c", text))
    with emulate([node], OPTIONS) as (port,), running(port) as connection:
        assert step(connection, b"some bytes") == 1


def test_a_board_is_a_folder_and_an_entry(tmp_path):
    folder = shutil.copytree(Path(duio_firmware.__file__).with_name("virtual"), tmp_path / "mine")
    source = folder / "duio_port.c"
    source.write_text(source.read_text().replace('"virtual-m4f"', '"mine"'))
    mine = replace(M4F, name="mine", folders=("cortex_m", folder))
    with emulate([(mine, firmware())], OPTIONS) as (port,), running(port) as connection:
        assert connection.hello.board == "mine"


@pytest.mark.parametrize(
    ("node", "compiler", "error", "message"),
    [
        (with_source("bad.c", "#error oops"), None, BoardError, "(?s)car1 for virtual-m4f.*oops"),
        (firmware(size=600_000), None, DesignError, r"needs 18\d{5} bytes of RAM.* are 1048576"),
        (with_source("DUIO_server.c", ""), None, InputError, "Change the name"),
        (firmware("micropython"), None, InputError, "virtual-m4f runs c"),
        (firmware(), "no-such-cc -O3", BoardError, "no-such-cc was not found"),
        (firmware(), "false", BoardError, "does not run"),
        (firmware(), "true", BoardError, "wrote no image"),
        (firmware(), " ", InputError, "empty"),
        (firmware(), "'gcc", InputError, "quotation"),
    ],
)
def test_a_build_that_fails_says_why(node, compiler, error, message):
    with pytest.raises(error, match=message):
        build_image(M4F, node, compiler)


def test_a_cache_that_cannot_be_written_names_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(BoardError, match="Set DUIO_CACHE"):
        build_image(M4F, firmware())


@pytest.mark.campaign
@pytest.mark.parametrize("board", ["virtual-m4f", "micropython"])
@pytest.mark.parametrize("damage", ["cut", "emptied", "zeroed", "removed"])
def test_a_damaged_entry_of_the_cache_is_built_again(board, damage, tmp_path, monkeypatch):
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path))
    board = find_board(board)
    node = firmware(lang=board.lang)
    image = build_image(board, node)
    good = {path: path.read_bytes() for path in image.parent.iterdir()}
    stamp = image.stat().st_ino
    assert build_image(board, node).stat().st_ino == stamp
    for path in (image, min(good)):
        size = len(good[path])
        bad = {"cut": good[path][: size // 2], "zeroed": bytes(size)}.get(damage, b"")
        path.unlink() if damage == "removed" else path.write_bytes(bad)
        assert build_image(board, node) == image
        assert {path: path.read_bytes() for path in image.parent.iterdir()} == good


@pytest.mark.parametrize(("lang", "main"), [("c", "duio_server.c"), ("micropython", "main.py")])
def test_copied_files_are_marked(lang, main):
    files = server_files(lang)
    assert main in files
    assert all(MARK in text.splitlines()[0] for text in files.values())
