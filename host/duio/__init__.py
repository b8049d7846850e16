"""Distributed unknown input observers, from a plant model to validated boards.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from duio.errors import BoardError, DesignError, DuioError, InputError
from duio.version import __version__

_HOMES = {
    "Design": "duio.sampled.design",
    "LineOptions": "duio.boards",
    "Result": "duio.harness.verdict",
    "Spec": "duio.scenario",
    "System": "duio.model",
    "build": "duio.deploy.images",
    "design": "duio.loading",
    "doctor": "duio.deploy.doctor",
    "export": "duio.ecu.export",
    "flash": "duio.deploy.flashing",
    "gains": "duio.exports.gains",
    "generate": "duio.deploy.generate",
    "hil": "duio.runs.commands",
    "load_spec": "duio.spec",
    "make_system": "duio.spec",
    "profile": "duio.profiling.profile",
    "replay": "duio.runs.replay",
    "save_design": "duio.exports.saved",
    "simulate": "duio.runs.commands",
    "sweep": "duio.campaigns.sweep",
}

__all__ = ["BoardError", "DesignError", "DuioError", "InputError", "__version__"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'duio' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
