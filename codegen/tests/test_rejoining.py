"""Nodes that start again at any count of ticks, alone or together, and what is valid meanwhile."""

import numpy as np
import pytest

import duio
from duio_codegen.interpreter import Observer
from platoon_benchmark import platoon


@pytest.mark.campaign
@pytest.mark.parametrize("count", [0, 32700, 40000, 65300])
@pytest.mark.parametrize(("starting", "down"), [((2, 3), 20), ((1, 2), 0), ((1,), 400)])
def test_no_estimate_is_valid_and_far_off(count, starting, down):
    programs = duio.design(platoon(4)).programs
    nodes, air, x = [Observer(program, count) for program in programs], [], np.zeros(12)
    x[1::3], worst = 21, 0
    for tick in range(500 + down):
        x[0::3] = 0.21 * tick + np.array([90, 60, 30, 0])
        off = starting if 200 * (down < 400) <= tick < 200 * (down < 400) + down else ()
        for k in starting if tick == 200 * (down < 400) + down else ():
            nodes[k] = Observer(programs[k])
        for sender, receiver, packet in air:
            if receiver not in off:
                nodes[receiver].receive(int(sender > receiver > 0), packet)
        up = [k for k in range(4) if k not in off]
        for k in up:
            nodes[k].step(x[3 * k : 3 * k + 2], np.zeros(1))
            errors = np.abs(nodes[k].view["x"] - x)[nodes[k].valid()]
            worst = max(worst, errors.max(initial=0) * (tick > 200))
        air = [(k, j, nodes[k].send(0)) for k in up for j in (k - 1, k + 1) if 0 <= j < 4]
    assert worst < 2
    assert len({node.tick for node in nodes}) == 1
    assert all(all(node.valid()) for node in nodes)
