"""The frozen reader of format 1, which saved coefficients but not the programs that hold them.

It builds the programs as duio 0.1.0 did, and so keeps its own copy of that release's schemes,
quantiser and hash. Never improve it: boards in the field run what it returns.
"""

from duio.error_text import at, shown
from duio.errors import InputError
from duio.model import System
from duio.saved.format1.builds import design_hash, quantise
from duio.saved.format1.fixed_point import UnfitError
from duio.saved.format1.keys import Keys
from duio.saved.format1.network import Network
from duio.saved.format1.steps import step_program
from duio_codegen.program import Program

__all__ = ["Keys", "UnfitError", "design_hash", "quantise", "read_builds"]


def read_builds(saved: Keys, system: System) -> dict[str, tuple[Program, ...]]:
    """Each build's programs, checked against the hashes in the file."""
    try:
        builds = _builds(saved, system)
    except (ArithmeticError, LookupError, ValueError):
        raise InputError("its matrices, poles and routes do not belong to one design.") from None
    hashes = {name: programs[0].design_hash for name, programs in builds.items()}
    for name in ("float64", "float32", "fixed32"):
        if hashes.get(name) != saved.design_hashes.get(name):
            raise InputError(f"the programs of {shown(name)} do not have the saved design hash.")
    return builds


def _builds(saved: Keys, system: System) -> dict[str, tuple[Program, ...]]:
    network, exact, builds = Network(saved, system), [], {}
    for index, node in enumerate(saved.nodes):
        with at(f"nodes.{node.name}.step"):
            exact.append(step_program(network, index))
    for name in ("float64", "float32", "fixed32", "fixed32_calibrated"):
        try:
            builds[name] = quantise(exact, name, saved.fixed_ranges)
        except UnfitError:
            continue
    return builds
