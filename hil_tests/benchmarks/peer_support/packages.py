"""The peers' packages, fetched with pip into the cache on first use."""

import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

from duio.boards.building import cache_folder
from duio.errors import BoardError

CASADI, CMSIS_DSP = "3.8.2", "1.10.3"


def casadi_folder() -> Path:
    """A folder from which casadi can be imported."""

    def fill(folder: Path) -> None:
        _pip("install", "--only-binary=:all:", "--target", str(folder), f"casadi=={CASADI}")

    return _cached(f"casadi-{CASADI}-{sys.implementation.cache_tag}", fill)


def cmsis_folder() -> Path:
    """The root of CMSIS-DSP's C sources, which its Python package's sdist holds."""

    def fill(folder: Path) -> None:
        _pip("download", "--no-binary=cmsisdsp", "--dest", str(folder), f"cmsisdsp=={CMSIS_DSP}")
        with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
            # Debian 12's Python has no filter="data".
            inside = [m for m in archive if ".." not in m.name and not m.name.startswith("/")]
            archive.extractall(folder, [member for member in inside if member.isfile()])

    return _cached(f"cmsisdsp-{CMSIS_DSP}", fill) / f"cmsisdsp-{CMSIS_DSP}"


def _cached(name: str, fill: Callable[[Path], None]) -> Path:
    folder = cache_folder() / "peers" / name
    if not folder.exists():
        print(f"Fetching {name} into {folder.parent}", file=sys.stderr)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch, name)
            fill(draft)
            if not folder.exists():
                draft.rename(folder)
    return folder


def _pip(command: str, *arguments: str) -> None:
    words = [sys.executable, "-m", "pip", command, "--quiet", "--no-deps", *arguments]
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    if result.returncode:
        raise BoardError(f"Cannot fetch {arguments[-1]}. pip said:\n{result.stderr.strip()}")
