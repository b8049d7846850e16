"""duio demo"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from duio.cli import options as o


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder for its files.")] = Path(
        "duio-demo"
    ),
    board: o.Boards = None,
    numbers: o.NodeNumbers = None,
    as_json: o.AsJson = False,
) -> None:
    """Run the paper's platoon on four emulated boards."""
    from duio.cli import explain, show
    from duio.workflows.demo import Demo

    example = Demo(output)
    if not as_json:
        show.say("Four vehicles each measure their own position and speed, and know their own")
        show.say("input only. Each must estimate the whole platoon.\n")
        explain.nodes_and_gains(example.design)
    with show.progress("Building the firmware and running four boards") as advance:
        result = example.run(
            o.per_node(board, "--board"), o.per_node(numbers, "--numbers"), advance
        )
    if as_json:
        show.as_json(result.to_dict() | {"plot": example.plot, "report": example.report})
    else:
        show.verdict(result)
        show.say(f"Plot of the estimation errors: {example.plot}")
        show.say(f"Report: {example.report}")
        show.say("Next: `duio init` writes a spec for your own plant.")
    if not result.passed:
        raise Exit(1)
