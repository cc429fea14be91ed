"""Abaqus and CalculiX input files: instances, sets and surfaces as one mesh with named groups.

meshio's reader is not used: it knows no heat transfer element, surface or instance, keeps only
the last *NODE, and gives the ELSET of an *ELEMENT to the wrong cells.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, Label, MeshData
from thermalblock_rb.meshes.formats.abaqus import omissions
from thermalblock_rb.meshes.formats.abaqus.assembly import Assembly
from thermalblock_rb.meshes.formats.abaqus.deck import Deck
from thermalblock_rb.meshes.formats.abaqus.part import Part, joined
from thermalblock_rb.meshes.formats.abaqus.sides import Sides
from thermalblock_rb.meshes.formats.abaqus.tables import Elements
from thermalblock_rb.meshes.formats.abaqus.ties import Surface, Tie, is_read, tied_nodes
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.nodesets import facets_of_node_sets
from thermalblock_rb.meshes.rows import Numbered, indices_by_label
from thermalblock_rb.wording import listing

_Names = dict[tuple[str, str], tuple[str, ...]]  # of the groups that each set of a part becomes
_Surfaces = dict[tuple[Part, tuple[str, str]], Surface]  # by their parts and their keys in those


def read_abaqus(path: Path) -> MeshData:
    """The mesh in an input file, and in the files that it includes."""
    cards = list(Deck(path).cards())
    assembly = Assembly()
    for card in cards:
        assembly.read(card)
    parts = assembly.finish()
    tables = [table for part in parts.values() for table in part.elements]
    dim = max((table.element.shape.dim for table in tables), default=0)
    if dim < 2:
        others = omissions.left_out_types(cards)
        only = f", only {listing(others)}" if others else ""
        raise InputError(
            f"it has no *ELEMENT with an area or a volume{only}; give an Abaqus or CalculiX file "
            "with solid or plane elements"
        )
    axisymmetric = _is_axisymmetric(tables)
    data = tidy(*_mesh(assembly, parts, dim), {})
    omissions.warn_of_links(cards)
    omissions.warn_of_conductors(cards, parts.values(), dim)
    return data._replace(axisymmetric=axisymmetric)


def _is_axisymmetric(tables: list[Elements]) -> bool:
    """Whether the cells are; lines beside them only mark boundaries."""
    kinds = {table.is_axisymmetric: table.kind for table in tables if table.element.shape.dim > 1}
    if len(kinds) > 1:
        raise InputError(
            f"it mixes axisymmetric elements ({kinds[True]}) with others ({kinds[False]}), but a "
            "case is of one kind; make all of them axisymmetric, or revolve the mesh"
        )
    return True in kinds


class _Nodes:
    """The nodes of a part, as they are numbered through all parts."""

    def __init__(self, part: Part, start: int) -> None:
        numbers, self.points = part.last_nodes()
        self._numbered = Numbered(numbers, "nodes")
        self._start = start

    def of_block(self, block: Block) -> Block:
        found = self._numbered.find(block.nodes)
        if (found < 0).any():
            raise InputError(
                f"an element has a node that is not listed ({block.nodes[found < 0][0]}); "
                "give the deck that has or includes all nodes"
            )
        return block._replace(nodes=found + self._start)

    def of_set(self, members: list[tuple[Indices, str]]) -> Indices:
        """Those of its members that exist."""
        found = self._numbered.find(joined(numbers for numbers, _ in members))
        return np.asarray(found[found >= 0] + self._start)


def _mesh(assembly: Assembly, parts: dict[str, Part], dim: int) -> tuple[Array, list[Block]]:
    """The points and blocks of all parts, with their nodes numbered through and tied."""
    points: list[Array] = []
    blocks: list[Block] = []
    node_sets: dict[Label, list[Indices]] = {}
    surfaces: _Surfaces = {}
    sides = Sides(dim)
    for owner, part in parts.items():
        names = {key: assembly.group_names(owner, *key) for key in part.sets}
        nodes = _Nodes(part, sum(map(len, points)))
        points.append(nodes.points)
        whole = (assembly.spelling[owner],) if owner else ()
        blocks += map(nodes.of_block, _elements(part, names, whole))
        for key, members in part.sets.items():
            if key[0] == "SURFACE":
                own = list(map(nodes.of_block, _facets(part, members, names[key], sides)))
                blocks += own
                vertices = [block.nodes[:, : block.element.shape.vertices] for block in own]
                surfaces[part, key] = Surface("", vertices, joined([]))
            elif key[0] in ("NSET", "NODESURFACE"):
                surfaces[part, key] = Surface("", [], nodes.of_set(members))
                for name in names[key]:
                    node_sets.setdefault(name, []).append(surfaces[part, key].nodes)
    sides.warn()

    all_points = np.concatenate(points)
    if ties := [tie for part in parts.values() for tie in _ties(assembly, part, surfaces)]:
        cells = [block for block in blocks if block.element.shape.dim == dim]
        kept = tied_nodes(all_points, cells, ties)
        blocks = [block._replace(nodes=kept[block.nodes]) for block in blocks]
        node_sets = {name: [kept[joined(own)]] for name, own in node_sets.items()}
    blocks += facets_of_node_sets(blocks, {name: joined(own) for name, own in node_sets.items()})
    return all_points, blocks


def _ties(assembly: Assembly, part: Part, surfaces: _Surfaces) -> Iterator[Tie]:
    """The ties of temperatures that stand in this part."""

    def surface(name: str) -> Surface:
        pieces = [surfaces[place] for place in assembly.surface(name, part)]
        facets = [rows for piece in pieces for rows in piece.facets]
        return Surface(name, facets, joined(piece.nodes for piece in pieces))

    for card in part.ties:
        if not is_read(card) or "NOTEMPERATURE" in card.options:
            continue
        for line in card.lines() or [[]]:
            if len(line) != 2:
                raise ValueError("each line of a *TIE must name two surfaces")
            yield Tie(card, *map(surface, line))


def _elements(part: Part, names: _Names, whole: tuple[str, ...]) -> Iterator[Block]:
    """Each element once, with all its groups."""
    numbers = joined(table.rows[:, 0] for table in part.elements)
    elements = Numbered(numbers, "elements")
    # Elements in the same sets share an entry of `groups`.
    groups = [whole]
    entry = np.zeros(len(numbers), dtype=np.int64)
    for key, members in part.sets.items():
        if key[0] == "ELSET" and names[key]:
            found = elements.find(joined(own for own, _ in members))
            before, split = np.unique(entry[found[found >= 0]], return_inverse=True)
            entry[found[found >= 0]] = len(groups) + split
            groups += [tuple(dict.fromkeys(groups[old] + names[key])) for old in before]
    for element, rows, _ in part.elements:
        for index, own in indices_by_label(entry[: len(rows)]).items():
            yield Block(element, rows[own, 1:], groups[index])
        entry = entry[len(rows) :]


def _facets(
    part: Part, members: list[tuple[Indices, str]], groups: tuple[str, ...], sides: Sides
) -> Iterator[Block]:
    """Those of a surface of elements."""
    for side in dict.fromkeys(side for _, side in members):
        chosen = joined(own for own, its in members if its == side)
        yield from sides.blocks(part, chosen, side, groups)


FORMAT = MeshFormat(
    name="Abaqus or CalculiX",
    suffixes=(".inp",),
    signature=rb"(?im)^[ \t]*\*[ \t]*(?:node|element|heading|part|include)[ \t]*(?:,|\r|$)",
    read=on_first_rank(lambda request: read_abaqus(request.path)),
)
