"""The heat or force that enters through a Dirichlet condition."""

from collections.abc import Sequence

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.real_types import Condition, Space, new_function
from thermalblock_rb.fem.spaces.components import components, unknown_of_dofs, unknowns
from thermalblock_rb.fem.spaces.dofs import owned_dofs, owned_size
from thermalblock_rb.fem.statement.output_kinds import Reaction, reaction_component
from thermalblock_rb.offline.assembled.affine import OutputTerm, Term
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.parallel.collective import total


def reaction_weights(output: Reaction, bcs: Sequence[Condition], space: Space, label: str) -> Array:
    """The test function: the component's unit field on the condition's share of its dofs."""
    element, n = space.ufl_element(), owned_size(space)
    entries = components(element, space.mesh)
    number, place = entries[reaction_component(output, space, label)]
    unknown = unknowns(element)[number]
    unit = 1.0 * (unknown_of_dofs(space) == number)
    view = unknown.view(function := new_function(space))
    if not view.function_space.element.interpolation_ident:  # its dofs are not values
        direction = np.eye(int(np.prod(view.ufl_shape)))[place]
        view.interpolate(lambda x: np.outer(direction, np.ones(x.shape[1])))
        unit = function.x.array[:n]
    distinct = {id(bc): owned_dofs(bc, space) for bc in bcs}
    shares = np.bincount(np.concatenate(list(distinct.values())), minlength=n)
    dofs, w = distinct[id(output.bc)], np.zeros(n)
    w[dofs] = unit[dofs] / shares[dofs]
    return w


def reaction_terms(
    w: Array, operator: Sequence[tuple[Expression, Term]], loads: Sequence[OutputTerm]
) -> list[OutputTerm]:
    """a(u, w) - L(w)."""
    layout, zero = operator[0][1].matrix.layout, np.zeros(len(w))
    terms = []
    for theta, term in operator:
        rows = term.matrix.row_sums
        sizes = abs(w) * np.maximum(term.summands / np.where(rows > 0, rows, 1.0), 1.0)
        magnitude = abs(term.transposed.local) @ layout.with_ghosts(sizes)
        magnitude += term.missed(abs(w)) / LOAD_ROUNDING
        is_zero = term.majorant is not None
        terms.append(OutputTerm(theta, term.transposed @ w, magnitude, is_zero=is_zero))
    for load in loads:
        parts = load.vector * w  # its sum is pairwise, unlike a dot product
        sums = total(layout.comm, [-parts.sum(), load.magnitude @ abs(w), abs(parts).sum()])
        terms.append(OutputTerm(load.theta, zero, zero, sums[0], sums[1], is_zero=not sums[2]))
    return [t for t in terms if total(layout.comm, t.magnitude.sum()) or t.offset_magnitude]
