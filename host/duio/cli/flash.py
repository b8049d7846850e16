"""duio flash"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from duio.cli import options as o


def flash(
    spec: o.SpecFile,
    node: Annotated[
        str, Option("--node", metavar="NODE", help="The node that the board is to be.")
    ],
    board: Annotated[
        str,
        Option(
            "--board",
            metavar="BOARD",
            help="stm32f4, microbit, arduino, uno, nano, "
            "micropython, pio:ID, or the path of a board folder.",
        ),
    ],
    port: Annotated[
        str | None, Option(metavar="URL", help="The board's serial port or pyserial URL.")
    ] = None,
    serial: Annotated[
        str | None,
        Option(
            "--serial",
            "--probe",
            metavar="NUMBER",
            help="The USB serial number of the probe or board, as duio doctor lists it.",
        ),
    ] = None,
    flasher: Annotated[
        str | None,
        Option(
            metavar="TOOL",
            help="openocd, pyocd, gdb, avrdude, platformio, drive or mpremote. By default the "
            "board's first that is installed.",
        ),
    ] = None,
    gdb: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Flash through this GDB server.")
    ] = None,
    drive: Annotated[
        Path | None, Option(metavar="DIR", help="Flash by copying to the board's mounted drive.")
    ] = None,
    target: Annotated[
        str | None, Option(metavar="CHIP", help="Flash with pyOCD, which is to assume this chip.")
    ] = None,
    standalone: Annotated[
        bool,
        Option(
            "--standalone",
            help="For micropython: the application that runs with no host, not the HIL server.",
        ),
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Build the image and show the steps. Touch no board.")
    ] = False,
    numbers: o.Numbers = "float32",
    app: o.App = False,
    baud: o.Baud = 115200,
    timeout: o.Timeout = 10.0,
    compiler: o.Compiler = None,
    calibration: o.Calibration = False,
    force: o.Force = False,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Program a board with one node, and confirm what runs on it.

    Where several boards could be meant, name one by --port or --serial.
    """
    from duio.boards import LineOptions
    from duio.cli import show
    from duio.workflows import flash as workflow

    design = o.load(spec, sets)
    show.warn(*design.warnings)
    with show.progress("Flashing"):
        done = workflow.flash(
            design,
            node,
            board=board,
            port=port,
            serial=serial,
            flasher=flasher,
            gdb=gdb,
            drive=drive,
            target=target,
            numbers=numbers,
            line=LineOptions(baud, timeout, compiler),
            calibration=calibration,
            force=force,
            dry_run=dry_run,
            warn=show.warn,
            standalone=standalone,
            app=app,
        )
    what = f"node {node}, design {done.design_hash}"
    if as_json:
        show.as_json(asdict(done) | {"dry_run": dry_run})
    elif dry_run:
        show.say(f"To flash {what}, duio would:")
        handshake = [f"shake hands on {done.port}"] if done.port and not standalone else []
        for step in [*done.steps, *handshake]:
            show.say(f"  {step}")
    else:
        show.say(f"Flashed {what}, with {done.flasher}.")
        if hello := done.hello:
            show.say(f"The {hello.board} on {done.port} confirms both, and runs {hello.numbers}.")
        elif standalone:
            show.say(f"The board on {done.port} confirms both, and runs by itself.")
