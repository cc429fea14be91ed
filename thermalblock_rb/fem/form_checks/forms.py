"""Whether a form is one that a problem can hold: of the right arity, on its space and mesh."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.form_checks.arity import require_bilinear, require_linear
from thermalblock_rb.fem.real_types import Mesh, Space
from thermalblock_rb.parallel.collective import anywhere

_ONE_SPACE = "the test and trial functions of {} must all be in one space"
_ONE_MESH = (
    "a problem lives on one mesh, which may be a submesh. Use tags for a part of it, and "
    "interpolate Functions onto it"
)


def checked_bilinear(given: object, space: Space, label: str) -> ufl.Form:
    """`given`, if it is a bilinear form on the space. Collective."""
    form = as_form(given, label)
    require_bilinear(form, label)
    _require_arguments(form, 2, f"{label} must be bilinear")
    require_on_space(form, space, label)
    return form


def checked_linear(given: object, space: Space, label: str) -> ufl.Form:
    """`given`, if it is a linear form on the space. Collective."""
    form = as_form(given, label)
    require_linear(form, label)
    _require_arguments(form, 1, f"{label} must be linear")
    require_on_space(form, space, label)
    return form


def _require_arguments(form: ufl.Form, count: int, claim: str) -> None:
    """Once its terms are checked, a form can lack an argument only if they have all vanished."""
    if len(form.arguments()) != count:
        raise InputError(f"{claim}, but it is zero")


def as_form(given: object, label: str, advice: str = "") -> ufl.Form:
    """`given`, if it is a UFL form. A refusal ends with `advice`, unless there is better."""
    if not isinstance(given, ufl.Form):
        raise InputError(
            f"{label} must be a UFL form (not compiled), not a {type(given).__name__}"
            f"{_advice_for(given) or advice}"
        )
    try:
        arguments = given.arguments()
    except ValueError:  # two test functions, or two trial functions
        raise InputError(_ONE_SPACE.format(label)) from None
    if any(argument.part() is not None for argument in arguments):
        raise InputError(
            f"{label} is written on a MixedFunctionSpace: use one space with a "
            "basix.ufl.mixed_element"
        )
    return given


def _advice_for(given: object) -> str:
    """How to mend what people often pass in place of a form."""
    if isinstance(given, ufl.equation.Equation):
        return ": pass the two sides of a == L one by one"
    if isinstance(given, fem.Form):
        return ": pass it as it was before fem.form"
    if isinstance(given, Expr):
        return ": multiply it by a measure, such as ufl.dx"
    if isinstance(given, list | tuple) and all(isinstance(x, int | float) for x in given):
        return ": the solution at a point is the output rb.PointValue(point)"
    if isinstance(given, list | tuple):
        return ": add its parts up, on one space"
    return ""


def is_zero(form: object) -> bool:
    """Whether it is one of the ways to write a zero form, such as None, 0 or `0 * v * dx`."""
    if isinstance(form, ufl.Form):
        return all(isinstance(part.integrand(), ufl.classes.Zero) for part in form.integrals())
    if isinstance(form, int | float):
        return not form
    return form is None or isinstance(form, ufl.ZeroBaseForm)


def with_test_function(form: ufl.Form, space: Space) -> ufl.Form:
    """The form with the test function in place of the trial one; an output may use either."""
    trials = {u: ufl.TestFunction(space) for u in form.arguments() if u.number()}
    return ufl.replace(form, trials) if trials else form


def require_on_space(form: ufl.Form, space: Space, label: str) -> None:
    """Refuses a form that cannot be assembled on this space and its mesh. Collective."""
    mesh = space.mesh
    if any(argument.ufl_function_space() != space for argument in form.arguments()):
        raise InputError(_ONE_SPACE.format(label))
    if any(domain != mesh.ufl_domain() for domain in form.ufl_domains()):
        raise InputError(f"{label} is defined on more than one mesh: {_ONE_MESH}")
    if form.integrals_by_type("interior_facet") and mesh.comm.size > 1 and _lacks_ghosts(mesh):
        raise InputError(f"{label} has dS terms, so the mesh needs GhostMode.shared_facet")


def _lacks_ghosts(mesh: Mesh) -> bool:
    """Whether ranks share facets, and no cells. Where each has whole bodies, none are needed."""
    topology = mesh.topology
    topology.create_entities(topology.dim - 1)
    facets, cells = (topology.index_map(dim).num_ghosts for dim in (topology.dim - 1, topology.dim))
    return anywhere(mesh.comm, facets) and not anywhere(mesh.comm, cells)


def require_real_data(value: ufl.Form | Expr, label: str) -> None:
    """Refuses Constants and Functions that are not DOLFINx's, or not in real double precision."""
    for item in extract_type(value, ufl.Constant) | extract_type(value, ufl.Coefficient):
        if not isinstance(item, fem.Constant | fem.Function):
            wanted = "Constant" if isinstance(item, ufl.Constant) else "Function"
            raise InputError(
                f"{label} holds a ufl.{type(item).__name__}, which has no values: "
                f"use a dolfinx.fem.{wanted}"
            )
        numbers = item.value if isinstance(item, fem.Constant) else item.x.array
        if numbers.dtype != np.float64:
            raise InputError(
                "the mesh and all coefficients must be real float64, "
                f"not {numbers.dtype.name} as in {label}"
            )


def require_one_mesh(value: ufl.Form | Expr, space: Space, label: str) -> None:
    """Refuses Functions and geometric quantities of any mesh but the space's."""
    for function in extract_type(value, fem.Function):
        if function.ufl_function_space().ufl_domain() != space.mesh.ufl_domain():
            raise InputError(f"{label} holds '{function.name}' on another mesh: {_ONE_MESH}")
    for quantity in extract_type(value, ufl.classes.GeometricQuantity):
        if ufl.domain.extract_unique_domain(quantity) != space.mesh.ufl_domain():
            raise InputError(f"{label} holds {quantity} of another mesh: {_ONE_MESH}")
