"""What a serial monitor shows: lines behind a time stamp, or pairs such as speed:5.7."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from duio.spec.readers.cells import is_number
from duio.spec.readers.text_table import Line, Row, TextTable, table_of
from duio.spec.readers.times import folded

_STAMP = re.compile(r"\[?(\d\d:\d\d:\d\d[.,]\d+)(?:\]| ->| >) ?")
_PAIR = re.compile(
    r"([^\W\d][\w.]*(?: ?[\[(][^\])]*[\])])?) ?[:=] ?([-+]?[\d.]+(?:[eE][-+]?\d+)?|nan)"
)
_LOOKED_AT = 200
"""Lines, from which the kind of the file and its names are told."""
_RECEIVED = "datetime"
"""The heading of the monitor's own stamp. Any other time goes before it."""


def _parted(line: str) -> tuple[list[str], str]:
    """The stamp, if there is one, and the rest."""
    found = _STAMP.match(line)
    return ([found[1]], line[found.end() :].strip()) if found else ([], line.strip())


def _pairs(text: str) -> dict[str, str]:
    """Nothing unless the line holds only pairs."""
    return {} if _PAIR.sub("", text).strip(" \t,;|>") else dict(_PAIR.findall(text))


def _labels(texts: Iterable[str]) -> list[str]:
    """In their order. One that comes just once, and else in another letter case, is a slip."""
    lines = list(map(_pairs, texts))
    seen = Counter(name for line in lines for name in line)
    usual = [name for name in seen if seen[name] > 1]
    slips = {name for line in lines for name in _slips(line, usual)}
    return [name for name in seen if name not in slips]


def _slips(pairs: dict[str, str], names: list[str]) -> list[str]:
    """The labels that are no name, but a missing one in another letter case."""
    missing = {folded(name) for name in names if name not in pairs}
    return [label for label in pairs if label not in names and folded(label) in missing]


def _cells(text: str) -> list[str]:
    return [
        cell.strip() for cell in re.split("[,;\t]" if re.search("[,;\t]", text) else " +", text)
    ]


def captured(lines: Iterator[Line], headings: Iterable[str]) -> TextTable | Iterator[Line]:
    """The table in a capture; or else the same lines. What is no row is left out, with a note."""
    head = list(islice(lines, _LOOKED_AT))
    stamps, texts = zip(*(_parted(line) for _, line in head), strict=True) if head else ((), ())
    stamped, paired = (2 * sum(map(bool, own)) > len(head) for own in (stamps, map(_pairs, texts)))
    numeric = [k for k, text in enumerate(texts) if all(map(is_number, _cells(text)))]
    if not (paired or (stamped and numeric)):
        return chain(head, lines)
    if paired:
        names, first = _labels(texts), 0
    else:
        widths = [len(_cells(texts[k])) for k in numeric]
        size = max(widths, key=widths.count)
        first = numeric[widths.index(size)]
        above = [cells for cells in map(_cells, texts[:first]) if len(cells) == size]
        names = list(headings) or (above[-1] if above else [f"#{k + 1}" for k in range(size)])
    left_out: list[int] = []

    def rows() -> Iterator[Row]:
        yield head[first][0] - 1, names + [_RECEIVED] * stamped
        for number, line in chain(head[first:], lines):
            stamp, text = _parted(line)
            if paired:
                pairs = _pairs(text)
                cells = [pairs.get(name, "") for name in names]
                sound = any(cells) and not _slips(pairs, names)
            else:
                cells = _cells(text)
                sound = len(cells) == len(names) and all(map(is_number, cells))
            if sound and len(stamp) >= stamped:
                yield number, cells + stamp[:stamped]
            else:
                left_out.append(number)

    return replace(table_of(rows()), left_out=left_out)
