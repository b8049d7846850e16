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
    "save_design": "duio.loading",
    "simulate": "duio.runs.commands",
    "sweep": "duio.campaigns.sweep",
}

__all__ = [
    "BoardError",
    "Design",
    "DesignError",
    "DuioError",
    "InputError",
    "LineOptions",
    "Result",
    "Spec",
    "System",
    "__version__",
    "build",
    "design",
    "doctor",
    "export",
    "flash",
    "gains",
    "generate",
    "hil",
    "load_spec",
    "make_system",
    "profile",
    "replay",
    "save_design",
    "simulate",
    "sweep",
]

if TYPE_CHECKING:
    from duio.boards import LineOptions
    from duio.campaigns.sweep import sweep
    from duio.deploy.doctor import doctor
    from duio.deploy.flashing import flash
    from duio.deploy.generate import generate
    from duio.deploy.images import build
    from duio.ecu.export import export
    from duio.exports.gains import gains
    from duio.harness.verdict import Result
    from duio.loading import design, save_design
    from duio.model import System
    from duio.profiling.profile import profile
    from duio.runs.commands import hil, simulate
    from duio.runs.replay import replay
    from duio.sampled.design import Design
    from duio.scenario import Spec
    from duio.spec import load_spec, make_system
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'duio' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
