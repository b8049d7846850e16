"""What a notebook shows of a design, a result and a sweep."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from duio.error_text import count
from duio.reports import canvas
from duio.reports.deviations import deviation_table
from duio.sim.verdict import Result
from duio.synthesis.design import Design
from duio_codegen.rendering import environment

_ROWS, _COLUMNS = 40, 8


class Table(NamedTuple):
    """Cells are text. A table without heads is a list of facts."""

    caption: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]


def view(title: str, tables: Iterable[Table], warnings: Sequence[str] = ()) -> str:
    """HTML in which every text is escaped. Long tables are cut."""
    template = environment("duio.reports", html=True).get_template("view.html.j2")
    return template.render(title=title, tables=tables, warnings=warnings, most=_ROWS)


def design_view(design: Design) -> str:
    """Its size, stability and gains, and each estimate's predicted deviation."""
    system, plant = design.system, design.system.plant
    sizes = {"node": system.nodes, "state": plant.states, "input": plant.inputs}
    facts = {
        "scheme": system.settings.scheme + f", as {design.reason}" * bool(design.reason),
        "period": f"{system.period:g} s, with messages every {design.sampling.message_period:g} s",
        "size": ", ".join(count(len(own), noun) for noun, own in sizes.items()),
        "stable": f"{'yes' if design.stable else 'no'}: spectral radius {design.radius:.4g}",
        "settling time": f"{design.settling_time:.3g} s",
    }
    if paper := design.paper:
        gains = paper.gains
        facts["chi"] = f"{gains.chi:.4g}, which must exceed {gains.chi_min:.4g}"
        facts["gamma"] = f"{gains.gamma:.4g}, which must exceed {gains.gamma_min:.4g}"
        facts["kappa"] = f"{paper.kappa:g}"
    heads, rows = deviation_table(design, canvas.spread(len(system.nodes), _COLUMNS), absent="")
    caption = "Predicted standard deviation, and its ratio to the floor"
    tables = [Table("", (), list(facts.items())), Table(caption, heads, rows)]
    if rows and system.statistics:
        assumed = [[sentence] for sentence in system.statistics.assumed]
        tables.append(Table("That assumes, as [design] does not say", (), assumed))
    return view(f"Design of {system.name}", tables, design.warnings)


def result_view(result: Result) -> str:
    """Each part of the verdict, and each node."""
    parts = [(part.word, part.name, part.reason) for part in result.parts]
    nodes = [
        [
            node.name,
            node.board,
            node.numbers,
            "" if node.settled_error is None else f"{node.settled_error:.3g}",
            f"{node.valid_share:.1%}",
            str(sum(node.dropped.values())),
        ]
        for node in result.nodes
    ]
    heads = ["node", "board", "numbers", "settled error", "valid", "dropped packets"]
    title = f"{result.command} of {result.design.system.name}: {result.word}"
    return view(title, [Table("", (), parts), Table("", heads, nodes)], result.warnings)
