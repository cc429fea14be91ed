"""What differs between DOLFINx 0.9, 0.10 and 0.11, told by what their calls offer."""

import inspect
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as meshes
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.fem.real_types import Element, Function, Mesh, Space
from thermalblock_rb.fem.ufl_nodes import rewritten
from thermalblock_rb.parallel.collective import Comm

T = TypeVar("T")


def _takes(function: Callable[..., object], name: str) -> bool:
    """Whether the function has an argument of this name."""
    return name in inspect.signature(function).parameters


def _value(attribute: T | Callable[[], T]) -> T:
    """Of a method that later became a property."""
    return attribute() if callable(attribute) else attribute


# UFL before 2025 doubts every custom quadrature rule.
warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type ndarray")
_HAS_LISTS = hasattr(meshes.Geometry, "dofmaps")  # one entry for each kind of cell
HAS_NEWTON_TOLERANCE = _takes(fem.Function.eval, "tol")
_CELLS_AT_A_FACET = 2  # at most, in a mesh that does not branch
_INDEX_MAP_TAG = 7742  # of its messages; any number that no other exchange uses


def cell_nodes(mesh: Mesh) -> Indices:
    """[cell, node]: rows of `mesh.geometry.x`, for the owned cells and then the ghosts."""
    geometry = mesh.geometry
    return np.asarray(geometry.dofmaps[0] if _HAS_LISTS else geometry.dofmap)


def coordinate_map(mesh: Mesh) -> "fem.CoordinateElement[np.float64]":
    """The map from the reference cell to the mesh's cells."""
    geometry = mesh.geometry
    return geometry.cmaps[0] if _HAS_LISTS else _value(geometry.cmap)


def is_simplex(mesh: Mesh) -> bool:
    return bool(_value(mesh.ufl_cell().is_simplex))


def facets_of_a_cell(mesh: Mesh) -> int:
    return int(_value(mesh.ufl_cell().num_facets))


def pushed_forward(element: Element, value: Expr, mesh: Mesh) -> Expr:
    """A value on the reference cell as one on the mesh's cells."""
    apply: Callable[..., Expr] = element.pullback.apply
    if _takes(apply, "domain"):
        return apply(value, mesh.ufl_domain())
    stand_in = ufl.Coefficient(ufl.FunctionSpace(mesh.ufl_domain(), element))
    reference = ufl.classes.ReferenceValue(stand_in)
    return rewritten(apply(reference), lambda node: value if node == reference else node)


def without_empty_choices(form: ufl.Form) -> ufl.Form:
    """UFL before 2025 keeps a condition that chooses between two zeros."""

    def rule(node: Expr) -> Expr:
        is_choice = isinstance(node, ufl.classes.Conditional)
        is_empty = is_choice and all(isinstance(x, ufl.classes.Zero) for x in node.ufl_operands[1:])
        return node.ufl_operands[1] if is_empty else node

    return rewritten(form, rule)


def without_quotients(value: Expr) -> Expr:
    """UFL before 2025 evaluates a product of arrays, but no quotient."""

    def rule(node: Expr) -> Expr:
        if not isinstance(node, ufl.classes.Division):
            return node
        return ufl.classes.Product(node.ufl_operands[0], 1.0 / node.ufl_operands[1])

    return rewritten(value, rule)


def interpolation_points(space: Space) -> Array:
    return np.asarray(_value(space.element.interpolation_points))


def integration_entities(mesh: Mesh, kind: str, facets: Indices) -> Indices:
    """The facets as a form of this kind lists them: by their cells, and their places in those."""
    find: Callable[..., Indices] = fem.compute_integration_domains
    dimension = [mesh.topology.dim - 1] if _takes(find, "dim") else []
    found = find(fem.IntegralType[kind], mesh.topology, facets, *dimension)
    return np.array(found, dtype=np.int32)


class _AlwaysTrue(np.ndarray[tuple[int, ...], np.dtype[np.float64]]):
    def __bool__(self) -> bool:
        return True


def packed(constants: Array | None) -> Array | None:
    """Values for a form's Constants. 0.9 tests them for truth, and not against None."""
    return None if constants is None else constants.view(_AlwaysTrue)


def evaluated(function: Function, x: Array, cells: ArrayLike, tolerance: float) -> Array:
    """The values at points in these cells. Older versions have a fixed Newton tolerance."""
    evaluate: Callable[..., Array] = function.eval
    options = {"tol": tolerance} if HAS_NEWTON_TOLERANCE else {}
    return np.ravel(evaluate(x, cells, **options))


def reference_points(mesh: Mesh, points: Array, nodes: Array, tolerance: float) -> Array:
    """The points on the reference cell, for the cell with these nodes."""
    pull_back: Callable[..., Array] = coordinate_map(mesh).pull_back
    options = {"tol": tolerance} if _takes(pull_back, "tol") else {}
    return np.asarray(pull_back(points, nodes, **options))


def created_mesh(
    comm: Comm, cells: NDArray[np.int64], x: Array, element: Element, *, partition: bool | Indices
) -> Mesh:
    """See `mesh_from_arrays`. Before 0.11, `partition=False` partitions too. Collective."""
    partitioner = None if isinstance(partition, bool) else _fixed_partitioner(partition)
    if not _HAS_LISTS:
        return meshes.create_mesh(comm, cells, x=x, e=ufl.Mesh(element), partitioner=partitioner)
    # That call first tries each row of `cells` as an array, which takes longer than the rest.
    if partition is True and comm.size > 1:
        partitioner = meshes.create_cell_partitioner(meshes.GhostMode.none, _CELLS_AT_A_FACET)  # type: ignore[call-arg]
    cmap = fem.coordinate_element(element.basix_element)._cpp_object  # type: ignore[call-arg]
    mesh = cpp.mesh.create_mesh(comm, [cells.ravel()], [cmap], x, partitioner, _CELLS_AT_A_FACET)
    return meshes.Mesh(mesh, ufl.Mesh(element))


def ghosted_mesh(comm: Comm, cells: NDArray[np.int64], x: Array, element: Element) -> Mesh:
    """A partitioned mesh in which a rank has both cells at each of its facets. Collective."""
    create: Callable[..., Callable[..., object]] = meshes.create_cell_partitioner
    links = [_CELLS_AT_A_FACET] if _HAS_LISTS else []
    partitioner = create(meshes.GhostMode.shared_facet, *links)
    return meshes.create_mesh(comm, cells, x=x, e=ufl.Mesh(element), partitioner=partitioner)


def _fixed_partitioner(ranks: Indices) -> Callable[..., object]:
    """One that sends each cell to its given rank."""
    destinations = cpp.graph.AdjacencyList_int32(ranks.astype(np.int32)[:, None])
    return lambda *_: destinations


def with_nodes(space: Space, x: Array) -> Space:
    """The same space on a copy of its mesh with other positions of the nodes."""
    return _twin(space, _moved_copy(space.mesh, x), space._cpp_object.dofmap)


def with_dofmap(space: Space, dofs: Indices, owned: int, ghosts: Indices, owners: Indices) -> Space:
    """The same element on the same mesh, with other dofs. Collective.

    Args:
        space: Gives the mesh and the element.
        dofs: [cell, place]: local numbers, for the owned cells and then the ghosts.
        owned: How many dofs this rank owns. They come first.
        ghosts: The global numbers of the others.
        owners: The ranks that own those.
    """
    comm = space.mesh.comm
    arguments = (comm, owned, ghosts.astype(np.int64), owners.astype(np.int32))
    create: Callable[..., cpp.common.IndexMap] = cpp.common.IndexMap
    has_tag = "tag:" in (cpp.common.IndexMap.__init__.__doc__ or "")
    index_map = create(*arguments, _INDEX_MAP_TAG) if has_tag else create(*arguments)
    rows = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(dofs, dtype=np.int32))
    old = space.dofmap
    dofmap = cpp.fem.DofMap(old.dof_layout, index_map, old.index_map_bs, rows, old.bs)
    return _twin(space, space.mesh, dofmap)


def _twin(space: Space, mesh: Mesh, dofmap: cpp.fem.DofMap) -> Space:
    given = space._cpp_object
    shape = [list(space.value_shape)] if hasattr(given, "value_shape") else []
    twin = type(given)(mesh._cpp_object, given.element, dofmap, *shape)
    return fem.FunctionSpace(mesh, space.ufl_element(), twin)


def _moved_copy(mesh: Mesh, x: Array) -> Mesh:
    """It shares the topology."""
    old = mesh.geometry
    cmap = coordinate_map(mesh)
    geometry = type(old._cpp_object)(
        old.index_map(),
        np.array(cell_nodes(mesh)),
        getattr(cmap, "_cpp_object", cmap),
        x,
        np.array(old.input_global_indices),
    )
    copy = type(mesh._cpp_object)(mesh.comm, mesh.topology._cpp_object, geometry)
    domain = mesh.ufl_domain()
    assert domain is not None
    return meshes.Mesh(copy, ufl.Mesh(domain.ufl_coordinate_element()))
