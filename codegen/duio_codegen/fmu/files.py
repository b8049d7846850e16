"""The text files of an FMU: its description, and its sources."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from typing import NamedTuple

from duio_codegen.c.files import context_of, inlets_of, observer_files
from duio_codegen.fmu.unused import UNUSED
from duio_codegen.fmu.variables import Variables
from duio_codegen.program import Program
from duio_codegen.rendering import environment, render

VERSIONS = (2, 3)
_TYPES = {
    2: {"real": "Real", "integer": "Integer", "boolean": "Boolean"},
    3: {"real": "Float64", "integer": "Int32", "boolean": "Boolean"},
}


class FmuText(NamedTuple):
    """By the path in the archive, and by the name in its folder of sources."""

    documents: dict[str, str]
    sources: dict[str, str]


def fmu_text(
    programs: Mapping[str, Program],
    identifier: str,
    version: int,
    whole_network: bool,
    base_units: Callable[[str], Mapping[str, float]],
) -> FmuText:
    """`programs` are by their prefix. `base_units` gives a unit in terms of SI, if it can."""
    nodes = list(programs.values())
    variables, first = Variables(nodes, whole_network), nodes[0]
    key = f"{first.design_hash} {version} {[v.name for v in variables.every]}"
    context = {
        "fmi": version,
        "identifier": identifier,
        "token": f"{{{uuid.UUID(bytes=hashlib.sha256(key.encode()).digest()[:16])}}}",
        "program": first,
        "what": "every node" if whole_network else f"node {first.node}",
        "variables": variables.every,
    }
    sources = {
        f"{identifier}_fmu.c": render(
            "fmu/fmu.c.j2",
            **context,
            nodes=[context_of(program, prefix) for prefix, program in programs.items()],
            places=variables.places,
            inlets=inlets_of(nodes) if whole_network else None,
            unused=UNUSED[version],
        ),
        "duio_fmi.h": render("fmu/duio_fmi.h.j2", **context),
    }
    for prefix, program in programs.items():
        sources |= observer_files(program, prefix)
    units = dict.fromkeys(variable.unit for variable in variables.every if variable.unit)
    context |= {
        "structured": variables.structured,
        "units": {unit: base_units(unit) for unit in units},
        "types": _TYPES[version],
        "files": [name for name in sources if name.endswith(".c")],
        "ports": [port for own in variables.places for port in own.inlets + own.outlets],
    }
    paths = ["modelDescription.xml"]
    if version == 3:
        paths.append("sources/buildDescription.xml")
        paths += ["terminalsAndIcons/terminalsAndIcons.xml"] * bool(context["ports"])
    return FmuText({path: _xml(path, context) for path in paths}, sources)


def _xml(path: str, context: Mapping[str, object]) -> str:
    template = f"fmu/{path.rpartition('/')[2]}.j2"
    return environment(html=True).get_template(template).render(context)
