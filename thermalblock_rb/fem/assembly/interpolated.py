"""The terms of an interpolated part of a load or an output, and one more for its error."""

from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.forms.coupled import Coupled
from thermalblock_rb.fem.interpolation.interpolant import Points, interpolant, substituted
from thermalblock_rb.fem.kernels.entries import assemble_entries, values_at
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.real_types import Mesh, Space, new_function
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.spaces.numbering import cell_keys
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.assembled.affine import OutputTerm
from thermalblock_rb.offline.linalg.collective import anywhere, total
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import times


class Aim(NamedTuple):
    """How well to interpolate; at a single `point` of the parameters that is exact."""

    accuracy: float = 1e-10
    point: Array | None = None


def interpolated_terms(
    problem: Statement, label: str, part: Coupled, magnitudes: Magnitudes, aim: Aim
) -> list[OutputTerm]:
    space, mesh, comm = problem.space, problem.space.mesh, problem.comm
    cells, (nodes, weights) = _cells(mesh, part.integral), _rule(mesh, part.integral)
    if not anywhere(comm, len(cells)):
        return []
    values = np.zeros((len(cells), len(nodes), len(part.data)))
    if part.data:
        values[:] = values_at(ufl.as_vector(list(part.data.values())), nodes, mesh, cells)
    keys = (cell_keys(mesh)[cells, None] * len(nodes) + np.arange(len(nodes))).ravel()
    points = Points(list(part.data), values.reshape(len(keys), len(part.data)), keys)
    g, ranges = part.g, [r for r in problem.parameters.ranges if r.name in part.parameters]
    if aim.point is not None:
        g, ranges = substituted(g, problem.parameters.named(aim.point)), []
    try:
        found = interpolant(comm, g, points, ranges, aim.accuracy)
    except NotAffineError as error:
        names = ", ".join(part.parameters)
        raise NotAffineError(
            f"{label} has a term in {names} that does not separate: {error}"
        ) from None

    element = basix.ufl.quadrature_element(mesh.basix_cell(), points=nodes, weights=weights)
    q, zero = new_function(fem.functionspace(mesh, element)), np.zeros(owned_size(space))
    form = ufl.Form([part.integral.reconstruct(q * part.test)])
    compiled, terms = compile_form(form, comm) if form.arguments() else None, []
    for theta, column in zip(found.thetas, found.basis.T, strict=True):
        q.x.array[q.function_space.dofmap.list[cells].ravel()] = column
        if compiled is None:
            term = OutputTerm(theta, zero, zero, *magnitudes.integral(form))
        else:
            vector = assemble_entries(compiled, space)
            term = OutputTerm(theta, vector, magnitudes.of_vectors([form], [vector])[0])
        term.theta = times(part.theta, theta)
        terms.append(term)
    # The error is counted as the rounding of a term that is zero: with the worst sign in each row.
    sizes, volume = _absolute_integrals(space, part, nodes, abs(weights))
    scale = found.error / LOAD_ROUNDING
    return [*terms, OutputTerm(part.theta, zero, scale * sizes, 0.0, scale * volume, is_zero=True)]


def _absolute_integrals(
    space: Space, part: Coupled, nodes: Array, weights: Array
) -> tuple[Array, float]:
    """Bounds the integral of |test| for each basis function, by Cauchy-Schwarz; or that of 1."""
    mesh, comm = space.mesh, space.mesh.comm
    rule = {"quadrature_rule": "custom", "quadrature_points": nodes, "quadrature_weights": weights}

    def compiled(integrand: Any) -> Any:
        return compile_form(ufl.Form([part.integral.reconstruct(integrand, metadata=rule)]), comm)

    pieces = fem.functionspace(mesh, ("DG", 0))
    cells = np.arange(owned_size(pieces))
    volumes = assemble_entries(compiled(ufl.TestFunction(pieces)), pieces)
    if isinstance(part.test, int):
        return np.zeros(owned_size(space)), float(total(comm, volumes.sum()))
    supports, block = new_function(space).x, space.dofmap.index_map_bs
    own = volumes[pieces.dofmap.list[cells]][:, :, None]
    np.add.at(supports.array.reshape(-1, block), space.dofmap.list[cells], own)
    supports.scatter_reverse(la.InsertMode.add)
    trial = ufl.replace(part.test, {ufl.TestFunction(space): ufl.TrialFunction(space)})
    squares = fem.assemble_matrix(compiled(trial * part.test))
    squares.scatter_reverse()
    diagonal = squares.to_scipy().tocsr().diagonal()[: owned_size(space)]
    return np.sqrt(supports.array[: len(diagonal)] * abs(diagonal)), 0.0


def _cells(mesh: Mesh, integral: ufl.Integral) -> Indices:
    if (tag := integral.subdomain_id()) == "everywhere":
        return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    regions = fem.forms.get_integration_domains(
        fem.IntegralType.cell, integral.subdomain_data(), [tag]
    )
    return np.unique(np.array(dict(regions).get(tag, []), dtype=np.int32))


def _rule(mesh: Mesh, integral: ufl.Integral) -> tuple[Array, Array]:
    metadata = integral.metadata()
    if metadata.get("quadrature_rule") == "custom":
        rule = metadata["quadrature_points"], metadata["quadrature_weights"]
    else:
        rule = basix.make_quadrature(mesh.basix_cell(), metadata["quadrature_degree"])
    return np.array(rule[0], dtype=float), np.array(rule[1], dtype=float)
