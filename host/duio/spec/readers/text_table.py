"""Split a text file into rows of cells, whatever its encoding, line ends and delimiter."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from duio.error_text import count
from duio.errors import InputError
from duio.spec.readers.cells import is_number, starts_as_number
from duio.spec.readers.limits import MAX_LINE, MB
from duio.spec.readers.text import detect_encoding, readable
from duio.spec.readers.times import is_time

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Line = tuple[int, str]

_DELIMITERS = "\t;|, "
_HEAD_LINES, _QUOTED_LINES = 200, 50
_OPEN_QUOTE = re.compile(r'(?:^|[\t;|,]) ?"(?:[^"]|"")*+$')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*+"(?:$|[\t;|,])')
_COMMENT = re.compile(r"\s*(?:#(?![A-Z]+[!/?])|%|//)\s*")


@dataclass(frozen=True)
class TextTable:
    """The rows that are not blank."""

    delimiter: str
    head: list[Row]
    """The first rows, with spaces trimmed: enough to find the header in."""
    comments: list[Row]
    """The comments among them, without their mark, since a header may be one."""
    rest: Iterator[Row]
    left_out: list[int] | None = None
    """In a capture, the lines that have so far been no row."""


@contextmanager
def open_table(
    path: Path, limit: int, other: Callable[[Iterator[Line]], TextTable | Iterator[Line]] = iter
) -> Iterator[TextTable]:
    """Open a file of at most `limit` bytes. Rows after the first are read on demand.

    `other` makes the table if it knows the lines, and else gives them back.
    """
    with readable(path, limit):
        with path.open("rb") as raw:
            encoding = detect_encoding(raw.read(4096))
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with path.open(encoding=encoding, errors=errors) as file:
            lines = other(_lines(file))
            yield lines if isinstance(lines, TextTable) else _table(_joined(lines))


def _lines(file: TextIO) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"line {number} is over the limit of {MAX_LINE // MB} MB. Is it CSV?")
        line = line.strip("\n\ufeff\x1a")
        if (line.strip('\t;|, "\xa0') or line.count('"') == 1) and not line.startswith("```"):
            yield number, line


def _joined(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """With the lines of a quoted cell as one. A quote that is not closed soon is only text."""
    ahead: deque[tuple[int, str]] = deque()
    while row := (ahead.popleft() if ahead else next(lines, None)):
        number, line = row
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _COMMENT.match(line):
            ahead.extend(islice(lines, _QUOTED_LINES - len(ahead)))
            for k, (_, later) in enumerate(ahead):
                if _CLOSES_QUOTE.match(later):
                    line = " ".join([line, *(ahead.popleft()[1] for _ in range(k + 1))])
                    if line.count('"') % 2:
                        ahead.appendleft((number, line))
                        line = ""
                    break
        if line:
            yield number, line


def table_of(rows: Iterator[Row]) -> TextTable:
    """A table from cells that are apart already."""
    return TextTable(",", list(islice(rows, _HEAD_LINES)), [], rows)


def _table(lines: Iterator[tuple[int, str]]) -> TextTable:
    head, comments, size = [], [], 0
    for number, line in lines:
        if cells := _COMMENT.match(line):
            comments.append((number, line[cells.end() :]))
        else:
            head.append((number, line))
            size += len(line)
        if len(head) == _HEAD_LINES or (size > MB // 8 and len(head) > 4):
            break
        del comments[:-_HEAD_LINES]
    declared = re.fullmatch(r'"?sep=([\t;|, ])"?[\t;|, ]*', head[0][1], re.I) if head else None
    if declared:
        del head[0]
    delimiter = declared[1] if declared else _delimiter([line for _, line in head[-20:]])
    rest = ((n, _split(line, delimiter)) for n, line in lines if not _COMMENT.match(line))
    return TextTable(delimiter, _trimmed(head, delimiter), _trimmed(comments, delimiter), rest)


def _trimmed(lines: Iterable[tuple[int, str]], delimiter: str) -> list[Row]:
    return [(n, [cell.strip() for cell in _split(line, delimiter)]) for n, line in lines]


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most rows of clean numbers, or else the most numbers."""

    def merit(delimiter: str) -> tuple[int, int, bool]:
        clean = balance = 0
        for line in lines:
            cells = [cell.strip() for cell in _split(line, delimiter)[:50]]
            numbers = sum(is_number(cell) or is_time(cell) for cell in cells)
            garbled = sum(map(starts_as_number, cells)) - numbers
            clean += numbers > 1 and not garbled and 2 * numbers >= sum(map(bool, cells))
            balance += (numbers - garbled) * (len(cells) > 1)
        present = any(delimiter in line for line in lines) or delimiter == ","
        return clean, 0 if clean else balance, present

    return max(_DELIMITERS, key=merit)


def width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k].strip()), 0)


def rows_from(table: TextTable, line: int) -> Iterator[Row]:
    """The rows from that line on."""
    return chain((row for row in table.head if row[0] >= line), table.rest)


def ragged(line: int, cells: int, expected: int, delimiter: str) -> InputError:
    """The error for a row of the wrong length."""
    remedy = "Give every row a value in every column."
    if delimiter == ",":
        remedy += " With decimal commas, separate the columns by semicolons."
    return InputError(f"line {line} has {count(cells, 'cell')}, not {expected}. {remedy}")
