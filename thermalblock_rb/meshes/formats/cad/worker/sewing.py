"""Solids from a file that holds only their faces, as most IGES files do."""

from collections import Counter
from collections.abc import Iterator

import gmsh
import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.worker.shapes import (
    bounded_by,
    centre_of,
    diagonal_of,
    measure_of,
    refusing,
    sides_of,
    tags_of,
)

_SAME_EDGE = 1e-5  # of the diagonal: edges are one if their centres and lengths differ by less
_MEND = "export it as solids, best in STEP, or draw a 2D body in the x-y plane"


def sew() -> list[int]:
    """Replace all faces by the solids that they enclose. Gives the new faces in the old order."""
    tolerance = _SAME_EDGE * diagonal_of(2)
    shells = {f"shell{n}.brep": shell for n, shell in enumerate(_shells(tags_of(2), tolerance))}
    marks = {file: np.array([_mark(2, face) for face in shell]) for file, shell in shells.items()}
    with refusing("cannot sew its faces into solids", _MEND):
        # Gmsh sews only all that it holds, so each shell takes the way through a file.
        for file, shell in shells.items():
            _save_faces(shell, file)
        for file in shells:
            _sew_file(file, tolerance)
        gmsh.clear()
        solids = {file: gmsh.model.occ.importShapes(file) for file in shells}
        gmsh.model.occ.synchronize()

    in_order = []
    for file, shell in shells.items():
        sewn = [face for dim, tag in solids[file] if dim == 3 for face in sides_of(3, tag)]
        if len(sewn) < len(shell) or not _is_closed(sewn, tolerance):
            raise InputError(f"it has only faces, and they do not close up into solids; {_MEND}")
        if not _is_connected(sewn):
            raise InputError(f"it has only faces, and those of several solids are mixed; {_MEND}")
        places = {face: np.abs(marks[file] - _mark(2, face)).max(axis=1).argmin() for face in sewn}
        in_order += sorted(sewn, key=places.__getitem__)
    return in_order


def _save_faces(faces: list[int], file: str) -> None:
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    gmsh.model.setVisibility([(2, face) for face in faces], 1)
    gmsh.write(file)
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 0)


def _sew_file(file: str, tolerance: float) -> None:
    gmsh.clear()
    gmsh.model.occ.importShapes(file)
    gmsh.model.occ.healShapes(
        [], tolerance, fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False
    )
    gmsh.model.occ.synchronize()
    if not tags_of(3):  # as for a shell with a pole or a tip
        gmsh.model.occ.addVolume([gmsh.model.occ.addSurfaceLoop(tags_of(2))])
        gmsh.model.occ.synchronize()
    gmsh.write(file)


def _is_connected(faces: list[int]) -> bool:
    reached = {faces[0]}
    rim = {faces[0]}
    while rim:
        edges = {edge for face in rim for edge in sides_of(2, face)}
        rim = {face for edge in edges for face in bounded_by(1, edge)} - reached
        reached |= rim
    return reached.issuperset(faces)


def _mark(dim: int, tag: int) -> Array:
    """The centre and a length, by which a shape is known again."""
    return np.append(centre_of(dim, tag), measure_of(dim, tag) ** (1 / dim))


def _shells(faces: list[int], tolerance: float) -> Iterator[list[int]]:
    """Split the faces where those so far close up, since files list them solid by solid.

    Sewing all at once would mix up the faces of solids that touch.
    """
    shell = []
    unpaired = np.empty((0, 4))  # the centre and the length of each edge that has one face yet
    for face in faces:
        shell.append(face)
        for edge in _real_edges(face, tolerance):
            mark = _mark(1, edge)
            same = np.flatnonzero(np.abs(unpaired - mark).max(axis=1) < tolerance)
            unpaired = np.delete(unpaired, same[0], 0) if len(same) else np.vstack([unpaired, mark])
        if not len(unpaired):
            yield shell
            shell = []
    if shell:
        yield shell


def _is_closed(shell: list[int], tolerance: float) -> bool:
    uses = Counter(edge for face in shell for edge in _real_edges(face, tolerance))
    return all(count == 2 for count in uses.values())


def _real_edges(face: int, tolerance: float) -> list[int]:
    """Without those that are only a point, as at the pole of a sphere."""
    return [edge for edge in sides_of(2, face) if measure_of(1, edge) > tolerance]
