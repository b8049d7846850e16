"""What a gain table holds, whatever the file format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from duio.output import MARK

TITLE = f"{MARK}: gain tables."


class Axis(NamedTuple):
    """The rows or the columns of a table."""

    names: tuple[str, ...]
    units: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix or, without columns, a vector, in the type that it is to be written in."""

    name: str
    equation: str
    values: NDArray[Any]
    rows: Axis
    columns: Axis | None = None

    def legend(self) -> dict[str, Any]:
        """All but the values."""
        legend = {"equation": self.equation, "rows": self.rows.names, "row_units": self.rows.units}
        if self.columns is None:
            return legend
        return legend | {"columns": self.columns.names, "column_units": self.columns.units}


class Scalar(NamedTuple):
    """A figure of the whole network."""

    name: str
    value: float
    unit: str
    meaning: str


@dataclass(frozen=True, eq=False)
class NodeTables:
    """One node's tables, and the step that uses them, as plain values."""

    name: str
    tables: tuple[Table, ...]
    signals: Mapping[str, Axis]
    links: list[dict[str, Any]]
    steps: list[dict[str, Any]]

    def equations(self) -> list[str]:
        """The step in the order that it runs, and then what is sent."""
        late = []
        for link in self.links:
            message = f"the message from {link['neighbour']}"
            for stride in link.get("strides", ()):
                when = f"while {message} is over {stride['ticks']} ticks late"
                late += [f"{when}: {step['equation']}" for step in stride["steps"]]
            late += [f"if {message} is late: {step['equation']}" for step in link["catch_up"]]
        sent = [step["equation"] for link in self.links for step in link["compose"]]
        return late + [step["equation"] for step in self.steps] + sent


@dataclass(frozen=True, eq=False)
class GainSet:
    """The contents of one file."""

    name: str
    scheme: str
    numbers: str
    design_hash: str
    network: tuple[str, ...]
    """Every node's name, whether its tables are here or not."""
    scalars: tuple[Scalar, ...]
    nodes: tuple[NodeTables, ...]

    def heading(self) -> dict[str, Any]:
        """All but the nodes."""
        return {
            "about": TITLE,
            "name": self.name,
            "scheme": self.scheme,
            "numbers": self.numbers,
            "design_hash": self.design_hash,
            "network": self.network,
        } | {scalar.name: scalar.value for scalar in self.scalars}
