"""Set up the nodes of a run: on the host, on emulated boards, or on the user's ports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

from duio.boards import BOARDS, Board, Connection, LineOptions, connect_all, emulate, find_board
from duio.boards.building import build_library, provenance_of
from duio.boards.rates import run_time, slow_line
from duio.boards.table import board_named
from duio.emit.bus import can_table, route_name
from duio.emit.bus_load import bus_load
from duio.emit.languages import firmware_of
from duio.errors import BoardError, InputError
from duio.model import System
from duio.saved.programs import TARGET_NUMBERS, check_numbers, instability, programs_in
from duio.sim.bench import Bench, BoardConnection
from duio.sim.can_bus import CanBus
from duio.sim.compiled import CompiledRig
from duio.sim.data import World
from duio.sim.nodes import BoardNode, InterpretedNode, Node
from duio.sim.own_clocks import OwnClocks
from duio.sim.pacing import Pacer
from duio.sim.rig import LockStep
from duio.synthesis.design import Design
from duio.synthesis.sampled.error_map import late_radius
from duio.workflows.generate import staleness
from duio_codegen.c import network_files
from duio_codegen.ecu.application import Application, application_hash
from duio_codegen.ecu.frames import CanMap
from duio_codegen.exchange import Layout, Reference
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
    app: bool = False
    """The boards run the application, on a modelled bus."""
    tell: Callable[[str], None] | None = None
    """Told how long a run on ports will take."""

    @property
    def options(self) -> tuple[str, ...]:
        """The arguments for all but each node's board, number format and port."""
        flags = {"--app": self.app, "--calibration": self.calibrated}
        changed = {k: v for k, v in vars(self.line).items() if v != getattr(LineOptions, k)}
        pairs = (text for key, value in changed.items() for text in (f"--{key}", str(value)))
        return (*compress(flags, flags.values()), *pairs)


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

    def warnings(self, app: bool = False) -> list[str]:
        design = self._design
        warnings = [instability(design, programs) for programs in self._programs.values()]
        if app:
            warnings.append(staleness(design.programs[0]))
        elif design.spec.faults.clocks:
            warnings.append(
                "faults.clock is left out: only duio hil --app gives each node a clock."
            )
        delay = design.spec.faults.longest_delay
        if delay > design.system.network.max_delay:
            warnings.append(
                f"Messages come up to {delay:g} s late, and nodes drop those beyond "
                f"network.max_delay = {design.system.network.max_delay:g} s as stale."
            )
        if design.spec.faults.reboots and not app and not design.programs[0].supervision.guard:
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


def _seed(design: Design) -> int:
    return design.spec.scenario.seed if design.spec.scenario else 0


def _lock_step(design: Design, nodes: Sequence[Node], pacer: Pacer | None = None) -> LockStep:
    return LockStep(design.sampling, nodes, design.spec.faults, _seed(design), pacer)


def own_clocks(design: Design, nodes: Sequence[Node], pacer: Pacer | None = None) -> OwnClocks:
    """The rig for nodes that run the application."""
    table, can, seed = can_table(design.spec), bus_load(design).can, _seed(design)
    names = [route_name(route, design.programs) for route in can.routes]
    bus = CanBus(can, names, design.sampling.message_period, seed)
    return OwnClocks(design.sampling, nodes, bus, table.confirm, design.spec.faults, seed, pacer)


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
def board_bench(design: Design, setup: Setup, ticks: int = 0) -> Iterator[Bench]:
    """Every node on a board: the one on its port, or else an emulated one."""
    system, formats = design.system, _Formats(design, setup.calibrated)
    chosen = by_node(system, setup.board, "board")
    boards = [find_board(name or DEFAULT_BOARD) for name in chosen]
    numbers = by_node(system, setup.numbers, "number format")
    for form in filter(None, numbers):
        check_numbers(form, TARGET_NUMBERS)
    can = bus_load(design).can if setup.app else None
    with ExitStack() as stack:
        lines = open_ports(stack, system, setup)
        programs = [
            formats.program(k, form or (lines[k].hello.numbers if k in lines else "float32"))
            for k, form in enumerate(numbers)
        ]
        if can and len({program.numbers for program in programs}) > 1:
            raise InputError("Nodes on one bus need one number format. Give one --numbers for all.")
        references = [Application(p, can) if can else Reference(p) for p in programs]
        for k, connection in lines.items():
            _expect(connection, programs[k], can)
        layouts = [references[k].layout for k in lines]
        warnings = formats.warnings(setup.app)
        warnings += _slow_lines(design, layouts, boards, lines, setup, ticks)
        absent = [k for k in range(len(programs)) if k not in lines]
        images = [
            (boards[k], firmware_of(system, programs[k], boards[k].lang, can)) for k in absent
        ]
        ports = stack.enter_context(emulate(images, setup.line)) if absent else []
        labelled = [(port, programs[k].node) for k, port in zip(absent, ports, strict=True)]
        lines |= zip(absent, stack.enter_context(connect_all(labelled, setup.line)), strict=True)
        built = {k: provenance_of(*own, setup.line) for k, own in zip(absent, images, strict=True)}
        connections = []
        for k, connection in sorted(lines.items()):
            _expect(connection, programs[k], can)
            connection.reset()
            node = BoardNode(programs[k], connection, references[k])
            image = built[k].sha256 if k in built else None
            option = str(chosen[k] or DEFAULT_BOARD) if chosen[k] or k in absent else None
            connections.append(BoardConnection(node, connection.url, k in absent, image, option))
        pacer = Pacer(system.period) if setup.realtime else None
        rig = (own_clocks if can else _lock_step)(design, [own.node for own in connections], pacer)
        yield Bench(
            rig,
            warnings,
            connections,
            pacer,
            # Short blocks keep the pauses for bookkeeping short, and progress lively on slow lines.
            block_ticks=4 if pacer else 64,
            bus=partial(rig.bus.result, bus_load(design).remedy())
            if isinstance(rig, OwnClocks)
            else None,
            options=setup.options,
            compilers=tuple(dict.fromkeys(own.compiler for own in built.values() if own.compiler)),
        )


def _expect(connection: Connection, program: Program, can: CanMap | None) -> None:
    if can is None:
        connection.expect(program.node, program.design_hash)
    else:
        connection.expect(program.node, application_hash(program, can), ", with --app")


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
    design: Design,
    layouts: Sequence[Layout],
    boards: Sequence[Board],
    lines: Mapping[int, Connection],
    setup: Setup,
    ticks: int,
) -> list[str]:
    """How long the run will take, and a warning if the baud rate cannot carry the tick rate."""
    # A folder of the user's own is known only if --board names it.
    kinds = [
        board_named(line.hello.board) if boards[k].name in BOARDS else boards[k]
        for k, line in lines.items()
    ]
    sizes, baud = [(each.request_usual, each.reply_size) for each in layouts], setup.line.baud
    effect = "deadlines will be missed" if setup.realtime else "the run will be slower than life"
    if sizes and ticks and setup.tell:
        # Boards that step at different times take turns.
        together = not (setup.app and design.spec.faults.clocks)
        least = design.system.period * setup.realtime
        setup.tell(run_time(sizes, baud, ticks, together, least))
    return slow_line(kinds, sizes, baud, 1 / design.system.period, effect)
