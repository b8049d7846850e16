"""What it takes to repeat a run: hashes, versions and the command."""

import hashlib
import json
import platform
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from duio.scenario import PlantFunction, Spec
from duio.sim.verdict import LogResult, Result
from duio.version import __version__


def fingerprint(spec: Spec) -> str:
    """The SHA-256 of all that a run depends on, data files included. Comments do not count."""
    digest = hashlib.sha256()
    for piece in _pieces(
        (spec.system, spec.scenario, spec.faults, spec.check, spec.ranges, spec.log, spec.can)
    ):
        digest.update(len(piece).to_bytes(8) + piece)
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, PlantFunction):
        value = getattr(value.function, "__qualname__", "function")
    elif isinstance(value, bytes):
        value = hashlib.sha256(value).hexdigest()
    elif is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        value = sorted(value.items())
    elif isinstance(value, frozenset):
        value = sorted(value)
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.astype("<f8").tobytes()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield ascii(value.item() if isinstance(value, np.generic) else value).encode()


def hashes(result: Result) -> dict[str, str]:
    """SHA-256 sums, by what they are of."""
    spec = result.design.spec
    sums = {"The spec as run, with its data files and overrides": fingerprint(spec)}
    parts = [part for part in result.parts if isinstance(part, LogResult)]
    logs = [path for part in parts for path in (part.path, *part.further_paths)]
    for path in filter(None, [spec.path, spec.design_path, *logs, result.trace]):
        with suppress(OSError), path.open("rb") as file:
            sums[f"The file {path}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return sums | {f"The image of {n.name}": n.image_sha256 for n in result.nodes if n.image_sha256}


def versions(result: Result) -> dict[str, str]:
    """Of duio, and of what its numbers depend on."""
    by_package = {"duio": __version__, "Python": platform.python_version()}
    virtual = any(node.emulated and node.board.startswith("virtual") for node in result.nodes)
    for package in ("numpy", "scipy", *["unicorn"] * virtual):
        with suppress(metadata.PackageNotFoundError):
            by_package[package] = metadata.version(package)
    if result.compilers:
        by_package["Compiler"] = "; ".join(result.compilers)
    if any(node.port and not node.emulated for node in result.nodes):
        by_package["Boards on ports"] = (
            "flashed before, with an image and a compiler that they do not tell"
        )
    return by_package | {"System": f"{platform.system()} {platform.machine()}"}


def command(result: Result) -> str | None:
    """The command line that repeats the run, if its spec is a file."""
    spec, nodes = result.design.spec, result.nodes
    if spec.path is None:
        return None
    argv = ["duio", result.command, _path(spec.path)]
    if spec.design_path:
        argv += ["--design", _path(spec.design_path)]
    for part in result.parts:
        if isinstance(part, LogResult):
            for path in (part.path, *part.further_paths):
                argv += ["--log", _path(path)]
            argv += part.options
    for key, value in spec.overrides.items():
        if value is None or callable(value):
            return None
        argv += ["--set", f"{key}={toml_value(value)}"]
    argv += _by_node(
        "--board", {node.name: node.board_option for node in nodes if node.board_option}
    )
    argv += _by_node("--numbers", {node.name: node.numbers for node in nodes})
    for node in nodes:
        if node.port and not node.emulated:
            argv += ["--port", f"{node.name}={node.port}"]
    return shlex.join([*argv, *["--realtime"] * (result.timing is not None), *result.options])


def toml_value(value: object) -> str:
    """A value as it is written in a spec."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)


def _path(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _by_node(option: str, values: Mapping[str, str]) -> list[str]:
    if len(alike := set(values.values())) == 1:
        return [option, *alike]
    return [argument for name, value in values.items() for argument in (option, f"{name}={value}")]
