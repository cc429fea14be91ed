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
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.nodesets import facets_of_node_sets
from thermalblock_rb.meshes.rows import Numbered, indices_by_label
from thermalblock_rb.wording import listing

_Names = dict[tuple[str, str], tuple[str, ...]]  # of the groups that each set of a part becomes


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
    data = tidy(*_mesh(assembly, parts, dim), {})
    omissions.warn_of_links(cards)
    omissions.warn_of_conductors(cards, parts.values(), dim)
    return data


def _mesh(assembly: Assembly, parts: dict[str, Part], dim: int) -> tuple[Array, list[Block]]:
    """The points and blocks of all parts, with their nodes numbered through."""
    points: list[Array] = []
    blocks = []
    node_sets: dict[Label, list[Indices]] = {}
    sides = Sides(dim)
    for owner, part in parts.items():
        names = {key: assembly.group_names(owner, *key) for key in part.sets}
        start = sum(map(len, points))
        numbers, positions = part.last_nodes()
        points.append(positions)
        nodes = Numbered(numbers, "nodes")
        whole = (assembly.spelling[owner],) if owner else ()
        for block in (*_elements(part, names, whole), *_surfaces(part, names, sides)):
            found = nodes.find(block.nodes)
            if (found < 0).any():
                raise InputError(
                    f"an element has a node that is not listed ({block.nodes[found < 0][0]}); "
                    "give the deck that has or includes all nodes"
                )
            blocks.append(block._replace(nodes=found + start))
        for (kind, key), members in part.sets.items():
            if kind not in ("NSET", "NODESURFACE"):
                continue
            for name in names[kind, key]:
                found = nodes.find(joined(numbers for numbers, _ in members))
                node_sets.setdefault(name, []).append(found[found >= 0] + start)
    sides.warn()
    blocks += facets_of_node_sets(blocks, {name: joined(own) for name, own in node_sets.items()})
    return np.concatenate(points), blocks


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


def _surfaces(part: Part, names: _Names, sides: Sides) -> Iterator[Block]:
    for key, members in part.sets.items():
        if key[0] == "SURFACE":
            for side in dict.fromkeys(side for _, side in members):
                chosen = joined(own for own, its in members if its == side)
                yield from sides.blocks(part, chosen, side, names[key])


FORMAT = MeshFormat(
    name="Abaqus or CalculiX",
    suffixes=(".inp",),
    signature=rb"(?im)^[ \t]*\*[ \t]*(?:node|element|heading|part|include)[ \t]*(?:,|\r|$)",
    read=on_first_rank(lambda request: read_abaqus(request.path)),
)
