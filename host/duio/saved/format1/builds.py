"""The builds of a format 1 design, and the hash that their boards report."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from duio.saved.format1.fixed_point import FixedPoint, UnfitError
from duio.saved.format1.scaling import choose_formats
from duio.saved.keys import SavedRanges
from duio_codegen.program import Combine, Consensus, Floats, Op, Program, Select


def quantise(
    exact: Sequence[Program], build: str, ranges: SavedRanges | None
) -> tuple[Program, ...]:
    """The programs of one build. Raises `UnfitError` if the design has no such build."""
    drafts, calibrated = list(exact), build == "fixed32_calibrated"
    if calibrated or build == "float32":
        drafts = [program.rewritten(partial(_mark_tunable, program)) for program in drafts]
    if build == "float32":
        drafts = [replace(program.rewritten(_single), numbers="float32") for program in drafts]
    elif build != "float64":
        if ranges is None:
            raise UnfitError
        for k, formats in enumerate(choose_formats(exact, ranges)):
            fixed = FixedPoint(drafts[k], formats)
            whole = drafts[k].rewritten(fixed.convert)
            drafts[k] = replace(whole, numbers="fixed32", formats=fixed.formats)
    digest = design_hash(drafts)
    return tuple(replace(p, calibrated=calibrated, design_hash=digest) for p in drafts)


def design_hash(programs: Sequence[Program]) -> str:
    """The hash of format 1, which leaves out some of what decides a reply."""
    digest = hashlib.sha256()
    for program in programs:
        for fact in _facts(program):
            digest.update(fact)
    return digest.hexdigest()[:16]


def _mark_tunable(program: Program, op: Op) -> Op:
    if isinstance(op, Combine):
        named = np.array(list(map(bool, op.names)), bool)[program.locate(op)[0]]
        return replace(op, tunable=named & (np.abs(op.rows.value) != 1))
    return op


def _rounded(values: Floats) -> Floats:
    limits = np.finfo(np.float32)
    if (np.abs(values) > limits.max).any():
        raise UnfitError
    single = values.astype(np.float32).astype(np.float64)
    return np.where(np.abs(single) < limits.tiny, 0.0, single)


def _single(op: Op) -> Op:
    if isinstance(op, Consensus):
        share, leak, limits = map(_rounded, (op.share, op.leak, op.limit))
        return replace(op, share=share, leak=leak, limit=limits)
    if isinstance(op, Combine):
        limit = None if op.limit is None else float(_rounded(np.array(op.limit)))
        return replace(op, rows=replace(op.rows, value=_rounded(op.rows.value)), limit=limit)
    return op


def _doubles(*arrays: object) -> bytes:
    return b"|".join(np.asarray(array, "<f8").tobytes() for array in arrays)


def _facts(program: Program) -> Iterator[bytes]:
    limits = program.supervision
    yield repr((program.node, program.numbers, program.period, limits.needs)).encode()
    yield _doubles([limits.warmup, limits.max_late, limits.max_age, limits.message_ticks])
    for link in program.links:
        yield _doubles(link.inbound.sender, link.inbound.source_nodes, link.outbound.source_nodes)
    for form in program.formats.values():
        yield _doubles(form.frac, form.limit, form.wraps)
    for op in program.all_ops():
        yield op.target.encode()
        if isinstance(op, Combine):
            yield _doubles(op.rows.start, op.rows.column, op.rows.value, op.limit or 0)
        elif isinstance(op, Consensus):
            yield _doubles(op.share, op.leak, op.limit)
        elif isinstance(op, Select):
            yield repr([sorted(options.items()) for options in op.options]).encode()
