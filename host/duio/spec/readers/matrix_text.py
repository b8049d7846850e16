"""A matrix from a text file, with or without a title, a header row and row labels."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from duio.error_text import shown
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.cells import NumberReader, is_number, starts_as_number
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MAX_SIZE
from duio.spec.readers.numeric import check_shape
from duio.spec.readers.text_table import Row, TextTable, open_table, ragged, rows_from, width


def read_text_matrix(path: Path, orders: Sequence[Sequence[str]]) -> Array:
    """The numbers. Labels that list one of `orders` in another order are refused."""
    with open_table(path, MAX_MATRIX_BYTES) as table:
        header, rows = _body(table)
    labels = _row_labels(header, rows)
    skip = min(_indent(cells) for _, cells in rows) + bool(labels)
    size = max(width(rows[0][1]), skip + 1)
    if size < len(header) <= len(rows[0][1]):
        size = len(header)
    check_shape((len(rows), size - skip))
    for names in (header[skip - size :], labels):
        check_order(names, orders)
    numbers, values = NumberReader(table.delimiter), []
    columns = [str(k + 1) for k in range(skip, size)]
    for line, cells in rows:
        if not width(cells) <= size <= len(cells):
            raise ragged(line, width(cells), size, table.delimiter)
        values.append(numbers.row(cells[skip:size], line, columns))
        if np.isnan(values[-1]).any():
            column = columns[np.isnan(values[-1]).argmax()]
            raise InputError(f"line {line}, column {column}: is empty or NaN. Put a number there.")
    numbers.finish()
    _check_unambiguous(header, rows, table.delimiter)
    return np.array(values)


def _body(table: TextTable) -> tuple[list[str], list[Row]]:
    """The cells of the row above the numbers, and the rows from the first number on."""
    header: list[str] = []
    for line, cells in table.head:
        if not _is_preamble(cells, table.head[-1][1]):
            rows = []
            for row in rows_from(table, line):
                rows.append(row)
                if max(len(rows), width(row[1])) > MAX_SIZE + 1:
                    raise InputError(f"has over the limit of {MAX_SIZE} rows or columns.")
            return header, rows
        header = cells[: width(cells)]
    raise InputError("holds no rows of numbers. Save the matrix with one row on each line.")


def _indent(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(cells) if cell.strip()), 0)


def _is_preamble(cells: list[str], last: list[str]) -> bool:
    """Tell a title or header from a row of the matrix, which a slip must not make us skip."""
    if not any(map(starts_as_number, cells)):
        return True
    if _indent(cells) == _indent(last) + 1 and _counts(cells[_indent(cells) : width(cells)]):
        return last[_indent(last)].isdecimal() or not is_number(last[_indent(last)])
    return width(cells) < width(last) and not is_number(cells[_indent(cells)])


def _counts(cells: Sequence[str]) -> bool:
    """Tell whether the cells count up from 0 or 1, as a data frame's index does."""
    return any(list(cells) == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _row_labels(header: list[str], rows: list[Row]) -> list[str]:
    """The first column, if it holds names, or counts the rows below an empty corner."""
    indent = min(_indent(cells) for _, cells in rows)
    first = [cells[indent].strip() if indent < len(cells) else "" for _, cells in rows]
    corner = len(header) == width(rows[0][1]) and _indent(header) == indent + 1
    if corner and _counts(first):
        return first
    if corner and any(map(starts_as_number, header)) and all(map(is_number, first)):
        raise InputError("the first cell is empty. Put a number there, or remove the header row.")
    named = all(cell and not starts_as_number(cell) for cell in first)
    # In a lone row, a first cell such as 'O' is as likely a slip as a name.
    return first if named and (len(rows) > 1 or header) else []


def check_order(labels: list[str], orders: Sequence[Sequence[str]]) -> None:
    """Refuse labels that list one of `orders` in another order."""
    given = [label.casefold() for label in labels]
    expected = [[name.casefold() for name in names] for names in orders]
    for names, folded in zip(orders, expected, strict=True):
        if given not in expected and sorted(given) == sorted(folded):
            raise InputError(
                f"is labelled {shown(labels)}, but the spec's order is {shown(list(names))}. "
                "Put both in the same order."
            )


def _check_unambiguous(header: list[str], rows: list[Row], delimiter: str) -> None:
    """Refuse what reads as a matrix, but was probably meant as another one."""
    (line, first), *others = rows
    floats = all("." in cell or "," in cell for _, cells in others for cell in cells)
    if not header and len(first) > 2 and others and floats and first[0] == "0" and _counts(first):
        raise InputError(
            f"line {line} could be a row or the numbers of the columns. Remove it, or write its "
            "values as 0.0, 1.0 and so on."
        )
    for line, cells in rows if delimiter == "," else ():
        for before, cell in pairwise(cells):
            whole = re.fullmatch(r"-?\d+", before)
            if whole and re.fullmatch(r"0\d+", cell):
                raise InputError(
                    f"line {line}: in '{before},{cell}' the comma could be part of a number or "
                    "separate two. Use decimal points, and no thousands separator."
                )
