"""`Problem`: the user's forms, and their full solution."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from thermalblock_rb.api.builder import building
from thermalblock_rb.api.defaults import BuildDefaults
from thermalblock_rb.api.planning import plan_run
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.forms.derived import in_order
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.interpolation.interpolator import PointInterpolator
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.fem.statement.checking import (
    Conditions,
    checked_conditions,
    checked_displacement,
    checked_form,
    checked_initial,
    checked_mapping,
    checked_output,
    checked_units,
    is_zero,
    parameter_space,
    reference_point,
    require_one_mesh,
    require_real_data,
    space_of,
)
from thermalblock_rb.fem.statement.fixed import refuse_nonlinear, refuse_parts_of_derived
from thermalblock_rb.fem.statement.input_warnings import input_warnings
from thermalblock_rb.fem.statement.output_kinds import Output
from thermalblock_rb.fem.statement.statement import Recipe, Statement
from thermalblock_rb.offline.runtime.failure import check_launcher, end_all_ranks_on_uncaught_errors
from thermalblock_rb.offline.runtime.progress import Progress


class FullSolution(NamedTuple):
    field: Function
    outputs: dict[str, float]


class Problem(Statement):
    """Find u with m(du/dt, v) + a(u, v) = L(v) and the Dirichlet conditions `bcs`. Collective.

    Nothing that is passed in is changed, and the forms are assembled anew for each use.
    docs/reference/api.md describes the arguments.
    """

    build_defaults = BuildDefaults()

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form | None,
        bcs: Conditions = None,
        parameters: Mapping[str, Parameter] | None = None,
        outputs: Mapping[str, Output] | None = None,
        product: ufl.Form | None = None,
        *,
        reference: Mapping[str, Any] | None = None,
        coercivity: str | float | Expr | None = None,
        derived: Mapping[Any, Any] | None = None,
        recipe: Recipe | None = None,
        m: ufl.Form | None = None,
        initial: Any = None,
        displacement: Any = None,
        output_units: Mapping[str, str] | None = None,
        field: tuple[str, str] = ("", ""),
    ) -> None:
        check_launcher()
        space, declared = space_of(a), checked_mapping(parameters, "parameters")
        outputs, derived = checked_mapping(outputs, "outputs"), checked_mapping(derived, "derived")
        output_units = {} if output_units is None else output_units
        end_all_ranks_on_uncaught_errors(space.mesh.comm)
        box, bcs = parameter_space(declared), checked_conditions(bcs, space)
        super().__init__(
            space=space,
            comm=space.mesh.comm,
            a=checked_form(a, space, "a", 2),
            L=None if is_zero(L) else checked_form(L, space, "L", 1),
            m=None if m is None else checked_form(m, space, "m", 2),
            initial=checked_initial(initial, space, m),
            product=None if product is None else checked_form(product, space, "product", 2),
            bcs=bcs,
            declared=declared,
            parameters=box,
            derived=in_order(derived, declared),
            reference=reference_point(box, checked_mapping(reference, "reference")),
            outputs={n: checked_output(n, o, space, bcs) for n, o in outputs.items()},
            given_bound=coercivity,
            recipe=recipe,
            units=checked_units(declared, list(outputs), output_units, field),
            displacement=checked_displacement(displacement, space, derived),
        )
        for label, value in self.places().items():
            require_real_data(value, label)
            require_one_mesh(value, space, label)
        refuse_nonlinear(self.a, self.L)
        refuse_parts_of_derived(self.places(), bcs, self.derived, self.comm)
        for message in input_warnings(self):
            warnings.warn(message, stacklevel=2)

    def __reduce__(self) -> Any:
        raise InputError("a Problem lives on its mesh and cannot be sent or copied; a model can")

    def __copy__(self) -> "Problem":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def solve(self, parameters: Mapping[str, Any]) -> FullSolution:
        """The full solution and its outputs at one point, refined to round-off. Collective."""
        point = self.parameters.points(parameters)
        if point.ndim != 1:
            raise ParameterError("a full solve takes one point, not arrays")
        plan = plan_run(self, "auto", 0, exact_size=True)
        quiet = Progress(visible=False)
        exact = PointInterpolator(self.comm, self.parameters, point)
        with building(self, quiet, iterative=plan.iterative, interpolator=exact) as builder:
            u, outputs = builder.truth.solution(point)
        motion = self.separated().motion
        space = self.space if motion is None else motion.shifts.moved(self.space, point)
        field = as_function(space, u, dofs_of=self.space)
        return FullSolution(field, {k: float(s) for k, s in outputs.items()})
