"""Bounds as the whole numbers and the curves that a node holds."""

from collections.abc import Collection, Iterator

import numpy as np

from duio.model import Array, System, by_name
from duio.synthesis.covariance import Span
from duio_codegen.integrity import CODE_MAX, DECODED, ROWS, UNKNOWN, Counts
from duio_codegen.program import Ints, Program

SIGMAS = 4.5
"""A bound, in standard deviations. A Gaussian error is beyond it once in 150,000 ticks."""
USUAL_SIGMAS = 5.0
"""Evidence starts here. A gauge's unit is a power of two, which makes that 3.5 to 7."""
_STEADY_COUNTS, _LIMIT_COUNTS = 32, 8192
"""A steady bound has at least so many counts, unless the largest that matters would have more."""
_NEGLIGIBLE = 1 / 32
"""A curve that adds less than this share of a steady bound is left out."""
HALF_OCTAVES = (0, 1, *(k << bits for bits in range(15) for k in (2, 3)), 1 << 16)
"""The ends of about twice as many rows as a curve has."""


class Curves:
    """Collects one node's curves, each only once. The first is zero."""

    def __init__(self) -> None:
        self._places = {(0,) * ROWS: 0}

    def add(self, bounds: Array, unit: Array, steady: Array) -> Counts:
        """The place of a curve for each row of `bounds`, rounded up."""
        bounds = np.nan_to_num(bounds, nan=np.inf, posinf=np.inf)
        counts = np.where(bounds > _NEGLIGIBLE * steady[:, None], bounds, 0) / unit[:, None]
        codes = np.minimum(np.searchsorted(DECODED, counts), CODE_MAX).tolist()
        return tuple(self._places.setdefault(tuple(own), len(self._places)) for own in codes)

    @property
    def flat(self) -> Ints:
        """All of them, end to end."""
        return np.array(list(self._places), np.int64).ravel()


def power_of_two(values: Array) -> Array:
    """The nearest to each, within what a float32 can multiply by."""
    with np.errstate(divide="ignore"):
        return np.asarray(2.0 ** np.clip(np.rint(np.log2(np.nan_to_num(values))), -100, 100))


def unit_for(steady: Array, largest: Array) -> Array:
    """What a count stands for."""
    return power_of_two(np.maximum(steady / _STEADY_COUNTS, largest / _LIMIT_COUNTS))


def counted(bounds: Array, unit: Array, upwards: bool = True) -> Counts:
    """In whole units, up to `UNKNOWN`."""
    counts = np.fmin(bounds / unit, UNKNOWN)
    return tuple((np.ceil(counts) if upwards else np.floor(counts)).astype(int).tolist())


def quantity_names(program: Program) -> tuple[str, ...]:
    """Those of x, of uhat and of the outputs."""
    return tuple(label for name in ("x", "uhat", "y") for label in program.signals[name].labels)


def stated_limits(system: System, program: Program) -> Array:
    """design.alert_limit for each quantity; NaN where it states none."""
    return by_name(system.settings.alert_limit, quantity_names(program))


def limits_in(limit: Array, unit: Array) -> Counts:
    """Only an infinite limit admits an estimate that has no bound."""
    return counted(
        np.where(np.isinf(limit), limit, np.minimum(limit, (UNKNOWN - 1) * unit)), unit, False
    )


def over_rows(tick: Span, P: Array) -> Iterator[Array]:
    """A covariance at the end of each row of a curve. The last row has no end, and takes 2**20."""
    yield P
    for row in range(1, ROWS):
        with np.errstate(all="ignore"):
            P, tick = (tick.times(31) if row == ROWS - 1 else tick).after(P), tick.then(tick)
        yield P


def thinned(bounds: Array, kept: Collection[int]) -> list[int]:
    """The `ROWS` columns at which to begin a row, so that its largest bound overstates least.

    The last column is among them, since it holds for ever.
    """
    firsts, logs = list(range(bounds.shape[1])), np.log(np.clip(bounds, 1e-300, 1e300))

    def overstated_without(place: int) -> float:
        joined = logs[:, firsts[place - 1] : firsts[place + 1]]
        return float((joined.max(axis=1)[:, None] - joined).sum(axis=1).max(initial=0))

    while len(firsts) > ROWS:
        free = (place for place in range(len(firsts) - 2, 0, -1) if firsts[place] not in kept)
        del firsts[min(free, key=overstated_without)]
    return firsts


def deviations(rows: Array, P: Array) -> Array:
    """Of rows @ (a vector of covariance P); infinite once that has overflowed."""
    with np.errstate(all="ignore"):
        variances = np.abs(((rows @ P) * rows).sum(axis=1))
    return np.asarray(np.sqrt(np.where(np.isnan(variances), np.inf, variances)))


def fade_bits(system: System, radius: float) -> int:
    """Evidence lasts as long as the slowest error, but for no more than two timeouts."""
    ticks = system.network.message_ticks
    slowest = ticks / -np.log(np.clip(radius, 1e-9, 1 - 1e-9))
    longest = 2 * system.network.timeout / system.period
    return int(np.clip(np.rint(np.log2(max(min(slowest, longest), 4 * ticks))), 2, 15))
