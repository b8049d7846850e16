"""Values that have a label in an MDF or DBC file."""

import re

_NO_VALUE = re.compile(
    r"\b(not?[ _]*avail\w*|unavail\w*|n/?a|sna|error\w*|err|invalid\w*|not[ _]*valid)\b"
)
_NEGATED = re.compile(r"\b(no|without) err")


def means_no_value(label: str) -> bool:
    """True for 'Not available' and 'SensorError', and false for 'Off' and 'No error'."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label).casefold()
    return bool(_NO_VALUE.search(words)) and not _NEGATED.search(words)


def left_out(name: str, labels: list[str]) -> list[str]:
    """A warning that names the labels whose samples became gaps."""
    named = ", ".join(map(repr, sorted(set(labels))[:4]))
    return [f"{name!r} has gaps where it is labelled {named}."] * bool(labels)
