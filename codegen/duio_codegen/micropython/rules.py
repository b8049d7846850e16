"""The supervisor's rules, constants and members in MicroPython."""

import ast
import re
import textwrap
from collections.abc import Collection

from duio_codegen.supervision.source import Declaration, Source

_ARRAYS = {"bool": "B", "U8": "B", "U16": "H", "U32": "I", "S32": "i"}


class Rules:
    """Spells what some code needs of a node's rules. All but the `public` members are private."""

    def __init__(self, source: Source, public: Collection[str], code: str) -> None:
        self._public = public
        self._rules = source.reached(re.findall(r"self\._(\w+)\(", code))
        used = source.used(self._rules)
        self.constants = {n: entry for n, entry in used.items() if n.isupper()}
        self.members: dict[str, Declaration] = {
            self._spelt(f"self.{name}"): entry._replace(kind=_ARRAYS[entry.kind])
            for name, entry in source.declared.items()
            if name.islower() and (name in used or name in public)
        }
        """By their names in a method. The kind is the type code of an array."""

    def methods(self) -> str:
        """The rules, as private methods."""
        texts = []
        for rule in self._rules:
            head = ast.unparse(rule).split("\n")[0].replace("def ", "def _")
            head = re.sub(r": (Packet|Buffer)", "", re.sub(r"\b(Index|Outcome|S32)\b", "int", head))
            body = re.sub(": (Index|S32) =", " =", "\n".join(map(ast.unparse, rule.body[1:])))
            note = ast.get_docstring(rule) or ""
            lines = f'"""{note}{chr(10) * (chr(10) in note)}"""\n{self._spelt(body)}'
            texts.append(f"{head}\n{textwrap.indent(lines.strip(), '    ')}")
        return "\n\n".join(texts)

    def _spelt(self, code: str) -> str:
        code = re.sub(r"(?<![.\w])(?:self\.)?([A-Z][A-Z_0-9]+)\b", r"_\1", code)
        code = re.sub(r"(?<=self\.)\w+", lambda m: "_" * (m[0] not in self._public) + m[0], code)
        code = re.sub(r"\b(65535|32767)\b", lambda m: f"0x{int(m[0]):X}", code)
        code = re.sub(r"\b(get16|put16)\b", r"_\1", code)
        return (
            code.replace("Outcome.", "").replace("Reading.", "READING_").replace("Mode.", "MODE_")
        )
