"""A new kind of output is one class. Here is one, against plain solves."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb
from thermalblock_rb.fem.outputs.kind import OutputForms, OutputKind, output_label
from thermalblock_rb.fem.outputs.registry import NAMED_KINDS
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput

from problems import square
from truth import Plain


@dataclass(frozen=True, eq=False)
class NodalSumPlus(OutputKind):
    """The sum of the solution's nodal values, plus a linear form."""

    form: ufl.Form

    why_steady_only = "is for steady models"

    @property
    def forms(self):
        return OutputForms(self.form)

    def checked(self, name, space, bcs):
        if space.value_shape:
            raise rb.InputError(f"{output_label(name)} needs a scalar solution")
        return self

    def assemble(self, name, assembled):
        ones = np.ones(owned_size(assembled.space))
        terms = [OutputTerm(1.0, ones, ones), *assembled.linear_terms(output_label(name))]
        return AffineLinearOutput(name, terms, balanced=False, stored=[])

    def plain_values(self, name, solution):
        return [nodal_sum(solution.function) + solution.form_values[name]]


class Misassembled(NodalSumPlus):
    def assemble(self, name, assembled):
        ones = np.ones(owned_size(assembled.space))
        return AffineLinearOutput(name, [OutputTerm(1.0, ones, ones)], balanced=False, stored=[])


def nodal_sum(function):
    space = function.function_space
    return space.mesh.comm.allreduce(function.x.array[: owned_size(space)].sum())


def problem_with(kind):
    s = square(4)
    k = s.c()
    form = ufl.sin(k) * s.v * s.dx(1)
    return rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2),
        s.v * s.dx,
        fem.dirichletbc(1.0, s.left, s.V),
        {"k": rb.Parameter(k, 0.5, 2)},
        {"toy": kind(form), "form": form},
        m=s.u * s.v * s.dx,
    )


def test_a_new_kind_is_solved_bounded_and_verified():
    problem = problem_with(NodalSumPlus)
    model = rb.reduce(problem, tol=1e-4, training=rb.Sobol(16), validation=0)
    plain = Plain(problem)
    for k in (0.6, 1.7):
        exact = plain.solve([k])["form"] + nodal_sum(plain.u)
        assert problem.solve({"k": k}).outputs["toy"] == pytest.approx(exact, rel=1e-12)
        result = model.solve({"k": k})
        assert abs(result.outputs["toy"] - exact) <= result.output_bounds["toy"] < 1e-4 * exact
    assert rb.verify(model, samples=2).ok


def test_verify_finds_a_kind_that_assembles_itself_wrongly():
    model = rb.reduce(problem_with(Misassembled), tol=1e-4, training=rb.Sobol(16), validation=0)
    assert not rb.verify(model, samples=1).ok


def test_a_new_kind_checks_itself():
    s = square(2, ("Lagrange", 1, (2,)))
    with pytest.raises(rb.InputError, match="the output 'toy' needs a scalar solution"):
        rb.Problem(s.K * s.dx, None, s.zero, outputs={"toy": NodalSumPlus(s.v[0] * s.dx)})


def test_a_new_kind_can_refuse_a_transient_model():
    with pytest.raises(rb.InputError, match="the output 'toy' is for steady models"):
        problem_with(NodalSumPlus).require_transient_outputs()


def test_the_refusal_of_an_unknown_output_lists_the_kinds():
    s = square(2)
    with pytest.raises(rb.InputError, match="must be a UFL form") as refusal:
        rb.Problem(s.K * s.dx, None, s.zero, outputs={"hot": "max"})
    public = [getattr(rb, name) for name in rb.__all__]
    kinds = {item for item in public if isinstance(item, type) and issubclass(item, OutputKind)}
    assert kinds == set(NAMED_KINDS)
    assert all(f"rb.{kind.__name__}" in str(refusal.value) for kind in kinds)
