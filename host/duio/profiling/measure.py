"""The costs that a node's image shows, and the time of its step on a board."""

import statistics
from dataclasses import replace

import numpy as np

from duio.boards import Board, Connection, build_image
from duio.emit.languages import firmware_of, prefix_of
from duio.model import System
from duio.profiling.counting import core_of, count
from duio.profiling.figures import NodeProfile
from duio.profiling.sizes import flash_of, named_bytes, symbols
from duio.profiling.workload import Recording
from duio.profiling.worst_case import worst_case
from duio_codegen.exchange import Layout

OBSERVER = ("init", "step", "valid")
"""The functions that count as the observer alone."""
_LINK = ("receive", "send")


def method(board: Board) -> str:
    """How to read the figures of this board, or why some cannot be had."""
    if board.lang != "c":
        return (
            f"{board.name} interprets its code, so there is no image to count or to measure. With "
            "--port, the board times the step."
        )
    if board.platformio:
        return (
            f"PlatformIO builds {board.name}, so duio build gives its flash and RAM, and nothing "
            "counts its instructions. With --port, the board times the step."
        )
    if core_of(board.target) is None:
        return (
            f"Instructions and stack can be counted only for a Cortex-M, which {board.name} is not "
            "known to be. Flash and RAM are from the image's symbols, where it has them, and leave "
            "out library helpers and unnamed constants. With --port, the board times the step."
        )
    return (
        "Instructions are not cycles: loads, branches, divisions and flash wait states take "
        "longer. The worst case is the worst that was driven, with one packet on each link."
    )


def measure(system: System, board: Board, node: Recording, compiler: str | None) -> NodeProfile:
    """Build the node's image, and run it if its core can be counted."""
    name, prefix = node.program.node, prefix_of(system, node.program)
    if board.lang != "c" or board.platformio:
        return NodeProfile(name)
    firmware = firmware_of(system, node.program, "c")
    image, core = build_image(board, firmware, compiler), core_of(board.target)
    table = symbols(image)
    state = table.get("duio_node.c:observer")
    ram = state.size if state else None
    observer, link = ([f"{prefix}_{part}" for part in parts] for parts in (OBSERVER, _LINK))
    if core is None:
        return NodeProfile(
            name,
            ram_bytes=ram,
            flash_bytes=named_bytes(table, [f"{prefix}.c"], [*observer, f"{prefix}_gains"]),
            link_flash_bytes=named_bytes(table, [f"{prefix}_link.c"], link),
        )
    # A node without neighbours sends nothing, so its image has no such function.
    watched = [f"{prefix}_step", *(link if node.program.links else ())]
    driven, ticks = Recording.of(node.program, worst_case(node.program)), len(node.requests)
    replies, costs = count(image, core, node.payloads() + driven.payloads(), watched)
    step, received, sent = parts = np.zeros((3, len(replies)), int)
    parts[: len(costs)] = [cost.instructions for cost in costs]
    # The adapter sends in every tick, and a node only once in each message period.
    sent[:ticks] *= [r.tick % node.program.supervision.message_ticks == 0 for r in node.requests]
    whole, flash = parts.sum(axis=0), flash_of(board, firmware, observer, compiler)
    worst, astray = whole.argmax(), driven.difference(replies[ticks:])
    return NodeProfile(
        name,
        tick_instructions_worst=int(whole[worst]),
        worst_receive_instructions=int(received[worst]),
        worst_step_instructions=int(step[worst]),
        worst_send_instructions=int(sent[worst]),
        tick_instructions_max=int(whole[:ticks].max()),
        tick_instructions_median=int(statistics.median_high(whole[:ticks])),
        instructions_max=int(step[:ticks].max()),
        instructions_median=int(statistics.median_high(step[:ticks])),
        worst_tick=node.requests[step[:ticks].argmax()].tick,
        flash_bytes=flash,
        ram_bytes=ram,
        stack_bytes=costs[0].stack,
        receive_instructions_max=int(received[:ticks].max()),
        send_instructions_max=int(sent[:ticks].max()),
        link_flash_bytes=flash_of(board, firmware, observer + link, compiler) - flash,
        link_stack_bytes=max((cost.stack for cost in costs[1:]), default=0),
        difference=node.difference(replies[:ticks]) or (astray and f"in the worst case {astray}"),
    )


def timed(known: NodeProfile, node: Recording, connection: Connection) -> NodeProfile:
    """Play the node's requests to its board, and add the times to what is known."""
    driven, ticks = worst_case(node.program, warm=False), len(node.requests)
    replies, times = [], []
    connection.reset()
    for payload in map(Layout(node.program).encode, node.requests + driven):
        connection.send(payload)
        replies.append(connection.receive())
        times.append(connection.step_seconds)
    replies, seconds = replies[:ticks], times[:ticks]
    exact = connection.hello.lang == "c" or node.program.numbers == "fixed32"
    difference = node.difference(replies, exact)
    return replace(
        known,
        port=connection.url,
        step_seconds_worst=max(times) or None,
        step_seconds_max=max(seconds) or None,
        step_seconds_median=statistics.median(seconds) if any(seconds) else None,
        difference=f"on {connection.url} {difference}" if difference else known.difference,
    )
