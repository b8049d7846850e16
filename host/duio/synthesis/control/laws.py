"""Each law as rows over the plant's states."""

from typing import NamedTuple

import numpy as np

from duio.model import Array, Flags, HeadwayLaw, PlatoonControl, System


def by_vehicle(x: Array) -> Array:
    """Rows of platoon states as s, v and a by vehicle. With gaps for states, the leader is at 0."""
    if x.shape[1] % 3 == 0:
        return x.reshape(len(x), -1, 3)
    whole = np.hstack([np.zeros((len(x), 1)), x]).reshape(len(x), -1, 3)
    whole[:, :, 0] = -np.cumsum(whole[:, :, 0], axis=1)
    return whole


def hidden_length(system: System) -> float:
    """What a difference of positions has more than the gap."""
    return system.plant.length * (len(system.plant.states) % 3 == 0)


def gaps(system: System, x: Array) -> Array:
    """From each vehicle's front to the back of the one ahead, for rows of platoon states."""
    return -np.diff(by_vehicle(x)[:, :, 0], axis=1) - hidden_length(system)


def _motion(system: System) -> Array:
    """By vehicle, the rows that give its s, v and a."""
    return by_vehicle(np.eye(len(system.plant.states))).transpose(1, 2, 0)


class PaperLaw(NamedTuple):
    """By vehicle: u = gains @ xhat + bias, and uhat of the one ahead if it `hears` that."""

    gains: Array
    bias: Array
    hears: Flags


def paper_law(system: System, law: PlatoonControl) -> PaperLaw:
    """The sum over the vehicles ahead of ks (gap error) + kv dv + ka da.

    With `estimates` or a horizon, a vehicle leaves out the terms whose states it does not want.
    """
    cars, motion = np.arange(len(system.nodes)), _motion(system)
    places = np.maximum(cars[:, None] - cars, 0)
    terms = _known_terms(system.wanted) & (places > 0)[..., None]
    weights = terms * np.array([law.ks, law.kv, law.ka])
    weights[cars, cars] = -weights.sum(axis=1)
    gains = weights.reshape(len(cars), -1) @ motion.reshape(3 * len(cars), -1)
    bias = -(law.gap + hidden_length(system)) * (weights[..., 0] * places).sum(axis=1)
    hears = [k - 1 in system.unknown(k) and terms[k, k - 1, 2] for k in cars.tolist()]
    return PaperLaw(gains * system.wanted, bias, np.array(hears, bool))


def _known_terms(wanted: Flags) -> Flags:
    """By vehicle, other vehicle and s, v or a: whether it has its difference to one ahead."""
    cars = np.arange(len(wanted))
    lacks = by_vehicle(np.asarray(~wanted, np.float64))
    # With gaps for states, a distance is known if as many gaps are lacking up to either end.
    own = lacks[cars, cars][:, None]
    known = (lacks == 0) & (own == 0)
    if wanted.shape[1] % 3:
        known[:, :, 0] = (lacks == own)[:, :, 0]
    return np.asarray(known)


def headway_rows(system: System, law: HeadwayLaw) -> Array:
    """By follower, the rows of `Row` up to the acceleration ahead. The second is for 1 s more."""
    motion = _motion(system)
    (s0, v0, a0), (s, v, a) = motion[:-1].swapaxes(0, 1), motion[1:].swapaxes(0, 1)
    longer = law.kp * v + law.kd * a
    usual = law.kp * (s0 - s) + law.kd * (v0 - v) - law.headway * longer
    return np.stack([usual, longer, s0 - s, v, a, v0, a0], axis=1)
