"""The table of predicted deviations, for the terminal and for notebooks."""

from collections.abc import Sequence

from duio.synthesis.design import Design


def deviation_table(
    design: Design, nodes: Sequence[int], absent: str
) -> tuple[list[str], list[list[str]]]:
    """Heads, and a row for each estimate: at each node, its deviation and the ratio to its floor.

    `absent` stands where a node has no such estimate.
    """
    plant, columns = design.system.plant, [design.estimates(node) for node in nodes]

    def cell(pair: tuple[float, float] | None) -> str:
        return f"{pair[0]:.3g} ({pair[0] / pair[1]:.3g})" if pair else absent

    rows = [
        [name, plant.units.get(name, ""), *(cell(column.get(name)) for column in columns)]
        for name in plant.states + plant.inputs
        if any(name in column for column in columns)
    ]
    return ["estimate", "unit", *(design.system.nodes[node].name for node in nodes)], rows
