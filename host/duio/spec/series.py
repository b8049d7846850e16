"""A time series from a CSV file."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from duio.model import Array
from duio.spec.messages import index_of


@dataclass(frozen=True, eq=False)
class Series:
    """Named columns against time."""

    path: Path
    t: Array
    names: tuple[str, ...]
    values: Array

    def heading(self, name: str) -> str:
        return self.names[index_of(name, self.names, "column")]

    def column(self, name: str) -> Array:
        return self.values[:, self.names.index(self.heading(name))]


def split_unit(heading: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.+?)\s*[\[(](.*)[\])]", heading)
    return (found[1], found[2]) if found else (heading, "")


def read_series(
    path: Path, columns: Sequence[str] = (), time: str | None = None, any_time: bool = False
) -> Series:
    with path.open() as file:
        names, *rows = csv.reader(file)
    values = np.array(rows, dtype=float)
    return Series(path, values[:, 0], tuple(names[1:]), values[:, 1:])
