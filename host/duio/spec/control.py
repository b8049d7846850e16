"""The [control] table."""

from pathlib import Path

import numpy as np

from duio.error_text import at, count, shown
from duio.errors import InputError
from duio.model import Array, Controller, FeedbackLaw, HeadwayLaw, PlatoonControl, System
from duio.scenario import ControlFunction
from duio.spec.readers.matrices import read_matrix
from duio.spec.schema import ControllerTable

_KEYS = {
    "paper": {"ks", "kv", "ka", "gap"},
    "headway": {"headway", "fallback_headway", "standstill", "kp", "kd"},
    "feedback": {"K"},
}
_BLIND_BRAKE = -2.0
"""m/s^2. A driver behind can match that without warning."""
_HEADWAY_TICKS_MAX, _PUSH_MAX = 16_000, 30
"""What the whole numbers of the law "headway" hold, in ticks and in m/s^2."""


def build_control(table: ControllerTable, system: System, base: Path | None) -> Controller | None:
    """None for a user's function, which runs on the host."""
    name = "" if callable(table.law) else str(table.law)
    for other, keys in _KEYS.items():
        if other != name and (given := sorted(keys & table.model_fields_set)):
            raise InputError(f'{given[0]}: is for law = "{other}". Remove it, or choose that law.')
    if not name:
        return None
    stated = table.model_dump(include=_KEYS[name] & table.model_fields_set)
    if name == "feedback":
        law, drivers = _feedback(table.K, system, base)
    elif not system.is_platoon:
        raise InputError(f'law: "{name}" is for a [platoon]. For any plant there is "feedback".')
    else:
        drivers = {k: k for k in range(1, len(system.nodes))}
        if not drivers or not all(k in system.nodes[k].known for k in drivers):
            raise InputError(
                "law: needs followers that know their own commands. Give the platoon two vehicles "
                'or more, and commands = "all" or "followers".'
            )
    with at("limits"):
        limits = _limits(table.limits, system, list(drivers))
    idle, word = system.point.u, table.if_invalid if isinstance(table.if_invalid, str) else ""
    if name == "headway":
        if word:
            raise InputError('if_invalid: "headway" brakes. Give a number, such as -2.')
        idle = idle + _BLIND_BRAKE
    if table.if_invalid is not None and not word:
        idle = np.full_like(idle, table.if_invalid)
    engage = table.engage or 0.0
    if name == "paper":
        engage = PlatoonControl.engage if table.engage is None else engage
        return Controller(
            PlatoonControl(**stated, engage=engage), drivers, limits, idle, word, engage
        )
    own = _headway(stated, system, limits) if name == "headway" else law
    return Controller(own, drivers, limits, idle, word, engage)


def control_function(table: ControllerTable, system: System) -> ControlFunction:
    """The table's law, which is a user's function."""
    assert callable(table.law)
    with at("control.limits"):
        return ControlFunction(table.law, _limits(table.limits, system, []), table.engage or 0.0)


def _headway(stated: dict[str, float], system: System, limits: Array) -> HeadwayLaw:
    longer = max(HeadwayLaw.fallback_headway, stated.get("headway", 0))
    law = HeadwayLaw(**{"fallback_headway": longer, **stated})
    if (
        not system.period
        <= law.headway
        <= law.fallback_headway
        <= _HEADWAY_TICKS_MAX * system.period
    ):
        raise InputError(
            f"headway: must be from one period up to fallback_headway "
            f"({law.fallback_headway:g} s), and that at most {_HEADWAY_TICKS_MAX:,} periods."
        )
    low, high = limits[1 : len(system.nodes)].T
    if not ((low >= -_PUSH_MAX) & (low < 0) & (high > 0) & (high <= _PUSH_MAX)).all():
        raise InputError(f"limits: must lie on both sides of zero, within {_PUSH_MAX} m/s^2.")
    return law


def _feedback(
    value: object, system: System, base: Path | None
) -> tuple[FeedbackLaw, dict[int, int]]:
    """K has a row for each input, or for each known one. A row of zeros drives nothing."""
    plant, known = system.plant, system.known
    with at("K"):
        if value is None:
            raise InputError("is missing. Give the gain of u = -K x, as from control.lqr().")
        given, K = read_matrix(value, base, (plant.states, plant.inputs)), np.zeros(plant.B.T.shape)
        if given.shape not in (K.shape, K[known].shape):
            raise InputError(
                f"is {len(given)} x {given.shape[1]}. Give it {count(len(K), 'row')}, one for each "
                f"input, and {count(len(plant.A), 'column')}."
            )
        K[known if len(given) < len(K) else slice(None)] = given
        driven = np.flatnonzero(K.any(axis=1)).tolist()
        if not driven:
            raise InputError("is zero, and so drives nothing.")
        if unknown := [plant.inputs[k] for k in driven if k not in known]:
            raise InputError(
                f"drives {shown(unknown[0])}, which no node knows. Add it to the known_inputs of "
                "the node that is to command it, or make its row zero."
            )
    nodes = list(enumerate(system.nodes))
    return FeedbackLaw(K), {k: next(j for j, node in nodes if k in node.known) for k in driven}


def _limits(value: list[list[float]] | None, system: System, driven: list[int]) -> Array:
    """A row for each input: by default, input_bound about the operating point."""
    bound, point = system.plant.input_bound, system.point.u[:, None]
    if value is None:
        return np.asarray(point + np.array([-bound, bound]))
    if len(value) not in (1, len(point)):
        raise InputError(f"has {len(value)} pairs. Give [low, high], or a pair for each input.")
    limits = np.array(value * (len(point) // len(value)), float)
    if (limits[:, 0] >= limits[:, 1]).any():
        raise InputError("must be [low, high], with low below high.")
    if (np.abs(limits - point)[driven] > bound * (1 + 1e-9)).any():
        raise InputError(f"go beyond input_bound, which is {bound:g}. Raise that, or narrow them.")
    return limits
