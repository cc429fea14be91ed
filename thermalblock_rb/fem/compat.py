"""What differs between DOLFINx 0.9, 0.10 and 0.11, told by what their calls offer."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as meshes
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Element, Function, Mesh, Space


def _takes(function: Any, name: str) -> bool:
    return name in inspect.signature(function).parameters


def _value(attribute: Any) -> Any:
    """Of a method that later became a property."""
    return attribute() if callable(attribute) else attribute


# UFL before 2025 doubts every custom quadrature rule.
warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type ndarray")
_HAS_LISTS = hasattr(meshes.Geometry, "dofmaps")  # one entry for each kind of cell
HAS_NEWTON_TOLERANCE = _takes(fem.Function.eval, "tol")


def cell_nodes(mesh: Mesh) -> Indices:
    """[cell, node]: rows of `mesh.geometry.x`, for the owned cells and then the ghosts."""
    geometry: Any = mesh.geometry
    return np.asarray(geometry.dofmaps[0] if _HAS_LISTS else geometry.dofmap)


def coordinate_map(mesh: Mesh) -> Any:
    geometry: Any = mesh.geometry
    return geometry.cmaps[0] if _HAS_LISTS else _value(geometry.cmap)


def is_simplex(mesh: Mesh) -> bool:
    return bool(_value(mesh.ufl_cell().is_simplex))


def facets_of_a_cell(mesh: Mesh) -> int:
    return int(_value(mesh.ufl_cell().num_facets))


def pushed_forward(element: Element, value: Expr, mesh: Mesh) -> Any:
    """A value on the reference cell as one on the mesh's cells."""
    apply: Any = element.pullback.apply
    if _takes(apply, "domain"):
        return apply(value, mesh.ufl_domain())
    stand_in = ufl.Coefficient(ufl.FunctionSpace(mesh.ufl_domain(), element))
    reference = ufl.classes.ReferenceValue(stand_in)
    return rewritten(apply(reference), lambda node: value if node == reference else node)


def rewritten(value: Any, rule: Callable[[Any], Any]) -> Any:
    """A form or an expression with the rule applied to each node, from the leaves up."""

    def step(node: Any, *operands: Any) -> Any:
        is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
        return rule(node if is_same else node._ufl_expr_reconstruct_(*operands))

    return map_integrand_dags(step, value)


def without_empty_choices(form: ufl.Form) -> Any:
    """UFL before 2025 keeps a condition that chooses between two zeros."""

    def rule(node: Any) -> Any:
        is_choice = isinstance(node, ufl.classes.Conditional)
        is_empty = is_choice and all(isinstance(x, ufl.classes.Zero) for x in node.ufl_operands[1:])
        return node.ufl_operands[1] if is_empty else node

    return rewritten(form, rule)


def without_quotients(value: Expr) -> Any:
    """UFL before 2025 evaluates a product of arrays, but no quotient."""

    def rule(node: Any) -> Any:
        if not isinstance(node, ufl.classes.Division):
            return node
        return ufl.classes.Product(node.ufl_operands[0], 1.0 / node.ufl_operands[1])

    return rewritten(value, rule)


def interpolation_points(space: Space) -> Array:
    return np.asarray(_value(space.element.interpolation_points))


def integration_entities(mesh: Mesh, kind: str, facets: Indices) -> Indices:
    """The facets as a form of this kind lists them: by their cells, and their places in those."""
    find: Any = fem.compute_integration_domains
    dimension = [mesh.topology.dim - 1] * _takes(find, "dim")
    found = find(fem.IntegralType[kind], mesh.topology, facets, *dimension)
    return np.array(found, dtype=np.int32)


class _Given(np.ndarray[Any, Any]):
    def __bool__(self) -> bool:
        return True


def packed(constants: Array | None) -> Any:
    """Values for a form's Constants. 0.9 tests them for truth, and not against None."""
    return None if constants is None else constants.view(_Given)


def evaluated(function: Function, x: Array, cells: Any, tolerance: float) -> Array:
    options: Any = {"tol": tolerance} if HAS_NEWTON_TOLERANCE else {}
    return np.ravel(function.eval(x, cells, **options))


def reference_points(mesh: Mesh, points: Array, nodes: Array, tolerance: float) -> Array:
    pull_back = coordinate_map(mesh).pull_back
    options = {"tol": tolerance} if _takes(pull_back, "tol") else {}
    return np.asarray(pull_back(points, nodes, **options))


def created_mesh(
    comm: Any, cells: Any, x: Array, element: Element, *, partition: bool | Indices
) -> Mesh:
    """Before 0.11 it is always partitioned."""
    partitioner: Any = None
    if not isinstance(partition, bool):
        ranks = cpp.graph.AdjacencyList_int32(partition.astype(np.int32)[:, None])
        partitioner = lambda *_: ranks  # noqa: E731
    if not _HAS_LISTS:
        return meshes.create_mesh(comm, cells, x=x, e=ufl.Mesh(element), partitioner=partitioner)
    # That call first tries each row of `cells` as an array, which takes longer than the rest.
    if partition is True and comm.size > 1:
        partitioner = meshes.create_cell_partitioner(meshes.GhostMode.none, 2)  # type: ignore[call-arg]
    cmap = fem.coordinate_element(element.basix_element)._cpp_object  # type: ignore[call-arg]
    mesh = cpp.mesh.create_mesh(comm, [cells.ravel()], [cmap], x, partitioner, 2)
    return meshes.Mesh(mesh, ufl.Mesh(element))


def with_nodes(space: Space, x: Array) -> Space:
    """The same space on a copy of its mesh with other positions of the nodes."""
    mesh, old, cmap = space.mesh, space.mesh.geometry, coordinate_map(space.mesh)
    numbers = np.array(cell_nodes(mesh)), np.array(old.input_global_indices)
    own: Any = type(old._cpp_object)
    geometry = own(old.index_map(), numbers[0], getattr(cmap, "_cpp_object", cmap), x, numbers[1])
    parts = mesh.comm, mesh.topology._cpp_object, geometry
    domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())  # type: ignore[union-attr]
    copy: Any = meshes.Mesh(type(mesh._cpp_object)(*parts), domain)
    given = space._cpp_object
    shape = [list(space.value_shape)] * hasattr(given, "value_shape")
    twin = type(given)(copy._cpp_object, given.element, given.dofmap, *shape)
    return fem.FunctionSpace(copy, space.ufl_element(), twin)
