"""The verdict as JUnit XML, which CI servers show: a test case for each part."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree

from duio.output import MARK, write_file
from duio.reports.provenance import fingerprint
from duio.sim.verdict import CheckResult, Result
from duio.version import __version__

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_junit(result: Result, path: str | PathLike[str]) -> None:
    """Save the verdict. A run that stopped early is an error, and a failed check a failure."""
    spec = result.design.spec
    properties = {"duio": __version__, "spec": fingerprint(spec)}
    for node in result.nodes:
        properties[f"node.{node.name}"] = f"{node.board} {node.numbers} {node.design_hash}"
    name = f"duio.{result.command}.{spec.system.name}"
    # One run gives all the parts. CI servers add up the cases' times, so only the first has it.
    timed = [(part, 0.0 if k else result.seconds) for k, part in enumerate(result.parts)]
    text = suite(name, timed, result.seconds, properties, result.warnings)
    write_file(Path(path), text)


def suite(
    name: str,
    parts: Iterable[tuple[CheckResult, float]],
    seconds: float,
    properties: Mapping[str, str],
    warnings: Iterable[str] = (),
) -> str:
    """A whole document with one test suite. Each part comes with its seconds."""
    root = ElementTree.Element("testsuites")
    tests = ElementTree.SubElement(root, "testsuite", name=name, time=f"{seconds:.3f}", skipped="0")
    listed = ElementTree.SubElement(tests, "properties")
    for key, value in properties.items():
        ElementTree.SubElement(listed, "property", name=key, value=value)
    for part, taken in parts:
        case = ElementTree.SubElement(tests, "testcase", classname=name, name=part.name)
        case.set("time", f"{taken:.3f}")
        if not part.passed:
            kind = "error" if part.name == "completion" else "failure"
            ElementTree.SubElement(case, kind, message=part.reason).text = part.reason
        ElementTree.SubElement(case, "system-out").text = part.reason
    ElementTree.SubElement(tests, "system-err").text = "\n".join(warnings)
    for total, tag in {"tests": "testcase", "failures": "failure", "errors": "error"}.items():
        tests.set(total, str(len(tests.findall(f".//{tag}"))))
    ElementTree.indent(root)
    body = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n<!-- {MARK} -->\n{body}\n'
