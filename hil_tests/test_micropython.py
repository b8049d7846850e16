"""Generated MicroPython against the interpreter: on the unix port, and on a model of a board."""

import ast
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import duio
from benchmark_b import platoon
from duio.deploy.programs import programs_in
from duio.deploy.sources import firmware_of
from duio.harness.equivalence import Comparison
from duio.output import write_folder
from duio_codegen.exchange import Layout, Reference, Request
from duio_codegen.packet import Codec, Contents, Outcome, to_numbers, to_physical
from outside import missing, tool
from systems import SHAPES, in_scheme, random_spec, small_spec

NUMBERS = ["float32", "fixed32"]
SHORT = {"duration": 1, "settle": 0}


def dense_spec(n=20):
    """Long sums over one block, which no single viper function could hold."""
    rng = np.random.default_rng(5)
    A, B = rng.normal(size=(n, n)) - 7 * np.eye(n), rng.normal(size=(n, 1))
    nodes = [("a", rng.normal(size=(n // 2, n)), ["u1"]), ("b", rng.normal(size=(1, n)), [])]
    spec = small_spec(nodes, [("a", "b")], A, B.tolist())
    return spec | {"scenario": spec["scenario"] | {"x0": [1] * n}, "design": {"decay": 2}}


def star_spec():
    """The hub's loop over vehicles is too long for one function."""
    links = [["car1", f"car{k}"] for k in range(2, 17)]
    return platoon(16, network={"links": links}, **SHORT)


def relay_spec():
    """On a ring with redundant sensors, a node passes on rows that it does not use."""
    nodes = [(f"n{k}", [np.eye(2)[k % 2]], ["pq"[k % 2]]) for k in range(4)]
    links = [(f"n{k}", f"n{(k + 1) % 4}") for k in range(4)]
    spec = small_spec(nodes, links, ((-1, 0), (0, -1)), ((1, 0), (0, 1)), inputs=["p", "q"])
    return in_scheme(spec, "routed")


def quoted_spec():
    """Names that would end a docstring, or that tools read as directives."""
    first, second = '"""\\', "type: 'é' \\N"
    nodes = [(first, [[1, 0]], ["u1"]), (second, [[0, 1]], [])]
    spec = small_spec(nodes, [(first, second)], states=["type: ignore", "total"])
    return spec | {"name": 'coding: x """'}


CASES = {
    "platoon": (platoon(**SHORT), 1),
    "platoon, explicit": (platoon(period=0.001, design={"scheme": "explicit"}, **SHORT), 1),
    "platoon, routed": (platoon(6, design={"scheme": "routed"}, **SHORT), 2),
    "star of 16": (star_spec(), 0),
    "dense": (dense_spec(), 0),
    "coupled, explicit": (random_spec(0, "explicit", duration=1), 0),
    "coupled, routed": (random_spec(4, "routed", duration=1), 1),
    "relay": (relay_spec(), 2),
    "rotated": (random_spec(1, duration=1), 0),
    "rotated, routed": (random_spec(3, "routed", duration=1), 0),
    "one node": (SHAPES["one node"], 0),
    "no inputs": (SHAPES["no inputs"], 1),
    "no outputs": (SHAPES["a blind node"], 1),
    "no outputs, routed": (in_scheme(SHAPES["a blind node"], "routed"), 1),
    "W empty, routed": (in_scheme(SHAPES["a blind node"], "routed"), 0),
    "W empty, explicit": (in_scheme(SHAPES["redundant outputs"], "explicit"), 0),
    "hostile names": (SHAPES["hostile names"], 2),
    "quoted names": (quoted_spec(), 1),
}


@cache
def built(case, numbers, calibrated=False):
    """The program, and its files: the observer first, then the adapter."""
    spec, node = CASES[case]
    design = duio.design(spec)
    program = programs_in(design, numbers, calibrated)[node]
    return program, firmware_of(design.system, program, "micropython").sources


# Each call of a script prints one line. In fixed point, `locked` holds a call to no allocation.
PLAYER = """
import micropython, struct
import duio_node
from duio_node import node, _observer as observer

reply, packet = bytearray(duio_node.REPLY_MAX), bytearray(node.PACKET_MAX)
FIXED = duio_node.NUMBERS == "fixed32"

def locked(call):
    if not FIXED:
        return call()
    micropython.heap_lock()
    result = call()
    micropython.heap_unlock()
    return result

def tick(request):
    assert duio_node.load(memoryview(request))
    before = micropython.mem_total()
    locked(duio_node.step)
    assert not FIXED or micropython.mem_total() == before  # Not even a call's frame.
    locked(lambda: observer.send(0, packet) + observer.valid(0))
    assert duio_node.store(memoryview(reply)) == len(reply)
    print(reply.hex())

def receive(link, data, late):
    print(locked(lambda: observer.receive_late(link, data, late)))

def estimate(data):
    x = node.vector(node.NX)
    for k, value in enumerate(struct.unpack("<%d%s" % (len(x), "fi"[FIXED]), data)):
        x[k] = value
    print(locked(lambda: observer.set_estimate(x)))
"""
EDGES = [0, 1, -1, 0xFFFF, -0x8000, 2**28, -(2**28) - 1, 2**30, -(2**30), 2**31 - 1, -(2**31)]


class Noise:
    """Seeded input for one node, tame and wild by turns."""

    def __init__(self, program):
        self.program, self.rng, self.wild = program, np.random.default_rng(1), False

    def values(self, signal):
        rng, count = self.rng, len(self.program.signals[signal])
        if self.program.numbers == "float32":
            powers = rng.integers(-44, 9, count) if self.wild else 0
            return (rng.normal(size=count) * 10.0**powers).astype(np.float32)
        anything = rng.integers(-(2**31), 2**31, count)
        if not self.wild:
            return anything >> 11
        return np.where(rng.random(count) < 0.5, rng.choice(EDGES, count), anything)

    def packet(self, link, tick):
        rng, message = self.rng, self.program.links[link].inbound
        codec, values = Codec(self.program, message), self.values(message.signal)
        late = rng.choice([0, 0, 0, 0, 1, 4, -1, self.program.supervision.max_late + 1])
        ages = rng.choice([0, 1, 3, 90, 0xFFFF], len(message.origins)).tolist()
        fault = rng.integers(24)
        codec.data_id ^= int(fault == 0)
        if fault == 1 and self.program.numbers == "float32":
            values[-1:] = np.nan
        data = codec.pack(Contents((tick - 1 - late) & 0xFFFF, fault < 20, ages, values))
        return {3: data[: rng.integers(len(data))], 4: data + b"\0", 5: data[::-1]}.get(fault, data)

    def requests(self, count=200):
        rng, links = self.rng, range(len(self.program.links))
        for k in range(count):
            tick, self.wild = 0xFFFF - 60 + k, k // 20 % 2 == 1
            packets = [(j, self.packet(j, tick)) for j in links for _ in range(rng.integers(3))]
            packets += [(len(links), b"no such link")] * (k == 9)
            # A restart clears the saturation code, so that lower ones show.
            restart = k == 0 or (k > 110 and rng.random() < 0.25)
            y, u = self.values("y"), self.values("u")
            yield Request(tick, y, u, packets, rng.random() < 0.9, restart)


@cache
def script_and_answers(program):
    """Calls for the player, and what the interpreter makes of them."""
    noise, reference, layout = Noise(program), Reference(program), Layout(program)
    calls = []
    for request in noise.requests():
        calls.append((f"tick({layout.encode(request)})", reference.answer(request).hex()))
        observer, roll = reference.observer, noise.rng.random()
        if roll < 0.3 and program.links:
            link, late = (int(noise.rng.integers(end)) for end in (len(program.links), 800))
            data = noise.packet(link, request.tick + 1)
            calls.append(
                (f"receive({link}, {data}, {late})", observer.receive(link, data, late).value)
            )
        elif roll > 0.95:
            observer.registers.store("x", x := noise.values("x"))
            calls.append((f"estimate({x.astype(layout.dtype).tobytes()})", None))
    return "\n".join(call for call, _ in calls), [str(answer) for _, answer in calls]


def on_unix_port(files, script, folder):
    for name, text in (files | {"play.py": PLAYER + script}).items():
        (folder / name).write_text(text)
    command = [tool("micropython"), "-X", "heapsize=32M", "play.py"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-600:] + result.stderr
    return result.stdout.splitlines()


def wrapped(value):
    return (int(value) + 2**31) % 2**32 - 2**31


def small(value):
    assert not isinstance(value, int) or -(2**30) <= value < 2**30, "a board would allocate"
    return value


def shift_count(count):
    assert 0 <= count < 32, "chips differ on this shift"
    return count


class Pointer:
    """A viper pointer, but with its bounds checked."""

    def __init__(self, target, code):
        self.view = memoryview(target).cast("B").cast(code)

    def __getitem__(self, index):
        assert index >= 0
        return wrapped(self.view[index])

    def __setitem__(self, index, value):
        assert index >= 0
        self.view[index] = value % 256**self.view.itemsize


class AsOnABoard(ast.NodeTransformer):
    """Floats become single. In viper every result wraps at 32 bits, and objects must be small."""

    viper = False

    @staticmethod
    def through(name, node):
        return ast.Call(ast.Name(name, ast.Load()), [node], [])

    def visit_FunctionDef(self, node):
        self.viper = any(ast.unparse(d) == "micropython.viper" for d in node.decorator_list)
        assert not self.viper or len(node.args.args) <= 4
        self.generic_visit(node)
        self.viper = False
        return node

    def visit_Constant(self, node):
        if self.viper:
            small(node.value)
        return self.through("single", node) if isinstance(node.value, float) else node

    def visit_Call(self, node):
        if not self.viper:
            return self.generic_visit(node)
        if ast.unparse(node.func) == "int":
            (arg,) = node.args
            return self.through(
                "wrapped", arg if isinstance(arg, ast.Constant) else self.visit(arg)
            )
        node.args = [self.through("small", self.visit(arg)) for arg in node.args]
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not self.viper:
            return node
        assert not isinstance(node.op, ast.Div | ast.FloorDiv | ast.Mod | ast.Pow)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = self.through("shift_count", node.right)
        return self.through("wrapped", node)

    def visit_AugAssign(self, node):
        if not self.viper:
            return self.generic_visit(node)
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return ast.Assign([node.target], self.visit(value))


BOARD_NAMES = {
    "wrapped": wrapped,
    "small": small,
    "shift_count": shift_count,
    "single": np.float32,
    "ptr8": lambda target: Pointer(target, "B"),
    "ptr16": lambda target: Pointer(target, "H"),
    "ptr32": lambda target: Pointer(target, "I"),
}


@pytest.fixture
def load_on_model(monkeypatch):
    """Imports a node's files into CPython with a 32-bit board's arithmetic."""
    stand_ins = dict.fromkeys(("heap_lock", "heap_unlock", "mem_total"), lambda: 0)
    stand_ins |= dict.fromkeys(("const", "viper"), lambda same: same)
    monkeypatch.setitem(sys.modules, "micropython", SimpleNamespace(**stand_ins))

    def load(files):
        for name, text in files.items():
            module = ModuleType(name.removesuffix(".py"))
            vars(module).update(BOARD_NAMES)
            tree = ast.fix_missing_locations(AsOnABoard().visit(ast.parse(text)))
            exec(compile(tree, name, "exec"), vars(module))
            if 'array("f"' in text:
                module.vector = lambda size: np.zeros(size, np.float32)
            monkeypatch.setitem(sys.modules, module.__name__, module)
        return module.node

    return load


@pytest.mark.parametrize("case", CASES)
def test_fixed_point_equals_the_interpreter_and_allocates_nothing(case, tmp_path):
    program, files = built(case, "fixed32")
    script, answers = script_and_answers(program)
    assert on_unix_port(files, script, tmp_path) == answers


@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("case", CASES)
def test_a_32_bit_board_equals_the_interpreter(case, numbers, load_on_model, capsys):
    program, files = built(case, numbers)
    script, answers = script_and_answers(program)
    node = load_on_model(files)
    assert getattr(node, "_PAD", 0) == 0
    exec(PLAYER + script, {})
    assert capsys.readouterr().out.splitlines() == answers


@pytest.mark.parametrize("numbers", NUMBERS)
def test_a_calibrated_program_gives_the_same_bits(numbers, load_on_model, capsys):
    program, files = built("rotated, routed", numbers, calibrated=True)
    script, answers = script_and_answers(program)
    load_on_model(files)
    exec(PLAYER + script, {})
    assert capsys.readouterr().out.splitlines() == answers


def test_the_cases_reach_what_they_are_for():
    program, _ = built("platoon", "fixed32")
    _, answers = script_and_answers(program)
    replies = [bytes.fromhex(answer) for answer in answers if len(answer) > 4]
    records = np.hstack([np.frombuffer(reply, Layout(program).record, 1) for reply in replies])
    assert records["dropped"].max(axis=0).all()
    assert {str(Outcome.COLD.value), str(Outcome.ACCEPTED.value)} <= set(answers)
    codes = set(records["saturated"].tolist())
    assert 0 in codes
    assert len(codes) > 2
    assert 0 < np.count_nonzero(records["valid"]) < records["valid"].size
    assert "relay" in built("relay", "fixed32")[0].signals
    assert not built("W empty, routed", "fixed32")[0].signals["zeta"]
    for case, mark in (("dense", "work[0] = "), ("star of 16", "work[w] = ")):
        assert any(mark in text for text in built(case, "fixed32")[1].values())


def compared(program, files, folder):
    requests, comparison = list(Noise(program).requests()), Comparison(program, exact=False)
    script = "\n".join(f"tick({data})" for data in map(Layout(program).encode, requests))
    for request, reply in zip(requests, on_unix_port(files, script, folder), strict=True):
        comparison.expect(request)
        comparison.check(bytes.fromhex(reply))
    return comparison


@pytest.mark.parametrize("case", CASES)
def test_doubles_stay_within_the_tolerance(case, tmp_path):
    assert compared(*built(case, "float32"), tmp_path).first is None


@pytest.mark.parametrize("case", ["platoon", "platoon, explicit", "platoon, routed", "rotated"])
def test_the_tolerance_catches_gains_that_are_off_by_a_thousandth(case, tmp_path):
    program, _ = built(case, "float32")
    system, tried = duio.design(CASES[case][0]).system, 0
    for k, op in enumerate(program.ops):
        if op.target in ("delta", "uhat", "predicted", "x") and hasattr(op, "rows"):
            gains = np.where(np.abs(op.rows.value) == 1, 1, 1.001) * op.rows.value
            wrong = replace(op, rows=replace(op.rows, value=gains))
            faulty = replace(program, ops=(*program.ops[:k], wrong, *program.ops[k + 1 :]))
            files = firmware_of(system, faulty, "micropython").sources
            assert compared(program, files, tmp_path).mismatches, op.note
            tried += 1
    assert tried >= 3


@pytest.mark.parametrize(("gap", "accepted"), [(2**-16, True), (2**-6, False)])
def test_the_other_sign_passes_only_within_rounding_of_zero(gap, accepted):
    program, _ = built("platoon, explicit", "float32")
    codec, y, u = Codec(program, program.links[0].inbound), np.zeros(2), np.zeros(1)
    comparison, board = Comparison(program, exact=False), Reference(program)

    def request(tick, position):
        x = np.eye(12)[0] * position
        return Request(tick + 1, y, u, [(0, codec.pack(Contents(tick, True, (0,) * 4, x)))])

    first = request(0, 1000)._replace(restart=True)
    comparison.expect(first)
    comparison.check(board.answer(first))
    position = float(board.observer.view["x"][0])
    comparison.expect(request(1, position + gap))
    comparison.check(board.answer(request(1, position - gap)))
    assert board.observer.view["side"][0] == -1
    assert (comparison.mismatches == 0) == accepted


def test_conversions_round_saturate_and_wrap(tmp_path):
    program, files = built("platoon", "fixed32")
    count = 2.0 ** -int(program.formats["y"].frac[1])
    values = [0.0, 1.5 * count, -1.5 * count, 0.49 * count, -21.3, 5e5, -5e5, float("nan")]
    script = "\n".join(
        f"print(node.y_from_float({k}, float('{value}')))" for value in values for k in (0, 1)
    )
    script += "\nprint(node.x_to_float(1, -3), node.difference(-2**31, 2**31 - 1))"
    script += "\nprint(node.y_from_float(1, float('inf')))"
    *counts, back, largest = on_unix_port(files, script, tmp_path)
    wanted = [to_numbers(program, "y", np.full(2, value)) for value in values]
    assert list(map(int, counts)) == np.hstack(wanted).tolist()
    assert list(map(float, back.split())) == [to_physical(program, "x", np.full(12, -3))[1], 1]
    assert int(largest) == 2**31 - 1


MISUSE = """
y, u = node.vector(node.NY), node.vector(node.NU)
for call in (
    lambda: observer.step(y[:1], u),
    lambda: observer.step(y),
    lambda: observer.set_estimate(y),
    lambda: observer.send(0, bytearray(8)),
):
    try:
        call()
    except ValueError:
        print("refused")
print(observer.tick, observer.send(-1, packet), observer.valid(-1), observer.receive(-1, packet))
print([duio_node.load(memoryview(bytes(size))) for size in (0, 14, 16)])
"""


@pytest.mark.parametrize("numbers", NUMBERS)
def test_wrong_sizes_are_refused(numbers, tmp_path):
    lines = on_unix_port(built("platoon", numbers)[1], MISUSE, tmp_path)
    assert lines == ["refused"] * 4 + ["0 0 False 2", "[False, False, False]"]


def test_floats_move_their_origin_and_send_no_infinity(tmp_path):
    program, files = built("platoon", "float32")
    script = """
print(observer.move_origin(node.X_S2, 8.0), observer.move_origin(node.X_V2, 8.0))
observer.x[0], observer.x[1] = float("inf"), -float("inf")
print(packet[: observer.send(0, packet)].hex())
"""
    moved, packet = on_unix_port(files, script, tmp_path)
    sent = Codec(program, program.links[0].outbound).unpack(bytes.fromhex(packet)).values
    largest = np.finfo(np.float32).max
    assert (moved, sent[:5].tolist()) == ("True False", [largest, -largest, 0, -8, 0])


def test_a_hostile_name_reaches_the_handshake_unchanged(tmp_path):
    program, files = built("quoted names", "float32")
    (name,) = on_unix_port(files, "print(duio_node.NAME.encode().hex())", tmp_path)
    assert bytes.fromhex(name).decode() == program.node


@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("case", ["platoon", "star of 16", "dense", "relay", "quoted names"])
def test_mpy_cross_compiles_for_every_chip(case, numbers, tmp_path):
    for path in write_folder(tmp_path, built(case, numbers)[1]):
        for arch in ("armv6m", "armv7emsp", "rv32imc", "xtensawin"):
            command = [tool("mpy-cross"), f"-march={arch}", path]
            result = subprocess.run(command, capture_output=True, text=True)
            # The Xtensa emitter prints its errors, and goes on.
            assert (result.returncode, result.stdout + result.stderr) == (0, ""), arch


def test_every_case_type_checks_against_the_stubs(tmp_path):
    stubs = Path(os.environ.get("MICROPYTHON_STUBS", Path(sys.prefix, "micropython-stubs")))
    if not (stubs / "machine.pyi").exists():
        missing(f"pip install --target {stubs} micropython-rp2-stubs has not been run")
    files = {}
    for k, (case, numbers) in enumerate((case, n) for case in CASES for n in NUMBERS):
        (name, observer), (_, adapter) = built(case, numbers)[1].items()
        files[f"case{k}.py"] = observer
        files[f"case{k}_node.py"] = adapter.replace(f"import {name[:-3]} ", f"import case{k} ")
    flags = ["--config-file=", "--no-site-packages", "--check-untyped-defs"]
    result = subprocess.run(
        [tool("mypy"), *flags, "--custom-typeshed-dir", stubs, *write_folder(tmp_path, files)],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(stubs)},
        capture_output=True,
        text=True,
    )
    assert f"{len(files)} source files" in result.stdout, result.stdout + result.stderr
    # The stubs have errors of their own.
    assert [line for line in result.stdout.splitlines() if line.startswith("case")] == []


def parts(result):
    return {part.name: part for part in result.parts}


@pytest.mark.parametrize("numbers", NUMBERS)
def test_benchmark_b_at_100_hz(numbers):
    tool("micropython")
    result = duio.hil(platoon(), board="micropython", numbers=numbers)
    assert result.passed, result.parts
    assert parts(result)["equivalence"].figures == {"replies": 4 * 801, "mismatches": 0}


FAULTS = {
    **dict.fromkeys(("loss", "duplicate", "reorder", "corrupt"), 0.05),
    "jitter": 0.02,
    "sensor": [{"node": "n0", "dropout": 0.1}],
    "reboot": [{"node": "n1", "at": 0.6, "down": 0.05}],
}


@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("scheme", ["implicit", "explicit", "routed"])
def test_runs_with_faults_agree_with_the_interpreter(scheme, numbers):
    tool("micropython")
    spec = random_spec(4, scheme, duration=1.5) | {"faults": FAULTS}
    result = duio.hil(spec, board="micropython", numbers=numbers)
    assert parts(result)["equivalence"].passed, result.parts
    assert sum(node.dropped["corrupt"] for node in result.nodes) > 0


def test_a_rig_mixes_languages_and_formats():
    tool("micropython")
    boards = {"car1": "native", "car4": "native", "*": "micropython"}
    numbers = {"car1": "fixed32", "car3": "fixed32", "*": "float32"}
    result = duio.hil(platoon(duration=4), board=boards, numbers=numbers)
    assert result.passed, result.parts
    assert len({(node.lang, node.numbers) for node in result.nodes}) == 4


FAKE_UART = """
class UART:
    def __init__(self, number, *, baudrate, timeout, rxbuf):
        print("UART", number, baudrate)
        raise SystemExit
"""


def test_the_choice_of_uart_survives_regeneration(tmp_path):
    def boot(settings):
        (folder / "duio_settings.py").write_text(settings)
        duio.generate(SHAPES["one node"], tmp_path, lang="micropython")
        command = [tool("micropython"), "main.py"]
        result = subprocess.run(command, cwd=folder, input="", capture_output=True, text=True)
        return result.stdout + result.stderr

    folder = duio.generate(SHAPES["one node"], tmp_path, lang="micropython").folders["only"]
    (folder / "machine.py").write_text(FAKE_UART)
    assert boot("UART = {'id': 1, 'baudrate': 9600}") == "UART 1 9600\n"
    assert "ImportError" in boot("from machine import Pinn")
