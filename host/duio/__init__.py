"""Distributed unknown input observers, from a plant model to validated boards.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from duio.errors import BoardError, DesignError, DuioError, InputError
from duio.version import __version__

_HOMES = {
    "Design": "duio.synthesis.design",
    "LineOptions": "duio.boards",
    "Result": "duio.sim.verdict",
    "Spec": "duio.scenario",
    "System": "duio.model",
    "build": "duio.workflows.build",
    "design": "duio.workflows.design",
    "doctor": "duio.workflows.doctor",
    "export": "duio.workflows.export",
    "flash": "duio.workflows.flash",
    "gains": "duio.workflows.gains",
    "generate": "duio.workflows.generate",
    "hil": "duio.workflows.hil",
    "load_spec": "duio.spec",
    "make_system": "duio.spec",
    "profile": "duio.workflows.profile",
    "replay": "duio.workflows.replay",
    "save_design": "duio.workflows.design",
    "simulate": "duio.workflows.simulate",
    "sweep": "duio.workflows.sweep.campaign",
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
    from duio.model import System
    from duio.scenario import Spec
    from duio.sim.verdict import Result
    from duio.spec import load_spec, make_system
    from duio.synthesis.design import Design
    from duio.workflows.build import build
    from duio.workflows.design import design, save_design
    from duio.workflows.doctor import doctor
    from duio.workflows.export import export
    from duio.workflows.flash import flash
    from duio.workflows.gains import gains
    from duio.workflows.generate import generate
    from duio.workflows.hil import hil
    from duio.workflows.profile import profile
    from duio.workflows.replay import replay
    from duio.workflows.simulate import simulate
    from duio.workflows.sweep.campaign import sweep
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'duio' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
