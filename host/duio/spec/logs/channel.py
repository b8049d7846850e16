"""One recorded signal, on a time base of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from duio.model import Array, Flags

_GAP_SPACINGS = 3.5
"""One or two missing samples are bridged."""
_SPEED_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Channel:
    """Finite values at rising times: in seconds as read, and in ticks after `on_ticks`."""

    t: Array
    values: Array
    unit: str = ""
    max_gap: float | None = None
    """Samples further apart than this have a gap between them; by default it suits their rate."""

    @classmethod
    def of(cls, t: Array, values: Array, unit: str = "") -> "Channel":
        """Without the samples that are NaN. Of several at one time, the last counts."""
        if (absent := np.isnan(values)).any():
            t, values = t[~absent], values[~absent]
        if not (last := np.diff(t, append=np.inf) > 0).all():
            t, values = t[last], values[last]
        return cls(t, values, unit)

    @cached_property
    def spacing(self) -> float:
        """The usual time between samples, on the long side: bursts and jitter make no gaps."""
        steps = np.diff(self.t)
        return float(np.quantile(steps, 0.95, method="lower")) if steps.size else np.inf

    @cached_property
    def usual(self) -> float:
        """The median time between samples."""
        return float(np.median(np.diff(self.t))) if len(self.t) > 1 else np.inf

    @property
    def reach(self) -> float:
        """The longest time between samples that is no gap."""
        return self.max_gap or _GAP_SPACINGS * self.spacing

    def on_ticks(self, origin: float, period: float) -> "Channel":
        """With times in ticks from `origin`. One that only rounding keeps off a tick is on it."""
        t = (self.t - origin) / period
        slack = 1e-6 + 4 * np.spacing(np.abs(self.t[[0, -1]]).max()) / period
        t = np.where(np.abs(t - np.rint(t)) <= slack, np.rint(t), t)
        # Between two ticks nothing is missed, however fast the channel is.
        reach = max(self.reach / period, 1.0) + 2 * slack
        return replace(Channel.of(t, self.values, self.unit), max_gap=reach)

    def gaps(self, end: float, held: bool = False) -> Array:
        """Rows of (from, until) up to `end`. A `held` value outlasts its last sample a little."""
        wide = np.flatnonzero(np.diff(self.t) > self.reach)
        spans = [np.column_stack([self.t[wide], self.t[wide + 1]])]
        if self.t[0] > 0:
            spans.append(np.array([[0, self.t[0]]]))
        if self.t[-1] + (self.reach if held else 0) < end:
            spans.append(np.array([[self.t[-1], end]]))
        return np.vstack(spans)

    def interpolated(self, t: Array) -> tuple[Array, Flags]:
        """The values on straight lines between samples, and whether each is outside the gaps."""
        after = np.minimum(np.searchsorted(self.t, t), len(self.t) - 1)
        before = np.maximum(after - 1, 0)
        inside = (self.t[before] < t) & (t < self.t[after])
        known = (self.t[after] == t) | (inside & (self.t[after] - self.t[before] <= self.reach))
        near = slice(before[0], after[-1] + 1)
        return np.interp(t, self.t[near], self.values[near]), known

    def arrived(self, ticks: Array, bridged: bool = False) -> tuple[Array, Flags]:
        """The newest sample at each tick, and whether it is new, or with `bridged`, not overdue.

        One that is older than its tick goes on along the line from the sample before it.
        """
        newest = np.searchsorted(self.t, ticks, side="right") - 1
        now, before = np.maximum(newest, 0), np.maximum(newest - 1, 0)
        age = ticks - self.t[now]
        # Samples that came in a burst are no measure of the slope.
        apart = np.maximum(self.t[now] - self.t[before], min(self.usual, self.reach))
        slope = np.where(apart <= self.reach, (self.values[now] - self.values[before]) / apart, 0)
        new = (newest >= 0) & (age < (1.5 * self.usual if bridged and len(self.t) > 1 else 1))
        return self.values[now] + slope * np.where(new, age, 0), new

    def at(self, t: Array) -> Array:
        """The latest value at each time, or the first."""
        return self.values[np.maximum(np.searchsorted(self.t, t, side="right") - 1, 0)]

    def unwrapped(self, modulus: float) -> Array:
        """The values with their whole turns. Across a gap, the speed before it tells how many."""
        steps, apart = np.diff(self.values), np.diff(self.t)
        steps -= modulus * np.rint(steps / modulus)
        for k in np.flatnonzero(apart[1:] > 1.5 * self.usual) + 1:
            near = slice(max(k - _SPEED_SAMPLES, 0), k)
            expected = apart[k] * steps[near].sum() / apart[near].sum()
            steps[k] += modulus * np.rint((expected - steps[k]) / modulus)
        near_values = np.cumsum(np.append(self.values[:1], steps))
        return np.asarray(self.values + modulus * np.rint((near_values - self.values) / modulus))

    def held(self, ticks: Array) -> Array:
        """The mean over each of some consecutive ticks, with each value held until the next."""
        edges = np.append(ticks, ticks[-1] + 1)
        rows = np.maximum(np.searchsorted(self.t, edges, side="right") - 1, 0)
        mean = self.values[rows[:-1]]
        changes = np.arange(rows[0] + 1, rows[-1] + 1)
        at, jumps = self.t[changes], self.values[changes] - self.values[changes - 1]
        np.add.at(mean, (np.ceil(at) - 1 - ticks[0]).astype(int), jumps * (np.ceil(at) - at))
        return mean

    @cached_property
    def noise(self) -> float:
        """The standard deviation of white noise, from each sample's distance to the line through
        its neighbours. Rare jumps are left out."""
        steps = np.diff(self.t)
        whole = np.maximum(steps[:-1], steps[1:]) <= self.reach
        if not whole.any():
            return 0.0
        share = steps[:-1] / (steps[:-1] + steps[1:])
        off = self.values[:-2] * (1 - share) + self.values[2:] * share - self.values[1:-1]
        squares = (off**2 / (1 + share**2 + (1 - share) ** 2))[whole]
        return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.995)).mean()))
