import csv
import json
import runpy
import subprocess
import time

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.saved.programs import programs_in
from duio.workflows import gains as exporter
from duio_codegen.program import Combine
from duio_codegen.text import prefixes
from outside import tool
from platoon_benchmark import platoon

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror"]
CASES = [
    ("platoon", "explicit", "float32"),
    ("coupled", "routed", "float64"),
    ("coupled", "implicit", "fixed32"),
    ("hostile", "implicit", "float64"),
    ("hostile", "routed", "fixed32"),
]


def written(design, path, **options):
    return duio.gains(design, path, **options).path


def loaded(design, folder, numbers="float64"):
    return json.loads(written(design, folder / "g.json", numbers=numbers).read_bytes())


def bits(values):
    return np.asarray(values, np.float64).tobytes()


def tables(book):
    return [(node, name) for node in book["nodes"] for name in node["legend"]]


@pytest.fixture(params=CASES, ids="-".join)
def case(request, designed, tmp_path):
    """The JSON tables, and a function that writes the same in another format."""
    name, scheme, numbers = request.param
    design = designed(name, scheme)
    return (
        loaded(design, tmp_path, numbers),
        lambda file: written(design, tmp_path / file, numbers=numbers),
    )


@pytest.mark.parametrize("numbers", ["float64", "float32"])
@pytest.mark.parametrize("name", ["coupled", "hostile"])
def test_json_holds_the_designs_own_values(designed, tmp_path, name, numbers):
    design = designed(name)
    book, sampling = loaded(design, tmp_path, numbers), design.sampling
    figures = [design.gains.chi, design.gains.gamma, sampling.kappa, design.system.period]
    found = [book[key] for key in ("chi", "gamma", "kappa", "period")]
    assert bits(found) == bits(np.array(figures, numbers))
    for node, own, Ld in zip(book["nodes"], design.gains.nodes, sampling.Ld, strict=True):
        for key, matrix in {"W": own.W, "L": own.L}.items():
            assert bits(node[key]) == bits(matrix.astype(numbers))
        for key, matrix in {"Ad": sampling.Ad, "Ld": Ld}.items():
            assert np.array_equal(node[key], matrix.astype(numbers))


def test_tables_have_names_units_and_their_equation(designed, tmp_path):
    assert loaded(designed("coupled"), tmp_path)["nodes"][1]["legend"]["Bd"] == {
        "equation": "predicted = Ad agreed + Bd u + Bbar_d uhat",
        "rows": ["x1", "x2", "x3"],
        "row_units": ["m", "km/s", ""],
        "columns": ["u1"],
        "column_units": ["V"],
    }


@pytest.mark.parametrize("scheme", ["implicit", "explicit", "routed"])
def test_fixed_point_tables_are_the_boards_coefficients(designed, tmp_path, scheme):
    design = designed("coupled", scheme)
    book, exact = loaded(design, tmp_path, "fixed32"), loaded(design, tmp_path)
    programs = programs_in(design, "fixed32")
    assert book["design_hash"] == programs[0].design_hash
    for node, real, program in zip(book["nodes"], exact["nodes"], programs, strict=True):

        def value(name, node=node):
            mantissa, shift = (np.array(node[f"{name}_{k}"], int) for k in ("mantissa", "shift"))
            return np.ldexp(mantissa, -shift) + node.get(f"{name}_offset", 0)

        for name in set(real["legend"]) - {"W", "L", "deviation", "bound"}:
            error = np.abs(value(name) - real[name]).max(initial=0)
            assert error <= 1e-4 * np.abs(real[name]).max(initial=0), name
        (op,) = (op for op in program.ops if isinstance(op, Combine) and "Ad" in op.names)
        held = np.zeros((3, 5))
        np.add.at(held, (op.rows.row, op.rows.column), op.rows.value)
        assert np.array_equal(value("Ad"), held[:, :3])
        assert np.array_equal(node["Ad_offset"], np.eye(3))
        assert node["x_frac"] == program.formats["x"].frac.tolist()


def test_python_holds_the_same(case):
    book, write = case
    module = runpy.run_path(write("g.py"))
    for key in set(book) - {"about", "nodes"}:
        assert module[key] == book[key]
    for node, theirs in zip(book["nodes"], module["nodes"], strict=True):
        assert (theirs["name"], theirs["legend"]) == (node["name"], node["legend"])
        for name in node["legend"]:
            assert repr(theirs[name]) == repr(node[name])


def test_mat_holds_the_same(case):
    book, write = case
    mat = loadmat(write("g.mat"))
    assert (mat["chi"].item(), mat["name"].item()) == (book["chi"], book["name"])
    for node, cell in zip(book["nodes"], mat["nodes"][:, 0], strict=True):
        assert cell["name"].item().item() == node["name"]
        for name, legend in node["legend"].items():
            values = cell[name].item()
            assert bits(values) == bits(node[name])
            if "columns" in legend:
                assert values.shape == (len(legend["rows"]), len(legend["columns"]))
            rows = cell["legend"].item()[name].item()["rows"].item()
            assert [row.item() for row in rows.ravel()] == legend["rows"]


def test_csv_holds_the_same_and_no_formula(case):
    book, write = case
    with write("g.csv").open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    found = {}
    for line in lines:
        found.setdefault((line["node"].removeprefix("'"), line["table"]), []).append(line)
        assert not any(text.startswith(tuple("=+-@")) for k, text in line.items() if k != "value")
    assert float(found["", "gamma"][0]["value"]) == book["gamma"]
    for node, name in tables(book):
        cells, legend = found.get((node["name"], name), []), node["legend"][name]
        assert bits([float(line["value"]) for line in cells]) == bits(node[name])
        if cells:
            assert cells[0]["equation"] == legend["equation"]
            assert cells[-1]["row"].removeprefix("'") == legend["rows"][-1]


@pytest.mark.campaign
@pytest.mark.parametrize("compiler", ["gcc -std=c99", "g++ -x c++ -std=c++11"])
def test_c_holds_the_same(case, tmp_path, compiler):
    book, write = case
    write("g.h")
    prefix = dict(zip(book["network"], prefixes(book["name"], book["network"]), strict=True))
    body, expected = [], []
    for node, name in tables(book):
        symbol, matrix = f"{prefix[node['name']]}_{name}", "columns" in node["legend"][name]
        columns, place = (f"{symbol}_columns", "[i][j]") if matrix else (1, "[i]")
        body.append(
            f"for (i = 0; i != {symbol}_rows; i++) for (j = 0; j != {columns}; j++) "
            f'printf("%a\\n", (double){symbol}{place});'
        )
        expected += np.ravel(node[name]).tolist()
    source = '#include <stdio.h>\n#include "g.h"\n#include "g.h"\nint main(void) { int i, j;\n'
    (tmp_path / "main.c").write_text(source + "\n".join(body) + "\nreturn 0; }\n")
    program, *flags = compiler.split()
    subprocess.run([tool(program), *flags, *STRICT, "main.c", "-o", "m"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "m"], text=True).split()
    assert bits([float.fromhex(word) for word in printed]) == bits(expected)


def test_headers_of_single_nodes_go_together(designed, tmp_path):
    for node in ("car1", "car3"):
        assert (
            "car2_L"
            not in written(designed("platoon"), tmp_path / f"{node}.h", nodes=node).read_text()
        )
    (tmp_path / "main.c").write_text(
        '#include "car1.h"\n#include "car3.h"\n'
        "int main(void) { return platoon_car1_L[0][0] * platoon_car3_L[6][0] < platoon_chi; }\n"
    )
    subprocess.run([tool("gcc"), *STRICT, "main.c", "-o", "m"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "m"], check=False).returncode == 0


@pytest.mark.parametrize("suffix", ["h", "py", "json", "csv", "mat"])
def test_a_table_replaces_itself_with_the_same_bytes(designed, tmp_path, monkeypatch, suffix):
    design, path = designed("hostile"), tmp_path / f"g.{suffix}"
    first = written(design, path).read_bytes()
    monkeypatch.setattr(time, "asctime", lambda: "another day")
    saved = duio.save_design(design, tmp_path / "design.json")
    assert written(saved, path).read_bytes() == first
    path.write_text("mine")
    with pytest.raises(duio.InputError, match="exists"):
        written(design, path)


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("g.txt", {}, "suffix names no format"),
        ("g.h", {"format": "pyton"}, "Did you mean 'python'"),
        ("g.h", {"numbers": "half"}, "no number format"),
        ("g.h", {"nodes": ["cra1"]}, "Did you mean 'car1'"),
    ],
)
def test_bad_arguments(designed, tmp_path, file, options, message):
    with pytest.raises(duio.InputError, match=message):
        written(designed("platoon"), tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_huge_tables_are_written_node_by_node(designed, tmp_path, monkeypatch):
    monkeypatch.setattr(exporter, "MAX_VALUES", 100)
    with pytest.raises(duio.InputError, match="--node car1"):
        written(designed("platoon"), tmp_path / "g.csv")
    assert written(designed("platoon"), tmp_path / "g.csv", nodes="car1").exists()


def test_the_command_writes_an_unstable_design_with_a_warning(tmp_path):
    spec = platoon(2, period=0.2, duration=0.4, settle=0.2, design={"scheme": "explicit"})
    saved, out = duio.save_design(spec, tmp_path / "design.json"), tmp_path / "table"
    arguments = ["gains", str(saved), "--format", "python", "-o", str(out), "--json"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0
    assert "unstable" in json.loads(result.stdout)["warnings"][0]
    assert runpy.run_path(out)["numbers"] == "float64"
