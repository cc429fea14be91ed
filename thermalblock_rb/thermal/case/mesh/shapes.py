"""The cell shapes, and how Gmsh and XDMF number their nodes."""

from typing import NamedTuple


class Shape(NamedTuple):
    """Vertices are numbered as in DOLFINx, and come before the other nodes."""

    name: str
    plural: str
    dim: int
    vertices: int
    facets: tuple[tuple[int, ...], ...] = ()
    # Each corner with its neighbours, ordered so that all have one orientation.
    corners: tuple[tuple[int, ...], ...] = ()

    @property
    def is_simplex(self) -> bool:
        return self.vertices == self.dim + 1


class Element(NamedTuple):
    """A shape as a file stores it. Node i of DOLFINx is node `order[i]` of the file."""

    shape: Shape
    nodes: int
    order: tuple[int, ...] = ()  # empty for what cannot be a cell


POINT = Shape("point", "points", 0, 1)
LINE = Shape("interval", "lines", 1, 2)
TRIANGLE = Shape("triangle", "triangles", 2, 3, ((1, 2), (0, 2), (0, 1)), ((0, 1, 2),))
QUADRILATERAL = Shape(
    "quadrilateral",
    "quadrilaterals",
    2,
    4,
    ((0, 1), (0, 2), (1, 3), (2, 3)),
    ((0, 1, 2), (1, 3, 0), (2, 0, 3), (3, 2, 1)),
)
TETRAHEDRON = Shape(
    "tetrahedron", "tetrahedra", 3, 4, ((1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)), ((0, 1, 2, 3),)
)
HEXAHEDRON = Shape(
    "hexahedron",
    "hexahedra",
    3,
    8,
    ((0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6), (1, 3, 5, 7), (2, 3, 6, 7), (4, 5, 6, 7)),
    tuple(
        (i, i ^ 2, i ^ 1, i ^ 4) if i.bit_count() % 2 else (i, i ^ 1, i ^ 2, i ^ 4)
        for i in range(8)
    ),
)
PRISM = Shape("prism", "prisms", 3, 6)
PYRAMID = Shape("pyramid", "pyramids", 3, 5)

CELLS = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}

_CUBE = (0, 1, 3, 2, 4, 5, 7, 6)

# By Gmsh's element type.
GMSH = {
    1: Element(LINE, 2),
    2: Element(TRIANGLE, 3, (0, 1, 2)),
    3: Element(QUADRILATERAL, 4, (0, 1, 3, 2)),
    4: Element(TETRAHEDRON, 4, (0, 1, 2, 3)),
    5: Element(HEXAHEDRON, 8, _CUBE),
    6: Element(PRISM, 6),
    7: Element(PYRAMID, 5),
    8: Element(LINE, 3),
    9: Element(TRIANGLE, 6, (0, 1, 2, 4, 5, 3)),
    10: Element(QUADRILATERAL, 9, (0, 1, 3, 2, 4, 7, 5, 6, 8)),
    11: Element(TETRAHEDRON, 10, (0, 1, 2, 3, 8, 9, 5, 7, 6, 4)),
    12: Element(HEXAHEDRON, 27, (*_CUBE, *range(8, 14), 15, 14, *range(16, 27))),
    13: Element(PRISM, 18),
    14: Element(PYRAMID, 14),
    15: Element(POINT, 1),
    16: Element(QUADRILATERAL, 8),
    17: Element(HEXAHEDRON, 20),
    18: Element(PRISM, 15),
    19: Element(PYRAMID, 13),
}

_VTK_EDGES = (8, 11, 16, 9, 17, 10, 19, 18, 12, 15, 13, 14)

# By XDMF's number in a mixed topology, with its names for a uniform one.
XDMF = {
    1: (("polyvertex",), GMSH[15]),
    2: (("polyline",), GMSH[1]),
    4: (("triangle",), GMSH[2]),
    5: (("quadrilateral",), GMSH[3]),
    6: (("tetrahedron",), GMSH[4]),
    7: (("pyramid",), GMSH[7]),
    8: (("wedge",), GMSH[6]),
    9: (("hexahedron",), GMSH[5]),
    34: (("edge_3",), GMSH[8]),
    35: (("quadrilateral_9", "quad_9"), GMSH[10]),
    36: (("triangle_6", "tri_6"), GMSH[9]),
    37: (("quadrilateral_8", "quad_8"), GMSH[16]),
    38: (("tetrahedron_10", "tet_10"), Element(TETRAHEDRON, 10, (0, 1, 2, 3, 9, 8, 5, 7, 6, 4))),
    48: (("hexahedron_20", "hex_20"), GMSH[17]),
    50: (
        ("hexahedron_27", "hex_27"),
        Element(HEXAHEDRON, 27, (*_CUBE, *_VTK_EDGES, 24, 22, 20, 21, 23, 25, 26)),
    ),
}
