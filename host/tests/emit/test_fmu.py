"""FMUs of the observer, validated and run by FMPy, against the interpreter."""

import struct
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.saved.programs import programs_in
from duio_codegen.packet import wrap_period
from emit.generated_node import STRICT, awkward, run
from outside import module, tool
from platoon_benchmark import platoon
from systems import REAL_WORLD

SHORT = {"duration": 1.2, "settle": 1}
FORMAT_1 = Path(__file__).parents[1] / "compatibility/format-1/platoon/implicit.json"


class Instance:
    """Variables by name."""

    def __init__(self, path, stack, start=0.0):
        fmpy, self.folder = module("fmpy"), str(path.with_suffix(""))
        if not Path(self.folder).exists():
            fmpy.extract(path, self.folder)
        self.description = fmpy.read_model_description(self.folder)
        self.variables = {v.name: v for v in self.description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(self.folder, self.description, "CoSimulation")
        stack.callback(self.fmu.freeInstance)
        if self.description.fmiVersion == "2.0":
            self.fmu.setupExperiment(startTime=start)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=start)
        self.fmu.exitInitializationMode()

    def named(self, start):
        return [name for name in self.variables if name.startswith(start)]

    def __getitem__(self, start):
        return self._each(start, "get")

    def __setitem__(self, start, values):
        self._each(start, "set", list(values))

    def _each(self, start, verb, *values):
        found = [self.variables[name] for name in self.named(start)]
        call = found and getattr(self.fmu, verb + found[0].type)
        return call([v.valueReference for v in found], *values) if found else []


@pytest.fixture
def stack():
    with ExitStack() as own:
        yield own


def exported(design, folder, node=None, **keys):
    path = duio.export(design, folder / f"{node}.fmu", node=node, platforms="linux", **keys).path
    assert module("fmpy.validation").validate_fmu(str(path)) == []
    return path


def feed(instance, prefix, node, history, tick):
    before = history.u[tick - 1] * (tick > 0)
    y = node.C @ history.x[tick] + (0 if node.D is None else node.D @ before)
    instance[f"{prefix}y."], instance[f"{prefix}u."] = y, history.u[tick, list(node.known)]


def agree(instance, prefix, program, history, tick):
    got, due = np.array(instance[f"{prefix}x."]), history.xhat[tick, program.index, program.states]
    period = wrap_period(program, "x")
    assert (np.where(period > 0, (got - due) % np.maximum(period, 1e-99), got - due) == 0).all()
    assert all(instance[f"{prefix}valid."]) == history.valid[tick, program.index]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "fmi", "numbers", "in_turn"),
    [
        (platoon(**SHORT), 2, "float32", False),
        (platoon(design={"scheme": "routed"}, **SHORT), 3, "fixed32", False),
        (platoon(3, network={"message_period": 0.03}, **SHORT), 3, "float32", True),
    ],
    ids=["fmi 2", "fmi 3, routed, fixed32", "a slow radio, each FMU in turn"],
)
def test_wired_nodes_give_the_interpreters_bits(tmp_path, stack, spec, fmi, numbers, in_turn):
    design = duio.design(spec)
    history, programs = duio.simulate(design, numbers=numbers).history, programs_in(design, numbers)
    nodes = {
        node.name: Instance(exported(design, tmp_path, node.name, fmi=fmi, numbers=numbers), stack)
        for node in design.system.nodes
    }

    def wire(program):
        for link in program.links:
            words = nodes[program.node][f"to.{link.neighbour}["]
            nodes[link.neighbour][f"from.{program.node}["] = words

    for tick, time in enumerate(history.t):
        for program, node in zip(programs, design.system.nodes, strict=True):
            feed(nodes[node.name], "", node, history, tick)
            nodes[node.name].fmu.doStep(time, design.system.period)
            agree(nodes[node.name], "", program, history, tick)
            if in_turn:
                wire(program)
        for program in programs:
            wire(program)
    assert history.valid[-1].all()
    assert not any(any(node["dropped."]) for node in nodes.values())


@pytest.mark.campaign
@pytest.mark.parametrize(("case", "fmi"), [("kalman, horizon", 2), ("kalman, only talks", 3)])
def test_one_fmu_holds_the_network_and_takes_steps_of_any_length(tmp_path, stack, case, fmi):
    design = duio.design(REAL_WORLD[case][0], overrides={"scenario.noise": 0})
    history, period = duio.simulate(design, numbers="float32").history, design.system.period
    network = Instance(exported(design, tmp_path, fmi=fmi), stack, start=7.0)
    programs = programs_in(design, "float32")
    for tick in range(60):
        for node in design.system.nodes:
            feed(network, f"{node.name}.", node, history, tick)
        for third in range(3):
            network.fmu.doStep(7 + (tick + third / 3) * period, period / 3)
        for program in programs:
            agree(network, f"{program.node}.", program, history, tick)


@pytest.mark.parametrize("fmi", [2, 3])
def test_instances_share_nothing_and_can_go_back(designs, tmp_path, stack, fmi):
    path = exported(designs(), tmp_path, "car2", fmi=fmi)
    one, other = Instance(path, stack), Instance(path, stack)
    assert one.fmu.dll._handle == other.fmu.dll._handle, "both run the same loaded library"
    one["y."] = [100, 20]
    one.fmu.doStep(0, 0.01)
    other.fmu.doStep(0, 0.01)
    assert any(one["x."])
    assert not any(other["x."])

    word = "FMUstate" if fmi == 2 else "FMUState"
    saved = getattr(one.fmu, f"serialize{word}")(getattr(one.fmu, f"get{word}")())
    restore = other.fmu.deSerializeFMUstate if fmi == 2 else other.fmu.deserializeFMUState
    getattr(other.fmu, f"set{word}")(restore(saved))
    for instance in (one, other):
        instance.fmu.doStep(0.01, 0.01)
    assert one["x."] == other["x."]

    one["present."], one["u."] = [False, True], [float("nan")]
    one.fmu.doStep(0.02, 0.01)
    one.fmu.doStep(0.03, 0.01)
    assert (one["reading."], one["rejected"]) == ([1, 0, 2], [1])
    with pytest.raises(Exception, match="status 3"):
        one["x."] = [0] * 12
    one.fmu.reset()
    assert not any(one["x."])


@pytest.mark.parametrize(("fmi", "numbers", "node"), [(2, "fixed32", "car2"), (3, "float32", None)])
def test_the_sources_compile_against_the_standards_own_headers(
    designs, tmp_path, fmi, numbers, node
):
    path = tmp_path / "a.fmu"
    duio.export(designs(), path, node=node, fmi=fmi, numbers=numbers, platforms="none")
    with zipfile.ZipFile(path) as archive:
        assert not any(name.startswith("binaries") for name in archive.namelist())
        archive.extractall(tmp_path)
    headers = Path(module("fmpy").__file__).with_name("c-code")
    (source,) = (tmp_path / "sources").glob("*_fmu.c")
    run(tool("gcc"), *STRICT, f"-I{headers}", "-c", source, "-o", tmp_path / "a.o")
    defined = run(tool("nm"), "--defined-only", "-g", tmp_path / "a.o").split()
    prefix = source.stem.removesuffix("fmu")
    due = (headers / f"fmi{fmi}Functions.h").read_text().split("FullName(")[2:]
    due = {name.partition(")")[0] for name in due if name.startswith("fmi")}
    exchange = ("EventMode", "DiscreteStates", "Continuous", "Integrator", "SetTime", "GetDeriv")
    due = {n for n in due if fmi == 3 or not any(k in n for k in (*exchange, "Indicators"))}
    assert {name.removeprefix(prefix) for name in defined[2::3]} == due


@pytest.mark.slow
def test_every_platform_gets_its_kind_of_library(tmp_path):
    path = tmp_path / "one.fmu"
    spec = tmp_path / "spec.toml"
    spec.write_text("period = 0.01\nplatoon.vehicles = 1\n")
    for _ in range(2):  # It may replace its own file.
        command = ["export", str(spec), "--format", "fmu", "--node", "car1", "-o", str(path)]
        assert CliRunner().invoke(app, command).exit_code == 0
    with zipfile.ZipFile(path) as archive:
        linux, windows, macos = (
            archive.read(f"binaries/{folder}/platoon_car1.{suffix}")
            for folder, suffix in (("linux64", "so"), ("win64", "dll"), ("darwin64", "dylib"))
        )
    assert (linux[:4], windows[:2], macos[:8]) == (b"\x7fELF", b"MZ", b"\xca\xfe\xba\xbe\0\0\0\2")
    assert b"fmi2DoStep\0" in linux
    assert b"fmi2DoStep\0" in windows
    assert b"KERNEL32" not in windows  # ziglang's C runtime takes minutes to build.
    for k, cpu in enumerate((0x01000007, 0x0100000C)):
        kind, _, at, size, _ = struct.unpack_from(">5I", macos, 8 + 20 * k)
        assert (kind, *struct.unpack_from("<II", macos, at)) == (cpu, 0xFEEDFACF, cpu)
        assert b"_fmi2DoStep\0" in macos[at : at + size]


@pytest.mark.parametrize("fmi", [2, 3])
def test_names_and_units_stay_text(tmp_path, stack, fmi):
    design = duio.design(awkward())
    instance = Instance(exported(design, tmp_path, fmi=fmi), stack)
    node, plant = design.system.nodes[0].name, design.system.plant
    for state in plant.states:
        assert (instance.variables[f"{node}.x.{state}"].unit or "") == plant.units.get(state, "")


def test_units_are_given_in_si_and_a_design_of_format_1_exports(tmp_path, stack):
    instance = Instance(exported(FORMAT_1, tmp_path, "car1", numbers="fixed32"), stack)
    units = {unit.name: unit.baseUnit for unit in instance.description.unitDefinitions}
    assert (units["m/s^2"].m, units["m/s^2"].s) == (1, -2)
    instance["y."] = [5, 1]
    instance.fmu.doStep(0, 0.1)
    assert instance["x.s1"][0] > 1


@pytest.mark.parametrize(
    ("name", "keys", "said"),
    [
        ("a.fmu", {"fmi": 1}, "2 or 3"),
        ("a.fmu", {"platforms": ["win"]}, "windows"),
        ("a.dbc", {"fmi": 3}, "for an FMU"),
        ("theirs.fmu", {}, "did not generate"),
    ],
)
def test_refusals(designs, tmp_path, name, keys, said):
    with zipfile.ZipFile(tmp_path / "theirs.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", "<fmiModelDescription/>")
    with pytest.raises(duio.InputError, match=said):
        duio.export(designs(), tmp_path / name, **keys)
