"""Nastran's bulk data in small, large or free fields. An element's group is its property.

meshio's reader is not used: it needs BEGIN BULK, passes over includes and coordinate systems, and
takes a shell's angle or offset for a node.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, read_bytes
from thermalblock_rb.meshes.cells.middles import likeliest
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, MeshData
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.includes import Includes
from thermalblock_rb.meshes.formats.common.numberings import EXODUS, USABLE, as_gmsh_numbers
from thermalblock_rb.meshes.rows import Numbered
from thermalblock_rb.meshes.shapes import Element
from thermalblock_rb.wording import listing

# A card lists the vertices of the first element, or all nodes of the last.
_NAMES = {
    "CBAR CBEAM CROD CTUBE": "line",
    "CTRIA3 CTRIAR CPLSTN3 CPLSTS3": "triangle",
    "CTRIA6 CPLSTN6 CPLSTS6": "triangle triangle6",
    "CQUAD4 CQUADR CPLSTN4 CPLSTS4": "quad",
    "CQUAD8 CPLSTN8 CPLSTS8": "quad quad8",
    "CQUAD CQUAD9": "quad quad8 quad9",
    "CTETRA": "tetra tetra10",
    "CPYRAM CPYRA": "pyramid pyramid13",
    "CPENTA": "wedge wedge15",
    "CHEXA": "hexahedron hexahedron20",
}
_ELEMENTS = {
    card: [EXODUS[name] for name in names.split()]
    for cards, names in _NAMES.items()
    for card in cards.split()
}
_UNUSABLE = re.compile(r"CTRIAX|CTRAX|CQUADX|CQAXI|CTAXI|CCONEAX|CHEXA\d|CIHEX|CWEDGE|CSHEAR")
# What can join parts or carry heat, and is no cell.
_LINKS = ("BGSET", "BCTSET", "BCTABLE", "BCONECT", "TIE", "CONTACT", "MPC", "CONROD", "CWELD")
# The properties of shells and beams, with the dimension of their elements.
_PROPERTIES = {
    **dict.fromkeys(("PSHELL", "PCOMP", "PCOMPG"), 2),
    **dict.fromkeys(("PBAR", "PBARL", "PBEAM", "PBEAML", "PROD", "PTUBE"), 1),
}

# A line has a first field, and then eight small fields of data or four large ones.
_SMALL_FIELD = 8  # characters
_LARGE_FIELD = 16
_DATA_WIDTH = 64
_FIELDS_OF_LINE = 1 + _DATA_WIDTH // _SMALL_FIELD
_FREE_FORMAT_BY = 10  # a comma among so many first characters shows free fields

_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK.*", re.MULTILINE | re.IGNORECASE)
_CONTROLS = re.compile(r"^[ \t]*CEND\b", re.MULTILINE | re.IGNORECASE)
_END = re.compile(r"^ENDDATA", re.MULTILINE | re.IGNORECASE)
_INCLUDE = re.compile(
    r"""^[ \t]*INCLUDE[ \t]*('[^']*'|"[^"]*"|\S+)""", re.MULTILINE | re.IGNORECASE
)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+])")


_Rows = dict[tuple[Element, tuple[int, ...]], list[list[int]]]  # of nodes, by element and groups


def read_nastran(path: Path) -> MeshData:
    """The mesh in a file of bulk data, and in the files that it includes."""
    numbers = []
    points = []
    rows: _Rows = defaultdict(list)
    others: dict[str, list[list[str]]] = defaultdict(list)
    for card in _cards(path):
        name = card[0]
        if name in ("GRID", "GRDSET") and card[2] not in ("", "0"):
            raise InputError(
                f"it has nodes in the coordinate system {card[2]}; export all in the basic system"
            )
        if name == "GRID":
            numbers.append(int(card[1]))
            points.append([_real(word) for word in card[3:6]])
        elif name in _ELEMENTS:
            element, nodes = _element(card)
            groups = (int(card[2]),) if card[2] else ()
            rows[element, groups].append(nodes)
        elif _UNUSABLE.match(name):
            raise InputError(f"it has elements of an unsupported type ({name}); {USABLE}")
        elif name in _LINKS or name in _PROPERTIES:
            others[name].append(card)
    if not any(element.shape.dim > 1 for element, _ in rows):
        raise InputError("it has no solid or plane elements; give Nastran bulk data with a mesh")
    known = Numbered(np.array(numbers, dtype=np.int64), "nodes")
    positions = np.array(points).reshape(-1, 3)
    data = tidy(positions, _blocks(rows, known, positions), {})
    _warn_of_omissions(others, data)
    return data


def _blocks(rows: _Rows, known: Numbered, positions: Array) -> list[Block]:
    blocks = []
    for (element, groups), listed in rows.items():
        found = known.find(np.array(listed, dtype=np.int64))
        if (found < 0).any():
            raise InputError("an element has a node that is no GRID; give the deck that has all")
        if element.shape.dim == 3:
            numberings = [element, *as_gmsh_numbers(element.shape, element.nodes)]
            element = likeliest(numberings, positions, found)
        blocks.append(Block(element, found, groups))
    return blocks


def _text(path: Path, includes: Includes, depth: int) -> str:
    """The bulk data of a file, with the text of the files that it includes."""

    def included(line: re.Match[str]) -> str:
        name = "".join(part.strip() for part in line[1].strip("'\"").split("\n"))
        return _text(includes.find(name, path, depth + 1), includes, depth + 1)

    text = decode_legacy(read_bytes(path)).replace("\xa0", " ")
    if start := _BULK.search(text):
        return _INCLUDE.sub(included, text[start.start() :])
    whole = _INCLUDE.sub(included, text)
    # It is all bulk data, or it has the controls and includes the file where the bulk begins.
    start = _BULK.search(whole) if _CONTROLS.search(text) else None
    return whole[start.start() :] if start else whole


def _lines(path: Path) -> list[str]:
    before_end = _END.split(_text(path, Includes(path), 0), maxsplit=1)[0]
    return before_end.split("\n")


def _padded(card: list[str]) -> list[str]:
    return card + [""] * (_FIELDS_OF_LINE - len(card))


def _cards(path: Path) -> Iterator[list[str]]:
    """Each card's name and then its fields, of which there are at least eight."""
    card: list[str] = []
    for whole in _lines(path):
        line = whole.partition("$")[0].rstrip().upper()
        if not line or line.startswith(("#", "//")) or _BULK.match(line):
            continue
        if line.startswith("BEGIN"):
            raise InputError("it has superelements or modules; export it as one model")
        head, fields = _fields(line)
        if "=" in head or (head.startswith("GRID") and "=" in line):
            raise InputError("it repeats cards with =; export it with every card written out")
        if not head or head[0] in "+*":
            if card:  # the line continues it
                card += fields
            continue
        if card:
            yield _padded(card)
        card = [head.rstrip("* "), *fields]
    if card:
        yield _padded(card)


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field, and those of data. A star in the first field makes the others large."""
    if "," in line[:_FREE_FORMAT_BY]:
        head, *words = (word.strip() for word in line.split(","))
        count = _DATA_WIDTH // (_LARGE_FIELD if "*" in head else _SMALL_FIELD)
        if len(words) == count + 1 and not words[-1].isdecimal():
            words.pop()  # the mark of the next line
        return head, words + [""] * (-len(words) % count)
    line = line.expandtabs(_SMALL_FIELD)
    head = line[:_SMALL_FIELD]
    width = _LARGE_FIELD if "*" in head else _SMALL_FIELD
    starts = range(_SMALL_FIELD, _SMALL_FIELD + _DATA_WIDTH, width)
    return head.strip(), [line[start : start + width].strip() for start in starts]


def _real(word: str) -> float:
    """A real number, where 1.5-3 stands for 1.5E-3 and an empty field for 0."""
    return float(_BARE_EXPONENT.sub("E", word.replace("D", "E")) or 0)


def _element(card: list[str]) -> tuple[Element, list[int]]:
    """The kind of element that a card lists, and the numbers of its nodes."""
    choices = _ELEMENTS[card[0]]
    listed = card[3:] if choices[0].shape.dim == 3 else card[3 : 3 + choices[-1].nodes]
    while listed and listed[-1] in ("", "0"):
        listed.pop()
    for element in (*choices, *as_gmsh_numbers(choices[0].shape, len(listed))):
        if element.nodes == len(listed) and "" not in listed and "0" not in listed:
            return element, [int(word) for word in listed]
    counts = " or ".join(str(element.nodes) for element in choices)
    raise InputError(f"its {card[0]} {card[1]} does not have {counts} nodes; {USABLE}")


def _warn_of_omissions(others: dict[str, list[list[str]]], data: MeshData) -> None:
    """Warn of what carries heat in the deck, but not in the mesh.

    A property makes a shell or a beam a conductor. Without one it only marks a boundary.
    """
    dim = data.shape.dim
    left_out = [name for name in _LINKS if name in others]
    for name, own in _PROPERTIES.items():
        for card in others.get(name, ()):
            if own < dim and (own, int(card[1])) in data.members:
                left_out.append(f"{'shells' if own == 2 else 'beams'} of {name} {card[1]}")
    if left_out:
        warnings.warn(
            f"the deck's {listing(left_out)} carry no heat here, since only its {dim}D elements "
            f"are read; mesh such parts in {dim}D, and make parts that touch share their nodes",
            stacklevel=2,
        )
    shells = [card for card in others.get("PSHELL", ()) if (2, int(card[1])) in data.members]
    if dim == 2 and len({_real(card[3]) for card in shells}) > 1:
        warnings.warn(
            "the deck's shells differ in thickness, but a 2D case has one; scale each material's "
            "values by its thickness, or mesh it in 3D",
            stacklevel=2,
        )


FORMAT = MeshFormat(
    name="Nastran",
    suffixes=(".bdf", ".nas", ".fem", ".blk", ".bulk"),
    signature=rb"(?im)^(?:GRID\*?[ \t,]+\d|[ \t]*BEGIN BULK|CEND\b)",
    read=on_first_rank(lambda request: read_nastran(request.path)),
)
