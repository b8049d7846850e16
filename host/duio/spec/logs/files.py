"""Several files as one recording, merged by time."""

import gzip
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from duio.error_text import at, shown, suggest
from duio.errors import InputError, optional
from duio.spec.logs import arrays
from duio.spec.logs.channel import Channel
from duio.spec.logs.frames import read_frames
from duio.spec.logs.group import Group
from duio.spec.logs.mdf import STARTS, read_mdf
from duio.spec.logs.tables import read_arrays, read_csv, read_workbook
from duio.spec.readers.archives import is_mat4
from duio.spec.readers.isolated import apart
from duio.spec.readers.limits import MAX_SERIES_BYTES, MB
from duio.spec.readers.series import Layout
from duio.spec.readers.text import readable
from duio.spec.readers.units import converted

_DATED = 1e8
"""Times beyond this are Unix times."""
_SAME_START = 1.0
"""Files whose headers start closer than this were exported together, and share their clock."""


class Recording:
    """The columns that were asked for. 'sheet:column' chooses a sheet, group, message or file."""

    def __init__(
        self, paths: Sequence[Path], labels: Sequence[str], layout: Layout, dbcs: Sequence[Path]
    ) -> None:
        names = list(dict.fromkeys(n for label in labels for n in (label, label.split(":", 1)[-1])))
        self.name = ", ".join(map(str, paths))
        self.groups = [group for path in paths for group in _read(path, names, layout, dbcs)]
        self._used: dict[Group, None] = {}

    @property
    def warnings(self) -> list[str]:
        """Those of the groups that have given a channel."""
        return [f"{group.place}: {text}" for group in self._used for text in group.warnings]

    @property
    def unit_known(self) -> bool:
        """Whether all of those say in which unit their times are."""
        return all(group.unit_known for group in self._used)

    def has(self, label: str) -> bool:
        """Whether some file has this column."""
        return bool(self._holders(label)[1])

    def absence(self, label: str) -> str:
        """A sentence on a column that none has."""
        source, _, name = label.partition(":")
        groups = self._named(source) if name else self.groups
        if not groups:
            titles = dict.fromkeys(group.name or group.path.stem for group in self.groups)
            return f"there is no sheet, group or file {shown(source)}. {suggest(source, titles)}"
        kind = "column" if groups[0].continues else "channel"
        listed = dict.fromkeys(text for group in groups for text in group.listed)
        return f"there is no {kind} {shown(label)}. {suggest(name or label, listed)}"

    def channel(self, label: str) -> Channel:
        """From every file and sheet that has it."""
        name, groups = self._holders(label)
        parts = []
        for group in groups:
            if isinstance(found := group.found[name], str):
                raise InputError(f"{group.place}: {found}")
            parts.append(replace(found, t=found.t + self._shift(group)))
        unit = next((part.unit for part in parts if part.unit), "")
        with at(f"{self.name}: {shown(name)}"):
            parts = [replace(p, values=converted(p.values, p.unit or unit, unit)) for p in parts]
        for (a, one), (b, other) in combinations(zip(groups, parts, strict=True), 2):
            if (a.path == b.path and not a.continues) or _conflict(one, other):
                several = len({group.path for group in groups}) > 1
                titles = [g.path.stem if several else g.name for g in groups]
                options = ", ".join(shown(f"{title}:{name}") for title in titles[:12])
                raise InputError(
                    f"{self.name}: {len(groups)} channels could be {shown(name)}. "
                    f"Choose one with --column or in [log.columns]: {options}."
                )
        self._used |= dict.fromkeys(groups)
        t, values = (np.concatenate([getattr(p, key) for p in parts]) for key in ("t", "values"))
        order = np.argsort(t, kind="stable")
        return Channel.of(t[order], values[order], unit)

    def _named(self, source: str) -> list[Group]:
        wanted = source.strip().casefold()
        return [
            group
            for group in self.groups
            if wanted
            in (text.strip().casefold() for text in (group.name, group.path.stem, group.path.name))
        ]

    def _holders(self, label: str) -> tuple[str, list[Group]]:
        source, colon, name = label.partition(":")
        whole = [group for group in self.groups if label in group.found]
        if whole or not colon:
            return label, whole
        return name, [group for group in self._named(source) if name in group.found]

    def _shift(self, group: Group) -> float:
        """What puts a file that counts from its own start on the clock of the others."""
        if group.epoch is None:
            return 0.0
        if any(start > _DATED for start in self._starts()):
            return group.epoch
        later = group.epoch - min(other.epoch for other in self.groups if other.epoch is not None)
        return later * (later >= _SAME_START)

    def _starts(self) -> Iterator[float]:
        for group in self.groups:
            for found in group.found.values() if group.epoch is None else ():
                yield from () if isinstance(found, str) else found.t[:1]


def _read(
    path: Path, names: Sequence[str], layout: Layout, dbcs: Sequence[Path], packed: bool = False
) -> list[Group]:
    """A file is known by its first bytes, except for ASC."""
    with at(path), readable(path, np.iinfo(np.int64).max), path.open("rb") as file:
        start = file.read(520)
    if start[:8] in STARTS:
        return read_mdf(path, names, dbcs)
    with at(path), readable(path, MAX_SERIES_BYTES):
        asc = path.suffix.lower() == ".asc" and start.startswith((b"date ", b"base ", b"Begin "))
    if start.startswith(b"\x1f\x8b") and not packed:
        return _read_packed(path, names, layout, dbcs)
    if asc or start.startswith(b"LOGG"):
        return read_frames(path, names, dbcs, blf=not asc)
    if reader := _array_reader(path, start):
        with at(path):
            large = f"unpacks to over {MAX_SERIES_BYTES // MB} MB. Split it."
            tables = apart(
                partial(reader, path.absolute()), arrays.checked, large, 2 * MAX_SERIES_BYTES
            )
        return read_arrays(path, tables, names, layout)
    return (read_workbook if start.startswith(b"PK\x03\x04") else read_csv)(path, names, layout)


def _array_reader(path: Path, start: bytes) -> Callable[[Path], dict[str, arrays.Columns]] | None:
    if start.startswith(arrays.ULOG):
        optional("pyulog", "pyulog", extra="ulog", needed_by=path)
        return arrays.read_ulog
    if start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start[:300]):
        return arrays.read_npz
    is_mat = start.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in start
    return arrays.read_mat if is_mat or (path.suffix.lower() == ".mat" and is_mat4(start)) else None


def _read_packed(
    path: Path, names: Sequence[str], layout: Layout, dbcs: Sequence[Path]
) -> list[Group]:
    """Any kind of log, through gzip."""
    with tempfile.TemporaryDirectory(prefix="duio-log-") as folder:
        inner = Path(folder, path.name.removesuffix(".gz") or "log")
        with at(path), gzip.open(path) as packed, inner.open("wb") as file:
            try:
                while data := packed.read(MB):
                    if file.write(data) + file.tell() > MAX_SERIES_BYTES:
                        raise InputError(f"unpacks to over {MAX_SERIES_BYTES // MB} MB. Split it.")
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(
                    f"cannot be unpacked ({shown(str(error))}). Copy it again."
                ) from None
        try:
            groups = _read(inner, names, layout, dbcs, packed=True)
        except InputError as error:
            raise InputError(str(error).replace(str(inner), str(path))) from None
    return [replace(group, path=path.with_name(inner.name)) for group in groups]


def _conflict(one: Channel, other: Channel) -> bool:
    """Whether two that overlap in time are two signals, such as two vehicles' speeds."""
    if len(one.t) < len(other.t):
        one, other = other, one
    if not other.t.size:
        return False
    between, known = one.interpolated(other.t)
    if np.count_nonzero(known) < 2:
        return False
    same, off = np.isin(other.t, one.t), np.abs(between - other.values)
    if np.count_nonzero(same) > 1:
        return bool(np.mean(off[same] > 1e-6 * np.abs(between[same])) > 0.1)
    return bool(np.median(off[known]) > 2 * np.abs(np.diff(one.values)).mean())
