"""The heat that flows through a boundary without a Dirichlet condition."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.form_checks.arity import require_affine
from thermalblock_rb.fem.form_checks.forms import (
    as_form,
    checked_linear,
    is_zero,
    require_on_space,
    with_test_function,
)
from thermalblock_rb.fem.kernels.entries import assemble_entries
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    OutputForms,
    OutputKind,
    PlainSolution,
    output_label,
    stored_label,
    terms_or_zero,
)
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.offline.assembled.affine import AffineOutput
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput
from thermalblock_rb.parallel.collective import total


@dataclass(frozen=True, eq=False)
class Flow(OutputKind):
    """An output: the flow through a boundary that has no Dirichlet condition.

    Its value is that of the bare form. But flows and reactions share one dual basis, so in a
    scalar problem they balance the source to round-off at every basis size.

    Args:
        form: A linear form, in which the test function stands for the solution, or None for
            zero. It may hold parameters, and terms without the test function.
        stored: A linear form of du/dt, which a transient model adds.

    Example:
        A rod with a unit source is cooled at both ends, so one unit of heat leaves it.

        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = u.dx(0) * v.dx(0) * ufl.dx + 5 * u * v * ufl.ds
        >>> problem = rb.Problem(a, v * ufl.dx, outputs={"in": rb.Flow(-5 * v * ufl.ds)})
        >>> round(problem.solve({}).outputs["in"], 6)
        -1.0
    """

    form: ufl.Form | None
    stored: ufl.Form | None = None

    why_steady_only = None

    @property
    def forms(self) -> OutputForms:
        return OutputForms(self.form, self.stored)

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> "Flow":
        stored = None
        if not is_zero(self.stored):
            stored = checked_linear(self.stored, space, stored_label(name))
            stored = with_test_function(stored, space)
        if is_zero(self.form):
            return Flow(None, stored)
        label = output_label(name)
        form = as_form(self.form, label)
        require_affine(form, label)
        require_on_space(form, space, label)
        return Flow(with_test_function(form, space), stored)

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        stored = assembled.linear_terms(stored_label(name))
        terms = assembled.linear_terms(output_label(name))
        if any(term.offset_magnitude for term in stored):
            raise InputError(f"{stored_label(name)} has a term without the test function")
        terms = terms_or_zero(terms, assembled.space)
        return AffineLinearOutput(name, terms, balanced=True, stored=stored)

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        value = 0.0 if self.form is None else solution.form_values[name]
        if self.stored is not None and solution.rate is not None:
            space = solution.function.function_space
            comm = space.mesh.comm
            weights = assemble_entries(compile_form(self.stored, comm), space)
            value += float(total(comm, weights @ solution.rate))
        return [value]
