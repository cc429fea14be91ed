"""Checking the arguments of `Problem` that are not forms or outputs."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.form_checks.arity import require_bilinear
from thermalblock_rb.fem.form_checks.forms import as_form, require_real_data
from thermalblock_rb.fem.forms.derived import as_expression
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.real_types import Condition, Datum, Space, new_constant
from thermalblock_rb.given import checked_floats
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.units import Units, checked_label
from thermalblock_rb.wording import suggest

Conditions = Condition | Sequence[Condition] | None
Key = TypeVar("Key")
Value = TypeVar("Value")

# Text without = [ ], and without space at its ends.
_PARAMETER_NAME = re.compile(r"[^\s=\[\]]([^=\[\]]*[^\s=\[\]])?")
_NOT_IN_A_DISPLACEMENT = (
    ufl.classes.GeometricFacetQuantity,
    ufl.classes.Restricted,
    ufl.classes.ComplexValue,
)


def checked_mapping(given: Mapping[Key, Value] | None, name: str) -> dict[Key, Value]:
    """A new dict from a mapping, or from pairs that make one."""
    if given is None:
        return {}
    refusal = InputError(f"{name} must be a dict, not a {type(given).__name__}")
    if hasattr(given, "ufl_shape"):  # UFL expressions can be iterated
        raise refusal
    try:
        return dict(given)
    except (TypeError, ValueError):
        raise refusal from None


def space_of(a: object) -> Space:
    """The space on which `a` is written, if it and PETSc are in real double precision."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType).name} scalars; thermalblock-rb "
            "needs a real double-precision build and does not support complex numbers"
        )
    form = as_form(a, "a")
    require_bilinear(form, "a")
    if len(form.arguments()) != 2:
        raise InputError("a must be a bilinear UFL form, but it is zero")
    space: Space = form.arguments()[0].ufl_function_space()
    if not isinstance(space, fem.FunctionSpace):
        raise InputError("a must be written on a space from dolfinx.fem.functionspace")
    dtype = space.mesh.geometry.x.dtype
    if dtype != np.float64:
        raise InputError(f"the mesh and all coefficients must be real float64, not {dtype.name}")
    require_real_data(form, "a")
    return space


def checked_conditions(bcs: Conditions, space: Space) -> list[Condition]:
    """One Dirichlet condition, several or none, as a list."""
    if bcs is None:
        return []
    if isinstance(bcs, Iterable) and not hasattr(bcs, "ufl_shape"):
        return [_checked_condition(bc, space) for bc in bcs]
    return [_checked_condition(bcs, space)]


def _checked_condition(bc: object, space: Space) -> Condition:
    if not isinstance(bc, fem.DirichletBC):
        raise InputError(f"bcs must hold DirichletBC objects, not a {type(bc).__name__}")
    own_space = getattr(bc.function_space, "_cpp_object", bc.function_space)
    if not space._cpp_object.contains(own_space):
        raise InputError("a Dirichlet condition belongs to another space than the forms")
    return bc


def checked_initial(initial: object, space: Space, m: object) -> Expr | None:
    """The initial state as a UFL expression. One number serves every component."""
    if initial is None:
        return None
    if m is None:
        raise InputError("initial needs the capacity form m")
    shape = tuple(space.value_shape)
    if isinstance(initial, int | float | np.number | np.ndarray) and np.ndim(initial) == 0:
        number = checked_floats(initial, "initial")
        if not np.isfinite(number):
            raise InputError(f"initial must be finite, not {initial}")
        initial = new_constant(space.mesh, np.full(shape, number))
    elif isinstance(initial, np.ndarray) and initial.shape != shape:
        raise InputError("initial cannot be an array of dofs: put its values into a fem.Function")
    return as_expression(initial, shape, "initial")


def checked_displacement(value: object, space: Space, derived: Collection[Datum]) -> Expr | None:
    """The displacement as a UFL vector that can be evaluated at the mesh's nodes."""
    if value is None:
        return None
    mesh = space.mesh
    if mesh.geometry.dim != mesh.topology.dim or mesh.topology.cell_name() in ("prism", "pyramid"):
        raise InputError("a displacement cannot move prisms, pyramids, or a surface or a curve")
    if mesh.geometry.dim == 1 and isinstance(value, Expr) and not value.ufl_shape:
        value = [value]
    displacement = as_expression(value, (mesh.geometry.dim,), "displacement")
    for kind in _NOT_IN_A_DISPLACEMENT:
        for node in extract_type(displacement, kind):
            raise InputError(f"displacement cannot hold {type(node).__name__}")
    for function in extract_type(displacement, fem.Function):
        if function in derived or function.function_space.mesh is not mesh:
            raise InputError(
                f"displacement holds the Function '{function.name}', which is derived or on "
                "another mesh: write out its expression, or interpolate it first"
            )
    return displacement


def parameter_space(parameters: Mapping[str, Parameter]) -> ParameterSpace:
    """The box of the declared parameters, with one range for each component."""
    owners: dict[int, str] = {}
    for name, parameter in parameters.items():
        if not isinstance(name, str) or not _PARAMETER_NAME.fullmatch(name):
            raise ParameterError(f"{name!r} cannot name a parameter: use text without = [ ]")
        if not isinstance(parameter, Parameter):
            raise ParameterError(f"parameter '{name}' must be a Parameter(constant, low, high)")
        owner = owners.setdefault(id(parameter.constant), name)
        if owner != name:
            raise ParameterError(f"the parameters '{owner}' and '{name}' are the same Constant")
    return ParameterSpace([r for name, p in parameters.items() for r in p.ranges(name)])


def reference_point(box: ParameterSpace, given: Mapping[str, ArrayLike]) -> Array:
    """The given values, with the centres of the other ranges."""
    centre = {}
    for entry in box.ranges:
        # The geometric mean of a positive range keeps the contrast, and so the bounds, least.
        scale = "log" if entry.low > 0 else "linear"
        centre[entry.name] = entry._replace(scale=scale).from_unit(0.5)
    point = box.points({**centre, **given})
    if point.ndim != 1:
        raise ParameterError("reference must be one point")
    return point


def checked_units(
    declared: Mapping[str, Parameter], outputs: Collection[str], units: object, field: object
) -> Units:
    """The labels of the parameters, of the outputs and of the field."""
    if not isinstance(units, Mapping):
        raise InputError(f"output_units is a dict of names and units, not {units!r:.60}")
    for name in units:
        if name not in outputs:
            raise InputError(f"output_units: '{name}' is no output{suggest(str(name), outputs)}")
    if not isinstance(field, tuple | list) or len(field) != 2:
        raise InputError(f"field is a pair of a name and a unit, not {field!r:.60}")
    parameter_units = {r.name: p.unit for name, p in declared.items() for r in p.ranges(name)}
    field_name, field_unit = field
    return Units(
        _unit_labels(parameter_units),
        _unit_labels(units),
        checked_label(field_name, "field"),
        checked_label(field_unit, "field"),
    )


def _unit_labels(units: Mapping[str, object]) -> dict[str, str]:
    """The checked units, without the empty ones."""
    labels = {name: checked_label(unit, f"{name}'s unit") for name, unit in units.items()}
    return {name: label for name, label in labels.items() if label}
