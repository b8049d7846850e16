"""The network's error map as a model of python-control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from duio.errors import DesignError, optional
from duio.model import System
from duio.synthesis.sampled.error_map import ErrorMap, state_slots
from duio_codegen.program import Program
from duio_codegen.text import distinct

_STATES_MAX = 5000


def error_system(system: System, programs: Sequence[Program], errors: ErrorMap) -> Any:
    """Over a message period, for which the inputs and the noise are held."""
    control = optional("control", "python-control")
    if (size := errors.heard.state.shape[0]) > _STATES_MAX:
        raise DesignError(
            f"The error system has {size} states, and python-control's matrices are dense. Use "
            "the sparse ones in design.error_map."
        )
    A, B = errors.heard.state.toarray(), sparse.hstack(errors.heard[1:]).toarray()
    silent = sparse.hstack(errors.silent[1:]).toarray()
    for _ in range(errors.message_ticks - 1):
        A, B = errors.silent.state @ A, errors.silent.state @ B + silent
    states = [
        f"{program.node}_{label}" + f"_{signal.name}" * (signal.name not in ("x", "uhat"))
        for program in programs
        for signal in program.with_role("state")
        for label in signal.labels
    ]
    inputs = [
        *system.plant.inputs,
        *(f"noise_{node.name}_{name}" for node in system.nodes for name in node.outputs),
        *(f"process_{name}" for name in system.plant.states),
    ]
    states, inputs = (distinct(name.replace(".", "_") for name in own) for own in (states, inputs))
    shown = np.hstack(state_slots(programs, "x"))
    return control.ss(
        A,
        B,
        np.eye(size)[shown],
        0,
        errors.message_ticks * system.period,
        states=states,
        inputs=inputs,
        outputs=[states[k] for k in shown],
        name=f"{system.name}_errors".replace(".", "_"),
    )
