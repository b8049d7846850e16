"""An observer built from nothing but the JSON tables, as docs/formats.md describes them."""

import json
import math

import numpy as np
import pytest

import duio


class Observer:
    def __init__(self, node, network):
        self.node, self.index = node, network.index(node["name"])
        self.signal = {name: np.zeros(len(s["names"])) for name, s in node["signals"].items()}
        self.age = [math.inf] * len(network)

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
                signal[link["inbox"]] = signal[link["stand_in"]]
        self.run(self.node["steps"])
        self.age = [0 if k == self.index else age + 1 for k, age in enumerate(self.age)]

    def send(self):
        for link in self.node["links"]:
            self.run(link["compose"])
            yield link["neighbour"], (self.signal[link["sends"]], list(self.age))

    def run(self, steps):
        for step in steps:
            self.signal[step["target"]] = getattr(self, step["kind"])(step)

    def sum(self, step):
        total = np.zeros_like(self.signal[step["target"]])
        for term in step["terms"]:
            source = self.signal[term["source"]]
            total += (
                self.table(term["matrix"]) @ source if "matrix" in term else term["factor"] * source
            )
        return self.clamp(total, step["limit"]) if step["limit"] else total

    def clamp(self, values, limit):
        return np.clip(values, -self.table(limit), self.table(limit))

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
    design = designed(name, scheme)
    book = json.loads(duio.gains(design, tmp_path / "g.json").path.read_bytes())
    history, inputs = duio.simulate(design).history, design.system.plant.inputs
    observers = [Observer(node, book["network"]) for node in book["nodes"]]
    mail, before = {name: {} for name in book["network"]}, np.zeros(len(inputs))
    assert len(history.t) > 50
    for x, u, expected in zip(history.x, history.u, history.xhat, strict=True):
        for observer in observers:
            known = [inputs.index(name) for name in observer.node["signals"]["u"]["names"]]
            observer.step(observer.table("C") @ x, before[known], mail[observer.node["name"]])
        for observer in observers:
            for neighbour, message in observer.send():
                mail[neighbour][observer.node["name"]] = message
        before, found = u, [observer.signal["x"] for observer in observers]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
