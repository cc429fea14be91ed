"""The sides of elements that a *SURFACE names."""

import warnings
from collections.abc import Iterator

import numpy as np

from thermalblock_rb.arrays import Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import Block
from thermalblock_rb.meshes.formats.abaqus.part import Part
from thermalblock_rb.meshes.formats.abaqus.tables import Elements
from thermalblock_rb.meshes.rows import are_unshared
from thermalblock_rb.meshes.shapes import FACETS, digits
from thermalblock_rb.wording import listing

# The sides S1, S2 and so on; a quadrilateral's vertices are row by row.
_SIDES = {
    "triangle": digits("01 12 20"),
    "quadrilateral": digits("01 12 23 30"),
    "tetrahedron": digits("012 031 132 230"),
    "pyramid": digits("0132 014 124 234 304"),
    "prism": digits("012 345 0134 1245 2053"),
    "hexahedron": digits("0132 4576 0145 1256 2367 3074"),
}
_FACES = ("SPOS", "SNEG", "SP", "SN")  # the two faces of a flat element


class Sides:
    """Finds the facets of surfaces in a mesh of dimension `dim`, and collects warnings.

    Abaqus calls a shell's edges E1, E2... CalculiX calls its faces S1 and S2, and its edges S3...
    """

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._on_faces: dict[str, None] = {}
        self._from_s3: dict[str, None] = {}
        self._is_calculix = False

    def blocks(
        self, part: Part, chosen: Indices, side: str, groups: tuple[str, ...]
    ) -> Iterator[Block]:
        """This side of the `chosen` elements; with no side, those of theirs that are outer."""
        found: list[tuple[Indices, Mask]] = []
        for table in part.elements:
            is_chosen = np.isin(table.rows[:, 0], chosen)
            nodes = table.rows[:, 1:]
            if table.element.shape.dim < self._dim:  # a shell on a solid is a facet itself
                yield Block(table.element, nodes[is_chosen], groups)
            elif not side:
                found += [(nodes[:, own], is_chosen) for own in _SIDES[table.element.shape.name]]
            elif is_chosen.any():
                vertices = self._vertices(table, side, groups[0])
                if vertices:
                    yield Block(FACETS[len(vertices)], nodes[is_chosen][:, vertices], groups)
        if found:
            outer = are_unshared([facets for facets, _ in found])
            for (facets, is_chosen), is_outer in zip(found, outer, strict=True):
                yield Block(FACETS[facets.shape[1]], facets[is_chosen & is_outer], groups)

    def warn(self) -> None:
        """Give the warnings that were collected, once all surfaces are read."""
        if self._on_faces:
            warnings.warn(
                f"the boundaries of a 2D case are edges, so the faces of elements in the deck's "
                f"surfaces {listing(list(self._on_faces))} are left out (on a shell, CalculiX's "
                "S1 and S2 are faces; write E1, E2... for edges)",
                stacklevel=2,
            )
        if self._from_s3 and not self._is_calculix:
            warnings.warn(
                f"the sides of shells in the deck's surfaces {listing(list(self._from_s3))} are "
                "read as CalculiX counts them, where S3 is the edge from node 1 to node 2; write "
                "E1, E2... to leave no doubt",
                stacklevel=2,
            )

    def _vertices(self, table: Elements, side: str, surface: str) -> tuple[int, ...]:
        """The vertices of the side that has this label, or none for the face of a flat element."""
        shape = table.element.shape
        sides = _SIDES[shape.name]
        if shape.dim == 2 and (side in _FACES or (table.are_shells and side in ("S1", "S2"))):
            self._on_faces[f"'{surface}'"] = None
            return ()
        labels = {f"E{k}": own for k, own in enumerate(sides, 1)}
        labels |= {f"S{k}": own for k, own in enumerate(sides, 3 if table.are_shells else 1)}
        if side not in labels:
            raise InputError(f"{shape.plural} have no side {side[:20]}, as in '{surface}'")
        if table.are_shells and side.startswith("S"):
            self._from_s3[f"'{surface}'"] = None
            self._is_calculix |= int(side[1:]) > len(sides)  # no other count goes that far
        return labels[side]
