"""Get a design from whatever a user has, and save it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from duio.errors import InputError
from duio.model import System
from duio.saved.design_file import check_target, read_design, write_design
from duio.scenario import Spec
from duio.spec import load_spec, parse_spec, set_keys
from duio.synthesis.advice import design_spec
from duio.synthesis.design import Design
from duio.synthesis.schemes.base import Progress

PathName = str | PathLike[str]
Source = PathName | Mapping[str, Any] | System | Spec | Design
"""A spec file, a design.json, a spec as a dict, or one of the objects made from those."""


def design(
    source: Source,
    *,
    overrides: Mapping[str, Any] | None = None,
    saved: PathName | None = None,
    progress: Progress | None = None,
) -> Design:
    """Design the observer, and check that it is stable at its period.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        overrides: Keys of the spec to set, by their dotted names, as in {"faults.loss": 0.1}.
        saved: A design.json. The observer is then the one in that file, and `source` gives only the
            scenario, faults and check to run it in.
        progress: Called while `kalman` gains are found, with what is done and the whole.

    Returns:
        The design. It may be unstable: look at `stable`.

    Raises:
        InputError: The spec is wrong.
        DesignError: No observer exists.

    Examples:
        >>> design = duio.design("spec.toml", overrides={"design.scheme": "routed"})
        >>> design.stable
        True
    """
    loaded = read_source(source, overrides)
    if saved is not None:
        return read_design(Path(saved), loaded.spec if isinstance(loaded, Design) else loaded)
    return loaded if isinstance(loaded, Design) else design_spec(loaded, progress)


def save_design(source: Source, path: PathName) -> Path:
    """Write a design.json, which stands in for the spec wherever no scenario is needed.

    A saved design is written in today's format, with the programs and hashes that it has.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        path: The file to write. Its name must end with .json.

    Returns:
        That path.

    Examples:
        >>> path = duio.save_design("spec.toml", "design.json")
        >>> duio.design(path).stable
        True
    """
    check_target(Path(path))
    write_design(design(source), Path(path))
    return Path(path)


def read_source(source: Source, overrides: Mapping[str, Any] | None) -> Spec | Design:
    """The spec, not yet designed, or the design if the source is one."""
    path = Path(source) if isinstance(source, str | PathLike) else None
    if path is not None and path.suffix.lower() != ".json":
        return load_spec(path, overrides)
    if isinstance(source, Mapping):
        return parse_spec(set_keys(source, overrides or {}))
    if overrides:
        raise InputError("Keys can be set only in a spec. A design is used as it is.")
    if path is not None:
        return read_design(path)
    if isinstance(source, System):
        return Spec(source)
    if isinstance(source, Spec | Design):
        return source
    raise InputError(
        f"A {type(source).__name__} is no spec. Give a file name, a dict of a spec's keys, or the "
        "result of duio.make_system."
    )
