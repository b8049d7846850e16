"""The cases of a sweep, and the spec of each."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from duio.errors import InputError
from duio.scenario import Spec
from duio.spec import parse_spec, read_document, set_keys
from duio.spec.objects import plain
from duio.workflows.design import PathName

SEED = "scenario.seed"
CASES_MAX = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """A spec's tables, read once, and the values of each key. The seed is the last key."""

    document: Mapping[str, Any]
    path: Path | None
    axes: Mapping[str, list[Any]]

    def cases(self) -> list[dict[str, Any]]:
        """Every combination, with the last key changing fastest."""
        points = itertools.product(*self.axes.values())
        return [dict(zip(self.axes, point, strict=True)) for point in points]

    def spec(self, case: Mapping[str, Any]) -> Spec:
        """With its data files read in, so that whoever runs it needs no file."""
        return parse_spec(set_keys(self.document, case), self.path.parent if self.path else None)


def make_grid(
    source: PathName | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]],
    seeds: int | Iterable[int] | None,
    overrides: Mapping[str, Any],
) -> Grid:
    """Check the arguments of a sweep."""
    axes = {key: _values(key, values) for key, values in vary.items()}
    if SEED in axes and seeds is not None:
        raise InputError(f"Both seeds and {SEED} are varied. Keep one.")
    if seeds is not None:
        axes[SEED] = _values("seeds", range(seeds) if isinstance(seeds, int) else seeds)
    elif SEED in axes:
        axes[SEED] = axes.pop(SEED)
    if not axes:
        raise InputError("Nothing is varied. Give --vary KEY=A,B,C or --seeds COUNT.")
    if both := [key for key in axes if key in overrides]:
        raise InputError(f"{both[0]} is both set and varied. Keep one.")
    if math.prod(map(len, axes.values())) > CASES_MAX:
        raise InputError(f"That is over the limit of {CASES_MAX:,} cases. Vary less.")
    if isinstance(source, Mapping):
        return Grid(set_keys(source, overrides), None, axes)
    if not isinstance(source, str | PathLike) or Path(source).suffix.lower() == ".json":
        raise InputError(
            "A sweep sets keys, so it needs a spec file or a dict, not a design or a loaded Spec."
        )
    return Grid(read_document(Path(source), overrides), Path(source), axes)


def _values(key: str, given: Iterable[Any]) -> list[Any]:
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = [plain(value) for value in itertools.islice(given, CASES_MAX + 1)] if listed else []
    if not values:
        raise InputError(f"{key} has no list of values to go through. Give one or more.")
    return values
