"""The record of what a generated folder holds, and what it was made from."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from duio.errors import InputError
from duio.output import MARK, has_mark
from duio.scenario import Spec
from duio.spec.as_dict import system_to_dict
from duio.version import __version__
from duio_codegen.program import Program

NAME = "manifest.json"


def spec_record(spec: Spec) -> dict[str, str]:
    """The spec's name, and a hash of its system and bus as read: with its files and overrides."""
    content = json.dumps([system_to_dict(spec.system), dict(spec.can)], sort_keys=True, default=str)
    return {"name": spec.system.name, "sha256": _sha256(content)}


def manifest(spec: Mapping[str, str], program: Program, lang: str, files: Mapping[str, str]) -> str:
    """The manifest of a folder that holds `files`."""
    record = {
        "comment": f"{MARK}. Do not edit.",
        "format": 1,
        "tool_version": __version__,
        "spec": spec,
        "design_hash": program.design_hash,
        "node": program.node,
        "lang": lang,
        "numbers": program.numbers,
        "calibration": program.calibrated,
        "scheme": program.scheme,
        "period": program.period,
        "files": {name: _sha256(files[name]) for name in sorted(files)},
    }
    return json.dumps(record, indent=2) + "\n"


def _read(folder: Path) -> dict[str, Any]:
    """A folder's manifest, or nothing if it has none that can be read."""
    try:
        record = json.loads((folder / NAME).read_bytes()) if has_mark(folder / NAME) else {}
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def system_of(folder: Path) -> object:
    """The name of the spec that a folder was generated from, if it was."""
    spec = _read(folder).get("spec")
    return spec.get("name") if isinstance(spec, dict) else None


def listed_files(folder: Path) -> list[Path]:
    """The files in a folder that its manifest names."""
    names = _read(folder).get("files")
    if not isinstance(names, dict):
        return []
    return [path for path in folder.iterdir() if path.name in names and path.is_file()]


def remove_generated(path: Path) -> None:
    """Delete a file, unless it has since become someone else's."""
    try:
        if has_mark(path):
            path.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot remove {path}, which is out of date: {error.strerror or error}."
        ) from error


def _sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
