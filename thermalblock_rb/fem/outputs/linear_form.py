"""An output that is a linear form, perhaps with terms that do not hold the solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.form_checks.arity import require_affine_or_quadratic
from thermalblock_rb.fem.form_checks.forms import require_on_space, with_test_function
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    OutputForms,
    OutputKind,
    PlainSolution,
    output_label,
    terms_or_zero,
)
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.offline.assembled.affine import AffineOutput
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput


@dataclass(frozen=True, eq=False)
class LinearForm(OutputKind):
    """The value of `form`, in which the test function stands for the solution."""

    form: ufl.Form

    why_steady_only = None

    @property
    def forms(self) -> OutputForms:
        return OutputForms(self.form)

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> ufl.Form:
        label = output_label(name)
        require_affine_or_quadratic(self.form, label)
        require_on_space(self.form, space, label)
        form = with_test_function(self.form, space)
        if not form.arguments():
            raise InputError(
                f"{label} must be linear in the test function, which it lacks: "
                "write that for the solution, as in v * dx"
            )
        return form

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        terms = assembled.linear_terms(output_label(name))
        terms = terms_or_zero(terms, assembled.space)
        return AffineLinearOutput(name, terms, balanced=False, stored=[])

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        return [solution.form_values[name]]
