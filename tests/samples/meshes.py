"""Sample meshes, and checks of meshes against the geometry that was drawn."""

import json

import basix
import numpy as np
import pytest

from thermalblock_rb.cli.mesh_info import describe_mesh
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.shapes import FACETS, HEXAHEDRON, Element
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey

from launch import ROOT

MESHES = ROOT / "tests" / "data" / "meshes"
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (2, 1, 1)]
NAMES = {(3, 1): "brick", (3, 2): "insulation", (2, 3): "inside", (2, 4): "outside"}
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
ELEMENTS = {2: FACETS[4], 3: Element(HEXAHEDRON, 8, tuple(range(8)))}
PLATE = ((0, 0, 0), (10, 10, 1), (4, 3, 2))


def assert_straight_cells(data, rounding=1e-12):
    """Every node must lie where DOLFINx's numbering puts it between the vertices."""
    cell = basix.CellType[data.shape.name]
    order = 1 if data.cells.shape[1] == data.shape.vertices else 2
    linear, actual = (
        basix.create_element(basix.ElementFamily.P, cell, p, basix.LagrangeVariant.equispaced)
        for p in (1, order)
    )
    weights = linear.tabulate(0, actual.points)[0, :, :, 0]
    nodes = data.points[data.cells]
    np.testing.assert_allclose(nodes, weights @ nodes[:, : data.shape.vertices], atol=rounding)


def write_msh(path, elements, points=SQUARE):
    """Format 2.2 from rows (Gmsh type, physical group, nodes from 1...)."""
    nodes = [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(points, 1)]
    rows = [f"{i} {t} 2 {g} 1 {' '.join(map(str, n))}" for i, (t, g, *n) in enumerate(elements, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    path.write_text("\n".join(map(str, [*lines, "$Elements", len(rows), *rows, "$EndElements"])))
    return path


def groups_of(path):
    facts = json.loads(describe_mesh(path, True))
    return {g["name"] or g["number"]: g for g in facts["materials"] + facts["boundaries"]}


def size_of(data, rows):
    """The total volume or area of simplices."""
    edges = data.points[rows[:, 1:]] - data.points[rows[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / np.prod(range(1, rows.shape[1]))


def assert_fills_the_wall(data, rounding=1e-12):
    """A gap or a face split in two ways would add to the outer facets."""
    outline, tags = survey(data)
    assert len(outline.bodies) == 1 and not outline.contacts
    assert_straight_cells(data, rounding)
    for name, size in {"brick": 1e-3, "insulation": 5e-4, "all": 1.5e-3}.items():
        (group,) = (g for g in outline.groups if (g.name, g.dim) == (name, 3))
        cells = data.cells[np.isin(tags.of_cells, list(group.tags)), :4]
        assert size_of(data, cells) == pytest.approx(size)
    for name, size, x in (("inside", 5e-3, 0), ("outside", 5e-3, 0.3), ("boundary", 0.1, None)):
        (group,) = (g for g in outline.groups if (g.name, g.dim) == (name, 2))
        facets = tags.facets[np.isin(tags.of_facets, list(group.tags))]
        assert size_of(data, facets) == pytest.approx(size)
        assert x is None or np.allclose(data.points[facets, 0], x)
        assert not group.strays


def bricks(*boxes, moved=lambda x: x, welded=False):
    """A mesh of boxes (lowest corner, highest corner, cells on each axis), in groups 1, 2..."""
    points, cells = [], []
    for low, high, counts in boxes:
        nodes = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
        places = np.indices(counts).reshape(len(low), -1).T
        steps = np.ndindex(*[2] * len(low))
        rows = np.column_stack([nodes[*(places + step[::-1]).T] for step in steps])
        cells.append(rows + sum(map(len, points)))
        fractions = np.indices(nodes.shape).reshape(len(low), -1).T / counts
        points.append(low + fractions * np.subtract(high, low))
    points, numbers = np.concatenate(points), np.arange(sum(map(len, points)))
    if welded:
        points, numbers = np.unique(points.round(12), axis=0, return_inverse=True)
    element = ELEMENTS[points.shape[1]]
    blocks = [Block(element, numbers[rows], (k,)) for k, rows in enumerate(cells, 1)]
    return tidy(moved(points), blocks, {})


def die(gap):
    return ((3.1, 3.3, 1 + gap), (6, 6, 1.5 + gap), (3, 2, 1))


def check_contacts(comm):
    """Run by test_mesh_ranks.py on every rank."""
    buried = ((2, 2, 0.2), (8, 8, 0.7), (15, 15, 1))  # with more facets than are probed
    meshes = [read_mesh(MESHES / name) for name in ("die-on-plate.msh", "pin-in-hole.msh")]
    meshes += [bricks(PLATE, other) for other in (die(0), die(-0.1), buried, die(0.1))]
    for whole, count in zip(meshes, [1, 1, 1, 1, 1, 0], strict=True):
        data = unpack(b"" if comm.rank else pack(whole), comm)
        contacts = survey(data, comm=comm)[0].contacts
        assert len(contacts) == count and contacts == survey(whole)[0].contacts
