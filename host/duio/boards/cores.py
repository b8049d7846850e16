"""The Cortex-M cores that images can be compiled for."""

from duio.boards.board import Target


def _soft_float(cpu: str, architecture: str) -> Target:
    return Target(
        zig=("-target", "thumb-freestanding-eabi", f"-mcpu={cpu.replace('-', '_')}"),
        gcc=("-mthumb", f"-mcpu={cpu}", "-mfloat-abi=soft"),
        clang=(f"--target={architecture}-none-eabi", f"-mcpu={cpu}"),
    )


CORTEX_M4F = Target(
    zig=("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
    gcc=("-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    clang=("--target=thumbv7em-none-eabihf", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"),
)
CORTEX_M0 = _soft_float("cortex-m0", "thumbv6m")

CORES = {
    "cortex-m0": CORTEX_M0,
    "cortex-m3": _soft_float("cortex-m3", "thumbv7m"),
    "cortex-m4f": CORTEX_M4F,
}
"""Each also serves the later cores that run its code: M0+ and M23; M4; M7 and M33 with an FPU."""
