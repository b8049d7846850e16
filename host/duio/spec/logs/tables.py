"""Channels from a CSV file, or from the sheets of an XLSX workbook."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from duio.error_text import at, shown
from duio.errors import InputError
from duio.spec.logs.channel import Channel
from duio.spec.logs.group import Group
from duio.spec.readers.limits import MAX_SERIES_BYTES, MB
from duio.spec.readers.series import (
    Header,
    Layout,
    header_of,
    holds_numbers,
    matches,
    series_of,
    split_unit,
)
from duio.spec.readers.text import spellings
from duio.spec.readers.text_table import Row, TextTable, open_table, table_of


def read_csv(path: Path, names: Sequence[str], layout: Layout) -> list[Group]:
    """Those of `names` that the file has."""
    with at(path), open_table(path, MAX_SERIES_BYTES) as table:
        return [_group(path, "", table, _header(table, layout), names)]


def read_workbook(path: Path, names: Sequence[str], layout: Layout) -> list[Group]:
    """The same for each sheet that has a time. A formula gives its saved value."""
    import openpyxl

    groups, refusals = [], []
    with at(path), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_SERIES_BYTES:
                raise InputError(f"unpacks to over {MAX_SERIES_BYTES // MB} MB. Split it.")
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs write wrong ones.
                table = table_of(_rows(sheet))
                try:
                    header = _header(table, layout)
                except InputError as error:
                    refusals.append(f"sheet {shown(sheet.title)}: {error}")
                    continue
                with at(f"sheet {shown(sheet.title)}"):
                    padded = _padded(table, len(header.headings))
                    groups.append(_group(path, sheet.title, padded, header, names))
        except InputError:
            raise
        except Exception as error:  # openpyxl raises whatever its parsing ran into
            raise InputError(f"is no XLSX workbook, or is damaged ({shown(str(error))}).") from None
        if not groups:
            raise InputError(refusals[0] if refusals else "has no sheet.")
    return groups


def _rows(sheet: Any) -> Iterator[Row]:
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cells := list(map(_text, values))):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).strip()


def _padded(table: TextTable, size: int) -> TextTable:
    """A sheet leaves out the empty cells at a row's end, and may have notes beside the table."""
    head, rest = (
        ((number, (cells + [""] * size)[:size]) for number, cells in rows)
        for rows in (table.head, table.rest)
    )
    return replace(table, head=list(head), rest=rest)


def _header(table: TextTable, layout: Layout) -> Header:
    """Of several logs, only some may have the time under the name that was given."""
    rows = [(0, list(layout.headings)), *table.head, *table.comments]
    named = layout.time is not None and any(matches(layout.time, cells) for _, cells in rows)
    try:
        return header_of(table, layout if named else replace(layout, time=None))
    except InputError as error:
        if not str(error).startswith("has no column headed"):
            raise
        if layout.time:
            return header_of(table, layout)
        raise InputError(
            f"{error} Or name the time with --column t=NAME, or give [log] headings."
        ) from None


def _group(path: Path, name: str, table: TextTable, header: Header, names: Sequence[str]) -> Group:
    headings = ["" if k == header.clock else text for k, text in enumerate(header.headings)]
    listed = [spellings(text)[0] for text in headings]
    found: dict[str, Channel | str] = {}
    columns = {}
    for wanted in names:
        # A column that has one signal's very name is not also another's, in another letter case.
        bare = {k: split_unit(listed[k])[0] for k in matches(wanted, headings)}
        fitting = [
            k for k, text in bare.items() if wanted in (text, listed[k]) or text not in names
        ]
        if len(fitting) > 1:
            found[wanted] = f"{len(fitting)} columns could be {shown(wanted)}. Rename all but one."
        elif fitting and not holds_numbers(table, header, fitting[0]):
            found[wanted] = f"column {shown(listed[fitting[0]])}: holds text, not numbers."
        elif fitting:
            columns[wanted] = fitting[0]
    group = Group(path, name, list(filter(None, listed)), found, continues=True)
    if not columns:
        return group
    series = series_of(path, table, header, sorted(set(columns.values())), log=True)
    for wanted, k in columns.items():
        values = series.values_of(headings[k])
        found[wanted] = Channel.of(series.t, values, split_unit(listed[k])[1])
    return replace(group, warnings=list(series.warnings), unit_known=series.unit_known)
