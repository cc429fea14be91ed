"""An output that is a bilinear form of the solution with itself, such as an energy."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from thermalblock_rb.fem.form_checks.arity import require_affine_or_quadratic
from thermalblock_rb.fem.form_checks.forms import require_on_space
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    OutputForms,
    OutputKind,
    PlainSolution,
    output_label,
)
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.offline.assembled.affine import AffineOutput
from thermalblock_rb.offline.outputs.quadratic import AffineQuadraticOutput


@dataclass(frozen=True, eq=False)
class QuadraticForm(OutputKind):
    """The value form(u, u)."""

    form: ufl.Form

    why_steady_only = "is quadratic, which only a steady model can bound"

    @property
    def forms(self) -> OutputForms:
        return OutputForms(self.form)

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> ufl.Form:
        label = output_label(name)
        require_affine_or_quadratic(self.form, label)
        require_on_space(self.form, space, label)
        return self.form

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        return AffineQuadraticOutput(name, assembled.bilinear[output_label(name)])

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        return [solution.form_values[name]]
