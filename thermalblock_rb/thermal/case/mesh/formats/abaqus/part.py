"""What the keywords of an Abaqus part, or of a whole flat file, define: all by its numbers."""

import re
from dataclasses import dataclass, field

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.formats.abaqus.deck import Card, fields
from thermalblock_rb.thermal.case.mesh.rows import distinct
from thermalblock_rb.thermal.case.mesh.shapes import VTK, Element
from thermalblock_rb.thermal.case.text import numbers_in

MAX_MEMBERS = 10**8  # of all sets, which a few short lines can make huge

# The families of element types; the number after a family's name is that of the nodes.
_FAMILIES = (
    (
        r"(?:DCC|DC|AC|EMC|C|F|Q)3D(\d+)",
        "tetra tetra10 pyramid pyramid13 wedge wedge15 hexahedron hexahedron20",
    ),
    (r"(?:DCC2D|DC2D|AC2D|CPEG|CPE|CPS|M3D|SFM3D|R3D|DS|S)(\d)", "triangle triangle6 quad quad8"),
    (r"(?:M3D|S)(9)", "quad9"),
    (r"STRI(\d)", "triangle triangle6"),
    (r"(?:T2D|T3D|DC1D|R2D)(\d)", "line line3"),
)
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


@dataclass
class Part:
    """Sets and surfaces are kept under their names in capitals, since case does not count."""

    nodes: list[tuple[Indices, Array]] = field(default_factory=list)
    elements: list[tuple[Element, Indices]] = field(default_factory=list)  # number, then nodes
    # Members by keyword and name. Those of a surface have a side, or "" for all outer ones.
    sets: dict[tuple[str, str], list[tuple[Indices, str]]] = field(default_factory=dict)

    def add(self, kind: str, name: str, members: Indices, side: str = "") -> None:
        self.sets.setdefault((kind, name.upper()), []).append((members, side))

    def members(self, kind: str, name: str) -> Indices | None:
        parts = self.sets.get((kind, name.upper()))
        return None if parts is None else distinct(np.concatenate([rows for rows, _ in parts]))

    def read_table(self, card: Card) -> None:
        """Take the nodes or the elements of a card, if it has any."""
        if card.keyword in _GENERATORS or (card.keyword == "SYSTEM" and card.data.strip()):
            raise InputError(
                f"it makes or moves its mesh with *{card.keyword}; import it into Abaqus/CAE and "
                "write the input file again, which lists every node and element"
            )
        if card.keyword == "NODE":
            numbers, points = _nodes(card)
            self.nodes.append((numbers, points))
            if name := card.options.get("NSET"):
                self.add("NSET", name, numbers)
        elif card.keyword == "ELEMENT" and (element := _element(card.option("TYPE").upper())):
            rows = whole_numbers(card)
            if len(rows) % (1 + element.nodes):
                raise ValueError(f"an element {card.option('TYPE')} has too few or too many nodes")
            self.elements.append((element, rows := rows.reshape(-1, 1 + element.nodes)))
            if name := card.options.get("ELSET"):
                self.add("ELSET", name, rows[:, 0])
        elif card.keyword == "ELEMENT" and (name := card.options.get("ELSET")):
            self.add("ELSET", name, np.empty(0, dtype=np.int64))


def whole_numbers(card: Card) -> Indices:
    try:
        text = card.data.replace(",", " ").strip()
        return np.asarray(numbers_in(text, np.int64))
    except ValueError:
        word = next((w for w in fields(card.data) if not w.isdecimal()), "")
        raise ValueError(f"a *{card.keyword} has '{word[:40]}' for a whole number") from None


def _nodes(card: Card) -> tuple[Indices, Array]:
    if card.options.get("SYSTEM", "R").upper() != "R":
        raise InputError("its nodes are not in Cartesian coordinates; write them without SYSTEM=")
    # Fortran's exponents are allowed, and a coordinate that is left out is 0.
    lines = [line for line in card.data.lower().replace("d", "e").split("\n") if line.strip(", \t")]
    numbers, points = np.zeros(len(lines), dtype=np.int64), np.zeros((len(lines), 3))
    for row, line in enumerate(lines):
        number, *x = line.split(",")[:4]
        try:
            numbers[row] = int(number)
            points[row, : len(x)] = [float(word.strip() or 0) for word in x]
        except ValueError:
            raise ValueError(f"a *NODE has the line '{line.strip()[:60]}'") from None
    return numbers, points


def _element(kind: str) -> Element | None:
    """None for springs, masses, beams and the like, which have no volume."""
    for pattern, names in _FAMILIES:
        if found := re.match(pattern, kind):
            for element in (VTK[name] for name in names.split()):
                if element.nodes == int(found[1]):
                    return element
    if re.match(r"(DCC|DC|C|CG|AC|S|DS|M)AX", kind):
        raise InputError(
            f"it has axisymmetric elements ({kind}), but a 2D case is plane; revolve the mesh"
        )
    if re.match(r"B[23]\d|PIPE|SPRING|DASHPOT|MASS|ROTARYI|HEATCAP|CONN|DCOUP|D?GAP|D$", kind):
        return None
    raise InputError(
        f"it has elements of an unsupported type ({kind}); use solid or plane elements, such as "
        "DC3D4, DC3D8, DC3D10 or DC2D4"
    )
