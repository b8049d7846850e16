"""The costs that a node's image shows, and the time of its step on a board."""

import statistics
from dataclasses import replace

from duio.boards import Board, Connection, build_image
from duio.emit.languages import firmware_of, prefix_of
from duio.model import System
from duio.profiling.counting import core_of, count
from duio.profiling.figures import NodeProfile
from duio.profiling.sizes import Symbol, flash_of, symbols
from duio.profiling.workload import Recording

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
        "longer. The worst tick is the worst of this run, not a bound."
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
            flash_bytes=_named_bytes(table, f"{prefix}.c", [*observer, f"{prefix}_gains"]),
            link_flash_bytes=_named_bytes(table, f"{prefix}_link.c", link),
        )
    # A node without neighbours sends nothing, so its image has no such function.
    watched = [f"{prefix}_step", *(link if node.program.links else ())]
    replies, (step, *traffic) = count(image, core, node.payloads(), watched)
    flash = flash_of(board, firmware, observer, compiler)
    received, sent = [cost.most for cost in traffic] or (0, 0)
    return NodeProfile(
        name,
        instructions_max=step.most,
        instructions_median=step.median,
        worst_tick=node.requests[step.instructions.index(step.most)].tick,
        flash_bytes=flash,
        ram_bytes=ram,
        stack_bytes=step.stack,
        receive_instructions_max=received,
        send_instructions_max=sent,
        link_flash_bytes=flash_of(board, firmware, observer + link, compiler) - flash,
        link_stack_bytes=max((cost.stack for cost in traffic), default=0),
        difference=node.difference(replies),
    )


def _named_bytes(table: dict[str, Symbol], file: str, public: list[str]) -> int | None:
    sizes = (s.size for name, s in table.items() if s.file == file or name in public)
    return sum(sizes) or None


def timed(known: NodeProfile, node: Recording, connection: Connection) -> NodeProfile:
    """Play the node's requests to its board, and add the times to what is known."""
    replies, seconds = [], []
    connection.reset()
    for payload in node.payloads():
        connection.send(payload)
        replies.append(connection.receive())
        seconds.append(connection.step_seconds)
    exact = connection.hello.lang == "c" or node.program.numbers == "fixed32"
    difference = node.difference(replies, exact)
    return replace(
        known,
        port=connection.url,
        step_seconds_max=max(seconds) or None,
        step_seconds_median=statistics.median(seconds) if any(seconds) else None,
        difference=f"on {connection.url} {difference}" if difference else known.difference,
    )
