"""The counter, against assembly that is counted by hand."""

import struct

import pytest

from duio.boards import Firmware, find_board
from duio.boards.board import Target
from duio.boards.building import cached_build
from duio.boards.compiler import LINKER_SCRIPT, find_compiler
from duio.errors import BoardError
from duio.profiling.counting import core_of, count
from duio.profiling.sizes import flash_of

SCRIPT = """
EXTERN(duio_node_load duio_node_step duio_node_store duio_node_reset)
duio_reset = duio_node_reset;
SECTIONS { . = 0x08000000; .text : { *(.text*) *(.rodata*) } . = 0x20000000; .bss : { *(.bss*) } }
"""
ADAPTER = """
typedef unsigned word;
static word value;
word first(word), second(word);
void duio_node_reset(void) {}
word duio_node_load(const word *request, word size) { value = *request; return size == 4; }
void duio_node_step(void) { value = %s; }
word duio_node_store(word *reply) { *reply = value; return 4; }
"""


def assembly(**functions):
    lines = [".syntax unified"]
    for name, body in functions.items():
        lines += [f'.section .text.{name},\\"ax\\",%progbits', f".global {name}", ".thumb_func"]
        lines += [f".type {name}, %function", f"{name}:", *map(str.strip, body.split(";"))]
    return "__asm__(" + "\n".join(f'"{line}\\n"' for line in lines) + ");\n"


def run(board, values, step="first(value)", watch=("first",), **functions):
    target, compiler = find_board(board).target, find_compiler(None)
    files = {"a.c": ADAPTER % step, "b.c": assembly(**functions), LINKER_SCRIPT: SCRIPT}
    command = compiler.command(target, files, "test.elf")
    image = cached_build(files, "test.elf", command, compiler.version, "a test")
    replies, costs = count(image, core_of(target), [struct.pack("<I", v) for v in values], watch)
    return [struct.unpack("<I", reply)[0] for reply in replies], *costs


def test_an_instruction_that_an_it_block_skips_still_counts():
    body = """cmp r0, #1; itete eq; moveq r0, #10; movne.w r0, #0x2000; addeq.w r0, r0, #0x100;
        addne r0, #3; cmp.w r0, #0x1000; it hi; bxhi lr; adds r0, #1; bx lr"""
    results, cost = run("virtual-m4f", [1, 0, 1], first=body)
    assert results == [267, 0x2003, 267]
    assert cost.instructions == [11, 9, 11]
    assert (cost.most, cost.median, cost.stack) == (11, 11, 0)


def test_wide_and_float_instructions_count_once_in_a_run_longer_than_a_page():
    body = "vmov s0, r0; .rept 700; vadd.f32 s1, s0, s0; adds r0, #1; .endr; bx lr"
    results, cost = run("virtual-m4f", [5], first=body)
    assert (results, cost.instructions) == ([705], [1402])


@pytest.mark.parametrize("board", ["virtual-m0", "virtual-m4f"])
def test_loops_and_callees_count_and_the_adapter_does_not(board):
    results, cost = run(
        board,
        [3, 1, 50],
        first="push {r4, lr}; movs r4, r0; 1: bl helper; subs r4, #1; bne 1b; pop {r4, pc}",
        helper="push {r4-r7}; adds r0, #2; pop {r4-r7}; bx lr",
    )
    assert results == [9, 3, 150]
    assert cost.instructions == [3 + 7 * turns for turns in (3, 1, 50)]
    assert sorted(cost.worst.values()) == [1] * 3 + [50] * 7
    assert cost.stack == 8 + 16


def test_functions_are_told_apart_and_their_calls_in_a_tick_add_up():
    results, first, second = run(
        "virtual-m0",
        [0],
        step="first(second(second(value)))",
        watch=("first", "second"),
        first="push {lr}; sub sp, #100; b 1f; 1: add sp, #100; pop {pc}",
        second="adds r0, #1; bx lr",
    )
    assert (results, first.instructions, second.instructions) == ([2], [5], [4])
    assert (first.stack, second.stack) == (104, 0), "reserved stack counts, written or not"


def test_an_instruction_that_the_core_lacks_is_an_error():
    udiv = ".inst.w 0xFBB0F0F0; bx lr"
    assert run("virtual-m4f", [7], first=udiv)[0] == [1]
    with pytest.raises(BoardError, match=r"first on a Cortex-M0. The core faulted near 0x0800"):
        run("virtual-m0", [7], first=udiv)


def test_a_function_that_the_image_lacks_is_an_error():
    with pytest.raises(BoardError, match="no function absent"):
        run("virtual-m0", [0], watch=("absent",), first="bx lr")


def test_flash_is_what_the_roots_need_and_no_more():
    code = assembly(
        first="push {r4, lr}; bl helper; pop {r4, pc}",
        helper="nop; bx lr",
        second=".rept 9; nop; .endr; bx lr",
    )
    half = "float half(float x) { return x * 0.5f; }\n"
    firmware = Firmware("node", "0" * 16, "c", "float32", {"a.c": code, "b.c": half}, 0, 0)
    board = find_board("virtual-m0")
    assert flash_of(board, firmware, ["first"], None) == 8 + 4
    assert flash_of(board, firmware, ["first", "second"], None) == 8 + 4 + 20
    assert flash_of(board, firmware, ["half"], None) > 200, "soft float is charged"


def test_the_core_is_read_from_any_compilers_flags():
    assert core_of(Target(gcc=("-mcpu=cortex-m0plus",))) == "M0"
    assert core_of(Target(zig=("-mcpu=cortex_m33+fp_armv8d16sp",))) == "M33"
    assert core_of(Target(gcc=("-mmcu=atmega328p",))) is None
    assert core_of(Target()) is None
