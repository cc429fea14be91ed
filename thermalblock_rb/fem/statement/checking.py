"""Checking the arguments of `Problem`."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.forms.derived import as_expression
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.real_types import Condition, Datum, Space, new_constant
from thermalblock_rb.fem.statement.arity import (
    require_affine,
    require_affine_or_quadratic,
    require_bilinear,
    require_linear,
)
from thermalblock_rb.fem.statement.output_kinds import (
    Flow,
    Output,
    PointValue,
    Reaction,
    output_label,
    reaction_component,
    stored_label,
)
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.units import Units, checked_label
from thermalblock_rb.parallel.collective import anywhere
from thermalblock_rb.wording import suggest

Conditions = Condition | Sequence[Condition] | None
_ONE_SPACE = "the test and trial functions of {} must all be in one space"
_ONE_MESH = (
    "a problem lives on one mesh, which may be a submesh. Use tags for a part of it, and "
    "interpolate Functions onto it"
)


def checked_mapping(given: Any, name: str) -> dict[Any, Any]:
    """A dict, or pairs that make one."""
    try:
        if hasattr(given, "ufl_shape"):
            raise TypeError
        return {} if given is None else dict(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a dict, not a {type(given).__name__}") from None


def checked_form(form: object, space: Space, label: str, rank: int) -> ufl.Form:
    """A bilinear form if `rank` is 2, and a linear one if it is 1."""
    require = require_bilinear if rank == 2 else require_linear
    require(given := _as_form(form, label), label)
    if len(given.arguments()) != rank:  # all its terms have vanished
        kind = "bilinear" if rank == 2 else "linear"
        raise InputError(f"{label} must be {kind}, but it is zero")
    return _on_space(given, space, label)


def _as_form(form: object, label: str) -> ufl.Form:
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"{label} must be a UFL form (not compiled), not a {type(form).__name__}{_mend(form)}"
        )
    try:
        arguments = form.arguments()
    except ValueError:  # two test functions, or two trial functions
        raise InputError(_ONE_SPACE.format(label)) from None
    if any(argument.part() is not None for argument in arguments):
        raise InputError(
            f"{label} is written on a MixedFunctionSpace: use one space with a "
            "basix.ufl.mixed_element"
        )
    return form


def _mend(given: object) -> str:
    """For what people pass in place of a form."""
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


def _on_space(form: ufl.Form, space: Space, label: str) -> ufl.Form:
    arguments = form.arguments()
    if any(argument.ufl_function_space() != space for argument in arguments):
        raise InputError(_ONE_SPACE.format(label))
    if any(domain != space.mesh.ufl_domain() for domain in form.ufl_domains()):
        raise InputError(f"{label} is defined on more than one mesh: {_ONE_MESH}")
    cells = space.mesh.topology.index_map(space.mesh.topology.dim)
    if form.integrals_by_type("interior_facet") and space.mesh.comm.size > 1:  # noqa: SIM102
        if not anywhere(space.mesh.comm, cells.num_ghosts):
            raise InputError(f"{label} has dS terms, so the mesh needs GhostMode.shared_facet")
    return form


def require_real_data(value: ufl.Form | Expr, label: str) -> None:
    """Each Constant and Function is DOLFINx's, and in real double precision."""
    for item in extract_type(value, ufl.Constant) | extract_type(value, ufl.Coefficient):
        if not isinstance(item, fem.Constant | fem.Function):
            own = "Constant" if isinstance(item, ufl.Constant) else "Function"
            raise InputError(
                f"{label} holds a ufl.{type(item).__name__}, which has no values: "
                f"use a dolfinx.fem.{own}"
            )
        numbers = item.value if isinstance(item, fem.Constant) else item.x.array
        if numbers.dtype != np.float64:
            raise InputError(
                "the mesh and all coefficients must be real float64, "
                f"not {numbers.dtype.name} as in {label}"
            )


def require_one_mesh(value: ufl.Form | Expr, space: Space, label: str) -> None:
    for function in extract_type(value, fem.Function):
        if function.ufl_function_space().ufl_domain() != space.mesh.ufl_domain():
            raise InputError(f"{label} holds '{function.name}' on another mesh: {_ONE_MESH}")
    for quantity in extract_type(value, ufl.classes.GeometricQuantity):
        if ufl.domain.extract_unique_domain(quantity) != space.mesh.ufl_domain():
            raise InputError(f"{label} holds {quantity} of another mesh: {_ONE_MESH}")


def checked_conditions(bcs: Conditions, space: Space) -> list[Condition]:
    is_many = isinstance(bcs, Iterable) and not hasattr(bcs, "ufl_shape")
    conditions: list[Any] = [] if bcs is None else list(cast(Any, bcs)) if is_many else [bcs]
    for bc in conditions:
        if not isinstance(bc, fem.DirichletBC):
            raise InputError(f"bcs must hold DirichletBC objects, not a {type(bc).__name__}")
        if not space._cpp_object.contains(
            getattr(bc.function_space, "_cpp_object", bc.function_space)
        ):
            raise InputError("a Dirichlet condition belongs to another space than the forms")
    return conditions


def checked_output(name: str, output: object, space: Space, bcs: list[Condition]) -> Output:
    label = output_label(name)
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of an output must be text, not {name!r}")
    if isinstance(output, Reaction):
        if not any(bc is output.bc for bc in bcs):
            raise InputError(f"{label} is the reaction of a condition that is not in bcs")
        reaction_component(output, space, label)
    if isinstance(output, PointValue | Reaction):
        return output
    form: Any = output.form if isinstance(output, Flow) else output
    stored = None
    if isinstance(output, Flow) and not is_zero(output.stored):
        stored = _on_test_function(checked_form(output.stored, space, stored_label(name), 1), space)
    if is_zero(form):
        return Flow(None, stored)
    require = require_affine if isinstance(output, Flow) else require_affine_or_quadratic
    require(_as_form(form, label), label)
    if len(_on_space(form, space, label).arguments()) == 2 and not isinstance(output, Flow):
        return cast(ufl.Form, form)
    form = _on_test_function(form, space)
    if not form.arguments() and not isinstance(output, Flow):
        raise InputError(
            f"{label} must be linear in the test function, which it lacks: "
            "write that for the solution, as in v * dx"
        )
    return Flow(form, stored) if isinstance(output, Flow) else cast(ufl.Form, form)


def _on_test_function(form: ufl.Form, space: Space) -> ufl.Form:
    """An output may be written with the trial function as well."""
    trials = {u: ufl.TestFunction(space) for u in form.arguments() if u.number()}
    return ufl.replace(form, trials) if trials else form


def checked_initial(initial: object, space: Space, m: object) -> Expr | None:
    """One number serves every component."""
    if initial is None:
        return None
    if m is None:
        raise InputError("initial needs the capacity form m")
    shape = tuple(space.value_shape)
    if isinstance(initial, int | float | np.number | np.ndarray) and np.ndim(initial) == 0:
        if not np.isfinite(number := checked_floats(initial, "initial")):
            raise InputError(f"initial must be finite, not {initial}")
        initial = new_constant(space.mesh, np.full(shape, number))
    elif isinstance(initial, np.ndarray) and initial.shape != shape:
        raise InputError("initial cannot be an array of dofs: put its values into a fem.Function")
    return as_expression(initial, shape, "initial")


def checked_displacement(value: object, space: Space, derived: Collection[Datum]) -> Expr | None:
    if value is None:
        return None
    mesh = space.mesh
    if mesh.geometry.dim != mesh.topology.dim or mesh.topology.cell_name() in ("prism", "pyramid"):
        raise InputError("a displacement cannot move prisms, pyramids, or a surface or a curve")
    if mesh.geometry.dim == 1 and isinstance(value, Expr) and not value.ufl_shape:
        value = [value]
    displacement = as_expression(value, (mesh.geometry.dim,), "displacement")
    kinds = (ufl.classes.GeometricFacetQuantity, ufl.classes.Restricted, ufl.classes.ComplexValue)
    for node in (node for kind in kinds for node in extract_type(displacement, kind)):
        raise InputError(f"displacement cannot hold {type(node).__name__}")
    for function in extract_type(displacement, fem.Function):
        if function in derived or function.function_space.mesh is not mesh:
            raise InputError(
                f"displacement holds the Function '{function.name}', which is derived or on "
                "another mesh: write out its expression, or interpolate it first"
            )
    return displacement


def reference_point(box: ParameterSpace, given: Mapping[str, Any]) -> Array:
    """The geometric mean of a positive range keeps the contrast, and so the bounds, least."""
    ranges = box.ranges
    centre = {
        r.name: r._replace(scale="log" if r.low > 0 else "linear").from_unit(0.5) for r in ranges
    }
    point = box.points({**centre, **given})
    if point.ndim != 1:
        raise ParameterError("reference must be one point")
    return point


def is_zero(form: object) -> bool:
    if isinstance(form, ufl.Form):
        return all(isinstance(part.integrand(), ufl.classes.Zero) for part in form.integrals())
    if isinstance(form, int | float):
        return not form
    return form is None or isinstance(form, ufl.ZeroBaseForm)


def space_of(a: object) -> Space:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} scalars; thermalblock-rb "
            "needs a real double-precision build and does not support complex numbers"
        )
    require_bilinear(form := _as_form(a, "a"), "a")
    if len(form.arguments()) != 2:
        raise InputError("a must be a bilinear UFL form, but it is zero")
    space: Space = form.arguments()[0].ufl_function_space()
    if not isinstance(space, fem.FunctionSpace):
        raise InputError("a must be written on a space from dolfinx.fem.functionspace")
    if (kind := space.mesh.geometry.x.dtype) != np.float64:
        raise InputError(f"the mesh and all coefficients must be real float64, not {kind.name}")
    require_real_data(form, "a")
    return space


def parameter_space(parameters: dict[str, Parameter]) -> ParameterSpace:
    owners: dict[int, str] = {}
    for name, parameter in parameters.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^\s=\[\]]([^=\[\]]*[^\s=\[\]])?", name):
            raise ParameterError(f"{name!r} cannot name a parameter: use text without = [ ]")
        if not isinstance(parameter, Parameter):
            raise ParameterError(f"parameter '{name}' must be a Parameter(constant, low, high)")
        if (other := owners.setdefault(id(parameter.constant), name)) != name:
            raise ParameterError(f"the parameters '{other}' and '{name}' are the same Constant")
    return ParameterSpace([r for name, p in parameters.items() for r in p.ranges(name)])


def checked_units(
    declared: Mapping[str, Parameter], outputs: Collection[str], units: Any, field: Any
) -> Units:
    if not isinstance(units, Mapping):
        raise InputError(f"output_units is a dict of names and units, not {units!r:.60}")
    for name in units:
        if name not in outputs:
            raise InputError(f"output_units: '{name}' is no output{suggest(str(name), outputs)}")
    if not isinstance(field, tuple | list) or len(field) != 2:
        raise InputError(f"field is a pair of a name and a unit, not {field!r:.60}")
    own = {r.name: entry.unit for name, entry in declared.items() for r in entry.ranges(name)}
    of_parameters, of_outputs = (
        {k: label for k, unit in given.items() if (label := checked_label(unit, f"{k}'s unit"))}
        for given in (own, units)
    )
    return Units(of_parameters, of_outputs, *(checked_label(text, "field") for text in field))
