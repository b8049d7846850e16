"""Known inputs as they act: late, and unable to reverse a vehicle.

The design sees only inputs as they act, so this is added to its finished programs.
"""

from dataclasses import replace

import numpy as np

from duio.model import Array, System
from duio_codegen.builder import Builder, Term
from duio_codegen.control import ACTING
from duio_codegen.healthy import renamed
from duio_codegen.program import Op, Program, Rectify, Rows


def coasting_speeds(A: Array) -> Array:
    """By vehicle, the row for v + tau a: the speed that it keeps once its command is zero."""
    speeds = np.arange(len(A) - 2, -1, -3)[::-1]
    identity = np.eye(len(A))
    return np.asarray(identity[speeds] - identity[speeds + 1] / np.diag(A)[speeds + 1, None])


def with_actuators(system: System, program: Program) -> Program:
    """The step reads `acting` in place of u."""
    known = list(system.nodes[program.index].known)
    delays, builder = system.delay_ticks[known], Builder()
    if not (known and (delays.any() or system.stops)):
        return program
    program = renamed(program, "u", ACTING)
    builder.signals, given = dict(program.signals), program.signals["u"]
    builder.declare(replace(given, name=ACTING, role="state"))
    terms, before, after = [Term("u", np.diag(1.0 * (delays == 0)))], list[Op](), list[Op]()
    if delays.any():
        owner = np.repeat(np.arange(len(known)), delays)
        newest, oldest = (np.diff(owner, **{end: -1}) != 0 for end in ("prepend", "append"))
        labels = tuple(
            f"{given.labels[k]}_{age + 1}" for k, n in enumerate(delays) for age in range(n)
        )
        columns = len(system.plant.A) + np.array(known)[owner]
        measures = Rows(np.arange(len(owner) + 1), columns, np.ones(len(owner)))
        line = builder.declare(
            replace(
                given,
                name=f"{ACTING}_line",
                role="state",
                labels=labels,
                measures=measures,
                units=(),
            )
        )
        which = np.eye(len(known))[owner]
        terms.append(Term(line, (which * oldest[:, None]).T))
        shift = (
            Term(line, np.eye(len(owner), k=-1) * ~newest[:, None]),
            Term("u", which * newest[:, None]),
        )
        older = builder.local(f"{ACTING}_older", line)
        after = [
            builder.combine(older, "older = the line of inputs, a tick on", *shift),
            builder.combine(line, "line = older", Term(older)),
        ]
    if system.stops:
        row = coasting_speeds(system.plant.A)[known][:, program.states] / system.period
        pace, room, lack, eased = (
            builder.local(f"{ACTING}_{name}", "u") for name in ("pace", "room", "lack", "eased")
        )
        less = [Term(term.source, -term.matrix) for term in terms]
        before = [
            builder.combine(pace, "pace = (v + tau a) / period", Term("x", row)),
            Rectify(room, "room = the braking that would stop the vehicle in this tick", pace),
            builder.combine(lack, "lack = -room - the input that is due", Term(room, -1.0), *less),
            Rectify(eased, "eased = the braking that would reverse it", lack),
        ]
        terms.append(Term(eased))
    acting = builder.combine(ACTING, "acting = the known inputs, as they act", *terms)
    return replace(program, signals=builder.signals, ops=(*before, acting, *after, *program.ops))
