"""Profile every node of a design."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from duio.boards import LineOptions, find_board
from duio.boards.table import board_named
from duio.emit.bus_load import bus_load
from duio.errors import InputError
from duio.profiling.application import application_costs
from duio.profiling.figures import NodeProfile, Profile
from duio.profiling.measure import measure, method, timed
from duio.profiling.workload import Recording, record
from duio.saved.programs import TARGET_NUMBERS, check_numbers, instability, programs_in
from duio.sim.running import Progress
from duio.workflows.design import Source, design as get_design
from duio.workflows.setup import DEFAULT_BOARD, Setup, open_ports


def profile(
    source: Source,
    *,
    board: str | None = None,
    numbers: str | None = None,
    ticks: int = 1000,
    ports: Mapping[str, str] | None = None,
    search: Sequence[str] = (),
    line: LineOptions | None = None,
    calibration: bool = False,
    progress: Progress | None = None,
) -> Profile:
    """Count the instructions of each node's whole tick, and its flash, RAM and stack.

    The board's real image runs the scenario, and then the worst case. A node that is on a port is
    also timed there.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        board: A Cortex-M board; by default what the first board on a port is, or "virtual-m4f".
        numbers: "float32" or "fixed32"; by default what that board runs, or float32.
        ticks: How many ticks of the scenario to run, at most.
        ports: By node, the serial port or pyserial URL of its board.
        search: Ports whose boards say themselves which node they are.
        line: The baud rate, the timeout and the compiler.
        calibration: Keep the gains in a table that a calibration tool can change.
        progress: Called now and then with what is done, and the whole.

    Returns:
        Each node's figures. A reply that differs from the interpreter's is no error: look at
        `passed`.

    Examples:
        >>> costs = duio.profile("spec.toml", ticks=20).nodes[0]
        >>> costs.tick_instructions_worst > costs.tick_instructions_max
        True
    """
    if ticks < 1:
        raise InputError(f"Cannot profile {ticks} ticks. Give 1 or more.")
    design, line = get_design(source), line or LineOptions()
    with ExitStack() as stack:
        setup = Setup(ports=ports or {}, search=search, line=line)
        lines = open_ports(stack, design.system, setup)
        for connection in lines.values():
            numbers = numbers or connection.hello.numbers
            board = board or (
                connection.hello.board if board_named(connection.hello.board) else None
            )
        chosen = find_board(board or DEFAULT_BOARD)
        numbers = check_numbers(numbers or "float32", TARGET_NUMBERS)
        programs = programs_in(design, numbers, calibration)
        for k, connection in lines.items():
            connection.expect(programs[k].node, programs[k].design_hash)
        recordings, workload = record(design, programs, ticks)
        pool = ThreadPoolExecutor(os.cpu_count())
        stack.callback(pool.shutdown, cancel_futures=True)
        can, nodes = bus_load(design).can, []

        def on_board(node: Recording) -> NodeProfile:
            shipped = application_costs(design.system, chosen, node.program, can, line.compiler)
            return replace(measure(design.system, chosen, node, line.compiler), application=shipped)

        for k, node in enumerate(pool.map(on_board, recordings)):
            nodes.append(timed(node, recordings[k], lines[k]) if k in lines else node)
            if progress:
                progress(len(nodes), len(recordings))
    untimed = [node for node in nodes if node.port and node.step_seconds_max is None]
    return Profile(
        chosen.name,
        numbers,
        line.compiler,
        programs[0].design_hash,
        max(recording.requests[-1].tick for recording in recordings) + 1,
        workload,
        tuple(nodes),
        (method(chosen), *(f"The board on {node.port} has no timer." for node in untimed)),
        tuple(filter(None, [instability(design, programs)])),
    )
