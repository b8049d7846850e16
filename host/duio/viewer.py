"""How a design or a result is shown in a notebook, without knowing who draws it.

Tables and plots depend on those classes, so the classes cannot depend on them. They call the
viewer that the package installs when it is imported.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Viewer(Protocol):
    """Shows each kind of object that it knows."""

    def html(self, shown: object) -> str:
        """The object as tables."""

    def figure(self, shown: object, kind: str | None) -> "Figure":
        """One of its plots, or by default the first."""


_installed: list[Callable[[], Viewer]] = []


def install(load: Callable[[], Viewer]) -> None:
    """`load` is called only once something is shown, as plotting is slow to import."""
    _installed[:] = [load]


def current_viewer() -> Viewer:
    """The installed viewer."""
    return _installed[0]()
