"""The data of *NODE and *ELEMENT."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import numbers_in
from thermalblock_rb.meshes.formats.abaqus.deck import Card, fields
from thermalblock_rb.meshes.formats.common.numberings import VTK
from thermalblock_rb.meshes.shapes import Element

_SHELLS = r"(?:M3D|SFM3D|R3D|DS|STRI|S)(\d)"
_AXISYMMETRIC = r"(?:DCC|DC|AC|CG|C)AX(\d)"
# The families of element types; the number after a family's name is that of the nodes.
_FAMILIES = (
    (
        r"(?:DCC|DC|AC|EMC|C|F|Q)3D(\d+)",
        "tetra tetra10 pyramid pyramid13 wedge wedge15 hexahedron hexahedron20",
    ),
    (r"(?:DCC2D|DC2D|AC2D|CPEG|CPE|CPS)(\d)", "triangle triangle6 quad quad8"),
    (_AXISYMMETRIC, "triangle triangle6 quad quad8"),
    (_SHELLS, "triangle triangle6 quad quad8 quad9"),
    (r"(?:T2D|T3D|DCC1D|DC1D|R2D)(\d)", "line line3"),
)
# Types that are no cells and no facets: those that may carry or hold heat, and the others.
CONDUCTORS = r"B[23]\d|PIPE|ELBOW|HEATCAP|D?GAP|D$"
_MECHANICAL = r"SPRING|DASHPOT|MASS|ROTARYI|CONN|DCOUP|JOINT|RB[23]D"


class Elements(NamedTuple):
    element: Element
    rows: Indices  # its number, then its nodes
    kind: str  # the type, in capitals

    @property
    def are_shells(self) -> bool:
        return bool(re.match(_SHELLS, self.kind))

    @property
    def is_axisymmetric(self) -> bool:
        return bool(re.match(_AXISYMMETRIC, self.kind))


def whole_numbers(card: Card) -> Indices:
    """All numbers in a card's data, in one row."""
    try:
        return numbers_in(card.data.replace(",", " ").strip(), np.int64)
    except ValueError:
        _refuse_parameters(card)
        word = next((w for w in fields(card.data) if not w.isdecimal()), "")
        raise ValueError(f"a *{card.keyword} has '{word[:40]}' for a whole number") from None


def read_nodes(card: Card) -> tuple[Indices, Array]:
    """The numbers and the positions of a *NODE card's nodes."""
    if not "RECTANGULAR".startswith(card.options.get("SYSTEM", "R").upper()):
        raise InputError("its nodes are not in Cartesian coordinates; write them without SYSTEM=")
    # Fortran's exponents are allowed, and a coordinate that is left out is 0.
    lines = [line for line in card.data.lower().replace("d", "e").split("\n") if line.strip(", \t")]
    numbers = np.zeros(len(lines), dtype=np.int64)
    points = np.zeros((len(lines), 3))
    for row, line in enumerate(lines):
        number, *x = line.split(",")[:4]
        try:
            numbers[row] = int(number)
            points[row, : len(x)] = [float(word.strip() or 0) for word in x]
        except ValueError:
            _refuse_parameters(card)
            raise ValueError(f"a *NODE has the line '{line.strip()[:60]}'") from None
    return numbers, points


def read_elements(card: Card) -> Elements | None:
    """The elements of an *ELEMENT card, or None for springs, masses, beams and the like."""
    kind = card.option("TYPE").upper()
    element = _element(kind)
    if element is None:
        return None
    rows = _records(card, 1 + element.nodes)
    if element == VTK["line3"]:
        rows = rows[:, [0, 1, 3, 2]]  # the file has end, middle, end
    return Elements(element, rows, kind)


def _records(card: Card, width: int) -> Indices:
    """The rows of `width` numbers in a card. Each may take several lines, but starts a new one."""
    numbers = whole_numbers(card)
    lines = [line for line in card.data.split("\n") if line.strip(", \t")]
    counts = np.array([len(line.replace(",", " ").split()) for line in lines], dtype=np.int64)
    ends = np.cumsum(counts)
    if len(numbers) == width * np.count_nonzero(ends % width == 0):
        return numbers.reshape(-1, width)
    kind = card.option("TYPE")
    # What is left of longer elements, whose type was changed and whose next lines were deleted.
    if (counts > width).all() and all(line.rstrip().endswith(",") for line in lines):
        warnings.warn(
            f"the deck's elements {kind} list more than {width - 1} nodes; the rest are passed "
            "over, as CalculiX does",
            stacklevel=2,
        )
        return numbers[(ends - counts)[:, None] + np.arange(width)]
    raise InputError(f"an element {kind} has too few or too many nodes; it takes {width - 1}")


def _refuse_parameters(card: Card) -> None:
    if found := re.search(r"<\w{1,80}>", card.data):
        raise InputError(
            f"its *{card.keyword} uses the parameter {found[0]}; give the file in which Abaqus "
            "has put the values (its .pes file, renamed to .inp)"
        )


def _element(kind: str) -> Element | None:
    for pattern, names in _FAMILIES:
        if found := re.match(pattern, kind):
            for element in (VTK[name] for name in names.split()):
                if element.nodes == int(found[1]):
                    return element
    if re.match(r"(DCC|DC|C|CG|AC|S|DS|M)AX", kind):
        raise InputError(
            f"it has axisymmetric elements that are no plain solids ({kind}); mesh the section "
            "with DCAX3, DCAX4, DCAX6 or DCAX8"
        )
    if re.match(f"{CONDUCTORS}|{_MECHANICAL}", kind):
        return None
    raise InputError(
        f"it has elements of an unsupported type ({kind}); use solid or plane elements, such as "
        "DC3D4, DC3D8, DC3D10 or DC2D4"
    )
