"""A design's programs in a number format, checked with the coefficients that they really hold."""

from contextlib import suppress
from dataclasses import replace
from typing import get_args

from duio.errors import DesignError, InputError
from duio.saved import format1
from duio.saved.keys import SavedRanges
from duio.saved.ranges import find_ranges
from duio.synthesis.design import Design
from duio.synthesis.sampled.error_map import error_map
from duio_codegen.healthy import when_healthy
from duio_codegen.program import Numbers, Program, ProgramError
from duio_codegen.quantise import quantise

TARGET_NUMBERS = ("float32", "fixed32")


def check_numbers(numbers: str, allowed: tuple[str, ...] = get_args(Numbers)) -> Numbers:
    """The name of a number format, if it is one of those allowed."""
    if numbers not in allowed:
        raise InputError(f"{numbers!r} is no number format for this. Use {' or '.join(allowed)}.")
    return numbers  # type: ignore[return-value]


def build_name(numbers: str, calibrated: bool) -> str:
    """Only in fixed point does a calibration table change the coefficients."""
    return numbers + "_calibrated" * (calibrated and numbers == "fixed32")


def programs_in(design: Design, numbers: str, calibrated: bool = False) -> tuple[Program, ...]:
    """Every node's program, stamped with the design's hash for this format.

    Those of a saved design are the ones in its file.
    """
    form = check_numbers(numbers)
    if saved := design.builds.get(build_name(form, calibrated)):
        return tuple(replace(program, calibrated=calibrated) for program in saved)
    ranges = find_ranges(design) if form == "fixed32" else None
    exact = design.programs
    if ranges and design.builds and exact[0].design_hash == format1.design_hash(exact):
        # Saved in format 1 without ranges: 0.1.0 took the spec's, and so must its boards' host.
        given = SavedRanges(quantities=ranges.quantities.tolist(), outputs=dict(ranges.outputs))
        with suppress(format1.UnfitError):
            return format1.quantise(exact, build_name(form, calibrated), given)
    try:
        return quantise(exact, form, ranges, calibrated)
    except ProgramError as error:
        raise DesignError(str(error)) from error


def instability(design: Design, programs: tuple[Program, ...]) -> str | None:
    """Why these programs are not stable, if they are not."""
    if not design.stable:
        return design.instability()
    numbers = programs[0].numbers
    if (
        numbers == "float64"
        or (radius := error_map(design.sampling, list(map(when_healthy, programs))).radius()) < 1
    ):
        return None
    return (
        f"The observer is stable, but not with its coefficients in {numbers}: errors grow "
        f"{radius:.6g} times from one message to the next. Raise decay, or lengthen the period."
    )


def deployable(
    design: Design, numbers: str, calibrated: bool = False, force: bool = False
) -> tuple[Program, ...]:
    """The programs for a target. Unstable ones are refused without `force`."""
    check_numbers(numbers, TARGET_NUMBERS)
    problem = None if force or design.stable else design.instability()
    if problem is None:
        programs = programs_in(design, numbers, calibrated)
        if force or (problem := instability(design, programs)) is None:
            return programs
    raise DesignError(f"{problem} To go ahead all the same, pass --force.")
