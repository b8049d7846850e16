"""Gain tables in each file format. The same tables always give the same bytes."""

import csv
import io
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from duio.emit.gain_tables.tables import TITLE, Axis, GainSet, NodeTables, Table
from duio.output import cell
from duio.saved.jsontext import json_text
from duio_codegen.rendering import environment
from duio_codegen.text import comment, distinct, prefixes

_MAT_TEXT_BYTES = 116
_CSV_HEADER = ("node", "table", "row", "column", "value", "row_unit", "column_unit", "equation")


def _render(template: str, file: BinaryIO, **context: Any) -> None:
    templates = environment("duio.emit.gain_tables")
    templates.filters.update(lines=_lines, spelt=_spelt, literal=ascii, c_item=_c_item)
    templates.get_template(template).stream(context, title=TITLE).dump(file, "ascii")


def _lines(text: str) -> list[str]:
    return textwrap.wrap(comment(text), 92, subsequent_indent="    ", break_on_hyphens=False)


def _spelt(axis: Axis) -> str:
    pairs = zip(axis.names, axis.units, strict=True)
    return ", ".join(f"{name} [{unit}]" if unit else name for name, unit in pairs) or "none"


def _c_item(value: np.generic) -> str:
    """The shortest literal that has the value's bits and type."""
    if isinstance(value, np.float32):
        return f"{float(np.format_float_scientific(value))!r}f"
    return repr(value.item()) + "u" * isinstance(value, np.unsignedinteger)


def write_c(gain_set: GainSet, file: BinaryIO) -> None:
    """A header of constant arrays, for C99 and C++."""
    stem = prefixes(gain_set.name, ["x"])[0].removesuffix("_x")
    tables = [(node, table) for node in gain_set.nodes for table in node.tables]
    prefix = dict(zip(gain_set.network, prefixes(gain_set.name, gain_set.network), strict=True))
    names = distinct(f"{prefix[node.name]}_{table.name}" for node, table in tables)
    symbols = dict(zip((table for _, table in tables), names, strict=True))
    real = np.float32 if gain_set.numbers == "float32" else np.float64
    _render(
        "gains.h.j2", file, gain_set=gain_set, p=stem, prefix=prefix, symbols=symbols, real=real
    )


def write_python(gain_set: GainSet, file: BinaryIO) -> None:
    """A module of lists that imports nothing."""
    _render("gains.py.j2", file, gain_set=gain_set)


def write_json(gain_set: GainSet, file: BinaryIO) -> None:
    """The tables, and the step as data."""
    nodes = [
        {"name": node.name}
        | {table.name: table.values.tolist() for table in node.tables}
        | {
            "legend": {table.name: table.legend() for table in node.tables},
            "signals": {name: axis._asdict() for name, axis in node.signals.items()},
            "links": node.links,
            "steps": node.steps,
        }
        for node in gain_set.nodes
    ]
    file.write(json_text(gain_set.heading() | {"nodes": nodes}).encode())


def write_csv(gain_set: GainSet, file: BinaryIO) -> None:
    """A line for each value."""
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_CSV_HEADER)
    about = f" {TITLE} Design {gain_set.design_hash}, {gain_set.scheme}, {gain_set.numbers}."
    for k, (name, value, unit, meaning) in enumerate(gain_set.scalars):
        writer.writerow(("", name, "", "", value, unit, "", meaning + about * (k == 0)))
    for node in gain_set.nodes:
        for table in node.tables:
            writer.writerows(_csv_rows(cell(node.name), table))
    text.detach()


def _csv_rows(node: str, table: Table) -> Iterator[tuple[object, ...]]:
    rows, columns = (
        [(cell(name), cell(unit)) for name, unit in zip(*axis, strict=True)]
        for axis in (table.rows, table.columns or Axis(("",), ("",)))
    )
    values, equation = table.values.reshape(len(rows), len(columns)).tolist(), table.equation
    for (row, row_unit), line in zip(rows, values, strict=True):
        for (column, column_unit), value in zip(columns, line, strict=True):
            yield node, table.name, row, column, value, row_unit, column_unit, equation
            equation = ""


def write_mat(gain_set: GainSet, file: BinaryIO) -> None:
    """A MAT file of version 5, with a struct for each node in a cell array."""
    from scipy.io import savemat

    nodes = _cells([_mat_node(node) for node in gain_set.nodes])
    variables = gain_set.heading() | {"network": _cells(list(gain_set.network)), "nodes": nodes}
    savemat(file, variables, long_field_names=True, oned_as="column")
    # The file opens with free text, in which SciPy puts the time.
    file.seek(0)
    file.write(f"MATLAB 5.0 MAT-file. {TITLE}".encode().ljust(_MAT_TEXT_BYTES))


def _mat_node(node: NodeTables) -> dict[str, Any]:
    legend = {
        table.name: {
            key: item if isinstance(item, str) else _cells(list(item))
            for key, item in table.legend().items()
        }
        for table in node.tables
    }
    tables = {table.name: table.values for table in node.tables}
    return {"name": node.name, **tables, "legend": legend, "equations": _cells(node.equations())}


def _cells(items: list[Any]) -> NDArray[np.object_]:
    cells = np.empty((len(items), 1), object)
    cells[:, 0] = items
    return cells


WRITERS: Mapping[str, Callable[[GainSet, BinaryIO], None]] = {
    "c": write_c,
    "python": write_python,
    "json": write_json,
    "csv": write_csv,
    "mat": write_mat,
}
