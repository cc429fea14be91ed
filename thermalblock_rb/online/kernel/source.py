"""The kernel as one piece of C99. All its functions are static."""

from importlib.resources import files

_STEADY = ("dense", "coefficients", "coercivity", "system", "steady")
_TRANSIENT = ("eigen", "modes", "distorted", "residuals", "pieces", "contour", "transient")


def kernel_source(*, transient: bool) -> str:
    folder = files("thermalblock_rb.online.kernel")
    parts = _STEADY + _TRANSIENT * transient
    return "\n".join(folder.joinpath(f"{part}.c").read_text("ascii") for part in parts)
