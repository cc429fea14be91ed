"""A case's mesh as straight simplices that fill the same body, or why there are none."""

import basix
import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.compat import cell_nodes, is_simplex
from thermalblock_rb.fem.enclosures.reference import side_vertices
from thermalblock_rb.fem.spaces.meshes import coordinate_element
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.parallel.collective import anywhere, largest
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.enclosing.meshes.tagged import (
    Tagged,
    corners_of,
    inherited,
    sides_of,
    vertices_of,
    with_groups,
)
from thermalblock_rb.thermal.case.geometry.sides import NO_TAG
from thermalblock_rb.thermal.case.meshing import CaseMesh

_STRAIGHT = 1e-9  # of the largest coordinate: how far a node may be from where that puts it
_INSTEAD = "or build without enclosures and estimate the mesh's error with verify --mesh"


def checked_bulge(case: Case, meshed: CaseMesh) -> float:
    """How far the body's faces lie from flat ones. More than rounding is refused. Collective."""
    mesh = meshed.domain.mesh
    outline = meshed.outline
    if outline.axisymmetric:
        raise case.top["mesh"]["axisymmetric"].error(
            f"an axisymmetric case has no enclosures; mesh a wedge of the body in 3D, {_INSTEAD}"
        )
    tolerance = _STRAIGHT * np.abs([outline.lowest, outline.highest]).max() * case.scale
    corners = corners_of(mesh)
    kind = mesh.basix_cell()
    bend = warp = 0.0
    if outline.order > 1:
        nodes = mesh.geometry.x[cell_nodes(mesh)[: len(corners)], : outline.dim]
        linear = basix.create_element(basix.ElementFamily.P, kind, 1)
        weights = np.asarray(linear.tabulate(0, coordinate_element(mesh).basix_element.points))
        bend = float(largest(mesh.comm, abs(nodes - weights[0, :, :, 0] @ corners).max(initial=0)))
    if bend > tolerance:
        mend = "mesh it with first order (for a CAD file, leave out degree)"
        raise _refusal(case, "has curved cells", mend)
    if outline.dim == 3 and not is_simplex(mesh):
        sides = sides_of(meshed)
        is_border = (sides.tags != NO_TAG) | (sides.own != sides.beyond)
        warps = _warps(corners[:, basix.topology(kind)[-2]][is_border])
        warp = float(largest(mesh.comm, warps.max(initial=0)))
    if warp > tolerance:
        raise _refusal(case, "has hexahedra with warped faces on a part", "mesh it with tetrahedra")
    return bend + warp


def as_simplices(case: Case, meshed: CaseMesh) -> MeshData | None:
    """For a mesh that has passed that check. None if it has such cells already. Collective."""
    mesh = meshed.domain.mesh
    if is_simplex(mesh):
        return None
    outline = meshed.outline
    corners = corners_of(mesh)
    kind = mesh.basix_cell()
    sides = sides_of(meshed)
    faces = np.array(basix.topology(kind)[-2])
    points, cells = vertices_of(mesh)
    parents, local = _pulled(cells, faces)
    reference = np.asarray(basix.geometry(kind))
    turns = _determinants(corners[parents[:, None], local]) * _determinants(reference[local])
    by_cell = turns.reshape(len(cells), 2 if outline.dim == 2 else 6)
    if anywhere(mesh.comm, by_cell * by_cell[:, :1] <= 0):
        raise _refusal(
            case, "has cells that are not convex", "mesh it with triangles or tetrahedra"
        )

    is_on_face = (np.arange(len(reference))[:, None, None] == faces).any(axis=2)  # [vertex, face]
    lies_in: Mask = np.asarray(is_on_face[local[:, side_vertices(outline.dim)]].all(axis=2))
    side_tags = inherited(sides.tags[parents], lies_in)
    simplices = Tagged(points, cells[parents[:, None], local], sides.own[parents, 0], side_tags)
    return with_groups(simplices, meshed, case.scale)


def _pulled(cells: Indices, faces: Indices) -> tuple[Indices, Indices]:
    """For each simplex, its cell and its vertices' places in that.

    They join a cell's lowest vertex to the faces beyond it, and a face is cut through its own
    lowest vertex. So two cells cut their common face alike.
    """
    apexes = cells.argmin(axis=1)
    parents, face = np.nonzero((faces != apexes[:, None, None]).all(axis=2))
    bases = faces[face]
    if faces.shape[1] == 4:  # the diagonals are 0 to 3, and 1 to 2
        lowest = cells[parents[:, None], bases].argmin(axis=1)
        halves = np.array([[[0, 3, 1], [0, 3, 2]], [[1, 2, 0], [1, 2, 3]]])[
            np.isin(lowest, (1, 2)) * 1
        ]
        parents = parents.repeat(2)
        bases = np.take_along_axis(bases.repeat(2, axis=0), halves.reshape(-1, 3), axis=1)
    return parents, np.column_stack([apexes[parents], bases])


def _determinants(corners: Array) -> Array:
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def _warps(faces: Array) -> Array:
    """How far the diagonals of quadrilaterals [face, vertex, axis] pass each other by."""
    normals = np.cross(faces[:, 3] - faces[:, 0], faces[:, 2] - faces[:, 1])
    distances = abs(np.vecdot(faces[:, 1] - faces[:, 0], normals))
    return np.asarray(distances / np.linalg.norm(normals, axis=1))


def _refusal(case: Case, fault: str, mend: str) -> InputError:
    return case.top["mesh"]["file"].error(
        f"enclosures need a body with flat facets, and this mesh {fault}; {mend}, {_INSTEAD}"
    )
