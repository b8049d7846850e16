"""What a node's application costs: the observer, its messages, and their frames."""

from collections.abc import Iterator

from duio.boards import Board, build_image
from duio.emit.languages import firmware_of, prefix_of
from duio.errors import DesignError
from duio.model import System
from duio.profiling.counting import core_of, count
from duio.profiling.figures import ApplicationCosts
from duio.profiling.sizes import flash_of, named_bytes, symbols
from duio.profiling.worst_case import worst_case
from duio_codegen.ecu.application import CLOCK, AppLayout, Frame, Timing
from duio_codegen.ecu.files import keeps_time
from duio_codegen.ecu.frames import CanMap
from duio_codegen.exchange import Request
from duio_codegen.program import Program
from duio_codegen.supervision.state import get16

_LONGEST_CYCLE = 500
"""Ticks. With messages further apart, the worst tick that is driven may not be one that sends."""


def application_costs(
    system: System, board: Board, program: Program, can: CanMap, compiler: str | None
) -> ApplicationCosts | None:
    """None where the node has no application, or duio no image of it."""
    if board.lang != "c" or board.platformio or not keeps_time(program):
        return None
    prefix, firmware = prefix_of(system, program), firmware_of(system, program, "c", can)
    try:
        image = build_image(board, firmware, compiler)
    except DesignError:
        return None
    table, core = symbols(image), core_of(board.target)
    state = table.get("duio_node.c:app")
    ram = state.size if state else None
    if core is None:
        files = [name for name in firmware.sources if name.startswith(prefix)]
        public = [name for name in table if name.startswith(prefix)]
        return ApplicationCosts(named_bytes(table, files, public), ram)
    roots = [f"{prefix}_{name}" for name in ("app_poll", "app_init", "valid")]
    payloads = list(map(AppLayout(program, can).encode, _requests(program, can)))
    _, (poll,) = count(image, core, payloads, roots[:1])
    return ApplicationCosts(flash_of(board, firmware, roots, compiler), ram, poll.stack, poll.most)


def _requests(program: Program, can: CanMap) -> Iterator[Request]:
    """The observer's worst case, in ticks that also send. Packets come as frames, just as late."""
    timing, heard = Timing.of(program, can), can.heard_by(program)
    cycle = program.supervision.message_ticks
    for request in worst_case(program, every=cycle if cycle <= _LONGEST_CYCLE else 1):
        frames = []
        for link, packet in request.packets:
            route, ago = heard[link], (request.tick - get16(packet, 4)) & 0xFFFF
            ended = timing.due_us(request.tick - ago) + can.bus.wire_us(route) + timing.latency_us
            for identifier, data in zip(route.ids, route.split(packet), strict=True):
                frames.append(Frame(identifier, data, ended).as_packet(can.bus))
        yield request._replace(packets=frames, now_us=timing.due_us(request.tick) & CLOCK)
