"""Keep a user's text out of the syntax of generated code."""

import re
import unicodedata
from collections.abc import Collection, Iterable

_IDENTIFIER_MAX = 32
_RESERVED = frozenset(
    "accepted app arithmetic bound broadcast calibration can cold command corrupt "  # noqa: SIM905
    "design difference foreign frac gains h hooks incomplete init inlet link message missing mode "
    "move ncommand needs nlinks no nu nuhat nx ny observer outcome outlet packet period reading "
    "receive repeated round selftest send set shifted stale step t to u uhat update valid x y "
    "yhat".split()
)
"""What follows a node's prefix in the names of its files, symbols and macros."""
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
"""Windows allows no folder of these names."""


def identifier(name: str) -> str:
    """Lower-case ASCII letters, digits and single inner underscores. It may start with a digit."""
    parts = re.findall(r"[a-z0-9]+", "".join(map(_spelt, name)).lower())
    return "_".join(parts)[:_IDENTIFIER_MAX].rstrip("_") or "unnamed"


def _spelt(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character)
    name = unicodedata.name(plain[0], "")
    if name.startswith("GREEK") and " LETTER " in name:
        return name.split()[-1]
    return plain.encode("ascii", "ignore").decode()


def distinct(names: Iterable[str]) -> list[str]:
    """The names in order, with a number added to each that repeats an earlier one."""
    wanted = list(names)
    taken, seen, result = set(wanted), set(), []
    for name in wanted:
        unique, count = name, 1
        while unique in seen or (count > 1 and unique in taken):
            count += 1
            unique = f"{name}_{count}"
        seen.add(unique)
        result.append(unique)
    return result


def identifiers(names: Iterable[str]) -> list[str]:
    """A different identifier for each name."""
    return distinct(map(identifier, names))


def prefixes(system: str, nodes: Iterable[str]) -> list[str]:
    """The prefix of each node's symbols and files."""
    stem = identifier(system)
    # The HIL server owns every name that starts with duio_.
    if stem[0].isdigit() or stem.split("_")[0] == "duio":
        stem = f"obs_{stem}"
    names = identifiers(nodes)
    while (apart := distinct(_apart(name, names) for name in names)) != names:
        names = apart
    return [f"{stem}_{name}" for name in names]


def _apart(name: str, others: Collection[str]) -> str:
    """Beside `car`, `car_link` becomes `car_link2`, or both would have a type `car_link_t`."""
    parts = name.split("_")
    for k in range(1, len(parts)):
        if parts[k] in _RESERVED and "_".join(parts[:k]) in others:
            parts[k] += "2"
    return "_".join(parts)


def folders(nodes: Iterable[str]) -> list[str]:
    """A folder name for each node: its own, where that is safe on every file system."""
    names = list(nodes)
    lowered = [name.lower() for name in names]
    if len(set(lowered)) < len(names) or not all(re.fullmatch(r"\w[\w-]*", n) for n in names):
        names = identifiers(names)
    return distinct(f"{name}_node" if _DEVICES.fullmatch(name) else name for name in names)


def comment(text: object) -> str:
    """One line of ASCII that can neither end nor continue a C or Python comment or docstring."""
    line = "".join(c if " " <= c <= "~" else _spelt(c) for c in str(text))
    line = re.sub(r"[^ -~]", " ", line).replace("\\", "/").replace('"', "'")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=[*/])|(?<=\?)(?=\?)", " ", line)


def c_string(text: str) -> str:
    """A C string literal of the text's UTF-8 bytes."""
    plain = re.compile(rb"[A-Za-z0-9 _.-]")
    spelt = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(spelt)}"'
