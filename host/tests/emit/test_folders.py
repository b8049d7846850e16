"""A generated folder as a whole: its manifest, its build, and generating over it."""

import hashlib
import json
import subprocess

import pytest

import duio
from duio.output import has_mark
from emit.generated_node import STRICT, on_bus, run, selftest, sources
from outside import tool
from platoon_benchmark import platoon


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("lang", ["c", "micropython"])
def test_the_manifest_describes_the_folder(designs, tmp_path, lang):
    made = duio.generate(designs(), tmp_path / "one", lang=lang)
    folder = made.folders["car3"]
    record, files = manifest(folder), contents(folder)
    assert (record["design_hash"], record["tool_version"]) == (made.design_hash, duio.__version__)
    assert (record["spec"]["name"], record["node"], record["lang"]) == ("platoon", "car3", lang)
    assert all(map(has_mark, folder.iterdir()))
    assert files == contents(duio.generate(platoon(), tmp_path / "two", lang=lang).folders["car3"])
    del files["manifest.json"]
    assert record["files"] == {name: hashlib.sha256(files[name]).hexdigest() for name in files}


def test_the_hash_of_the_spec_follows_the_bus_and_the_system(designs, tmp_path):
    specs = [designs(), on_bus(designs(), base_id=0x200), designs("routed")]
    hashes = {manifest(duio.generate(s, tmp_path).folders["car1"])["spec"]["sha256"] for s in specs}
    assert len(hashes) == 3


def test_generating_again_removes_only_what_is_out_of_date(designs, tmp_path):
    folder = duio.generate(designs(), tmp_path, lang="micropython").folders["car1"]
    (folder / "main.py").write_text("# mine now\n")
    duio.export(designs(), folder / "bus.dbc")
    duio.generate(designs(), tmp_path, calibration=True)
    made = duio.generate(platoon(vehicles=3) | {"name": "other"}, tmp_path, numbers="fixed32")
    assert set(contents(folder)) == {
        *manifest(folder)["files"],
        "manifest.json",
        "main.py",
        "bus.dbc",
    }
    assert selftest(folder) == 0
    assert made.warnings == ()
    assert "car4: left from" in duio.generate(platoon(vehicles=3), tmp_path).warnings[0]


def test_the_platformio_manifest_names_all_that_the_self_test_needs(designs, tmp_path):
    folder = duio.generate(designs(), tmp_path, calibration=True).folders["car2"]
    library = json.loads((folder / "library.json").read_text())
    build, (header,) = library["build"], library["headers"]
    (pattern,) = (each.removeprefix("+<").removesuffix(">") for each in build["srcFilter"])
    (tmp_path / "main.c").write_text(
        f"#include <{header}>\n#include <{library['name']}_selftest.h>\n"
        "int main(void) { static platoon_car2_t o; return platoon_car2_selftest(&o); }\n"
    )
    files = [*(folder / build["srcDir"]).glob(pattern), tmp_path / "main.c"]
    flags = [*build["flags"], f"-I{folder / build['includeDir']}"]
    subprocess.run([tool("gcc"), *flags, *files, "-o", tmp_path / "main"], check=True)
    assert subprocess.run([tmp_path / "main"], check=False).returncode == 0


def test_two_nodes_link_into_one_cxx_program(designs, tmp_path):
    made = duio.generate(designs(), tmp_path, calibration=True)
    folders = [made.folders["car1"], made.folders["car2"]]
    headers = [f / f"platoon_{f.name}_{part}.h" for f in folders for part in ("app", "selftest")]
    (tmp_path / "main.cpp").write_text(
        "".join(f'#include "{h}"\n' for h in headers)
        + "platoon_car1_app_t one; platoon_car2_app_t two;\n"
        + "int main() { platoon_car1_app_init(&one, &one.hooks, 0);\n"
        + "return platoon_car1_selftest(&one.observer) + platoon_car2_selftest(&two.observer); }\n"
    )
    run(
        tool("gcc"),
        *STRICT,
        "-fno-pie",
        "-c",
        *sources(folders[0]),
        *sources(folders[1]),
        cwd=tmp_path,
    )
    objects = sorted(tmp_path.glob("*.o"))
    symbols = [line.split()[-2:] for line in run(tool("nm"), *objects).splitlines() if " " in line]
    assert not [name for kind, name in symbols if kind in "bBdDC"], "no mutable globals"
    run(tool("g++"), *STRICT[1:], "-no-pie", "main.cpp", *objects, "-o", "both", cwd=tmp_path)
    run(tmp_path / "both")


def test_cmake_builds_and_runs_the_self_test(designs, tmp_path):
    folder = duio.generate(designs(), tmp_path).folders["car1"]
    run(tool("cmake"), "-S", folder, "-B", tmp_path / "build")
    run(tool("cmake"), "--build", tmp_path / "build")
    assert "100% tests passed" in run(tool("ctest"), cwd=tmp_path / "build")


def test_times_that_the_application_cannot_keep_are_told(tmp_path):
    made = duio.generate(platoon(period=5e-6, vehicles=1), tmp_path)
    assert "no stand-alone application" in made.warnings[0]
    assert not list(made.folders["car1"].glob("*_app.*"))
    assert selftest(made.folders["car1"]) == 0
    hasty = duio.generate(platoon(network={"message_period": 0.05, "max_delay": 0.02}), tmp_path)
    assert "network.max_delay = 0.1" in hasty.warnings[0]
