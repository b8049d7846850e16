"""Nodes of many shapes as MicroPython, and scripts that play seeded input to them."""

import subprocess
from functools import cache

import numpy as np

from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from duio_codegen.exchange import Layout, Reference
from outside import tool
from platoon_benchmark import platoon
from stimulus import Stimulus
from systems import (
    REAL_WORLD,
    SHAPES,
    design_of,
    high_gain_spec,
    in_scheme,
    random_spec,
    small_spec,
)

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
    "high gain": (high_gain_spec(11, duration=1), 0),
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
    **REAL_WORLD,
    "quoted names": (quoted_spec(), 1),
}


@cache
def built(case, numbers, calibrated=False):
    """The program, and its files: the observer first, then the adapter."""
    spec, node = CASES[case]
    design = design_of(spec)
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
    # Without the rules of kalman or of a controller, not even a call's frame asks for the heap.
    lean = FIXED and not hasattr(observer, "_stale") and not hasattr(observer, "command")
    assert not lean or micropython.mem_total() == before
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


@cache
def script_and_answers(program):
    """Calls for the player, and what the interpreter makes of them."""
    stimulus, reference, layout = Stimulus(program), Reference(program), Layout(program)
    calls = []
    for request in stimulus.requests():
        calls.append((f"tick({layout.encode(request)})", reference.answer(request).hex()))
        observer, roll = reference.observer, stimulus.rng.random()
        if stimulus.resting:
            continue
        if roll < 0.3 and program.links:
            link, late = (int(stimulus.rng.integers(end)) for end in (len(program.links), 800))
            data = stimulus.packet(link, request.tick + 1)
            calls.append(
                (f"receive({link}, {data}, {late})", observer.receive(link, data, late).value)
            )
        elif roll > 0.95:
            observer.registers.store("x", x := stimulus.values("x"))
            calls.append((f"estimate({x.astype(layout.dtype).tobytes()})", None))
    return "\n".join(call for call, _ in calls), [str(answer) for _, answer in calls]


def on_unix_port(files, script, folder):
    for name, text in (files | {"play.py": PLAYER + script}).items():
        (folder / name).write_text(text)
    command = [tool("micropython"), "-X", "heapsize=32M", "play.py"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-600:] + result.stderr
    return result.stdout.splitlines()
