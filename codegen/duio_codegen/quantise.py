"""Put a network's step programs in a number format, and stamp them with the design's hash."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from duio_codegen.fixed_point import FixedPoint
from duio_codegen.program import (
    Combine,
    Consensus,
    Floats,
    Numbers,
    Op,
    Program,
    ProgramError,
    Select,
)
from duio_codegen.scaling import Ranges, choose_formats


def quantise(
    programs: Sequence[Program],
    numbers: Numbers,
    ranges: Ranges | None = None,
    calibrated: bool = False,
) -> tuple[Program, ...]:
    """The programs with the coefficients that the target will hold. fixed32 needs ranges."""
    drafts = [replace(program, numbers=numbers, calibrated=calibrated) for program in programs]
    if calibrated:
        drafts = [program.rewritten(partial(_mark_tunable, program)) for program in drafts]
    if numbers == "float32":
        drafts = [program.rewritten(_single) for program in drafts]
    elif numbers == "fixed32":
        assert ranges is not None
        for k, formats in enumerate(choose_formats(programs, ranges)):
            fixed = FixedPoint(drafts[k], formats)
            drafts[k] = replace(drafts[k].rewritten(fixed.convert), formats=fixed.formats)
    digest = hashlib.sha256()
    for program in drafts:
        for fact in _facts(program):
            digest.update(fact)
    return tuple(replace(program, design_hash=digest.hexdigest()[:16]) for program in drafts)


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
    return op


def _facts(program: Program) -> Iterator[bytes]:
    """All that decides a program's replies. Comments, labels and units are left out."""

    def numbers(*arrays: object) -> bytes:
        return b"|".join(np.asarray(array, "<f8").tobytes() for array in arrays)

    watch = program.supervision
    yield repr((program.node, program.numbers, program.period, watch.needs)).encode()
    yield numbers([watch.warmup, watch.max_late, watch.max_age, watch.message_ticks])
    for link in program.links:
        yield numbers(link.inbound.sender, link.inbound.source_nodes, link.outbound.source_nodes)
    for form in program.formats.values():
        yield numbers(form.frac, form.limit, form.wraps)
    for op in program.all_ops():
        yield op.target.encode()
        if isinstance(op, Combine):
            yield numbers(op.rows.start, op.rows.column, op.rows.value, op.limit or 0)
        elif isinstance(op, Consensus):
            yield numbers(op.share, op.leak, op.limit)
        elif isinstance(op, Select):
            yield repr([sorted(options.items()) for options in op.options]).encode()
