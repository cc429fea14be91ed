"""`Problem`: the user's forms, and their full solution."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn, TypeVar

import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from thermalblock_rb.api.builder import building
from thermalblock_rb.api.defaults import BuildDefaults
from thermalblock_rb.api.planning import plan_run
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.fem.form_checks.forms import (
    checked_bilinear,
    checked_linear,
    is_zero,
    require_one_mesh,
    require_real_data,
)
from thermalblock_rb.fem.forms.derived import in_order
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.interpolation.interpolator import PointInterpolator
from thermalblock_rb.fem.outputs.kind import Output
from thermalblock_rb.fem.outputs.registry import checked_output
from thermalblock_rb.fem.real_types import Datum, Function
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.fem.statement.checking import (
    Conditions,
    checked_conditions,
    checked_displacement,
    checked_initial,
    checked_mapping,
    checked_units,
    parameter_space,
    reference_point,
    space_of,
)
from thermalblock_rb.fem.statement.fixed import refuse_nonlinear, refuse_parts_of_derived
from thermalblock_rb.fem.statement.input_warnings import input_warnings
from thermalblock_rb.fem.statement.statement import Recipe, Statement
from thermalblock_rb.offline.enclosures.encloser import Encloser
from thermalblock_rb.offline.runtime.failure import check_launcher, end_all_ranks_on_uncaught_errors
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.formula import Formula, FormulaOutput

# A dict of Constants alone, or of Functions alone, is no Mapping of both to a type checker.
DerivedKey = TypeVar("DerivedKey", bound=Datum)


class FullSolution(NamedTuple):
    """The finite element solution at one parameter, as `Problem.solve` returns it.

    Attributes:
        field: The solution, a `dolfinx.fem.Function`. If the problem has a `displacement`, it
            lives on a moved copy of the mesh.
        outputs: The value of each output, by its name.
    """

    field: Function
    outputs: dict[str, float]


class Problem(Statement):
    """Find u with m(du/dt, v) + a(u, v) = L(v) and the Dirichlet conditions `bcs`. Collective.

    Most problems need only the first five arguments. The ranges of all parameters make up the
    box, in which a model answers. A model keeps every other Constant and Function as it is when
    `reduce` runs; `print(problem)` lists them. Nothing that is passed in is changed, and the forms
    are assembled anew for each use.

    Args:
        a: The bilinear UFL form, not compiled. It must be coercive over the whole box, but need
            not be symmetric.
        L: The linear UFL form on the same space, or None.
        bcs: One `dolfinx.fem.DirichletBC` or several, also on sub-spaces. A value is a parameter
            when its Constant is one. On shared dofs the later condition wins.
        parameters: A `Parameter` for each name.
        outputs: An output for each name: a linear form, in which the test function stands for the
            solution; a bilinear form, for form(u, u) in a steady model; a `PointValue`, a
            `Reaction` or a `Flow`; or a `Formula` of parameters and other outputs.
        product: The inner product of the error bound, a symmetric form without parameters. By
            default it is the symmetric part of `a` at `reference`.
        reference: Values of some or all parameters. The others get the geometric mean of a
            positive range, and else its middle.
        coercivity: Your own lower bound of the coercivity constant in that inner product: a
            number, a text such as `"min(k, 1)"`, or a UFL scalar of the Constants. It is refused
            if the reduced matrices contradict it, and otherwise trusted.
        derived: A UFL expression for each Constant or Function that follows the parameters, in
            any order. A Constant stands for a function of parameters. A Function stands for the
            interpolant of an expression of position and parameters, such as Dirichlet data.
        recipe: What the command line stores with a model to make its problem again. Scripts
            leave it out.
        m: The capacity form of a transient problem, such as `c * u * v * ufl.dx`.
        initial: The initial state of a transient problem: a number, a Function or a UFL
            expression. By default a run starts from the steady state.
        displacement: A UFL vector that moves the mesh's nodes, for shape parameters.
        output_units: The unit of some or all outputs, such as `{"mean": "K"}`, for the labels of
            pictures and exports. Nothing is converted.
        field: The name and the unit of the solution, such as `("temperature", "K")`.

    Attributes:
        space: The solution's `dolfinx.fem.FunctionSpace`, which also has the mesh.

    Raises:
        InputError: An argument does not fit the others, or the problem is not linear. The
            message says what to change.
        ParameterError: A parameter's name or range, or `reference`, is not valid.
        NotAffineError: A form does not separate into functions of the parameters times forms
            without them, and cannot be interpolated.

    Warns:
        UserWarning: Something is allowed but likely to be a mistake, such as a region that
            selects nothing, or a parameter on which nothing depends.

    Example:
        A rod of conductivity k with a unit source, held at zero at its left end.

        >>> import numpy as np
        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> rod = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
        >>> V = fem.functionspace(rod, ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> k = fem.Constant(rod, 1.0)
        >>> left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
        >>> problem = rb.Problem(
        ...     k * u.dx(0) * v.dx(0) * ufl.dx,
        ...     v * ufl.dx,
        ...     bcs=[fem.dirichletbc(0.0, left, V)],
        ...     parameters={"k": rb.Parameter(k, 0.1, 10)},
        ...     outputs={"tip": rb.PointValue([1.0])},
        ... )
        >>> round(problem.solve({"k": 2.0}).outputs["tip"], 6)
        0.25
    """

    build_defaults = BuildDefaults()
    encloser: "Encloser[Problem] | None" = None  # only a case has one

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form | None,
        bcs: Conditions = None,
        parameters: Mapping[str, Parameter] | None = None,
        outputs: Mapping[str, Output | Formula] | None = None,
        product: ufl.Form | None = None,
        *,
        reference: Mapping[str, ArrayLike] | None = None,
        coercivity: str | float | Expr | None = None,
        derived: Mapping[DerivedKey, Expr | ArrayLike] | None = None,
        recipe: Recipe | None = None,
        m: ufl.Form | None = None,
        initial: Expr | ArrayLike | None = None,
        displacement: Expr | Sequence[Expr | float] | None = None,
        output_units: Mapping[str, str] | None = None,
        field: tuple[str, str] = ("", ""),
    ) -> None:
        check_launcher()
        space = space_of(a)
        declared = checked_mapping(parameters, "parameters")
        outputs = checked_mapping(outputs, "outputs")
        derived = checked_mapping(derived, "derived")
        if output_units is None:
            output_units = {}
        end_all_ranks_on_uncaught_errors(space.mesh.comm)
        box = parameter_space(declared)
        bcs = checked_conditions(bcs, space)
        solved = {name: own for name, own in outputs.items() if not isinstance(own, Formula)}
        super().__init__(
            space=space,
            comm=space.mesh.comm,
            a=checked_bilinear(a, space, "a"),
            L=None if is_zero(L) else checked_linear(L, space, "L"),
            m=None if m is None else checked_bilinear(m, space, "m"),
            initial=checked_initial(initial, space, m),
            product=None if product is None else checked_bilinear(product, space, "product"),
            bcs=bcs,
            declared=declared,
            parameters=box,
            derived=in_order(derived, declared),
            reference=reference_point(box, checked_mapping(reference, "reference")),
            outputs={name: checked_output(name, own, space, bcs) for name, own in solved.items()},
            completion=Completion(_formulas_among(outputs), box.names, list(solved)),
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

    def __reduce__(self) -> NoReturn:
        raise InputError("a Problem lives on its mesh and cannot be sent or copied; a model can")

    def __copy__(self) -> "Problem":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def solve(self, parameters: Mapping[str, ArrayLike]) -> FullSolution:
        """Makes one full steady solve, refined to round-off. Collective.

        No coefficient is interpolated for it, and your Constants and Functions keep their values.

        Args:
            parameters: A value in its range for each parameter. A vector or matrix parameter may
                be given as one array.

        Returns:
            The solution as `field`, and its `outputs`.

        Raises:
            ParameterError: A parameter is missing, unknown or out of range, or the values make
                more than one point.
            InputError: A form cannot be assembled, an output's point lies outside the mesh, or the
                solve would not fit in memory.
            SolverError: The solve did not converge, or ran out of memory.

        Warns:
            FormulaWarning: A formula is NaN at these values.
        """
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
        field = as_function(space, u.astype(float), dofs_of=self.space)
        named = self.parameters.named_point(point)
        values = self.completion.values(named, {k: float(x) for k, x in outputs.items()}, ())
        self.completion.warn_of_undefined(named, values)
        return FullSolution(field, {name: float(value) for name, value in values.items()})


def _formulas_among(outputs: Mapping[str, object]) -> list[FormulaOutput]:
    formulas = []
    for place, (name, output) in enumerate(outputs.items()):
        if isinstance(output, Formula):
            if not isinstance(name, str) or not name:
                raise InputError(f"the name of an output must be text, not {name!r}")
            formulas.append(FormulaOutput(name, output.text, place))
    return formulas
