"""The commands of the README and the tutorial run, and print what those pages quote."""

import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import duio
from boards.command_line import blank_machine
from outside import tool

ROOT = Path(__file__).parents[1]


def blocks(page):
    """Each fenced block's language and text, and the exit status that the next sentence gives."""
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```(?:\n\n[^\n]*ends with status (\d))?", text)
    return [(kind, block, int(status or 0)) for kind, block, status in found]


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]


def squeezed(text):
    return " ".join(text.split())


def run(words, status, folder):
    done = subprocess.run(
        [sys.executable, "-m", *words], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == status, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


@pytest.fixture
def on_emulators():
    """Turns a command for real boards into the same for blank QEMU machines, one for each port."""
    with ExitStack() as stack:
        machines = {}

        def translate(words):
            for word in words:
                if word.startswith("/dev/tty"):
                    if word not in machines:
                        machines[word] = stack.enter_context(blank_machine("stm32f4"))
                    port, gdb = machines[word]
                    yield from [port, "--timeout=30", *["--gdb", gdb] * (words[1] == "flash")]
                else:
                    yield word

        yield lambda words: list(translate(words))


@pytest.mark.slow
def test_the_tutorial(tmp_path, on_emulators):
    printed, page = "", blocks("docs/tutorial.md")
    assert {kind for kind, _, _ in page} == {"sh", "text", "toml", "c"}
    for kind, block, status in page:
        if kind == "sh":
            steps = commands(block)
            printed = "".join(run(on_emulators(words), status, tmp_path) for words in steps)
        elif kind == "c":
            (tmp_path / "main.c").write_text(block + "int main(void) { return 0; }\n")
            sources = ["main.c", "out/front/tanks_front.c", "out/front/tanks_front_link.c"]
            flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-Iout/front"]
            subprocess.run([tool("gcc"), *flags, *sources], cwd=tmp_path, check=True)
        else:
            shown = squeezed(printed if kind == "text" else (tmp_path / "spec.toml").read_text())
            quoted = [squeezed(line) for line in block.splitlines() if line != "..."]
            assert [line for line in quoted if line not in shown] == []


def write_log(folder):
    """What a logger on the plant of spec.toml would have recorded."""
    truth = duio.simulate(folder / "spec.toml").history
    levels = truth.x[:, [0, 2, 0]]
    readings = levels + np.random.default_rng(0).normal(0, 0.001, levels.shape)
    rows, header = np.column_stack([truth.t, readings, truth.u]), "t,gauge1,gauge2,head,pump1,pump2"
    np.savetxt(folder / "drive.csv", rows, delimiter=",", header=header, comments="")


@pytest.mark.slow
def test_the_readme(tmp_path):
    steps = [
        (words, status) for _, block, status in blocks("README.md") for words in commands(block)
    ]
    assert {words[0] for words, _ in steps} == {"make", "duio"}
    for words, status in steps:
        if words[0] == "make":
            # CI itself runs the other targets.
            dry_run = [tool("make"), "-n", "--no-print-directory", *words[1:]]
            plan = subprocess.check_output(dry_run, cwd=ROOT, text=True)
            if words[1] == "demo":
                run(shlex.split(plan.splitlines()[-1].rpartition("/")[2]), status, tmp_path)
        else:
            if "drive.csv" in words:
                write_log(tmp_path)
            run(words, status, tmp_path)
    made = {"duio-demo/errors.png", "design.json", "report.html", "tuned.toml"}
    made |= {"out/rear/tanks_rear.c", "images/rear/rear.hex"}
    assert [name for name in made if not (tmp_path / name).is_file()] == []


def test_the_readme_and_the_site_list_every_page():
    pages = {path.name for path in (ROOT / "docs").glob("*.md")}
    assert set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text())) == pages
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", readme)
    assert {Path(path).name for path, _ in links if path.endswith(".md")} == pages
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_install_page_names_every_extra_for_users():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    page = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == set(extras) - {"dev", "docs"}
