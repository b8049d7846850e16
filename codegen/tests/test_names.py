"""Names from a spec as prefixes and folders."""

import re
import subprocess

import duio
from duio_codegen.text import folders, prefixes
from outside import tool
from platoon_benchmark import platoon
from systems import small_spec


def test_no_node_can_take_a_name_that_another_declares(tmp_path):
    """`car` + `link_t` is `car_link` + `t`. After x, y, u, uhat and to comes any name at all."""
    endings = set()
    for numbers in ("float32", "fixed32"):
        spec = platoon(2, duration=1, settle=0)
        made = duio.generate(spec, tmp_path, numbers=numbers, calibration=True)
        text = "".join(path.read_text() for path in made.folders["car1"].iterdir())
        endings |= set(re.findall(r"platoon_car1_(\w+)", text.lower()))
    assert {"link_t", "app_init", "x_s1", "to_car2", "duio_version"} <= endings
    open_ended = {"x", "y", "u", "uhat", "to"}
    for ending in endings:
        words = ending.split("_")
        rests = [words[k:] for k in range(1, len(words))]
        clashes = any("_".join(rest) in endings or rest[0] in open_ended for rest in rests)
        if clashes or len(words) == 1 or words[0] in open_ended:
            short, long = prefixes("p", ["car", f"car_{words[0]}"])
            assert not f"{long}_".startswith(f"{short}_{words[0]}_"), ending


def test_names_that_cannot_clash_stay_as_they_are():
    names = ["front", "front_left", "link", "rear_app"]
    assert prefixes("p", names) == [f"p_{name}" for name in names]
    assert len(set(prefixes("p", ["a", "a_x", "a_x2", "a_x_y", "a_x2_y"]))) == 5


def test_nodes_named_like_each_others_files_build_into_one_program(tmp_path):
    names = ["car", "car_link", "car_app", "car_can"]
    nodes = [(name, [[1, 0]], ["u1"]) for name in names]
    made = duio.generate(small_spec(nodes, [("car", name) for name in names[1:]]), tmp_path)
    main = "".join(f'#include "{path}"\n' for path in made.files if path.name.endswith("_app.h"))
    main += "".join(f"{prefix}_app_t {prefix};\n" for prefix in prefixes("small", names))
    (tmp_path / "main.c").write_text(main + "int main(void) { return 0; }\n")
    sources = [path for path in made.files if path.suffix == ".c"]
    subprocess.run([tool("gcc"), "main.c", *sources], cwd=tmp_path, check=True)


def test_no_folder_is_named_like_a_windows_device():
    assert folders(["main", "AUX", "com1"]) == ["main", "AUX_node", "com1_node"]
    assert len(set(folders(["aux", "aux_node"]))) == 2
