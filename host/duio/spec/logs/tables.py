"""Channels from tables: a CSV file, a capture, the sheets of a workbook, or arrays by name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from duio.error_text import at, count, listed, shown
from duio.errors import InputError
from duio.spec.logs.arrays import Columns
from duio.spec.logs.channel import Channel
from duio.spec.logs.group import Group
from duio.spec.logs.monitor import captured
from duio.spec.logs.workbook import sheets_of
from duio.spec.readers.cells import is_number
from duio.spec.readers.limits import MAX_NODES, MAX_SERIES_BYTES
from duio.spec.readers.series import (
    Header,
    Layout,
    Series,
    find_column,
    header_of,
    holds_numbers,
    matches,
    series_of,
    split_unit,
)
from duio.spec.readers.text import spellings
from duio.spec.readers.text_table import Row, TextTable, open_table, rows_from, table_of

_SHARED = 0.1
"""The share of rows that may have another's time, and other values. The last then counts."""
_KEY = re.compile(r"(.*[_ ])?(id|vehicle|veh|car|unit|node|device|agent|robot|instance)", re.I)
_BLOCK_ROWS = 4096


def read_csv(path: Path, names: Sequence[str], layout: Layout) -> list[Group]:
    """Those of `names` that the file has."""
    other = partial(captured, headings=layout.headings)
    with at(path), open_table(path, MAX_SERIES_BYTES, other) as table:
        if table.left_out is not None:
            layout = replace(layout, headings=())
        return _groups(path, "", *_headed(table, layout), names)


def read_workbook(path: Path, names: Sequence[str], layout: Layout) -> list[Group]:
    """The same for each sheet that has a time."""
    with at(path), sheets_of(path) as sheets:
        return _several(path, ((title, table_of(rows)) for title, rows in sheets), names, layout)


def read_arrays(
    path: Path, tables: dict[str, Columns], names: Sequence[str], layout: Layout
) -> list[Group]:
    """The same for each set of arrays. A lone matrix takes its names from the layout."""

    def rows(columns: Columns) -> Iterator[Row]:
        yield 0, list(columns)
        for first in range(0, len(next(iter(columns.values()))), _BLOCK_ROWS):
            part = (own[first : first + _BLOCK_ROWS] for own in columns.values())
            texts = (map(str, (own * 1 if own.dtype == bool else own).tolist()) for own in part)
            yield from enumerate(map(list, zip(*texts, strict=True)), first + 1)

    with at(path):
        return _several(
            path, ((k, table_of(rows(own))) for k, own in tables.items()), names, layout
        )


def _several(
    path: Path, tables: Iterable[tuple[str, TextTable]], names: Sequence[str], layout: Layout
) -> list[Group]:
    groups, refusals = [], []
    for title, table in tables:
        place = (
            f"{'sheet ' * (path.suffix.lower() == '.xlsx')}{shown(title)}"
            if title
            else "its arrays"
        )
        try:
            table, header = _headed(table, layout)
        except InputError as error:
            refusals.append(f"{place}: {error}")
            continue
        with at(place):
            groups += _groups(path, title, _padded(table, len(header.headings)), header, names)
    if not groups:
        raise InputError(refusals[0] if refusals else "has no sheet.")
    return groups


def _padded(table: TextTable, size: int) -> TextTable:
    """A sheet leaves out the empty cells at a row's end, and may have notes beside the table."""
    head, rest = (
        ((number, (cells + [""] * size)[:size]) for number, cells in rows)
        for rows in (table.head, table.rest)
    )
    return replace(table, head=list(head), rest=rest)


def _headed(table: TextTable, layout: Layout) -> tuple[TextTable, Header]:
    """Of several logs, only some may have the time under the name that was given."""
    if layout.interval:
        return _timed(table, layout)
    rows = [(0, list(layout.headings)), *table.head, *table.comments]
    first = (layout.time or "").partition("+")[0]
    named = first.startswith("#") or any(
        matches(name, cells) for _, cells in rows for name in {first, layout.time or ""} if name
    )
    try:
        return table, header_of(table, layout if named else replace(layout, time=None))
    except InputError as error:
        if not str(error).startswith("has no column headed"):
            raise
        if layout.time:
            return table, header_of(table, layout)
        unnamed = [cells.index("") + 1 for _, cells in table.head[:1] if "" in cells[:-1]]
        how = f"'t=#{unnamed[0]}', as that column has no name" if unnamed else "t=NAME"
        raise InputError(
            f"{error} Or name the time with --column {how}; give [log] headings; or if the rows "
            "are evenly spaced, say how far apart with --set log.interval=SECONDS."
        ) from None


def _timed(table: TextTable, layout: Layout) -> tuple[TextTable, Header]:
    """With a first column that counts the rows, in place of any time that it has."""
    header = header_of(table, replace(layout, time="#1"))
    rows = enumerate(rows_from(table, header.start))
    step = layout.interval or 0.0
    timed = ((line, [f"{round(k * step * 1e9)} ns", *cells]) for k, (line, cells) in rows)
    first = header.headings[0] if header.headings[0] != "#1" else ""
    table = replace(table, head=list(islice(timed, len(table.head))), rest=timed)
    return table, Header(["#0", first, *header.headings[1:]], 0, header.start, Layout())


def _groups(
    path: Path, name: str, table: TextTable, header: Header, names: Sequence[str]
) -> list[Group]:
    """One for the table; or with log.split, one for each value of that column."""
    split = header.layout.split
    if not (split and matches(split, header.headings)):
        return [_group(path, name, table, header, names)]
    key, parts = find_column(split, header.headings), defaultdict[str, list[Row]](list)
    for line, cells in rows_from(table, header.start):
        parts["".join(cells[key : key + 1]).strip().removesuffix(".0")].append((line, cells))
        if len(parts) > 100 * MAX_NODES:
            raise InputError(f"log.split: {shown(split)} has thousands of values. Name another.")
    chosen = header.layout.only
    if chosen is not None and chosen not in parts:
        raise InputError(
            f"log.only: {shown(split)} has {listed(list(parts), 8)}, and no {shown(chosen)}."
        )
    return [
        replace(
            _group(path, value, replace(table, head=rows, rest=iter(())), header, names),
            continues=False,
        )
        for value, rows in parts.items()
        if chosen in (None, value)
    ]


def _group(path: Path, name: str, table: TextTable, header: Header, names: Sequence[str]) -> Group:
    headings = ["" if k == header.clock else text for k, text in enumerate(header.headings)]
    spelt = [spellings(text)[0] for text in headings]
    found: dict[str, Channel | str] = {}
    columns = {}
    for wanted in names:
        # A column that has one signal's very name is not also another's, in another letter case.
        bare = {k: split_unit(spelt[k])[0] for k in matches(wanted, headings)}
        fitting = [k for k, text in bare.items() if wanted in (text, spelt[k]) or text not in names]
        if len(fitting) > 1:
            found[wanted] = f"{len(fitting)} columns could be {shown(wanted)}. Rename all but one."
        elif fitting and not holds_numbers(table, header, fitting[0]):
            found[wanted] = f"column {shown(spelt[fitting[0]])}: holds text, not numbers."
        elif fitting:
            columns[wanted] = fitting[0]
    group = Group(path, name, list(filter(None, spelt)), found, continues=True)
    if not columns:
        return group
    chosen = sorted(set(columns.values()))
    _refuse_mixture(table, header, chosen)
    series = series_of(path, table, header, chosen, log=True)
    for wanted, k in columns.items():
        values = series.values_of(headings[k])
        found[wanted] = Channel.of(series.t, values, split_unit(spelt[k])[1])
    warnings = [*series.warnings, *_shared_times(series)]
    if lines := table.left_out:
        said = f"line {lines[0]}: {count(len(lines), 'line')} left out"
        warnings.append(f"{said}, with no row of numbers under the usual names.")
    return replace(group, warnings=warnings, unit_known=series.unit_known)


def _refuse_mixture(table: TextTable, header: Header, chosen: list[int]) -> None:
    """Where the first rows take turns in a column, and each turn has its own values of a signal."""
    size = len(header.headings)
    rows = [
        cells for line, cells in table.head[:200] if line >= header.start and len(cells) >= size
    ]
    rows = [cells for cells in rows if cells[chosen[0]].strip()]
    times = [tuple(cells[k] for k in header.times) for cells in rows]
    for k in sorted(set(range(size)) - {*header.times, *chosen}):
        keys, name = [cells[k].strip() for cells in rows], spellings(header.headings[k])[0]
        values = list(dict.fromkeys(keys))
        takes_turns = 2 * sum(a != b for a, b in pairwise(keys)) > len(keys) >= 2 * len(values)
        tells_apart = (
            len(set(times)) < 0.8 * len(times) <= 0.8 * len({*zip(times, keys, strict=True)})
        )
        is_key = _KEY.fullmatch(name) or (tells_apart and not all(map(is_number, values)))
        if takes_turns and (is_key or (tells_apart and len(values) ** 2 <= len(set(times)))):
            raise InputError(
                f"its rows take turns by the column {shown(name)} ({listed(values, 4)}). Choose "
                f'one with [log] split = "{name}" and only = "{values[0]}". Or give only split, '
                "and name each column as "
                f'in "{values[0]}:{spellings(header.headings[chosen[0]])[0]}".'
            )


def _shared_times(series: Series) -> list[str]:
    """A warning for the rows whose values a later row of the same time replaces."""
    replaced = np.zeros(len(series.t), bool)
    for column in series.values.T:
        rows = np.flatnonzero(~np.isnan(column))
        replaced[rows[:-1]] |= (np.diff(series.t[rows]) == 0) & (np.diff(column[rows]) != 0)
    if not (number := int(replaced.sum())):
        return []
    said = f"line {series.lines[replaced][0]}: {count(number, 'row')} with the time of the next"
    if number > max(_SHARED * len(replaced), 2):
        raise InputError(
            f"{said}, and other values. If a column tells vehicles apart, name it as log.split. If "
            "the time has two columns, write --column t=A+B. If it is too coarse, set log.interval."
        )
    return [f"{said}, and other values, left out."]
