"""The kernel as one piece of C99. All its functions are static."""

from importlib.resources import files

from thermalblock_rb.online.kernel.packing import Packed, PackedEnclosures

_STEADY = ["dense", "coefficients", "coercivity", "extrema", "formulas", "system", "steady"]
_TRANSIENT = ["eigen", "modes", "distorted", "residuals", "pieces", "contour", "transient"]


def kernel_source(packed: Packed, enclosures: PackedEnclosures | None) -> str:
    """The files that this model needs, in the order in which they build on each other."""
    folder = files("thermalblock_rb.online.kernel")
    parts = _STEADY + _TRANSIENT if packed.is_transient else _STEADY
    if enclosures is not None:
        parts = [*parts, "enclosures"]
    return "\n".join(folder.joinpath(f"{part}.c").read_text("ascii") for part in parts)
