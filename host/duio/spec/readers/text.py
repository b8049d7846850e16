"""Read a user's file as text, however it was saved."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from duio.error_text import suggest
from duio.errors import InputError
from duio.spec.readers.limits import MB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"MATLAB 5.0 MAT": "a MAT file",
    b"MATLAB 7.3 MAT": "a MAT file",
    b"\x93NUMPY": "a NumPy file",
}
CODE_PAGE = "cp1252"
_OTHER_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)


@contextmanager
def readable(path: Path, limit: int) -> Iterator[None]:
    """Refuse what is not a file of at most `limit` bytes, and explain a failure to read it."""
    if "\0" in str(path):
        raise InputError("a file name cannot hold a null character.")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is a folder, pipe or device. Name a file.")
        if status.st_size > limit:
            raise InputError(
                f"is {status.st_size / MB:.0f} MB, and the limit is {limit // MB} MB. "
                "Save only the part that is needed."
            )
        yield
    except FileNotFoundError:
        raise InputError(f"no such file. {_neighbour(path)}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None


def _neighbour(path: Path) -> str:
    with suppress(OSError, ValueError):
        names = [p.name for p in path.parent.iterdir() if p.suffix.lower() == path.suffix.lower()]
        if names:
            return suggest(path.name, sorted(names))
    return "Check the name and the folder."


def detect_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for mark, kind in _BINARY.items():
        if start.startswith(mark):
            raise InputError(f"is {kind}, not text. Save it as plain text (CSV for numbers).")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError("holds binary data, not text. Save it as UTF-8 text.")
    return "utf-8"


def spellings(text: str) -> list[str]:
    """What text read as UTF-8 with surrogateescape may say: itself, or a reading per code page."""
    raw = text.encode(errors="surrogateescape")
    with suppress(UnicodeError):
        return [raw.decode()]
    return [raw.decode(page, errors="replace") for page in (CODE_PAGE, *_OTHER_PAGES)]
