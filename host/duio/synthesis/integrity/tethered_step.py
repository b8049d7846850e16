"""The kalman step with its anchor and its tether.

The anchor is kept as `apart`, its distance from the node's own estimate. That is small, never
wraps, and does not depend on the origin.
"""

from dataclasses import dataclass

import numpy as np

from duio.model import Array
from duio.synthesis.integrity.anchor import Anchor
from duio.synthesis.schemes.kalman import Designed, KalmanStep
from duio_codegen.builder import Term
from duio_codegen.program import Gauge, Limit, Link, Op, Screen, Select

_GAPS, _SWITCH, _ROWS = range(3)
"""Places among the widths, as `Tethered` sets them."""
NO_CAP = 2.0**100
"""The unit of a switch that clamps nothing."""
_ROOM = 2.0
"""In fixed point, two values within their range are at most so many ranges apart."""


@dataclass(frozen=True, eq=False)
class Units:
    """Those of the limits and gauges."""

    bound: Array
    """By each of `Anchor.every`."""
    gap: Array
    drawn: Array
    """By state."""
    innovation: Array
    own_miss: Array
    """By output."""
    staged: Array
    """By stage and output."""


class TetheredStep(KalmanStep):
    """In a healthy network no limit is set, and it gives the estimates of `KalmanStep`."""

    def __init__(
        self, sampling: Designed, index: int, anchor: Anchor, sources: tuple[int, ...], units: Units
    ) -> None:
        super().__init__(sampling, index)
        self.anchor, self.sources, self.units = anchor, sources, units
        n, scale, size = len(self.held), anchor.model.scale, anchor.own.scale
        self.T = np.hsplit(anchor.every[anchor.rows] / scale, [n])
        self.G = np.vsplit(anchor.G * scale[:, None] / size, [n])
        self.gains = [size[:, None] * gain for gain in anchor.start.gains]
        self.stages = _ROWS + len(size)
        names = self.names = [
            label for name in ("x", "uhat", "y") for label in self.signals[name].labels
        ]
        labels = tuple(
            names[k] if k < len(names) else f"w{k - len(names) + 1}" for k in anchor.rows
        )
        measures = np.zeros((len(labels), sum(self.system.plant.B.shape)))
        for name, T in zip(("x", "uhat"), self.T, strict=True):
            rows = self.signals[name].measures
            assert rows is not None
            measures[:, rows.column] = _ROOM * T
        self.measured("apart", "anchor", labels, measures, relative=True)

    def _limit(
        self,
        target: str,
        note: str,
        source: str,
        width: int | range,
        unit: Array,
        outside: bool = False,
    ) -> Limit:
        rows = tuple(range(len(unit)))
        widths = (width,) * len(rows) if isinstance(width, int) else tuple(width)
        return Limit(
            self.local(target, source), note, source, rows, widths, unit, outside, width == _SWITCH
        )

    def _gauge(self, source: str, note: str, first: int, unit: Array) -> Gauge:
        rows = tuple(range(len(unit)))
        gauges = tuple(first + k for k in rows)
        return Gauge(self.local(f"gauge_{source}", source), note, source, rows, gauges, unit)

    def _gauge_drawn(self) -> Gauge:
        """Of the states that the node knows of itself. Other nodes tell of the rest."""
        every = range(len(self.held))
        rows = [
            k for k in every if k in self.anchor.observed or self.sources[k] == self.index
        ] or list(every)
        target = self.local("gauge_drawn", [self.labels[k] for k in rows])
        return Gauge(
            target,
            "The neighbours' evidence",
            "drawn",
            tuple(rows),
            (0,) * len(rows),
            self.units.drawn[rows],
        )

    def _gauge_astray(self, source: str, note: str) -> Gauge:
        """Of the states that have another source node."""
        states = map(self.labels.index, self.signals[source].labels)
        told = {row: k for row, k in enumerate(states) if self.sources[k] != self.index}
        first = 1 + 2 * len(self.C) + len(self.anchor.observed)
        first += len(self.held) * (source == "pulled")
        target = self.local(f"gauge_{source}", [self.labels[k] for k in told.values()])
        gauges, unit = (
            tuple(first + k for k in told.values()),
            self.units.bound[list(told.values())],
        )
        return Gauge(target, note, source, tuple(told), gauges, unit)

    def agree(self, links: list[Link], gaps: dict[int, str]) -> list[Op]:
        """K takes each gap up to its width. The rest is copied if that neighbour is the fresher."""
        ops, held, unit = list[Op](), {}, self.units.gap
        options: list[dict[int, tuple[str, int]]] = [{} for _ in self.held]
        for k, link in enumerate(links):
            if (gap := gaps.get(link.inbound.sender)) is None:
                continue
            states = list(map(self.labels.index, self.signals[gap].labels))
            name = held[link.inbound.sender] = gap.replace("gap", "held", 1)
            note = "held_j = gap_j, within its width while the network is stale"
            ops.append(self._limit(name, note, gap, _GAPS, unit[states]))
            for element, state in enumerate(states):
                options[state][k] = gap, element
        copied, n = [], len(self.held)
        if any(options):
            note = (
                "fresh = the gap to the neighbour that has brought an update from the source node"
            )
            ops += [
                Select(self.local("fresh", "x"), note, self.sources[:n], tuple(options)),
                self._limit("copied", "copied = fresh, less its width", "fresh", _GAPS, unit, True),
                self._gauge_astray("fresh", "How far the fresher neighbour is"),
            ]
            copied = [Term("copied")]
        taken = {j: name.replace("told", "taken", 1) for j, name in self.told.items()}
        for j, name in self.told.items():
            note, caps = (
                "taken_j = told_j, or 0 in the fallback",
                [NO_CAP] * len(self.signals[name]),
            )
            ops.append(self._limit(taken[j], note, name, _SWITCH, np.array(caps)))
        ops += self.draw(held, taken, *copied)
        moves = [Term("drawn", -self.T[0]), Term("drawn_u", -self.T[1])]
        moves += [Term("copied", -self.T[0]) for _ in copied]
        own, size = self.anchor.own, self.anchor.own.scale
        return [
            *ops,
            *[self._gauge_drawn()] * len(copied),
            self.combine(
                self.local("left", "apart"),
                "left = apart - T (agreed - xhat), as the anchor does not follow the neighbours",
                Term("apart"),
                *moves,
                bounded_by="apart",
            ),
            self.combine(
                self.local("ahead", "apart"),
                "ahead = Fw left",
                Term("left", own.F * size[:, None] / size, "Fw"),
                bounded_by="apart",
            ),
        ]

    def correct(self) -> list[Op]:
        """Both take the readings. An estimate that is then too far from the anchor is pulled."""
        outputs, unit = len(self.C), self.units.bound[self.anchor.rows]
        note = "joined = innovation, or 0 in the fallback"
        ops: list[Op] = [
            self._gauge("innovation", "The readings' evidence", 1, self.units.innovation),
            self._limit("joined", note, "innovation", _SWITCH, np.full(outputs, NO_CAP)),
            *self.injected(self.local("corrected", "x"), "x", "joined"),
            *self.injected(self.local("corrected_u", "uhat"), "uhat", "joined"),
            *self._read_anchor(),
        ]
        note = "pull = what loose has beyond its width while the network is stale"
        ops += [
            self._limit("pull", note, "loose", range(_ROWS, self.stages), unit, outside=True),
            self.combine("apart", "apart = loose - pull", Term("loose"), Term("pull", -1.0)),
            self._gauge("apart", "How far the anchor is", 1 + 2 * outputs, unit),
            *self._gauge_the_rest(),
        ]
        (pulled, of_x), (pulled_u, of_uhat) = map(
            self._pulled, ("pulled", "pulled_u"), ("x", "uhat"), self.G
        )
        hidden = np.flatnonzero(~self.T[1].any(axis=0)).tolist()
        note = (
            "unseen = in the fallback, what is expected of inputs that only the neighbours tell of"
        )
        unseen = self.local("unseen", [self.signals["uhat"].labels[k] for k in hidden])
        return [
            *ops,
            pulled,
            pulled_u,
            *[self._gauge_astray("pulled", "How far it was pulled")] * ("fresh" in self.signals),
            Limit(
                unseen,
                note,
                "expected",
                tuple(hidden),
                (_SWITCH,) * len(hidden),
                np.full(len(hidden), NO_CAP),
                outside=True,
                switch=True,
            ),
            self.combine(
                "x",
                "xhat = predicted + corrected + pulled",
                Term("predicted"),
                Term("corrected"),
                of_x,
            ),
            self.combine(
                "uhat",
                "uhat = expected + corrected_u + pulled_u - unseen",
                Term("expected"),
                Term("corrected_u"),
                of_uhat,
                Term(unseen, -np.eye(self.T[1].shape[1])[:, hidden]),
            ),
        ]

    def _pulled(self, target: str, like: str, G: Array) -> tuple[Op, Term]:
        """For just the elements that a pull moves; and the term that puts those in their places."""
        rows, signal = np.flatnonzero(G.any(axis=1)), self.signals[like]
        assert signal.measures is not None
        measures = _ROOM * np.eye(sum(self.system.plant.B.shape))[signal.measures.column[rows]]
        self.measured(target, "local", tuple(signal.labels[k] for k in rows), measures, True)
        return self.combine(target, f"{target} = G pull", Term("pull", G[rows])), Term(
            target, np.eye(len(G))[:, rows]
        )

    def _gauge_the_rest(self) -> list[Op]:
        """The distance in the quantities that follow from the anchor's rows."""
        anchor = self.anchor
        rest, first = anchor.observed[len(anchor.rows) :], 1 + 2 * len(self.C) + len(anchor.rows)
        term = Term("apart", anchor.seen[rest] / anchor.own.scale)
        return [
            self.combine(
                self.local("aside", [self.names[k] for k in rest]), "aside = G apart", term
            ),
            self._gauge("aside", "How far the anchor is", first, self.units.bound[rest]),
        ]

    def _read_anchor(self) -> list[Op]:
        """Each output's innovation goes to the one stage whose width is not zero."""
        own, outputs, labels = self.anchor.own, len(self.C), self.signals["y"].labels
        ops: list[Op] = [
            self.combine(
                self.local("own_miss", "y"),
                "own_miss = innovation + Hw ahead, which is the anchor's own innovation",
                Term("innovation"),
                Term("ahead", own.H / own.scale, "Hw"),
            ),
            Screen(
                self.local("own", "y"),
                "own = own_miss, or 0 for an output that is left out",
                "own_miss",
                np.zeros(outputs),
            ),
            self._gauge("own", "The anchor's evidence", 1 + outputs, self.units.own_miss),
        ]
        early = len(self.gains) - 1
        stages = {"first": range(min(early, 1)), "early": range(1, early), "steady": [early]}
        terms = {}
        for name, own_stages in ((name, list(own)) for name, own in stages.items() if own):
            widths = tuple(
                self.stages + s * outputs + k for s in own_stages for k in range(outputs)
            )
            ops.append(
                Limit(
                    self.local(name, [f"{y}_{s}" for s in own_stages for y in labels]),
                    f"{name} = own, at the stage that each output has reached",
                    "own",
                    tuple(range(outputs)) * len(own_stages),
                    widths,
                    self.units.staged[own_stages].ravel(),
                    switch=True,
                )
            )
            terms[name] = Term(name, -np.hstack([self.gains[s] for s in own_stages]), f"Lw_{name}")
        steady, starts = terms.pop("steady"), self.local("starting_w", "apart")
        return [
            *ops,
            self.combine(starts, "The anchor's first gains", *terms.values(), bounded_by="apart"),
            self.combine(
                self.local("loose", "apart"),
                "loose = ahead - Lw own - T corrected",
                Term("ahead"),
                Term(starts),
                steady,
                Term("corrected", -self.T[0]),
                Term("corrected_u", -self.T[1]),
                bounded_by="apart",
            ),
        ]
