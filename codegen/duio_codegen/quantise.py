"""Put a network's step programs in a number format, and stamp them with the design's hash."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from duio_codegen.fixed_point import in_fixed_point
from duio_codegen.program import (
    Combine,
    Consensus,
    Floats,
    Numbers,
    Op,
    Program,
    ProgramError,
    Screen,
)
from duio_codegen.rounding import in_floats, with_rounding
from duio_codegen.scaling import Ranges, choose_formats
from duio_codegen.serialise import design_hash


def quantise(
    programs: Sequence[Program],
    numbers: Numbers,
    ranges: Ranges | None = None,
    calibrated: bool = False,
) -> tuple[Program, ...]:
    """The programs with the coefficients that the target will hold. fixed32 needs ranges."""
    drafts = [replace(program, numbers=numbers, calibrated=calibrated) for program in programs]
    if numbers == "float32":
        drafts = list(map(in_floats, drafts))
    # A float32 gain is the same in a table as in the code, so both builds are one program.
    if calibrated or numbers == "float32":
        drafts = [program.rewritten(partial(_mark_tunable, program)) for program in drafts]
    if numbers == "float32":
        drafts = [program.rewritten(_single) for program in drafts]
    elif numbers == "fixed32":
        assert ranges is not None
        fixed = list(map(in_fixed_point, drafts, choose_formats(programs, ranges)))
        drafts = with_rounding(drafts, fixed)
    digest = design_hash(drafts)
    return tuple(replace(program, design_hash=digest) for program in drafts)


def _mark_tunable(program: Program, op: Op) -> Op:
    if not isinstance(op, Combine):
        return op
    named = np.array([bool(name) for name in op.names], bool)[program.locate(op)[0]]
    return replace(op, tunable=named & (np.abs(op.rows.value) != 1))


def _single(op: Op) -> Op:
    def rounded(values: Floats) -> Floats:
        if np.abs(values).max(initial=0) > np.finfo(np.float32).max:
            raise ProgramError(
                f"A gain of '{op.note}' is too large for float32. Choose units of closer size."
            )
        single = values.astype(np.float32).astype(np.float64)
        return np.where(np.abs(single) < np.finfo(np.float32).tiny, 0.0, single)

    if isinstance(op, Combine):
        rows = replace(op.rows, value=rounded(op.rows.value))
        limit = None if op.limit is None else float(rounded(np.array(op.limit)))
        return replace(op, rows=rows, limit=limit)
    if isinstance(op, Consensus):
        return replace(op, share=rounded(op.share), leak=rounded(op.leak), limit=rounded(op.limit))
    return replace(op, gate=rounded(op.gate)) if isinstance(op, Screen) else op
