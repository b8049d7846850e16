"""The parts of an error message: where it is, what was found, and what was probably meant."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from duio.errors import InputError

_SHORT = reprlib.Repr()
_SHORT.maxstring = 60
_SHORT.maxlevel = 2


@contextmanager
def at(place: object, joint: str = ": ") -> Iterator[None]:
    """Put a file, key or line before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{joint}{error}") from None


def within(table: str) -> AbstractContextManager[None]:
    """Put a table before the key with which the message of any InputError starts."""
    return at(table, ".")


def shown(value: object) -> str:
    """A user's value, cut short and with control characters escaped."""
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    return str(value).lower() if isinstance(value, bool) else _SHORT.repr(value)


def count(number: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(word[:200].casefold(), folded, n=1, cutoff=0.65)
    if near:
        return f"Did you mean {shown(folded[near[0]])}?"
    if not names:
        return "There are none to choose from."
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"Choose from {', '.join(map(shown, names[:12]))}{more}."


def index_of(name: str, names: Sequence[str], kind: str) -> int:
    """The position of a state, input, output or node."""
    if name not in names:
        raise InputError(f"there is no {kind} {shown(name)}. {suggest(name, names)}")
    return names.index(name)


def choose_variable(name: str | None, names: Sequence[str]) -> str:
    """The variable of an archive that is asked for, or the only one that it holds."""
    if name is None and len(names) == 1:
        return names[0]
    if name is None:
        raise InputError(f"add a colon and the name of a variable. {suggest('', names)}")
    return names[index_of(name, names, "variable")]


def listed(items: Sequence[str], most: int = 8) -> str:
    """'a, b and c', cut short after `most`."""
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
