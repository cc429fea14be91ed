"""The mesh readers, against the geometry that was drawn and against other programs' writers."""

from mpi4py import MPI

import basix
import basix.ufl
import meshio
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx import mesh as dmesh

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey

from samples.meshes import MESHES, assert_straight_cells, write_msh

WALLS = sorted(path.name for path in MESHES.glob("*.msh") if path.name[:4] in ("wall", "slab"))


def assert_wall(data):
    dim = data.shape.dim
    assert data.points.shape[1] == dim
    assert np.array_equal(np.unique(data.cells), np.arange(len(data.points)))
    assert_straight_cells(data)
    x = data.points[data.cells, 0].mean(axis=1)
    assert sorted(data.members[dim, 1]) == list(np.flatnonzero(x < 0.2))
    assert sorted(data.members[dim, 2]) == list(np.flatnonzero(x > 0.2))
    for number, position in ((3, 0.0), (4, 0.3)):
        np.testing.assert_allclose(
            data.points[data.members[dim - 1, number], 0], position, atol=1e-15
        )
    outline, _ = survey(data)
    assert len(outline.bodies) == 1
    assert not any(group.strays for group in outline.groups)


@pytest.mark.parametrize("name", WALLS)
def test_gmsh_files(name):
    data = read_mesh(MESHES / name)
    assert_wall(data)
    assert data.names[data.shape.dim, 1] == "brick"
    assert data.names[data.shape.dim - 1, 4] == "outside"


@pytest.mark.parametrize(
    ("name", "cells"), [("tet4", 48), ("tet10", 48), ("hex8", 8), ("hex27", 8)]
)
def test_a_cell_in_two_groups_is_one_cell(name, cells):
    data = read_mesh(MESHES / f"slab-{name}.msh")
    assert len(data.cells) == cells
    assert sorted(data.members[3, 5]) == list(range(cells))
    assert (data.names[3, 1], data.names[2, 1]) == ("brick", "interface")


def test_a_node_in_no_cell_is_dropped():
    data = read_mesh(MESHES / "pipe-quad9.msh")
    assert np.linalg.norm(data.points, axis=1).min() == pytest.approx(10)


def test_node_numbers_may_be_sparse_and_the_plane_raised(tmp_path):
    path = write_msh(tmp_path / "a.msh", [(2, 7, 3, 1, 2)], [(0, 0, 5), (1, 0, 5), (0, 1, 5)])
    big = str(10**12)
    path.write_text(
        path.read_text().replace("\n1 0 0", f"\n{big} 0 0").replace("3 1 2", f"3 {big} 2")
    )
    data = read_mesh(path)
    assert data.points[data.cells].tolist() == [[[0, 1], [0, 0], [1, 0]]]


@pytest.mark.parametrize("name", ["wall.msh", "wall-v2.msh"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_meshes_from_windows(tmp_path, name, encoding):
    text = (MESHES / name).read_text().replace("brick", "Ziegel grün")
    (tmp_path / "WALL.MSH").write_text(text, encoding=encoding, newline="\r\n")
    data = read_mesh(tmp_path / "WALL.MSH")
    assert_wall(data)
    assert data.names[2, 1] == "Ziegel grün"


def test_binary_2_2_as_meshio_writes_it(tmp_path):
    meshio.write(
        tmp_path / "a.msh", meshio.gmsh.read(MESHES / "wall-v2.msh"), "gmsh22", binary=True
    )
    assert_wall(read_mesh(tmp_path / "a.msh"))


def test_arrays_survive_storage():
    data = read_mesh(MESHES / "slab-hex27.msh")
    np.testing.assert_equal(tuple(unpack(pack(data))), tuple(data))


@pytest.mark.parametrize("storage", ["HDF", "XML"])
@pytest.mark.parametrize(
    "name", ["wall-v2.msh", "wall-order2.msh", "slab-tet10.msh", "slab-hex8.msh"]
)
def test_xdmf_from_meshio_with_a_facet_file(tmp_path, name, storage):
    source = meshio.gmsh.read(MESHES / name)
    dim = max(block.dim for block in source.cells)
    for file, wanted in (("cells", dim), ("facets", dim - 1)):
        kind = next(block.type for block in source.cells if block.dim == wanted)
        points, cells = source.points, source.get_cells_type(kind)
        if file == "facets":  # with nodes of its own
            used, cells = np.unique(cells, return_inverse=True)
            points = points[used]
        tags = {"name_to_read": [source.get_cell_data("gmsh:physical", kind)]}
        part = meshio.Mesh(points, [(kind, cells)], cell_data=tags)
        part.write(tmp_path / f"{file}.xdmf", data_format=storage)
    assert_wall(read_mesh(tmp_path / "cells.xdmf", tmp_path / "facets.xdmf"))


def test_xdmf_from_meshio_in_one_piece(tmp_path):
    source = meshio.gmsh.read(MESHES / "wall-v2.msh")
    source.write(tmp_path / "wall.xdmf")
    assert_wall(read_mesh(tmp_path / "wall.xdmf"))

    source.cell_data["region"] = source.cell_data.pop("gmsh:physical")
    source.write(tmp_path / "wall.xdmf")
    assert_wall(read_mesh(tmp_path / "wall.xdmf", attribute="region"))
    with pytest.raises(InputError, match=r"several sets of tags.*attribute ="):
        read_mesh(tmp_path / "wall.xdmf")
    (tmp_path / "wall.h5").write_bytes(b"")
    with pytest.raises(InputError, match=r"damaged.*wall.h5"):
        read_mesh(tmp_path / "wall.xdmf")
    (tmp_path / "wall.h5").unlink()
    with pytest.raises(InputError, match=r"wall.h5, which is missing"):
        read_mesh(tmp_path / "wall.xdmf")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_from_dolfinx(tmp_path, cell, order):
    kind = dmesh.CellType[cell]
    dim = dmesh.cell_dim(kind)
    create = dmesh.create_rectangle if dim == 2 else dmesh.create_box
    mesh = create(MPI.COMM_SELF, [[0.0] * dim, [0.3] * dim], [3, 2, 1][:dim], kind)
    if order == 2:
        element = basix.ufl.element("P", cell, 2, shape=(dim,))
        space = fem.functionspace(mesh, ("P", 2))
        points = space.tabulate_dof_coordinates()[:, :dim]
        mesh = dmesh.create_mesh(MPI.COMM_SELF, space.dofmap.list, x=points, e=element)
    mesh.topology.create_connectivity(dim - 1, dim)
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    facets = dmesh.locate_entities(mesh, dim - 1, lambda x: np.isclose(abs(x[0] - 0.15), 0.15))
    with io.XDMFFile(mesh.comm, tmp_path / "wall.xdmf", "w") as file:
        file.write_mesh(mesh)
        for entities, entity_dim, first in ((cells, dim, 1), (facets, dim - 1, 3)):
            right = dmesh.compute_midpoints(mesh, entity_dim, entities)[:, 0] > 0.2
            tags = dmesh.meshtags(mesh, entity_dim, entities, (first + right).astype(np.int32))
            tags.name = f"tags{entity_dim}"
            file.write_meshtags(tags, mesh.geometry)
    assert_wall(read_mesh(tmp_path / "wall.xdmf"))


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        (
            [(3, 1, 1, 2, 3, 4), (9, 1, 2, 5, 3, 1, 1, 1)],
            "quadrilaterals of 4 nodes and triangles of 6.*all of it with first order",
        ),
        ([(6, 1, 1, 2, 3, 4, 5, 6)], "prisms"),
        ([(3, 1, 1, 2, 4, 3), (2, 1, 2, 5, 3)], "quadrilaterals that are folded"),
        ([(21, 1, *[1] * 10)], "first or second order"),
        ([(1, 1, 1, 2)], "no 2D or 3D cells.*Physical Surface"),
        ([(2, 1, 2, 5, 6)], "plane.*Physical Volume"),
        ([(2, 1, 1, 2, 5)], r"flat or folded cells \(1 in all\), one at \(1, 0\)"),
        ([(3, 1, 1, 2, 4, 3)], "flat or folded"),
        ([(2, 1, 1, 2, 9)], "damaged.*not listed"),
        ([(2, 1, 1, 2, 3), (2, 1, 2, 3, 4), (2, 1, 2, 3, 5)], r"overlap at \(1, 0.5\)"),
    ],
)
def test_meshes_that_cannot_be_used(tmp_path, elements, message):
    with pytest.raises(InputError, match=message):
        survey(read_mesh(write_msh(tmp_path / "bad.msh", elements)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", "", "not a Gmsh mesh"),
        ("a.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "format 4; save it as 4.1"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "mesh the geometry"),
        ("a.geo", "Point(1) = {0, 0, 0};", "mesh it first"),
        ("a.stl", "solid", r"STL.*mesh the volume.*Gmsh \(\.msh\), XDMF \(\.xdmf\)"),
        ("a.xdmf", "<Xdmf>", "not XML"),
        ("a.xdmf", "<Xdmf/>", "no <Grid>"),
    ],
)
def test_files_that_are_no_mesh(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["slab-tet4.msh", "slab-tet10.msh", "slab-hex8.msh", "slab-hex27.msh"]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_damage_is_refused_or_harmless(tmp_path, name):
    rng, content, path = np.random.default_rng(1), (MESHES / name).read_bytes(), tmp_path / name
    for end in rng.integers(len(content) - 2, size=30):
        path.write_bytes(content[:end])
        with pytest.raises(InputError, match=name):
            read_mesh(path)
    refused = 0
    for position in rng.integers(len(content), size=120):
        patch = rng.choice([b"", b"9", b"-", b"\xff", b"\x7f", b" 7 ", b"99999999999"])
        path.write_bytes(content[:position] + patch + content[position + 1 :])
        try:
            data = read_mesh(path)
            survey(data)
        except InputError:
            refused += 1
        else:
            assert np.isfinite(data.points[data.cells]).all()
    assert refused > 60
