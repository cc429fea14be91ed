"""The cell shapes, and how the formats number their nodes."""

from typing import NamedTuple

Rows = tuple[tuple[int, ...], ...]


class Shape(NamedTuple):
    """Nodes are numbered as in DOLFINx: vertices, edges, quadrilateral faces, centre."""

    name: str
    plural: str
    dim: int
    vertices: int
    facets: Rows = ()
    # Each corner with its neighbours, ordered so that all have one orientation.
    corners: Rows = ()
    # For each further node of second order, the vertices in whose middle it lies.
    middles: Rows = ()

    @property
    def is_simplex(self) -> bool:
        return self.vertices == self.dim + 1

    def nodes_on(self, vertices: tuple[int, ...], nodes: int) -> list[int]:
        """These vertices, and those of the first `nodes` nodes that lie between them."""
        middles = enumerate(self.middles[: nodes - self.vertices], self.vertices)
        return [*vertices, *(node for node, span in middles if set(span) <= set(vertices))]


class Element(NamedTuple):
    """A shape as a file stores it. Node i of DOLFINx is node `order[i]` of the file."""

    shape: Shape
    nodes: int
    order: tuple[int, ...] = ()  # empty for points and lines

    @property
    def is_native(self) -> bool:
        """Whether DOLFINx takes a mesh of such cells as it is."""
        shape = self.shape
        return shape.name in CELLS and self.nodes - shape.vertices in (0, len(shape.middles))


def digits(text: str) -> Rows:
    """Rows of numbers below 10, written as words."""
    return tuple(tuple(map(int, word)) for word in text.split())


POINT = Shape("point", "points", 0, 1)
LINE = Shape("interval", "lines", 1, 2)
TRIANGLE = Shape("triangle", "triangles", 2, 3, *map(digits, ("12 02 01", "012", "12 02 01")))
QUADRILATERAL = Shape(
    "quadrilateral",
    "quadrilaterals",
    2,
    4,
    digits("01 02 13 23"),
    digits("012 130 203 321"),
    digits("01 02 13 23 0123"),
)
TETRAHEDRON = Shape(
    "tetrahedron",
    "tetrahedra",
    3,
    4,
    digits("123 023 013 012"),
    digits("0123"),
    digits("23 13 12 03 02 01"),
)
HEXAHEDRON = Shape(
    "hexahedron",
    "hexahedra",
    3,
    8,
    digits("0123 0145 0246 1357 2367 4567"),
    digits("0124 1305 2036 3217 4650 5471 6742 7563"),
    digits("01 02 04 13 15 23 26 37 45 46 57 67 0123 0145 0246 1357 2367 4567 01234567"),
)
PRISM = Shape(
    "prism",
    "prisms",
    3,
    6,
    digits("012 0134 0235 1245 345"),
    middles=digits("01 02 03 12 14 25 34 35 45 0134 0235 1245"),
)
PYRAMID = Shape(
    "pyramid",
    "pyramids",
    3,
    5,
    digits("0123 014 024 134 234"),
    middles=digits("01 02 04 13 14 23 24 34 0123"),
)

CELLS = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}

# Every format lists the vertices of a quadrilateral round it, and DOLFINx row by row.
_ROUND = {QUADRILATERAL: "0132", HEXAHEDRON: "01324576", PYRAMID: "01324"}


def _element(shape: Shape, middles: str = "") -> Element:
    """`middles` are the file's further nodes, each as the file's vertices around it."""
    order = digits(_ROUND[shape])[0] if shape in _ROUND else tuple(range(shape.vertices))
    listed = [set(span) for span in digits(middles)]
    for span in shape.middles[: len(listed)]:
        order += (shape.vertices + listed.index({order[vertex] for vertex in span}),)
    return Element(shape, len(order), order)


_CUBE_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
_PRISM_EDGES = "01 02 03 12 14 25 34 35 45"
_PYRAMID_EDGES = "01 03 04 12 14 23 24 34"

# By Gmsh's element type.
GMSH = {
    1: Element(LINE, 2),
    2: _element(TRIANGLE),
    3: _element(QUADRILATERAL),
    4: _element(TETRAHEDRON),
    5: _element(HEXAHEDRON),
    6: _element(PRISM),
    7: _element(PYRAMID),
    8: Element(LINE, 3),
    9: _element(TRIANGLE, "01 12 20"),
    10: _element(QUADRILATERAL, "01 12 23 30 0123"),
    11: _element(TETRAHEDRON, "01 12 20 03 23 13"),
    12: _element(HEXAHEDRON, f"{_CUBE_EDGES} 0123 0145 0347 1256 2367 4567 01234567"),
    13: _element(PRISM, f"{_PRISM_EDGES} 0134 0235 1245"),
    14: _element(PYRAMID, f"{_PYRAMID_EDGES} 0123"),
    15: Element(POINT, 1),
    16: _element(QUADRILATERAL, "01 12 23 30"),
    17: _element(HEXAHEDRON, _CUBE_EDGES),
    18: _element(PRISM, _PRISM_EDGES),
    19: _element(PYRAMID, _PYRAMID_EDGES),
}

_VTK_CUBE_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
_VTK_PRISM_EDGES = "01 12 20 34 45 53 03 14 25"
_VTK_PYRAMID_EDGES = "01 12 23 30 04 14 24 34"

# By meshio's names. XDMF, Abaqus and MED number the nodes as VTK does, or as its mirror image.
VTK = {
    "vertex": GMSH[15],
    "line": GMSH[1],
    "line3": GMSH[8],
    "triangle": GMSH[2],
    "triangle6": GMSH[9],
    "quad": GMSH[3],
    "quad8": GMSH[16],
    "quad9": GMSH[10],
    "tetra": GMSH[4],
    "tetra10": _element(TETRAHEDRON, "01 12 20 03 13 23"),
    "hexahedron": GMSH[5],
    "hexahedron20": _element(HEXAHEDRON, _VTK_CUBE_EDGES),
    "hexahedron27": _element(
        HEXAHEDRON, f"{_VTK_CUBE_EDGES} 0347 1256 0145 2367 0123 4567 01234567"
    ),
    "wedge": GMSH[6],
    "wedge15": _element(PRISM, _VTK_PRISM_EDGES),
    "wedge18": _element(PRISM, f"{_VTK_PRISM_EDGES} 0134 1245 0235"),
    "pyramid": GMSH[7],
    "pyramid13": _element(PYRAMID, _VTK_PYRAMID_EDGES),
}

_RISING_CUBE_EDGES = "01 12 23 30 04 15 26 37 45 56 67 74"
_RISING_PRISM_EDGES = "01 12 20 03 14 25 34 45 53"

# Exodus and Nastran list the upright edges before those of the top.
EXODUS = VTK | {
    "hexahedron20": _element(HEXAHEDRON, _RISING_CUBE_EDGES),
    "hexahedron27": _element(
        HEXAHEDRON, f"{_RISING_CUBE_EDGES} 01234567 0123 4567 0347 1256 0145 2367"
    ),
    "wedge15": _element(PRISM, _RISING_PRISM_EDGES),
    "wedge18": _element(PRISM, f"{_RISING_PRISM_EDGES} 0134 1245 0235"),
    "pyramid14": _element(PYRAMID, f"{_VTK_PYRAMID_EDGES} 0123"),
}

# Before VTK 9, a Lagrange hexahedron had two of its upright edges the other way round.
VTK8_HEXAHEDRON_27 = _element(
    HEXAHEDRON, "01 12 23 30 45 56 67 74 04 15 37 26 0347 1256 0145 2367 0123 4567 01234567"
)
MED_HEXAHEDRON_27 = _element(
    HEXAHEDRON, f"{_VTK_CUBE_EDGES} 0123 0145 1256 2367 0347 4567 01234567"
)

USABLE = (
    "use triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids of first or second "
    "order"
)


def as_gmsh_numbers(shape: Shape, nodes: int) -> list[Element]:
    """Gmsh also uses its own numbering for cells that another format does not have."""
    return [
        element for element in GMSH.values() if (element.shape, element.nodes) == (shape, nodes)
    ]


# A facet's vertices as DOLFINx orders them, by their number.
FACETS = {
    2: GMSH[1],
    3: GMSH[2],
    4: Element(QUADRILATERAL, 4, (0, 1, 2, 3)),
}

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
    38: (("tetrahedron_10", "tet_10"), VTK["tetra10"]),
    39: (("pyramid_13",), VTK["pyramid13"]),
    40: (("wedge_15",), VTK["wedge15"]),
    41: (("wedge_18",), VTK["wedge18"]),
    48: (("hexahedron_20", "hex_20"), VTK["hexahedron20"]),
    50: (("hexahedron_27", "hex_27"), VTK["hexahedron27"]),
}
