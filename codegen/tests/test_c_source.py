"""Generated C as an integrator meets it: strict compilers, symbols, and the rest of its API."""

import re
import subprocess
from pathlib import Path

import pytest

import duio
from duio.saved.programs import programs_in
from duio_codegen import c
from duio_codegen.text import prefixes
from outside import tool
from platoon_benchmark import platoon
from systems import SHAPES, in_scheme, overlapping_spec

MANUAL = Path(__file__).parents[2] / "docs" / "generated-c.md"
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-pedantic"]
STRICT += ["-Werror"]
SPECS = {
    "platoon": platoon(3, duration=1, settle=0),
    "explicit": platoon(2, period=0.001, duration=0.1, settle=0, design={"scheme": "explicit"}),
    "coupled, routed": overlapping_spec(0, duration=1),
    **SHAPES,
    **{f"{name}, routed": in_scheme(spec, "routed") for name, spec in SHAPES.items()},
}


def write(spec, numbers, folder, calibrated=False):
    """All nodes in one folder; returns their prefixes."""
    design = duio.design(spec)
    names = prefixes(design.system.name, [node.name for node in design.system.nodes])
    for program, prefix in zip(programs_in(design, numbers, calibrated), names, strict=True):
        for name, text in c.observer_files(program, prefix).items():
            (folder / name).write_bytes(text.encode("ascii"))
    return names


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources(folder):
    return sorted(path.name for path in folder.glob("*.c"))


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("name", SPECS)
def test_strict_compilers_accept_it_and_all_nodes_link_together(name, numbers, tmp_path):
    names = write(SPECS[name], numbers, tmp_path, calibrated=name in ("explicit", "one node"))
    run(tmp_path, tool("clang"), "-std=c99", *STRICT, "-fsyntax-only", *sources(tmp_path))
    run(tmp_path, tool("gcc"), "-std=c99", *STRICT, "-c", *sources(tmp_path))
    objects = [path.name for path in tmp_path.glob("*.o")]
    main = "".join(f'#include "{prefix}.h"\n' for prefix in names) + "int main() {\n"
    main += "".join(f"{p}_t {p}; {p}_init(&{p}, 0);\n" for p in names) + "}\n"
    (tmp_path / "main.cpp").write_text(main)
    run(tmp_path, tool("g++"), "-std=c++11", *STRICT, "main.cpp", *objects)
    for line in run(tmp_path, tool("nm"), "-A", *objects).splitlines():
        kind, symbol = line.split()[-2:]
        assert kind in "TtRrU", f"not code or a constant: {line}"
        assert kind in "tr" or symbol.startswith((*names, "__stack_chk")), line


def test_generating_twice_gives_the_same_bytes(tmp_path):
    made = [duio.generate(SPECS["platoon"], tmp_path / name, numbers="fixed32") for name in "ab"]
    assert [f.read_bytes() for f in made[0].files] == [f.read_bytes() for f in made[1].files]


def test_a_header_of_another_design_is_a_compile_error(tmp_path):
    write(SPECS["platoon"], "float32", tmp_path)
    header = (tmp_path / "platoon_car1.h").read_text()
    write(SPECS["platoon"] | {"period": 0.02}, "float32", tmp_path)
    (tmp_path / "platoon_car1.h").write_text(header)
    with pytest.raises(AssertionError, match="from another design"):
        run(tmp_path, tool("gcc"), "-c", "platoon_car1.c")


def test_code_does_not_grow_with_the_platoon():
    def lines(vehicles):
        program = programs_in(duio.design(platoon(vehicles)), "float32")[2]
        return c.observer_files(program, "obs")["obs.c"].count("\n")

    assert lines(16) < lines(6) + 10


def check_in_c(folder, body):
    includes = "".join(f'#include "platoon_car{k}.h"\n' for k in (1, 2))
    main = f"#include <assert.h>\n#include <math.h>\n{includes}int main(void) {{\n{body}\n}}\n"
    (folder / "main.c").write_text(main)
    sanitize = ["-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    run(folder, tool("gcc"), *sanitize, *sources(folder), "-lm")
    run(folder, "./a.out")


def test_the_manuals_example_finds_the_gap(tmp_path):
    write(SPECS["platoon"], "float32", tmp_path)
    (example,) = re.findall(r"```c\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (tmp_path / "example.c").write_text(example)
    run(tmp_path, tool("gcc"), "-std=c99", *STRICT, "-fsyntax-only", "example.c")
    check_in_c(
        tmp_path,
        """
        void start(void), on_packet(size_t, const uint8_t *, size_t);
        size_t on_tick(float, float, float, uint8_t *, float *);
        platoon_car1_t one; uint8_t packet[PLATOON_CAR2_PACKET_MAX];
        float y[2] = {130, 0}, u[1] = {0}, gap = 0;
        platoon_car1_init(&one, 0); start();
        for (int tick = 0; tick < 500; tick++) {
            assert(on_tick(100, 0, 0, packet, &gap) == sizeof packet);
            platoon_car1_step(&one, y, u);
            on_packet(0, packet, platoon_car1_send(&one, 0, packet));
        }
        assert(fabsf(gap - 30) < 0.01f);
        """,
    )


def test_a_message_is_moved_forward_by_parts_of_a_tick(tmp_path):
    write(SPECS["platoon"], "float32", tmp_path)
    check_in_c(
        tmp_path,
        """
        platoon_car1_t one; platoon_car2_t two; uint8_t packet[PLATOON_CAR1_PACKET_MAX];
        float x[9] = {100, 20}, u[1] = {0};
        platoon_car1_init(&one, 7); platoon_car2_init(&two, 5000);
        platoon_car1_set_estimate(&one, x); platoon_car2_set_estimate(&two, x);
        size_t size = platoon_car1_send(&one, PLATOON_CAR1_TO_CAR2, packet);
        assert(platoon_car2_receive(&two, 0, packet, size) == PLATOON_CAR2_STALE);
        assert(platoon_car2_receive_late(&two, 0, packet, size, 640) == PLATOON_CAR2_ACCEPTED);
        assert(platoon_car2_receive_late(&two, 0, packet, size, 0) == PLATOON_CAR2_REPEATED);
        platoon_car2_step(&two, NULL, u);
        /* 2.5 ticks late and one of prediction, at 0.2 m a tick */
        assert(fabsf(two.x[PLATOON_CAR2_X_S1] - 100.7f) < 1e-3f);
        assert(platoon_car2_move_origin(&two, PLATOON_CAR2_X_S1, 100));
        assert(!platoon_car2_move_origin(&two, PLATOON_CAR2_X_V1, 100));
        assert(fabsf(two.x[PLATOON_CAR2_X_S1] - 0.7f) < 1e-3f && fabsf(two.x[1] - 20) < 1e-3f);
        assert(!platoon_car2_valid(&two, 0) && platoon_car2_send(&two, 2, packet) == 0);
        """,
    )


def test_conversions_round_saturate_and_wrap(tmp_path):
    ranges = {
        f"{kind}{k}": size for kind, size in zip("sva", (1024, 64, 64), strict=True) for k in "123"
    }
    write(SPECS["platoon"] | {"ranges": ranges}, "fixed32", tmp_path)
    check_in_c(
        tmp_path,
        """
        const float count = 1.0f / 4194304;  /* 64 m/s is 2^28 */
        assert(platoon_car1_y_from_float(1, 2.6f * count) == 3);
        assert(platoon_car1_y_from_float(1, -2.6f * count) == -3);
        assert(platoon_car1_y_from_float(1, -2.4f * count) == -2);
        assert(platoon_car1_y_from_float(1, 1e30f) > 2000000000);
        assert(platoon_car1_y_from_float(1, -INFINITY) < -2000000000);
        assert(platoon_car1_y_from_float(1, NAN) == 0);
        assert(platoon_car1_y_from_float(0, 2048 * 250 + 5) == platoon_car1_y_from_float(0, 5));
        int32_t ahead = platoon_car1_x_from_float(0, 1034);
        int32_t behind = platoon_car1_x_from_float(3, 1014);
        assert(ahead < 0);
        assert(platoon_car1_x_to_float(0, platoon_car1_difference(ahead, behind)) == 20);
        platoon_car1_t one; int32_t x[9] = {INT32_MIN, INT32_MAX};
        platoon_car1_init(&one, 0); platoon_car1_set_estimate(&one, x);
        assert(one.x[0] == INT32_MIN && one.x[1] == 1L << 28 && one.saturated != 0);
        """,
    )
