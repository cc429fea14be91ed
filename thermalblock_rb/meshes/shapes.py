"""The shapes of cells, with their nodes numbered as in DOLFINx."""

from typing import NamedTuple

Rows = tuple[tuple[int, ...], ...]


class Shape(NamedTuple):
    """A cell's shape. Its nodes are in DOLFINx's order: vertices, edges, square faces, centre."""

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
    """Rows of numbers below 10, each written as a word: "01 12" is ((0, 1), (1, 2))."""
    return tuple(tuple(map(int, word)) for word in text.split())


POINT = Shape("point", "points", 0, 1)
LINE = Shape("interval", "lines", 1, 2)
TRIANGLE = Shape(
    "triangle", "triangles", 2, 3, digits("12 02 01"), digits("012"), digits("12 02 01")
)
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

# A facet's vertices as DOLFINx orders them, by their number.
FACETS = {
    2: Element(LINE, 2),
    3: Element(TRIANGLE, 3, (0, 1, 2)),
    4: Element(QUADRILATERAL, 4, (0, 1, 2, 3)),
}
