"""Functions that carry a number of their own for each quadrature point of an integral."""

from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.kernels.entries import assemble_entries, values_at
from thermalblock_rb.fem.kernels.jit import compile_forms
from thermalblock_rb.fem.real_types import Mesh, new_function
from thermalblock_rb.fem.spaces.meshes import outer_facets
from thermalblock_rb.fem.spaces.numbering import cell_keys


class CellCarrier:
    """`q` has the points' numbers at `dofs`. The `keys` name the points on any partition."""

    def __init__(self, mesh: Mesh, integral: ufl.Integral) -> None:
        self._mesh, self._integral, metadata = mesh, integral, integral.metadata()
        if metadata.get("quadrature_rule") == "custom":
            rule = metadata["quadrature_points"], metadata["quadrature_weights"]
        else:
            rule = basix.make_quadrature(mesh.basix_cell(), metadata["quadrature_degree"])
        self._nodes, weights = (np.array(part, dtype=float) for part in rule)
        self.absolute_rule = _custom(self._nodes, abs(weights))
        self._cells = np.unique(_entities(mesh, integral))
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), points=self._nodes, weights=weights
        )
        self.q = new_function(fem.functionspace(mesh, element))
        self.dofs = self.q.function_space.dofmap.list[self._cells].ravel()
        self.keys = _spread(cell_keys(mesh)[self._cells], len(weights))

    def form(self, factor: Any) -> ufl.Form:
        """The integral of q times `factor`."""
        return ufl.Form([self._integral.reconstruct(self.q * factor)])

    def values(self, scalars: list[Any]) -> Array:
        """[point, scalar]. Collective."""
        values = values_at(ufl.as_vector(scalars), self._nodes, self._mesh, self._cells)
        return values.reshape(len(self.keys), len(scalars))


class FacetCarrier:
    """The same on ds, where no element has values at the points.

    So each point of each local facet gets an integral of its own, and a constant in each cell.
    """

    def __init__(self, mesh: Mesh, integral: ufl.Integral) -> None:
        self._mesh, self._integral, self.absolute_rule = mesh, integral, integral.metadata()
        kinds = basix.cell.subentity_types(mesh.basix_cell())[mesh.topology.dim - 1]
        self._rules = [integral.metadata()]
        if mesh.topology.dim > 1:
            rule = basix.make_quadrature(kinds[0], self.absolute_rule["quadrature_degree"])
            nodes, weights = map(np.asarray, rule)
            self._rules = [_custom(nodes[[k]], weights[[k]]) for k in range(len(weights))]
        pairs, count = _entities(mesh, integral).reshape(-1, 2), len(self._rules)
        # A subdomain for each, since FFCx mixes up rules of one point within a kernel.
        self._places = [
            (k, pairs[pairs[:, 1] == k // count].ravel()) for k in range(len(kinds) * count)
        ]
        self.q = new_function(fem.functionspace(mesh, ("DG", 0, (len(kinds) * count,))))
        cells, sides = np.unique(pairs, axis=0).T
        self.dofs = _spread(self.q.function_space.dofmap.list[cells, 0] * len(kinds) + sides, count)
        self.keys = _spread(cell_keys(mesh)[cells] * len(kinds) + sides, count)

    def form(self, factor: Any) -> ufl.Form:
        return self._pointwise(self.q, factor)

    def values(self, scalars: list[Any]) -> Array:
        space = self.q.function_space
        forms = [self._pointwise(ufl.TestFunction(space), y) for y in (1, *scalars)]
        sums = [
            assemble_entries(form, space)[self.dofs] for form in compile_forms(forms, self._mesh)
        ]
        return np.asarray(np.transpose(sums[1:] / sums[0]))

    def _pointwise(self, numbers: Any, factor: Any) -> ufl.Form:
        return ufl.Form(
            [
                self._integral.reconstruct(
                    numbers[k] * factor,
                    subdomain_id=k,
                    subdomain_data=self._places,
                    metadata=self._rules[k % len(self._rules)],
                )
                for k, _ in self._places
            ]
        )


def _custom(nodes: Array, weights: Array) -> dict[str, Any]:
    return {"quadrature_rule": "custom", "quadrature_points": nodes, "quadrature_weights": weights}


def _spread(numbers: Indices, count: int) -> Indices:
    return (numbers[:, None].astype(np.int64) * count + np.arange(count)).ravel()


def _entities(mesh: Mesh, integral: ufl.Integral) -> Indices:
    """Cells, or flat pairs of a cell and a local facet."""
    kind, topology = fem.IntegralType[integral.integral_type()], mesh.topology
    if (tag := integral.subdomain_id()) != "everywhere":
        regions = fem.forms.get_integration_domains(kind, integral.subdomain_data(), [tag])
        return np.array(dict(regions).get(tag, []), dtype=np.int32)
    if kind == fem.IntegralType.cell:
        return np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
    return outer_facets(mesh)[1].ravel()
