"""Distributed unknown input observers, from a plant model to validated boards.

Names load on first use, so that the command line starts quickly.
"""

import lazy_loader

from duio import errors, version, viewer  # noqa: F401 - these need no import of their own.


def _notebook() -> viewer.Viewer:
    from duio.reports import notebook

    return notebook


viewer.install(_notebook)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
