"""JSON laid out for review: a key or a matrix row a line, with numbers that read back exactly."""

import json
from collections.abc import Iterator

import numpy as np

from duio.model import Array


def dense(matrix: Array) -> list[list[float]]:
    """A list of rows. Zeros are integers, which are shorter, but for -0.0."""
    cells = np.zeros(matrix.shape, object)
    filled = (matrix != 0) | np.signbit(matrix)
    cells[filled] = matrix[filled]
    rows: list[list[float]] = cells.tolist()
    return rows


def json_text(value: object) -> str:
    """The whole document."""
    return "".join(_pieces(value, "\n")) + "\n"


def _pieces(value: object, newline: str) -> Iterator[str]:
    if isinstance(value, dict) and value:
        brackets, items = "{}", [(f"{_line(key)}: ", item) for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        brackets, items = "[]", [("", item) for item in value]
    else:
        yield _line(value)
        return
    for k, (key, item) in enumerate(items):
        yield f"{',' if k else brackets[0]}{newline}  {key}"
        yield from _pieces(item, newline + "  ")
    yield newline + brackets[1]


def _line(value: object) -> str:
    comma = "," if isinstance(value, list) and len(value) > 24 else ", "
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(comma, ": "))
