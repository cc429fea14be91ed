"""Meshes as other programs save them, against the geometry that was drawn."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

from thermalblock_rb.cli.mesh_info import describe_mesh, is_mesh
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.survey import survey

from samples.cases import SLAB, WINTER, check, load, wall_outputs
from samples.cases import WALL as TEXT
from samples.meshes import (
    CUBE,
    MESHES,
    NAMES,
    assert_fills_the_wall,
    assert_straight_cells,
    groups_of,
    size_of,
    write_msh,
)

pytestmark = pytest.mark.filterwarnings("ignore:the mesh's .* were split")

CAE = (MESHES / "cae.inp").read_text()


@pytest.mark.parametrize("name", [*sorted(p.name for p in MESHES.glob("mixed-*")), "cae.inp"])
def test_mixed_cells_are_split_with_a_warning(name):
    with pytest.warns(UserWarning, match="hexahedra.* prisms.* were split into tetrahedra"):
        assert_fills_the_wall(read_mesh(MESHES / name))


def test_a_split_conforms_and_does_not_depend_on_the_numbering(tmp_path):
    """Bent cubes, and one cut into prisms, with their nodes shuffled."""
    rng, found = np.random.default_rng(0), []
    grid = list(itertools.product(range(4), repeat=3))
    inner = np.array([0 < min(node) <= max(node) < 3 for node in grid])
    points = np.array(grid) + inner[:, None] * rng.uniform(-0.15, 0.15, (64, 3))
    corners = itertools.product(range(3), repeat=3)
    cubes = np.array([[grid.index(tuple(np.add(c, d))) for d in CUBE] for c in corners])
    for order in (np.arange(64), rng.permutation(64)):
        numbers = np.argsort(order)[cubes] + 1
        halves = numbers[:3, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
        elements = [(6, 1, *row) for row in halves] + [(5, 1, *row) for row in numbers[3:]]
        data = read_mesh(write_msh(tmp_path / "a.msh", elements, points[order]))
        assert size_of(data, data.cells) == pytest.approx(27)
        assert size_of(data, survey(data)[1].facets) == pytest.approx(54)
        found.append(data.points[data.cells])
    assert np.array_equal(*found)


def test_a_dented_quadrilateral_is_split_at_its_dent(tmp_path):
    points = [(0, 0, 0), (1, 0.8, 0), (2, 0, 0), (1, 2, 0), (3, 2, 0)]
    data = read_mesh(write_msh(tmp_path / "a.msh", [(3, 1, 1, 2, 3, 4), (2, 1, 3, 5, 4)], points))
    assert size_of(data, data.cells) == pytest.approx(1.2 + 2)


def test_missing_middle_nodes_follow_a_curved_cell(tmp_path):
    """x + y^2 and y + x^2 / 4 are in the span of the 20 shape functions."""
    edges = [(0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7)]
    x = np.vstack([CUBE, np.array(CUBE)[[*edges, (5, 6), (6, 7)]].mean(axis=1)])

    def bent(x):
        return x + x[:, [1, 0, 0]] ** 2 * [0.5, 0.25, 0]

    data = read_mesh(write_msh(tmp_path / "a.msh", [(17, 1, *range(1, 21))], bent(x)))
    expected = bent(np.array(list(itertools.product([0, 0.5, 1], repeat=3))))
    assert sorted(data.points.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("name", sorted(path.name for path in MESHES.glob("slab-parts*")))
def test_partitions_leave_no_trace(name):
    assert groups_of(MESHES / name) == groups_of(MESHES / "slab-tet4.msh")


@pytest.mark.parametrize(
    ("name", "page"), [("Wärmedämmung", "cp1252"), ("Кирпич", "cp1251"), ("断熱材", "cp932")]
)
def test_names_in_a_legacy_code_page(tmp_path, name, page):
    text = (MESHES / "wall.msh").read_text().replace("brick", name)
    (tmp_path / "a.msh").write_text(text, encoding=page)
    layout = check(TEXT.replace("materials.brick", f'materials."{name}"'), tmp_path / "a.msh")
    assert layout.materials[0].number == 1


def test_abaqus_sets_and_surfaces():
    groups = groups_of(MESHES / "cae.inp")
    assert not any(name.startswith("_") for name in groups)
    # The assembly's Set-1 is the brick, and the part's is the whole wall.
    assert groups["Set-1"]["highest"] == pytest.approx([0.2, 0.1, 0.05])
    assert groups["Wall-1.Set-1"]["highest"] == pytest.approx([0.3, 0.1, 0.05])
    assert (groups["brick skin"]["count"], groups["brick skin"]["inner"]) == (10, 0)


def test_abaqus_from_gmsh():
    assert_straight_cells(read_mesh(MESHES / "hex20.inp"))
    groups, expected = groups_of(MESHES / "hex20.inp"), groups_of(MESHES / "slab-hex8.msh")
    for name in ("brick", "insulation", "inside", "outside", "interface", "skin"):
        for fact in ("count", "lowest", "highest"):
            assert groups[name][fact] == pytest.approx(expected[name][fact])


@pytest.mark.parametrize(
    ("kind", "nodes", "sides"),
    [
        ("DC2D3", "124", "12 24 41"),
        ("DC2D4", "1234", "12 23 34 41"),
        ("DC3D4", "1245", "124 152 254 451"),
        ("DC3D6", "124568", "124 568 1265 2486 4158"),
        ("C3D8RT", "12345678", "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_abaqus_numbers_the_sides_as_its_manual(tmp_path, kind, nodes, sides):
    (tmp_path / "nodes.inp").write_text(
        "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
    )
    text = f"*NODE\n*INCLUDE, INPUT=nodes.inp\n*ELEMENT, TYPE={kind}\n1, {', '.join(nodes)}\n"
    text += "".join(f"*SURFACE, NAME=s{k}\n1, S{k}\n" for k in range(1, len(sides.split()) + 1))
    (tmp_path / "a.inp").write_text(text)
    data = read_mesh(tmp_path / "a.inp")
    dim = data.shape.dim
    for k, side in enumerate(sides.split(), 1):
        found = data.points[np.unique(data.members[dim - 1, f"s{k}"])]
        assert set(map(tuple, found)) == {CUBE[int(node) - 1][:dim] for node in side}


def test_abaqus_instances_of_one_part(tmp_path):
    second = "*Instance, name=Other, part=Wall\n0, 0, 1\n*End Instance\n*End Assembly"
    (tmp_path / "a.inp").write_text(CAE.replace("*End Assembly", second))
    groups = groups_of(tmp_path / "a.inp")
    assert groups["Other.brick"]["lowest"] == pytest.approx([-0.1, 1, 1])
    assert groups["brick"]["count"] == 2 * groups["Wall-1.brick"]["count"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DC3D6", "DCAX6", "mixes axisymmetric"),
        ("DC3D6", "COH3D6", r"unsupported type \(COH3D6\)"),
        ("DC3D6", "DC3D4", "too few or too many nodes"),
        ("7, 11,", "7, 99,", "node that is not listed"),
        ("7, 11,", "7, 1.5,", "'1.5' for a whole number"),
        ("5.D-2", "five", "has the line"),
        ("BRICK,", "stone,", "'stone' is used, but not defined"),
        ("Wall-1.9, S2", "Wall-1.9, S6", "prisms have no side S6"),
        ("11, 22, 12, 14, 23, 13", "11, 12, 13, 21, 22, 23", "quadrilateral face meets triangles"),
        ("5.D-2", "<depth>", "uses the parameter <depth>"),
        ("*Step", "*Ngen\n1, 4\n*Step", r"\*NGEN"),
        ("*Step", "*Include, input=a.inp\n*Step", "include itself"),
        ("*Step", "*Include, input=b.inp\n*Step", "b.inp, which is missing"),
        (CAE, "", r"no \*ELEMENT"),
    ],
    ids=lambda value: value[:16],
)
def test_abaqus_files_that_cannot_be_used(tmp_path, old, new, message):
    (tmp_path / "a.inp").write_text(CAE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.inp")


def test_med_of_second_order():
    assert_fills_the_wall(read_mesh(MESHES / "tet10.med"))


def test_med_with_nodes_on_faces():
    assert_straight_cells(read_mesh(MESHES / "hex27.med"))
    assert groups_of(MESHES / "hex27.med")["brick"]["count"] == 4


def test_med_with_two_meshes(tmp_path):
    path = tmp_path / "two.med"
    path.write_bytes((MESHES / "tet10.med").read_bytes())
    with h5py.File(path, "r+") as file, h5py.File(MESHES / "mixed-order1.med") as other:
        for group in ("ENS_MAA", "FAS"):
            other.copy(f"{group}/mixed", file[group])
    with pytest.raises(InputError, match=r"meshes mixed, slab; choose one with name ="):
        read_mesh(path)
    with pytest.raises(InputError, match="did you mean 'slab'"):
        read_mesh(path, name="slap")
    facts = json.loads(describe_mesh(path, True))
    assert [(f["name"], f["order"]) for f in (facts, *facts["other_meshes"])] == [
        ("mixed", 1),
        ("slab", 2),
    ]
    assert 'with name = "slab"' in describe_mesh(path, False)
    text = SLAB.replace('"wall.msh"', '"two.med"\nname = "slab"')
    outputs = load(tmp_path, text).solve(WINTER).outputs
    assert outputs["surface"] == pytest.approx(wall_outputs(**WINTER)["surface"])


def test_med_with_groups_of_nodes_and_accents(tmp_path):
    source = meshio.gmsh.read(MESHES / "wall.msh")
    tags = {"point_tags": (source.points[:, 0] == 0).astype(int)}
    mesh = meshio.Mesh(source.points, [("triangle", source.get_cells_type("triangle"))], tags)
    mesh.point_tags = {1: ["name"]}
    mesh.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        (family,) = file["FAS/mesh/NOEUD"].values()
        family["GRO/NOM"][0] = np.frombuffer("intérieur".encode().ljust(80), np.int8)
    found, expected = groups_of(tmp_path / "a.med"), groups_of(MESHES / "wall.msh")
    for fact in ("count", "lowest", "highest"):
        assert found["intérieur"][fact] == expected["inside"][fact]


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("name", ["mixed-order1.msh", "slab-tet10.msh"])
def test_conversions_keep_the_numbers_of_groups(tmp_path, name, suffix):
    source = meshio.gmsh.read(MESHES / name)
    path = tmp_path / f"a.{suffix}"
    meshio.Mesh(source.points, source.cells, cell_data=source.cell_data).write(path)
    assert_fills_the_wall(read_mesh(path)._replace(names=NAMES))


@pytest.mark.parametrize("name", sorted(path.name for path in (MESHES / "gmsh").iterdir()))
def test_nastran_medit_and_legacy_vtk_from_gmsh(name):
    data = read_mesh(MESHES / "gmsh" / name)._replace(names=NAMES)
    assert_fills_the_wall(data, rounding=1e-6 if name.endswith("bdf") else 1e-12)


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "bdf"])
def test_medit_and_nastran_from_meshio(tmp_path, suffix):
    source = meshio.gmsh.read(MESHES / "mixed-order1.msh")
    key = "nastran:ref" if suffix == "bdf" else "medit:ref"
    mesh = meshio.Mesh(source.points, source.cells, None, {key: source.cell_data["gmsh:physical"]})
    mesh.points = mesh.points.round(8)
    mesh.write(tmp_path / f"a.{suffix}")
    assert_fills_the_wall(read_mesh(tmp_path / f"a.{suffix}")._replace(names=NAMES))


def test_medit_with_keywords_that_are_not_needed(tmp_path):
    (tmp_path / "a.mesh").write_text(
        'MeshVersionFormatted 1\nDimension 2\n# Triangles follow\nIdentifier\n"square"\n'
        "Vertices 4\n0 0 1\n0.1 0 1\n0.1 1 1\n0 1 1\nRequiredEdges\n1\n1\nEdges\n1\n4 1 7\n"
        "Quadrilaterals\n0\nTriangles\n2\n1 2 3 5\n1 3 4 6\nEnd\n"
    )
    groups = groups_of(tmp_path / "a.mesh")
    assert (groups[5]["highest"], groups[6]["count"], groups[7]["highest"]) == ([0.1, 1], 1, [0, 1])


def test_nodes_of_second_order_in_a_wrong_order(tmp_path):
    corners = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0)])
    points = np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2])
    with pytest.warns(UserWarning, match="far from the middle of its edge"):
        read_mesh(write_msh(tmp_path / "a.msh", [(9, 1, 1, 2, 3, 5, 6, 4)], points))


def test_vtu_that_would_be_misread(tmp_path):
    path = tmp_path / "a.vtu"
    tags = {"a": [np.array([1])], "b": [np.array([2])]}
    meshio.Mesh(CUBE, [("hexahedron", [range(8)])], cell_data=tags).write(path, binary=False)
    with pytest.raises(InputError, match=r"several sets of tags \(a, b\)"):
        read_mesh(path)
    assert list(read_mesh(path, attribute="b").members) == [(3, 2)]
    assert 'with attribute = "b"' in describe_mesh(path, False)
    path.write_text(path.read_text().replace("\n12\n", "\n42\n"))
    with pytest.raises(InputError, match="polyhedra"):
        read_mesh(path, attribute="a")


@pytest.mark.parametrize(
    "name",
    [
        *("cae.inp", "mixed-order1.med", "slab-parts.msh", "slab-parts-v2-binary.msh", "a.vtu"),
        *(
            "gmsh/small.bdf",
            "gmsh/tet10.mesh",
            "gmsh/text.vtk",
            "small/lz4.vtu",
            "small/series.xdmf",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_damage_is_refused_or_harmless(tmp_path, name):
    rng, path = np.random.default_rng(2), tmp_path / Path(name).name
    if name == "a.vtu":
        meshio.Mesh(CUBE, [("hexahedron", [range(8)])]).write(path)
    content, refused = (path if name == "a.vtu" else MESHES / name).read_bytes(), 0
    for position in rng.integers(len(content), size=40):
        patch = rng.choice([b"", b"-", b"\xff\xff", b" 7 ", b"99999999999"])
        path.write_bytes(content[:position] + patch + content[position + 1 :])
        try:
            describe_mesh(path, True)
        except InputError:
            refused += 1
    assert refused > 10


def test_a_mesh_is_described_without_fenics():
    assert all(map(is_mesh, ["a.MSH", "a.xdmf", "a.inp", "a.med", "a.vtu"]))
    assert not is_mesh("model.npz")
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['dolfinx', 'mpi4py', 'petsc4py', 'ufl', 'basix']))\n"
        "from thermalblock_rb.cli.mesh_info import describe_mesh\n"
        "print(describe_mesh(sys.argv[1], False))"
    )
    command = [sys.executable, "-c", script, MESHES / "slab-hex8.msh"]
    done = subprocess.run(command, capture_output=True, text=True)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "cells 8 (hexahedron, first order)" in lines, done.stderr
    assert "insulation (2) 4 cells (0.2, 0, 0) to (0.3, 0.1, 0.05)" in lines
    assert "interface (1) 2 facets (0.2, 0, 0) to (0.2, 0.1, 0.05), 2 inside the body" in lines
    assert "boundary 28 facets (0, 0, 0) to (0.3, 0.1, 0.05), built in" in lines
