"""The names that programs can rely on: functions, classes, flags, C and MicroPython symbols.

With a release installed, `python interface.py FOLDER` writes FOLDER/interface.json.
"""

import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

from typer.main import get_command

import duio
from duio.cli import app

DESIGN = Path(__file__).parent / "format-1/platoon/routed.json"


def python_names():
    names = {}
    for name in duio.__all__:
        item = getattr(duio, name)
        if inspect.isfunction(item):
            parameters = enumerate(inspect.signature(item).parameters.values())
            names[name] = [
                f"{k if p.kind < p.KEYWORD_ONLY else 'keyword'}: {p.replace(annotation=p.empty)}"
                for k, p in parameters
            ]
        else:
            members = {*getattr(item, "__dataclass_fields__", ()), *getattr(item, "__dict__", ())}
            names[name] = sorted(member for member in members if member[0] != "_")
    return names


def flags():
    return {
        f"duio {name}": sorted(word for option in command.params for word in option.opts)
        for name, command in get_command(app).commands.items()
    }


def generated_names(folder):
    names = {}
    for numbers in ("float32", "fixed32"):
        made = duio.generate(DESIGN, folder / numbers, numbers=numbers, calibration=True)
        files = sorted(made.folders["car2"].iterdir())
        headers = [path for path in files if path.suffix == ".h" and "arithmetic" not in path.name]
        code = re.sub(r"/\*.*?\*/", "", "".join(map(Path.read_text, headers)), flags=re.DOTALL)
        symbols = re.findall(r"\b(?:platoon_car2|duio)_\w+", code, re.IGNORECASE)
        names[f"C files, {numbers}"] = [path.name for path in files]
        names[f"C, {numbers}"] = sorted(set(symbols))

        made = duio.generate(DESIGN, folder / "py", lang="micropython", numbers=numbers)
        module = (made.folders["car2"] / "platoon_car2.py").read_text()
        symbols = re.findall(r"^(?:([A-Z]\w*) =|\s*def ([a-z]\w*\(.*\)))", module, re.MULTILINE)
        names[f"MicroPython, {numbers}"] = sorted(map("".join, symbols))

        table = duio.gains(DESIGN, folder / "gains.json", numbers=numbers, nodes="car2").path
        book = json.loads(table.read_bytes())
        (node,) = book["nodes"]
        parts = [book, node, node["signals"], *node["links"], *node["steps"]]
        parts += [row for step in node["steps"] for row in step.get("rows", ())]
        names[f"gain table, {numbers}"] = sorted({key for part in parts for key in part})
    return names


def interface():
    with tempfile.TemporaryDirectory() as folder:
        return python_names() | flags() | generated_names(Path(folder))


if __name__ == "__main__":
    with (Path(sys.argv[1]) / "interface.json").open("x") as file:
        lines = (f"  {json.dumps(key)}: {json.dumps(names)}" for key, names in interface().items())
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
