"""The step as dense CMSIS-DSP calls, with the matrices multiplied out so that three remain."""

from pathlib import Path

from duio.model import Array
from peer_support.equations import Equations, literal
from peer_support.packages import cmsis_folder

_FUNCTIONS = {
    "MatrixFunctions": ("mat_vec_mult",),
    "BasicMathFunctions": ("add", "sub", "scale", "clip"),
}


def flags(unrolled: bool) -> tuple[str, ...]:
    """What the library needs to compile without CMSIS-Core and without a C library."""
    root = cmsis_folder()
    folders = (root / "Include", root / "PrivateInclude", Path(__file__).with_name("libc"))
    options = ["-D__GNUC_PYTHON__", *["-DARM_MATH_LOOPUNROLL"] * unrolled]
    return (*options, *(f"-I{folder.resolve()}" for folder in folders))


def sources(step: Equations) -> dict[str, str]:
    """The step, and the library's files that it calls."""
    # In units of each direction's own limit, one clip to +-1 serves them all.
    unit = step.h_gamma / (1 + step.h_chi * step.d)
    at = {name: f"&v[{span.start}]" for name, span in step.spans.items()}
    (w, n), m, limit = step.Z.shape, len(step.K), literal(step.u_max)
    calls = [f"arm_sub_f32({at['from0']}, {at['x']}, gaps, {n})"]
    for j in range(1, step.d):
        calls += [
            f"arm_sub_f32({at[f'from{j}']}, {at['x']}, work, {n})",
            f"arm_add_f32(gaps, work, gaps, {n})",
        ]
    calls += [
        "arm_mat_vec_mult_f32(&Z, gaps, work)",
        f"arm_clip_f32(work, {at['delta']}, -1.0f, 1.0f, {w})",
        f"arm_scale_f32(work, {literal(step.h_chi * step.d)}, work, {w})",
        f"arm_add_f32({at['delta']}, work, {at['delta']}, {w})",
        f"arm_mat_vec_mult_f32(&K, {at['delta']}, work)",
        f"arm_add_f32({at['uhat']}, work, work, {m})",
        f"arm_clip_f32(work, {at['new_uhat']}, -{limit}, {limit}, {m})",
        f"arm_mat_vec_mult_f32(&F, {at['x']}, {at['new_x']})",
    ]
    lines = [
        '#include "dsp/basic_math_functions.h"',
        '#include "dsp/matrix_functions.h"',
        _matrix("Z", step.Z / (step.d * step.h_gamma[:, None])),
        _matrix("K", step.K * unit),
        _matrix("F", step.fused(unit)),
        "void peer_step(float *v)\n{",
        f"    float gaps[{n}], work[{max(n, m)}];",
        *(f"    {call};" for call in calls),
        "}\n",
    ]
    library = {
        f"arm_{name}_f32.c": (cmsis_folder() / "Source" / folder / f"arm_{name}_f32.c")
        for folder, names in _FUNCTIONS.items()
        for name in names
    }
    texts = {name: path.read_text(encoding="utf-8") for name, path in library.items()}
    return texts | {"peer.c": "\n".join(lines)}


def _matrix(name: str, matrix: Array) -> str:
    rows, columns = matrix.shape
    return (
        f"static const float {name}_data[] = {{{', '.join(map(literal, matrix.flat))}}};\n"
        f"static const arm_matrix_instance_f32 {name} =\n"
        f"    {{{rows}, {columns}, (float *){name}_data}};"
    )
