"""The equations of docs/sampled.md with dense matrices, and no step program.

From the design it takes W, Ld, chi, gamma, kappa, the scale, and the rows that each node uses. It
works in the balanced coordinates x / scale throughout, which the programs never do.
"""

import networkx as nx
import numpy as np
from numpy.linalg import pinv
from scipy.signal import cont2discrete


def hold(A, B, h):
    return cont2discrete((A, B, np.eye(len(A)), np.zeros(B.shape)), h)[:2]


def dense_run(design, x, u, late=0, settling=True, balanced=True):
    """Estimates by tick, node and state, and input estimates by tick and node.

    Every message is `late` ticks late. `settling` says whether the unknown inputs' states settle.
    """
    system = design.system
    scale = design.gains.scale if balanced else np.ones(x.shape[1])
    kind = RoutedNode if system.settings.scheme == "routed" else Node
    nodes = [kind(design, i, scale, settling) for i in range(len(system.nodes))]
    sent, history, inputs = {}, [], []
    for k in range(len(x)):
        applied = u[k - 1] * (k > 0)
        for node in nodes:
            messages = {j: sent[k - 1 - late][j] for j in node.neighbours if k - 1 - late in sent}
            node.step(messages, late, node.C @ (x[k] / scale), applied[node.known])
        if k % system.network.message_ticks == 0:
            sent[k] = [node.message() for node in nodes]
        history.append([node.x * scale for node in nodes])
        inputs.append([node.uhat for node in nodes])
    return np.array(history), inputs


class Node:
    def __init__(self, design, index, scale, settling):
        system, gains, S = design.system, design.gains, scale[:, None]
        self.index, self.system, self.gains = index, system, gains
        self.neighbours, self.kappa = system.network.neighbours(index), design.sampling.kappa
        self.known, unknown = list(system.nodes[index].known), list(system.unknown(index))
        self.h = system.period * system.network.message_ticks
        A, B = system.plant.A * scale / S, system.plant.B / S
        self.Ad, Bd = hold(A, B, system.period)
        self.Bd, self.Bbar_d, self.Bbar = Bd[:, self.known], Bd[:, unknown], B[:, unknown]
        self.Bbar_message = hold(A, B, self.h)[1][:, unknown]
        self.C, self.Ld = system.nodes[index].C * scale, design.sampling.Ld[index] / S
        self.W, self.gamma = gains.nodes[index].W, gains.gamma
        if (scale != 1).any():
            self.W = np.linalg.qr(self.W / S)[0]
            if push := np.abs(self.W.T @ self.Bbar).sum(axis=1).max(initial=0):
                self.gamma *= system.plant.input_bound * push / gains.gamma_min
        # A late message moves as if the unknown inputs changed it least, or else were zero.
        self.unforced = np.eye(len(A)) - settling * self.Bbar_d @ pinv(self.Bbar_d)
        self.x, self.uhat = np.zeros(len(A)), np.zeros(len(unknown))

    def message(self):
        return self.x

    def change(self, x, u):
        return self.unforced @ (self.Ad @ x + self.Bd @ u - x)

    def correction(self, messages, late, u):
        """zeta, and delta by the backward step."""
        gaps = np.zeros(len(self.x))
        for message in messages.values():
            for _ in range(late):
                message = message + self.change(message, u)
            gaps += message - self.x
        zeta = self.W.T @ gaps
        return zeta, self.backward(zeta, max(len(messages), 1))

    def backward(self, zeta, d):
        reach, stiffness = self.h * self.gamma, self.h * self.gains.chi
        return (stiffness * zeta + np.clip(zeta / d, -reach, reach)) / (1 + stiffness * d)

    def step(self, messages, late, y, u):
        system, W, bound = self.system, self.W, self.system.plant.input_bound
        zeta, delta = self.correction(messages, late, u)
        raw = pinv(self.Bbar_d) @ W @ delta
        if system.settings.scheme == "explicit":
            delta = self.h * (self.gains.chi * zeta + self.gamma * np.sign(zeta))
            raw = system.network.message_ticks * self.gamma * pinv(self.Bbar) @ W @ np.sign(zeta)
        if self.kappa:
            change = self.kappa * pinv(self.Bbar_message) @ W @ delta
        else:
            rate = min(system.settings.decay, 0.2 / self.h)
            change = (1 - np.exp(-rate * system.period)) * (raw - self.uhat)
        self.uhat = np.clip(self.uhat + change, -bound, bound)
        predicted = self.Ad @ (self.x + W @ delta) + self.Bd @ u
        predicted += (self.kappa > 0) * self.Bbar_d @ self.uhat
        self.x = predicted + self.Ld @ (self.C @ predicted - y)


class RoutedNode(Node):
    def __init__(self, design, index, scale, settling):
        super().__init__(design, index, scale, settling)
        routes, graph = design.sampling.routes, nx.Graph(list(design.system.network.links))
        self.F, self.source = routes.F * scale, routes.source_node
        self.chosen = routes.chosen[index]
        self.age, self.relay = np.full(len(graph), np.inf), np.zeros(len(self.F))
        self.rows = {}
        for j in self.neighbours:
            behind = nx.node_connected_component(graph.subgraph(set(graph) - {index}), j)
            beyond = nx.node_connected_component(graph.subgraph(set(graph) - {j}), index)
            wanted = {row for k in beyond for row in routes.chosen[k] if self.source[row] != k}
            self.rows[j] = sorted(row for row in wanted if self.source[row] in behind)

    def message(self):
        return self.F @ self.x + self.relay, self.age.copy()

    def correction(self, messages, late, u):
        """Each source's rows come from the first link that brings them younger than they are."""
        update, updated = np.zeros(len(self.F)), np.zeros(len(self.F), bool)
        for j, (values, ages) in messages.items():
            rows = self.rows[j]
            F, values = self.F[rows], values[rows]
            unit = np.linalg.norm(F, axis=1)
            for _ in range(late):
                whole = self.x + pinv(F / unit[:, None], rtol=1e-9) @ ((values - F @ self.x) / unit)
                values = values + F @ self.change(whole, u)
            younger = (ages + late < self.age)[self.source[rows]]
            taken = np.array(rows, int)[younger]
            renewed = np.isin(self.source, self.source[taken])
            update[renewed], updated[renewed] = 0, True
            update[taken] = (values - F @ self.x)[younger]
            self.age[self.source[taken]] = ages[self.source[taken]] + late
        zeta = self.W.T @ np.linalg.solve(self.F[self.chosen], update[self.chosen])
        delta = self.backward(zeta, 1)
        updated[self.chosen] = False
        self.relay = np.where(updated, update - self.F @ self.W @ delta, self.relay)
        self.age += 1
        self.age[self.index] = 0
        return zeta, delta
