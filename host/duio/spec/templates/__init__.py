"""Commented specs to start from."""

from importlib.resources import files
from typing import Literal, get_args

from duio.error_text import index_of

Kind = Literal["platoon", "plant"]


def template(kind: Kind) -> str:
    """The text of a spec that runs as it is."""
    index_of(kind, get_args(Kind), "template")
    return files(__name__).joinpath(f"{kind}.toml").read_text(encoding="utf-8")
