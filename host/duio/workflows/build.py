"""Build each node's firmware for a board, into a folder of its own."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from duio.boards import (
    Board,
    Firmware,
    LineOptions,
    build_image,
    find_board,
    image_sources,
    platformio,
)
from duio.boards.arduino import receive_buffer, sketchbook
from duio.boards.binary import Memory, as_bin, as_hex, capacity, is_ours, usage
from duio.boards.compiler import LINKER_SCRIPT
from duio.boards.line_options import DEFAULT_BAUD
from duio.boards.protocol import step_line_seconds
from duio.emit.bus_load import bus_load
from duio.emit.languages import firmware_of, prefix_of
from duio.errors import BoardError, InputError
from duio.output import check_room, write_folder
from duio.profiling.application import application_costs
from duio.profiling.figures import ApplicationCosts
from duio.saved.programs import deployable
from duio.synthesis.design import Design
from duio.workflows.design import PathName, Source, design as get_design
from duio_codegen.ecu.application import AppLayout
from duio_codegen.exchange import Layout
from duio_codegen.program import Program
from duio_codegen.text import folders

Files = dict[str, str | bytes]


@dataclass(frozen=True)
class BuiltNode:
    """One node's firmware."""

    name: str
    folder: Path
    files: tuple[Path, ...]
    used: Memory | None
    """Observer, server and port together. None for a host program or MicroPython.

    From PlatformIO, RAM is without the stack.
    """
    capacity: Memory | None
    line_rate: float | None
    """The ticks a second that its UART carries, if it has one."""
    application: ApplicationCosts | None = None


@dataclass(frozen=True)
class Built:
    """What `build` wrote."""

    board: str
    design_hash: str
    nodes: tuple[BuiltNode, ...]


@dataclass(frozen=True)
class Job:
    """One node's code, ready to be built for a board."""

    program: Program
    firmware: Firmware
    prefix: str
    stem: str
    """The node's name where that is safe on every file system."""
    layout: Layout


def jobs_for(
    design: Design,
    board: Board,
    nodes: Sequence[str],
    numbers: str,
    calibration: bool,
    force: bool,
    app: bool = False,
) -> list[Job]:
    """The named nodes in the spec's order, or all if none is named."""
    names = [node.name for node in design.system.nodes]
    if unknown := [name for name in nodes if name not in names]:
        raise InputError(f"There is no node {unknown[0]!r}. The nodes are {', '.join(names)}.")
    if calibration and board.lang != "c":
        raise InputError("A calibration table is offered in C only.")
    programs, system = deployable(design, numbers, calibration, force), design.system
    can = bus_load(design).can if app else None
    return [
        Job(
            program,
            firmware_of(system, program, board.lang, can),
            prefix_of(system, program),
            stem,
            AppLayout(program, can) if can else Layout(program),
        )
        for program, stem in zip(programs, folders(names), strict=True)
        if program.node in (nodes or names)
    ]


def build(
    source: Source,
    folder: PathName,
    *,
    board: PathName,
    nodes: Sequence[str] = (),
    numbers: str = "float32",
    baud: int = DEFAULT_BAUD,
    compiler: str | None = None,
    calibration: bool = False,
    force: bool = False,
    app: bool = False,
) -> Built:
    """Build each node's firmware for a board, the same bytes every time.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        folder: It gets a folder for each node.
        board: A board's name, pio:ID, or the path of a board folder.
        nodes: The nodes to build; by default all.
        numbers: "float32" or "fixed32".
        baud: The baud rate of the board's UART.
        compiler: Your own C compiler, with any flags, in place of ziglang.
        calibration: Keep the gains in a table that a calibration tool can change.
        force: Go ahead even if the design is unstable.
        app: Build the images for `hil` with `app`, which hold the application.

    Returns:
        Each image, with its use of flash and RAM, and what the application that ships costs.

    Raises:
        DesignError: A node does not fit, or the design is unstable. Nothing is written then.

    Examples:
        >>> built = duio.build("spec.toml", "images", board="stm32f4", nodes=["car1"])
    """
    kind, line, root = find_board(board), LineOptions(baud, compiler=compiler), Path(folder)
    check_room(root / kind.name)
    design = get_design(source)
    jobs, can = (
        jobs_for(design, kind, nodes, numbers, calibration, force, app),
        bus_load(design).can,
    )
    if kind.platformio:
        return _build_projects(kind, jobs, root, baud)
    texts = [_sources(kind, job, baud) for job in jobs]
    try:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            images = list(
                pool.map(lambda job: build_image(kind, job.firmware, line.compiler, baud), jobs)
            )
            costs = partial(application_costs, design.system, kind, can=can, compiler=compiler)
            shipped = list(pool.map(costs, (job.program for job in jobs)))
    except BoardError as error:
        if kind.avr:
            _write(root, jobs, texts)
            error.add_note(f"The sketches are in {root}, for the Arduino IDE or PlatformIO.")
        raise
    files, built = [], []
    for job, text, image, application in zip(jobs, texts, images, shipped, strict=True):
        sources = image_sources(kind, job.firmware, baud)
        bare = kind.avr is not None or LINKER_SCRIPT in sources
        files.append((_binaries(job.stem, image, bare) if kind.lang == "c" else {}) | text)
        built.append(
            BuiltNode(
                job.program.node,
                root / job.stem,
                tuple(root / job.stem / name for name in files[-1]),
                usage(kind, image) if bare else None,
                capacity(kind, sources),
                None if kind.bauds is None else _line_rate(job.layout, baud),
                application,
            )
        )
    _write(root, jobs, files)
    for node, image in zip(built, images, strict=True):
        if kind.lang == "c" and node.used is None:
            node.files[0].chmod(image.stat().st_mode)
    return Built(kind.name, jobs[0].program.design_hash, tuple(built))


def projects_for(
    board: Board, jobs: Sequence[Job], baud: int, usb: str | None = None
) -> list[dict[str, str]]:
    """Each node's PlatformIO project. `usb` is the vendor:product of the board's port."""
    assert board.platformio
    sources = [image_sources(board, job.firmware, baud) for job in jobs]
    platform = platformio.find_platform(board.platformio)
    return [
        platformio.project(board, platform, files, job.prefix, job.firmware.request_max, usb)
        for job, files in zip(jobs, sources, strict=True)
    ]


def _build_projects(board: Board, jobs: Sequence[Job], root: Path, baud: int) -> Built:
    projects, built = projects_for(board, jobs, baud), []
    _write(root, jobs, projects)
    for job, project in zip(jobs, projects, strict=True):
        name, folder = job.program.node, root / job.stem
        try:
            images, used, room = platformio.compile_project(folder, name)
        except BoardError as error:
            error.add_note(f"The PlatformIO projects are in {root}.")
            if "\nplatform = " not in project["platformio.ini"]:
                error.add_note("They lack the platform. For that, give --board pio:PLATFORM/ID.")
            raise
        files = (*images, *(folder / file for file in project))
        built.append(BuiltNode(name, folder, files, used, room, _line_rate(job.layout, baud)))
    return Built(board.name, jobs[0].program.design_hash, tuple(built))


def _sources(board: Board, job: Job, baud: int) -> Files:
    """The sources that the user needs: those that another tool takes further."""
    sources = image_sources(board, job.firmware, baud)
    if board.avr:
        flags = [receive_buffer(job.firmware.request_max, board.avr.ram)]
        return dict(sketchbook(sources, job.prefix, "atmelavr", board.avr.platformio, flags))
    return dict(sources) if board.lang == "micropython" else {}


def _binaries(stem: str, image: Path, bare: bool) -> Files:
    files: Files = {stem + image.suffix: image.read_bytes()}
    return files | {f"{stem}.hex": as_hex(image), f"{stem}.bin": as_bin(image)} if bare else files


def _line_rate(layout: Layout, baud: int) -> float:
    return 1 / step_line_seconds(layout.request_usual, layout.reply_size, baud)


def _write(root: Path, jobs: Sequence[Job], files: Sequence[Mapping[str, str | bytes]]) -> None:
    every = {
        f"{job.stem}/{name}": content
        for job, own in zip(jobs, files, strict=True)
        for name, content in own.items()
    }
    write_folder(root, every, is_ours)
