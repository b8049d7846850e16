"""Channels from an ASAM MDF file, through asammdf."""

import gc
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from duio.errors import BoardError, InputError
from duio.messages import at, shown, suggest
from duio.spec.readers.channel import Channel
from duio.spec.readers.limits import MAX_MAGNITUDE

_STARTS = (b"MDF     ", b"UnFinMF ")
_SYNC_TIME = 1


def is_mdf(path: Path) -> bool:
    """Tell an MDF file by its first bytes, whatever its name."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8) in _STARTS
    return False


def read_mdf(path: Path, names: Sequence[str], required: Sequence[str]) -> dict[str, Channel]:
    """The physical values of those of `names` that the file has, without invalid samples."""
    try:
        from asammdf import MDF
    except ImportError:
        raise BoardError(
            f"{path} is an MDF file, which needs asammdf. Run `pip install asammdf`, or install "
            "duio with its extra `mdf`."
        ) from None
    with at(path), _quiet():
        try:
            with MDF(path) as file:
                places_by_name = {
                    name: _find(file, name, names, name in required) for name in names
                }
                return {
                    name: _channel(file, name, *spot)
                    for name, spot in places_by_name.items()
                    if spot
                }
        except InputError:
            raise
        except Exception as error:  # asammdf raises whatever its parsing ran into
            cause = shown(str(error))
        gc.collect()
        raise InputError(f"is a damaged MDF file ({cause}). Export it again.")


@contextmanager
def _quiet() -> Iterator[None]:
    """On a damaged file, asammdf prints tracebacks: in its log, and from a destructor."""
    logger = logging.getLogger("asammdf")
    before = sys.unraisablehook, logger.disabled
    sys.unraisablehook, logger.disabled = lambda _: None, True
    try:
        yield
    finally:
        sys.unraisablehook, logger.disabled = before


def _find(file: Any, name: str, names: Sequence[str], required: bool) -> tuple[int, int] | None:
    """A channel's group and index: by its exact name if possible, else in any letter case."""
    listed = file.channels_db
    alike = [n for n in listed if n.casefold() == name.casefold() and n not in names]
    places = sorted({p for n in ([name] if name in listed else alike) for p in listed[n]})
    if len(places) > 1:
        raise InputError(
            f"{len(places)} channels could be {shown(name)}. Give the full name of one with "
            "--column, or save a file with only one."
        )
    if required and not places:
        raise InputError(
            f"there is no channel {shown(name)}. Name it with --column NAME=CHANNEL. "
            + suggest(name, listed)
        )
    return places[0] if places else None


def _channel(file: Any, name: str, group: int, index: int) -> Channel:
    signal = file.get(group=group, index=index, ignore_invalidation_bits=False)
    t, values = np.asarray(signal.timestamps, float), signal.samples
    with at(f"channel {shown(name)}"):
        if values.ndim != 1 or values.dtype.kind not in "biuf":
            raise InputError("holds text or arrays. Record it as one number for each sample.")
        if group not in file.masters_db or (signal.master_metadata or (0, 1))[1] != _SYNC_TIME:
            raise InputError("is not recorded against time. Export it with a time channel.")
        if not np.isfinite(t).all() or (np.diff(t) < 0).any():
            raise InputError("its times go back, or are not numbers. Sort the file by time.")
        values = values.astype(float)
        if (huge := np.abs(values) > MAX_MAGNITUDE).any():
            raise InputError(f"is infinite or huge at t = {t[huge][0]:.12g} s. Mark it invalid.")
    return Channel.of(t, values, str(signal.unit))
