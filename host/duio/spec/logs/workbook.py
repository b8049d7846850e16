"""The sheets of an XLSX workbook, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any
from xml.parsers import expat

from duio.error_text import shown
from duio.errors import InputError
from duio.spec.readers.limits import MAX_SERIES_BYTES, MB
from duio.spec.readers.text_table import Row

_ROWS_MAX, _COLUMNS_MAX = 1_048_576, 16_384
"""Those of Excel."""
_EMPTY_MAX, _EMPTY_TIMES = 3_000_000, 20
"""The empty places before filled cells that a workbook may have: so many, and so many a value."""


@contextmanager
def sheets_of(path: Path) -> Iterator[list[tuple[str, Iterator[Row]]]]:
    """Each sheet's title and rows. A formula gives its saved value."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            archive, extent = zipfile.ZipFile(file), _Extent()
            if sum(part.file_size for part in archive.infolist()) > MAX_SERIES_BYTES:
                raise InputError(f"unpacks to over {MAX_SERIES_BYTES // MB} MB. Split it.")
            for name in filter(
                re.compile(r".*sheet.*\.xml", re.IGNORECASE).fullmatch, archive.namelist()
            ):
                parser = expat.ParserCreate(namespace_separator=" ")
                parser.StartElementHandler = extent.see
                parser.ParseFile(archive.open(name))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield [(sheet.title, _rows(sheet)) for sheet in book.worksheets]
        except InputError:
            raise
        except Exception as error:  # openpyxl raises whatever its parsing ran into
            raise InputError(f"is no XLSX workbook, or is damaged ({shown(str(error))}).") from None


class _Extent:
    """openpyxl fills in every empty row and cell before a filled one, so count those first."""

    def __init__(self) -> None:
        self._row = self._column = self._places = self._values = 0

    def see(self, tag: str, attributes: dict[str, str]) -> None:
        kind, before = tag.rpartition(" ")[2], self._row + self._column
        if kind == "sheetData":
            self._row = self._column = 0
        elif kind == "row":
            before, self._column = self._row, 0
            self._row = int(float(attributes.get("r", self._row + 1)))
        elif kind == "c":
            letters = attributes.get("r", "").rstrip("0123456789")[:4].upper()
            named = sum((ord(each) - 64) * 26**k for k, each in enumerate(reversed(letters)))
            self._column = max(named, self._column + 1)
        self._values += kind in ("v", "is")
        self._places += max(self._row + self._column - before, 0)
        sparse = self._places > _EMPTY_MAX + _EMPTY_TIMES * self._values
        if sparse or self._row > _ROWS_MAX or self._column > _COLUMNS_MAX:
            raise InputError(
                f"has a cell in row {self._row:,}, column {self._column:,}, far beyond its values. "
                "Delete the stray cells, or save the table as CSV."
            )


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs write wrong ones.
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cells := list(map(_text, values))):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).strip()
