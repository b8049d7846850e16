"""Set up the nodes of a run: on the host, on emulated boards, or on the user's ports."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from duio.boards import BOARDS, Board, Connection, LineOptions, connect_all, emulate, find_board
from duio.boards.building import build_library
from duio.boards.rates import slow_line
from duio.boards.table import board_named
from duio.emit.languages import firmware_of
from duio.errors import BoardError, InputError
from duio.model import System
from duio.saved.programs import TARGET_NUMBERS, check_numbers, instability, programs_in
from duio.sim.bench import Bench, BoardConnection
from duio.sim.compiled import CompiledRig
from duio.sim.data import World
from duio.sim.nodes import BoardNode, InterpretedNode, Node
from duio.sim.pacing import Pacer
from duio.sim.rig import LockStep
from duio.synthesis.design import Design
from duio.synthesis.sampled.error_map import late_radius
from duio_codegen.c import network_files
from duio_codegen.exchange import Layout
from duio_codegen.program import Program

DEFAULT_BOARD = "virtual-m4f"
_COMPILE_FROM_TICKS = 8000
"""A shorter run is over in the interpreter before the compiler has finished."""
_LATE_MAX = 100_000
"""Estimates in all times ticks late, up to which the effect of a delay is checked."""
Choice = str | Mapping[str, str] | None
"""One value for all nodes, or values by node, in which "*" stands for the rest."""


@dataclass(frozen=True)
class Setup:
    """Which boards a run uses, and how it reaches them."""

    board: Choice = None
    numbers: Choice = None
    """By default float32, or for a board on a port, whatever it runs."""
    ports: Mapping[str, str] = field(default_factory=dict)
    """Serial ports or pyserial URLs, by node."""
    search: Sequence[str] = ()
    """Further ports, whose nodes are told by their handshake."""
    line: LineOptions = field(default_factory=LineOptions)
    realtime: bool = False
    calibrated: bool = False


def by_node(system: System, choice: Choice, what: str) -> list[str | None]:
    """Each node's value, in order."""
    chosen = {"*": choice} if isinstance(choice, str) else dict(choice or {})
    names = [node.name for node in system.nodes]
    if unknown := [name for name in chosen if name != "*" and name not in names]:
        raise InputError(
            f"A {what} is given for {unknown[0]!r}, which is no node. The nodes are "
            f"{', '.join(names)}."
        )
    return [chosen.get(name, chosen.get("*")) for name in names]


class _Formats:
    """The design's programs in each number format that the run turns out to use."""

    def __init__(self, design: Design, calibrated: bool = False) -> None:
        self._design, self._calibrated = design, calibrated
        self._programs: dict[str, tuple[Program, ...]] = {}

    def program(self, node: int, numbers: str) -> Program:
        if numbers not in self._programs:
            self._programs[numbers] = programs_in(self._design, numbers, self._calibrated)
        return self._programs[numbers][node]

    def warnings(self) -> list[str]:
        design = self._design
        warnings = [instability(design, programs) for programs in self._programs.values()]
        delay = design.spec.faults.longest_delay
        if delay > design.system.network.max_delay:
            warnings.append(
                f"Messages come up to {delay:g} s late, and nodes drop those beyond "
                f"network.max_delay = {design.system.network.max_delay:g} s as stale."
            )
        if design.spec.faults.reboots and not design.programs[0].supervision.guard:
            warnings.append(
                "This saved design cannot rejoin by itself after a reboot, so the host hands the "
                "node the network's count of ticks. Your program must too, or design it again."
            )
        system = design.system
        late = round(min(delay, system.network.max_delay) / system.period)
        checked = design.stable and 0 < system.held.sum() * late <= _LATE_MAX
        if checked and late_radius(design.sampling, design.plain_programs, late) > 1:
            seconds = late * system.period
            tables = design.programs[0].supervision.integrity
            warnings.append(
                f"The gains cannot bear every message being {seconds:g} s late, so the nodes will "
                "fall back on their anchors. State that delay when you design."
                if tables and tables.tether
                else f"The network is unstable if every message is {seconds:g} s late."
            )
        return [*design.warnings, *dict.fromkeys(filter(None, warnings))]


def _lock_step(design: Design, nodes: Sequence[Node], pacer: Pacer | None = None) -> LockStep:
    seed = design.spec.scenario.seed if design.spec.scenario else 0
    return LockStep(design.sampling, nodes, design.spec.faults, seed, pacer)


def host_bench(
    design: Design, world: World, numbers: Choice = None, default: str = "float64"
) -> Bench:
    """Every node on the host: interpreted, or compiled where that pays."""
    formats, faults = _Formats(design), design.spec.faults
    chosen = [form or default for form in by_node(design.system, numbers, "number format")]
    programs = [formats.program(k, form) for k, form in enumerate(chosen)]
    plain = len(set(chosen)) == 1 and not (faults.links or faults.reboots or world.reactive)
    if plain and world.ticks >= _COMPILE_FROM_TICKS:
        # Without a compiler the interpreter gives the same bits, only later.
        with suppress(BoardError, OSError):
            rig = CompiledRig(design.sampling, programs, build_library(network_files(programs)))
            return Bench(rig, formats.warnings(), block_ticks=2048)
    return Bench(_lock_step(design, list(map(InterpretedNode, programs))), formats.warnings())


@contextmanager
def board_bench(design: Design, setup: Setup) -> Iterator[Bench]:
    """Every node on a board: the one on its port, or else an emulated one."""
    system, formats = design.system, _Formats(design, setup.calibrated)
    boards = [find_board(name or DEFAULT_BOARD) for name in by_node(system, setup.board, "board")]
    numbers = by_node(system, setup.numbers, "number format")
    for form in filter(None, numbers):
        check_numbers(form, TARGET_NUMBERS)
    with ExitStack() as stack:
        lines = open_ports(stack, system, setup)
        programs = [
            formats.program(k, form or (lines[k].hello.numbers if k in lines else "float32"))
            for k, form in enumerate(numbers)
        ]
        for k, connection in lines.items():
            connection.expect(programs[k].node, programs[k].design_hash)
        warnings = formats.warnings() + _slow_lines(programs, boards, lines, setup)
        absent = [k for k in range(len(programs)) if k not in lines]
        images = [(boards[k], firmware_of(system, programs[k], boards[k].lang)) for k in absent]
        ports = stack.enter_context(emulate(images, setup.line)) if absent else []
        labelled = [(port, programs[k].node) for k, port in zip(absent, ports, strict=True)]
        lines |= zip(absent, stack.enter_context(connect_all(labelled, setup.line)), strict=True)
        connections = []
        for k, connection in sorted(lines.items()):
            connection.expect(programs[k].node, programs[k].design_hash)
            connection.reset()
            node = BoardNode(programs[k], connection)
            connections.append(BoardConnection(node, connection.url, k in absent))
        pacer = Pacer(system.period) if setup.realtime else None
        rig = _lock_step(design, [board.node for board in connections], pacer)
        # Short blocks keep the pauses for bookkeeping short, and progress lively on slow lines.
        yield Bench(rig, warnings, connections, pacer, block_ticks=4 if pacer else 64)


def open_ports(stack: ExitStack, system: System, setup: Setup) -> dict[int, Connection]:
    """Shake hands on the ports that the user named, and on no other."""
    names = [node.name for node in system.nodes]
    named = [(k, url) for k, url in enumerate(by_node(system, setup.ports, "port")) if url]
    urls = [url for _, url in named] + list(setup.search)
    if twice := [url for url in urls if urls.count(url) > 1]:
        raise InputError(f"The port {twice[0]} is given twice. Each node needs its own.")
    labels = [names[k] for k, _ in named] + ["(not yet known)"] * len(setup.search)
    opened = stack.enter_context(connect_all(list(zip(urls, labels, strict=True)), setup.line))
    lines = {k: connection for (k, _), connection in zip(named, opened, strict=False)}
    for connection in opened[len(named) :]:
        url, name = connection.url, connection.hello.node
        if name not in names:
            raise BoardError(
                f"The board on {url} is node {name}, which this spec does not have. Flash it as "
                f"one of {', '.join(names)}."
            )
        if (node := names.index(name)) in lines:
            raise BoardError(f"Both {lines[node].url} and {url} are node {name}. Flash one again.")
        connection.label = name
        lines[node] = connection
    for connection in opened:
        if connection.hello.numbers not in TARGET_NUMBERS:
            raise BoardError(
                f"The board on {connection.url} runs an unknown number format. Flash it again."
            )
    return lines


def _slow_lines(
    programs: Sequence[Program],
    boards: Sequence[Board],
    lines: Mapping[int, Connection],
    setup: Setup,
) -> list[str]:
    """A warning if the baud rate cannot carry the tick rate."""
    # A folder of the user's own is known only if --board names it.
    kinds = [
        board_named(line.hello.board) if boards[k].name in BOARDS else boards[k]
        for k, line in lines.items()
    ]
    sizes = [(each.request_usual, each.reply_size) for each in (Layout(programs[k]) for k in lines)]
    effect = "deadlines will be missed" if setup.realtime else "the run will be slower than life"
    return slow_line(kinds, sizes, setup.line.baud, 1 / programs[0].period, effect)
