"""duio build"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from duio.cli import options as o

if TYPE_CHECKING:
    from duio.workflows.build import BuiltNode


def build(
    spec: o.SpecFile,
    board: Annotated[
        str,
        Option(
            "--board",
            metavar="BOARD",
            help="stm32f4, microbit, arduino, uno, nano, micropython, virtual-m4f, virtual-m0, "
            "native, pio:ID for a board of PlatformIO, or the path of a board folder.",
        ),
    ],
    output: o.Folder,
    node: Annotated[
        list[str] | None, Option("--node", metavar="NODE", help="Only this one. May be repeated.")
    ] = None,
    numbers: o.Numbers = "float32",
    app: o.App = False,
    baud: o.Baud = 115200,
    compiler: o.Compiler = None,
    calibration: o.Calibration = False,
    force: o.Force = False,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Build each node's firmware, and show its use of flash and RAM."""
    from duio.cli import show
    from duio.workflows import build as workflow

    design = o.load(spec, sets, folder=output)
    with show.progress("Building"):
        built = workflow.build(
            design,
            output,
            board=board,
            nodes=node or (),
            numbers=numbers,
            baud=baud,
            compiler=compiler,
            calibration=calibration,
            force=force,
            app=app,
        )
    show.warn(*design.warnings)
    if as_json:
        nodes = [_entry(each) for each in built.nodes]
        show.as_json({"board": built.board, "design_hash": built.design_hash, "nodes": nodes})
        return
    if built.nodes[0].used:
        ram = "static RAM" if built.board.startswith("pio:") else "RAM with stack"
        headers = ["node", "flash, bytes", f"{ram}, bytes", f"ticks/s at {baud} baud"]
        show.table(headers, map(_row, built.nodes))
    show.application({each.name: each.application for each in built.nodes})
    show.say(f"Built design {built.design_hash} for {built.board}, in {numbers}:")
    for each in built.nodes:
        names = dict.fromkeys(path.relative_to(each.folder).parts[0] for path in each.files)
        show.say(f"  {each.folder}: {', '.join(names)}")


def _entry(node: "BuiltNode") -> dict[str, object]:
    return {
        "name": node.name,
        "folder": node.folder,
        "files": node.files,
        "flash_bytes": node.used and node.used.flash,
        "ram_bytes": node.used and node.used.ram,
        "flash_capacity": node.capacity and node.capacity.flash,
        "ram_capacity": node.capacity and node.capacity.ram,
        "line_rate": node.line_rate,
        "application": node.application and vars(node.application),
    }


def _row(node: "BuiltNode") -> list[object]:
    entry = _entry(node)
    sizes = [(entry[f"{kind}_bytes"], entry[f"{kind}_capacity"]) for kind in ("flash", "ram")]
    cells = [f"{used} of {whole}" if whole else used for used, whole in sizes]
    return [node.name, *cells, node.line_rate]
