"""The heat or force that enters through a Dirichlet condition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.outputs.kind import (
    AssembledForms,
    BilinearTerms,
    OutputKind,
    PlainSolution,
    output_label,
    terms_or_zero,
)
from thermalblock_rb.fem.real_types import Condition, Space, new_function
from thermalblock_rb.fem.spaces.components import components, unknown_of_dofs, unknowns
from thermalblock_rb.fem.spaces.dofs import owned_dofs, owned_size
from thermalblock_rb.offline.assembled.affine import AffineOutput, OutputTerm, Term
from thermalblock_rb.offline.outputs.linear import AffineLinearOutput
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import Comm, largest, total


@dataclass(frozen=True, eq=False)
class Reaction(OutputKind):
    """An output: the heat or force that enters through a Dirichlet condition.

    It is m(du/dt, w) + a(u, w) - L(w), where w is one on the condition's dofs and zero on all
    others. Dofs that several conditions share are split evenly among them.

    Args:
        bc: The condition, which must be one of the problem's `bcs`.
        component: An index into the solution's flattened value, also on a mixed space. It is
            needed if the condition holds several components.

    Example:
        All the heat of a unit source leaves a rod through the end that is held.

        >>> import numpy as np
        >>> import ufl
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
        >>> bc = fem.dirichletbc(0.0, left, V)
        >>> a = u.dx(0) * v.dx(0) * ufl.dx
        >>> problem = rb.Problem(a, v * ufl.dx, [bc], outputs={"in": rb.Reaction(bc)})
        >>> round(problem.solve({}).outputs["in"], 6)
        -1.0
    """

    bc: Condition
    component: int | None = None

    why_steady_only = None

    @property
    def condition(self) -> Condition:
        return self.bc

    def checked(self, name: str, space: Space, bcs: Sequence[Condition]) -> "Reaction":
        if not any(bc is self.bc for bc in bcs):
            raise InputError(
                f"{output_label(name)} is the reaction of a condition that is not in bcs"
            )
        self._checked_component(name, space)
        return self

    def assemble(self, name: str, assembled: AssembledForms) -> AffineOutput:
        w = self._test_function(name, assembled.space, assembled.bcs)
        terms = _residual_terms(w, assembled.bilinear["a"], assembled.loads)
        stored = []
        if "m" in assembled.bilinear:
            stored = _residual_terms(w, assembled.bilinear["m"], [])
        terms = terms_or_zero(terms, assembled.space)
        return AffineLinearOutput(name, terms, balanced=True, stored=stored)

    def plain_values(self, name: str, solution: PlainSolution) -> list[float]:
        space = solution.function.function_space
        residual = solution.residual()
        w = self._test_function(name, space, solution.bcs)
        return [float(total(space.mesh.comm, (residual * w).sum()))]

    def _checked_component(self, name: str, space: Space) -> int:
        """The given component, or the only one that the condition holds. Collective."""
        entries = components(space.ufl_element(), space.mesh)
        own_unknowns = unknown_of_dofs(space)[owned_dofs(self.bc, space)]
        counts = largest(space.mesh.comm, np.bincount(own_unknowns, minlength=len(entries)))
        has_no_dofs = not counts.any()  # then any component will do
        held = [k for k, (unknown, _) in enumerate(entries) if counts[unknown] or has_no_dofs]
        if isinstance(self.component, int | np.integer) and self.component in held:
            return int(self.component)
        if self.component is None and (len({entries[k] for k in held}) == 1 or has_no_dofs):
            return held[0]
        raise InputError(
            f"{output_label(name)} needs a component that its condition holds, counted in the "
            f"solution's flattened value: {' or '.join(map(str, held))}"
        )

    def _test_function(self, name: str, space: Space, bcs: Sequence[Condition]) -> Array:
        """The owned entries of w: the component's unit field on this condition's share of dofs."""
        unit = _unit_field(space, self._checked_component(name, space))
        size = owned_size(space)
        dofs_by_condition = {id(bc): owned_dofs(bc, space) for bc in bcs}  # each condition once
        multiplicity = np.bincount(np.concatenate(list(dofs_by_condition.values())), minlength=size)
        dofs = dofs_by_condition[id(self.bc)]
        w = np.zeros(size)
        w[dofs] = unit[dofs] / multiplicity[dofs]
        return w


def _unit_field(space: Space, component: int) -> Array:
    """The owned entries of the field that is one in this component and zero in the others."""
    element = space.ufl_element()
    number, place = components(element, space.mesh)[component]
    function = new_function(space)
    view = unknowns(element)[number].view(function)
    if view.function_space.element.interpolation_ident:  # its dofs are values
        return np.where(unknown_of_dofs(space) == number, 1.0, 0.0)
    direction = np.eye(int(np.prod(view.ufl_shape)))[place]
    view.interpolate(lambda x: np.outer(direction, np.ones(x.shape[1])))
    return function.x.array[: owned_size(space)]


def _residual_terms(
    w: Array, operator: BilinearTerms, loads: Sequence[OutputTerm]
) -> list[OutputTerm]:
    """The terms of operator(u, w) - loads(w), without those that do not touch w. Collective."""
    _, first = operator[0]
    comm = first.matrix.layout.comm
    zero = np.zeros(len(w))
    terms = [_operator_term(w, theta, term) for theta, term in operator]
    terms += [_load_term(comm, w, load, zero) for load in loads]
    return [term for term in terms if total(comm, term.magnitude.sum()) or term.offset_magnitude]


def _operator_term(w: Array, theta: Expression, term: Term) -> OutputTerm:
    """theta A^T w, whose magnitude counts cancellation in A and the error of an interpolation."""
    rows = term.matrix.row_sums
    cancellation = np.maximum(term.summands / np.where(rows > 0, rows, 1.0), 1.0)
    magnitude = abs(term.transposed.local) @ term.matrix.layout.with_ghosts(abs(w) * cancellation)
    magnitude += term.missed(abs(w)) / LOAD_ROUNDING
    return OutputTerm(theta, term.transposed @ w, magnitude, is_zero=term.majorant is not None)


def _load_term(comm: Comm, w: Array, load: OutputTerm, zero: Array) -> OutputTerm:
    """-theta f . w, which does not depend on the solution."""
    parts = load.vector * w  # its sum is pairwise, unlike a dot product
    offset, magnitude, size = total(comm, [-parts.sum(), load.magnitude @ abs(w), abs(parts).sum()])
    return OutputTerm(load.theta, zero, zero, offset, magnitude, is_zero=not size)
