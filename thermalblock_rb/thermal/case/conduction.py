"""A case on its mesh as a `Problem`."""

import warnings

import ufl

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.forms.derived import resolve, shares_of
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.real_types import new_constant
from thermalblock_rb.fem.spaces.cut import joined_rim
from thermalblock_rb.fem.statement.checking import parameter_space
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.discretization import Discretization
from thermalblock_rb.thermal.case.equation import HeatEquation, sum_of
from thermalblock_rb.thermal.case.initial import initial_state
from thermalblock_rb.thermal.case.meshing import CaseMesh


def discretize(case: Case, mesh: CaseMesh, degree: int) -> Discretization:
    """The case's space and parameters on its mesh. Collective."""
    parameters = {}
    for name, (low, high) in case.ranges.items():
        constant = new_constant(mesh.domain.mesh, low)
        unit = case.units.parameters.get(name, "")
        parameters[name] = Parameter(constant, low, high, case.scales[name], unit)
    return Discretization(
        mesh.domain,
        mesh.outline,
        axis=mesh.layout.axis,
        joints=mesh.layout.joints,
        degree=degree,
        scale=case.scale,
        parameters=parameters,
        stretches=case.stretch,
    )


def conduction_problem(
    case: Case, layout: Layout, discretization: Discretization, recipe: Recipe
) -> Problem:
    """The case's problem. What `Problem` refuses is traced to its line in the file. Collective."""
    _warn_of_joined_rims(discretization)
    equation = HeatEquation(
        discretization,
        zip(case.materials, layout.materials, strict=True),
        zip(case.boundaries, layout.boundaries, strict=True),
    )
    try:
        return _problem(case, layout, equation, recipe)
    except InputError as error:
        # Limits on the shape are in terms of the displacement, which a case never shows.
        if case.stretch and str(error).startswith("the displacement"):
            raise case.top["stretch"].error(str(error)) from None
        if isinstance(error, NotAffineError):
            _check_that_values_separate(case, discretization)
        raise


def _problem(case: Case, layout: Layout, equation: HeatEquation, recipe: Recipe) -> Problem:
    discretization = equation.discretization
    for output in case.outputs.values():
        output.check_on_space(discretization)
    outputs = {
        name: output.build(layout.outputs[name], equation) for name, output in case.outputs.items()
    }
    u = ufl.TrialFunction(discretization.space)
    v = discretization.v
    initial = initial_state(equation, case.time.initial) if case.time else None
    return Problem(
        sum_of(equation.stiffness(u, v)),
        sum_of(equation.load(v)),
        bcs=list(equation.fixed.values()),
        parameters=discretization.parameters,
        outputs=outputs,
        m=equation.storage(u, v),
        initial=initial,
        derived=discretization.derived,
        displacement=discretization.displacement,
        recipe=recipe,
        output_units=case.units.outputs,
        field=(case.units.field_name, case.units.field),
    )


def _warn_of_joined_rims(discretization: Discretization) -> None:
    """Warn of each contact whose two sides share nodes, through which heat can pass it by."""
    space = discretization.space
    for joint in discretization.jumps:
        place = joined_rim(space, discretization.facets_of(joint))
        if place is not None and space.mesh.comm.rank == 0:
            drawn = point_text([x / discretization.scale for x in place])
            warnings.warn(
                f"the contact '{joint.contact.entry.name}' ends inside the body, as at {drawn}, "
                "and its two sides have one temperature along that rim. Heat then passes it by, "
                "even where the material that touches both sides conducts badly: give that "
                "material a contact with one of them, or check the mesh with verify --mesh",
                stacklevel=2,
            )


def _check_that_values_separate(case: Case, discretization: Discretization) -> None:
    """Name the place of the first value that is no sum of products, if there is one."""
    varying = resolve(discretization.parameters, {})
    box = parameter_space(discretization.parameters)
    # Fixed temperatures come first, since most others can be interpolated.
    for value in sorted(case.local, key=lambda value: not value.must_separate):
        try:
            moved = discretization.moved_value(value.expression)
            shares_of(moved, discretization.space, varying, box, "")
        except NotAffineError:
            remark = "; along a stretched axis, use a polynomial" if case.stretch else ""
            error = value.entry.error(
                f"'{value.entry.value}' does not separate; write it as a sum of products, each of "
                f"a function of the parameters and a function of the position{remark}"
            )
            raise NotAffineError(str(error)) from None
