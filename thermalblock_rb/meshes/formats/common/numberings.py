"""The order in which each format lists the nodes of an element."""

from thermalblock_rb.meshes.shapes import (
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Element,
    Shape,
    digits,
)

# Every format lists the vertices of a quadrilateral round it, and DOLFINx row by row.
_ROUND = {QUADRILATERAL: "0132", HEXAHEDRON: "01324576", PYRAMID: "01324"}


def _element(shape: Shape, middles: str = "") -> Element:
    """An element whose further nodes are `middles`, each named by the file's vertices around it."""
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
    """Gmsh's element of this shape and size, if it has one.

    Gmsh writes its own numbering for the cells that another format does not have.
    """
    return [known for known in GMSH.values() if known.shape == shape and known.nodes == nodes]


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
