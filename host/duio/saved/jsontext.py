"""JSON laid out for review: a key or a matrix row a line, with numbers that read back exactly."""

import json

import numpy as np

from duio.model import Array

_SPACED, _TIGHT = (
    json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(comma, ": ")).encode
    for comma in (", ", ",")
)


def dense(matrix: Array) -> list[list[float]]:
    """A list of rows. Zeros are integers, which are shorter, but for -0.0."""
    cells = np.zeros(matrix.shape, object)
    filled = (matrix != 0) | np.signbit(matrix)
    cells[filled] = matrix[filled]
    rows: list[list[float]] = cells.tolist()
    return rows


def json_text(value: object, depth: int = 20) -> str:
    """The whole document. A tuple takes one line, and so does what is nested `depth` deep."""
    return _laid_out(value, "\n", depth) + "\n"


def _laid_out(value: object, newline: str, depth: int) -> str:
    inner = newline + "  "
    if depth and isinstance(value, dict) and value:
        items = [f"{_SPACED(key)}: {_laid_out(value[key], inner, depth - 1)}" for key in value]
        return "{" + inner + f",{inner}".join(items) + newline + "}"
    if depth and isinstance(value, list) and value and isinstance(value[0], list | dict):
        items = [_laid_out(row, inner, depth - 1) for row in value]
        return "[" + inner + f",{inner}".join(items) + newline + "]"
    return (_TIGHT if isinstance(value, list | tuple) and len(value) > 24 else _SPACED)(value)
