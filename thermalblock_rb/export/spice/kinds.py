"""The kinds of model parts that a subcircuit can stand for."""

from dataclasses import fields

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.kernel.kinds import AllowList, Kind
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import Dynamics


def _left_out(cls: type[ExtremumOutput | QuadraticOutput]) -> Kind:
    """An output that is not linear. It gets no pin, and a warning names it."""
    return Kind(cls, "name", ignored=" ".join(field.name for field in fields(cls)))


# A subcircuit carries no bound, so the fields that only serve one may hold any kind.
_KNOWN = AllowList(
    "the SPICE export",
    [
        Kind(
            TransientModel,
            "steady dynamics",
            ignored="stop_reason history provenance formulas hypercircle",
        ),
        Kind(SteadyModel, "steady", ignored="stop_reason history provenance formulas hypercircle"),
        Kind(SteadySolver, "outputs", ignored="ranges expressions primal coercivity duals"),
        Kind(
            LinearOutput,
            "name start vectors offsets",
            ignored="magnitudes offset_magnitudes rounding ratio dual dual_start",
        ),
        _left_out(ExtremumOutput),
        _left_out(QuadraticOutput),
        Kind(
            Dynamics,
            "system adjoints capacities thetas orders owners has_initial leaders "
            "interpolated_names",
            ignored="spectra times nodes rounding distortion",
        ),
        Kind(
            ReducedSystem,
            "symmetric lifted matrices loads",
            ignored="load_magnitudes diagonal_norms lifting_products residual ranks defects "
            "noise bias",
        ),
    ],
)


def require_known(model: ReducedModel) -> None:
    """Raise InputError unless the model is a linear system, and no more than that."""
    _KNOWN.require(model)


def require_known_in_time(model: ReducedModel) -> None:
    """The same for a subcircuit that only has a use in time."""
    if model.times is None:
        raise InputError(
            f"a .cir file needs a transient model or thermal pins, and this one is {model.kind}"
        )
    require_known(model)
