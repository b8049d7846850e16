"""An observer built from nothing but the JSON tables, as docs/formats.md describes them."""

import json
import math

import numpy as np
import pytest

import duio
from platoon_benchmark import platoon
from systems import REAL_WORLD, discrete, gaussian_spec, in_scheme, random_spec


class Observer:
    def __init__(self, node, network):
        self.node, self.index = node, network.index(node["name"])
        self.signal = {name: np.zeros(len(s["names"])) for name, s in node["signals"].items()}
        self.age, self.ticks = [math.inf] * len(network), 0

    def table(self, name):
        legend = self.node["legend"][name]
        shape = [len(legend[axis]) for axis in ("rows", "columns") if axis in legend]
        return np.reshape(self.node[name], shape)

    def step(self, y, u, messages):
        signal, self.newest, self.heard = self.signal, {}, len(messages)
        signal["y"], signal["u"] = y, u
        for k, link in enumerate(self.node["links"]):
            if link["neighbour"] in messages:
                signal[link["inbox"]], ages = messages[link["neighbour"]]
                for source in link["origins"]:
                    if ages[source] < self.age[source]:
                        self.age[source], self.newest[source] = ages[source], k
            elif link["stand_in"]:
                signal[link["inbox"]] = signal[link["stand_in"]][link.get("stand_in_rows", ...)]
        self.run(self.node["steps"])
        self.ticks += 1
        self.age = [0 if k == self.index else age + 1 for k, age in enumerate(self.age)]

    def send(self):
        for link in self.node["links"]:
            self.run(link["compose"])
            if link.get("told", True):
                yield link["neighbour"], (self.signal[link["sends"]], list(self.age))

    def run(self, steps):
        for step in steps:
            self.signal[step["target"]] = getattr(self, step["kind"])(step)

    def sum(self, step):
        total = np.zeros_like(self.signal[step["target"]])
        if "phase" in step and (step["phase"] == "warm") != (self.ticks >= self.table("warmup")[0]):
            return total
        for term in step["terms"]:
            source = self.signal[term["source"]]
            total += (
                self.table(term["matrix"]) @ source if "matrix" in term else term["factor"] * source
            )
        return self.clamp(total, step["limit"]) if step["limit"] else total

    def clamp(self, values, limit):
        return np.clip(values, -self.table(limit), self.table(limit))

    def screen(self, step):
        return self.signal[step["source"]]

    def sign(self, step):
        return np.sign(self.signal[step["source"]])

    def consensus(self, step):
        share, leak = self.table("share"), self.table("leak")
        d = self.heard if len(share) > 1 else 0
        mean = share[d] * self.signal[step["source"]]
        edge = self.clamp(mean, "h_gamma")
        return edge + leak[d] * (mean - edge)

    def select(self, step):
        result = self.signal[step["target"]] * step["hold"]
        for k, row in enumerate(step["rows"]):
            for link, source, element in row["options"]:
                if link == self.newest.get(row["origin"]):
                    result[k] = self.signal[source][element]
        return result


@pytest.mark.parametrize("scheme", ["implicit", "explicit", "routed"])
@pytest.mark.parametrize("name", ["platoon", "coupled"])
def test_the_tables_are_the_whole_observer(designed, tmp_path, name, scheme):
    check(designed(name, scheme), tmp_path)


@pytest.mark.parametrize(
    "spec",
    [
        platoon(3, duration=1, settle=0.5, design={"scheme": "kalman", "warmup": 0.3}),
        gaussian_spec(7, duration=2),
        discrete(random_spec(0, duration=1)),
        in_scheme(random_spec(1, duration=1), "routed", decay="auto", warmup=0.3),
        REAL_WORLD["kalman, horizon"][0] | {"network": {}},
    ],
    ids=["kalman", "feedthrough, one way", "discrete", "decay auto", "horizon"],
)
def test_so_they_are_with_a_warm_up_and_for_other_models(spec, tmp_path):
    check(duio.design(spec, overrides={"scenario.noise": 0}), tmp_path)


def check(design, tmp_path):
    book = json.loads(duio.gains(design, tmp_path / "g.json").path.read_bytes())
    history, inputs = duio.simulate(design).history, design.system.plant.inputs
    observers = [Observer(node, book["network"]) for node in book["nodes"]]
    mail, before = {name: {} for name in book["network"]}, np.zeros(len(inputs))
    held = design.system.held
    assert len(history.t) > 50
    for x, u, expected in zip(history.x, history.u, history.xhat, strict=True):
        for observer in observers:
            known = [inputs.index(name) for name in observer.node["signals"]["u"]["names"]]
            node = design.system.nodes[observer.index]
            y = observer.table("C") @ x[held[observer.index]] + (
                0 if node.D is None else node.D @ before
            )
            observer.step(y, before[known], mail[node.name])
        for observer in observers:
            for neighbour, message in observer.send():
                mail[neighbour][observer.node["name"]] = message
        before, found = u, [observer.signal["x"] for observer in observers]
        np.testing.assert_allclose(np.hstack(found), expected[held], rtol=1e-9, atol=1e-9)
