"""Reading `[mesh]`: a file, or a box of blocks."""

import math
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.meshes.files import CAD_SUFFIXES, MED_SUFFIXES, TAGGED_SUFFIXES, XDMF_SUFFIXES
from thermalblock_rb.thermal.case.entries.document import Entry

MAX_BLOCKS = 10_000

_KEYS_OF_FORMATS = {
    "facets": (XDMF_SUFFIXES, "an .xdmf file"),
    "attribute": (TAGGED_SUFFIXES, "an .xdmf file or a .vtu, .pvtu, .pvd or .vtk file"),
    "name": (MED_SUFFIXES, "a .med file"),
    "size": (CAD_SUFFIXES, "a STEP, BREP or IGES file"),
}


class MeshFile(NamedTuple):
    file: str
    facets: str | None  # a second file, with the groups of facets
    attribute: str | None  # the array that holds the groups' numbers
    name: str | None = None  # of one of the file's meshes
    size: float | None = None  # of the largest cell, for a CAD file


class Box(NamedTuple):
    """Each has one entry for each axis."""

    size: tuple[float, ...]
    blocks: tuple[int, ...]
    cells: tuple[int, ...]


def read_source(mesh: Entry) -> MeshFile | Box:
    """Where the mesh comes from."""
    chosen = mesh.one_of("file", "box")
    file = chosen.text("a file name in quotes") if chosen.name == "file" else ""
    for key, (suffixes, files) in _KEYS_OF_FORMATS.items():
        if mesh[key].given and Path(file).suffix.lower() not in suffixes:
            raise mesh[key].error(f"this key goes with {files} only; remove it")
    if not file:
        return _box(chosen)
    facets, attribute, name = (
        mesh[key].text("a name in quotes") if mesh[key].given else None
        for key in ("facets", "attribute", "name")
    )
    size = mesh["size"].positive() if mesh["size"].given else None
    return MeshFile(file, facets, attribute, name, size)


def _box(box: Entry) -> Box:
    box.allow("blocks", "cells", "size")
    blocks = tuple(n.count() for n in box["blocks"].items((2, 3), "[m, n] or [m, n, p]"))
    if math.prod(blocks) > MAX_BLOCKS:
        raise box["blocks"].error(f"a box may have {MAX_BLOCKS:,} blocks")
    axes = len(blocks)
    cells = tuple(n.count() for n in _per_axis(box["cells"], axes))
    size = (1.0,) * axes
    if box["size"].given:
        size = tuple(x.positive() for x in _per_axis(box["size"], axes))
    next_multiples = tuple(n + -n % m for n, m in zip(cells, blocks, strict=True))
    if next_multiples != cells:
        raise box["cells"].error(
            "block edges would cut cells; use multiples of the blocks, "
            f"such as {list(next_multiples)}"
        )
    return Box(size, blocks, cells)


def _per_axis(entry: Entry, axes: int) -> list[Entry]:
    if type(entry.value) in (int, float, str):
        return [entry] * axes
    return entry.items([axes], f"one number, or {axes} as for the blocks")
