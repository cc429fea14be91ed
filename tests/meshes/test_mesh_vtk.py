"""Files that VTK and DOLFINx write, XDMF in its other layouts, and Exodus as VTK reads it."""

from mpi4py import MPI

import basix.ufl
import meshio
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx import mesh as dmesh
from scipy.io import netcdf_file
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkExtractCells
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOExodus import vtkExodusIIReader, vtkExodusIIWriter
from vtkmodules.vtkIOIOSS import vtkIOSSWriter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.survey import survey

from samples.meshes import MESHES, NAMES, assert_fills_the_wall, assert_straight_cells, groups_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:the mesh's .* were split")


def write(writer, grid, path, **options):
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    for name, value in options.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write() in (1, None)
    return path


def assert_wall(path):
    assert_fills_the_wall(read_mesh(path)._replace(names=NAMES))


def part_of(grid, cells):
    extract = vtkExtractCells()
    extract.SetInputData(grid)
    for cell in cells:
        extract.AddCellRange(cell, cell)
    extract.Update()
    return extract.GetOutput()


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    """Every kind of solid, with arrays of every kind beside the tags."""
    source, path = meshio.gmsh.read(MESHES / "mixed-order1.msh"), tmp_path_factory.mktemp("vtk")
    tags = {"the group": source.cell_data["gmsh:physical"]}
    meshio.Mesh(source.points, source.cells, None, tags).write(path / "a.vtu")
    reader = xml.vtkXMLUnstructuredGridReader(file_name=str(path / "a.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    grid.GetPoints().GetData().GetRange(-1)  # which is then saved with the array
    for data, count in ((grid.field_data, 1), (grid.cell_data, grid.GetNumberOfCells())):
        words, bits = core.vtkStringArray(name="label"), core.vtkBitArray(name="flag")
        for k in range(count):
            words.InsertNextValue("Wärme <1> " * (9 * (k % 3)))
            bits.InsertNextValue(k % 2)
        for name, values in {"2 ends": np.ones((count, 2)), "t": np.full(count, np.nan)}.items():
            numbers = numpy_to_vtk(values, deep=True)
            numbers.SetName(name)
            numbers.SetComponentName(0, "first")
            data.AddArray(numbers)
        data.AddArray(words)
        data.AddArray(bits)
    grid.point_data.SetVectors(numpy_to_vtk(source.points, deep=True))
    grid.point_data.GetVectors().SetName("v")
    return grid


@pytest.mark.parametrize("compressor", [0, 1, 2, 3], ids=["plain", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize(("mode", "encoded"), [(0, True), (1, True), (2, True), (2, False)])
def test_vtu_in_every_encoding(tmp_path, wall, compressor, mode, encoded):
    for header, order in ((32, 1), (64, 0)):
        options = {"DataMode": mode, "EncodeAppendedData": encoded, "CompressorType": compressor}
        options |= {"HeaderType": header, "ByteOrder": order, "BlockSize": 256}
        assert_wall(write(xml.vtkXMLUnstructuredGridWriter(), wall, tmp_path / "a.vtu", **options))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("kind", [1, 2], ids=["text", "binary"])
def test_legacy_vtk(tmp_path, wall, version, kind):
    writer = vtkUnstructuredGridWriter()
    assert_wall(write(writer, wall, tmp_path / "a.vtk", FileVersion=version, FileType=kind))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_legacy_vtk_saved_by_an_editor(tmp_path, encoding, newline):
    text = (MESHES / "gmsh" / "text.vtk").read_text()
    (tmp_path / "a.vtk").write_text(text, encoding=encoding, newline=newline)
    assert_wall(tmp_path / "a.vtk")


def test_pieces_in_one_file_or_in_several(tmp_path, wall):
    count, texts = wall.GetNumberOfCells(), []
    for k in range(3):
        piece = part_of(wall, range(k, count, 3))
        write(xml.vtkXMLUnstructuredGridWriter(), piece, tmp_path / f"{k}.vtu", DataMode=1)
        texts.append((tmp_path / f"{k}.vtu").read_text())
    others = "".join(text[text.index("<Piece") : text.index("</Piece>") + 8] for text in texts[1:])
    (tmp_path / "a.vtu").write_text(texts[0].replace("</Piece>", f"</Piece>{others}"))
    assert_wall(tmp_path / "a.vtu")

    sources = "".join(f'<Piece Source="{k}.vtu"/>' for k in range(3))
    listing = (
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{}</PUnstructuredGrid></VTKFile>'
    )
    (tmp_path / "a.pvtu").write_text(listing.format(sources))
    assert_wall(tmp_path / "a.pvtu")
    with pytest.warns(UserWarning, match="1.vtu is one of the 3 pieces of a.pvtu"):
        read_mesh(tmp_path / "1.vtu")
    for source, message in (("b.vtu", "b.vtu, which is missing"), ("a.pvtu", "holds a PUnstr")):
        (tmp_path / "a.pvtu").write_text(listing.format(f'<Piece Source="{source}"/>'))
        with pytest.raises(InputError, match=message):
            read_mesh(tmp_path / "a.pvtu")


def cube_of(kind, order=2):
    source = vtkCellTypeSource(cell_type=kind, cell_order=order, output_precision=1)
    source.SetBlocksDimensions(2, 1, 1)
    source.Update()
    return source.GetOutput()


@pytest.mark.parametrize(
    ("kind", "version"),
    [*((kind, None) for kind in (22, 23, 24, 25, 26, 27, 29, 69, 70, 71, 72, 73)), (72, 42)],
)
def test_cells_of_second_order(tmp_path, kind, version):
    """Version 4.2 has the nodes of a Lagrange hexahedron in the order of VTK 8."""
    if version:
        writer = vtkUnstructuredGridWriter(file_version=version)
        text = write(writer, cube_of(kind), tmp_path / "a.vtk").read_text().split("\n")
        for k in (k for k, line in enumerate(text) if line.startswith("27 ")):
            words = text[k].split()
            text[k] = " ".join([*words[:19], words[20], words[19], *words[21:]])
        (path := tmp_path / "a.vtk").write_text("\n".join(text))
    else:
        path = write(xml.vtkXMLUnstructuredGridWriter(), cube_of(kind), tmp_path / "a.vtu")
    data = read_mesh(path)
    assert_straight_cells(data, 1e-6)
    assert (survey(data)[0].order, data.points.max()) == (2, 2)


def test_voxels_and_what_is_no_unstructured_grid(tmp_path):
    image, append = model.vtkImageData(dimensions=(3, 2, 4)), vtkAppendFilter()
    append.AddInputData(image)
    append.Update()
    path = write(xml.vtkXMLUnstructuredGridWriter(), append.GetOutput(), tmp_path / "a.vtu")
    assert_straight_cells(read_mesh(path))
    assert groups_of(path)["boundary"]["count"] == 22
    with pytest.raises(InputError, match=r"cannot use.*holds a ImageData.*Append Datasets"):
        read_mesh(write(xml.vtkXMLImageDataWriter(), image, path))
    with pytest.raises(InputError, match=r"cannot use.*type 71, with 20 nodes"):
        read_mesh(write(xml.vtkXMLUnstructuredGridWriter(), cube_of(71, 3), path))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_vtk_files_of_dolfinx(tmp_path, cell):
    kind = dmesh.CellType[cell]
    dim = dmesh.cell_dim(kind)
    create = dmesh.create_unit_square if dim == 2 else dmesh.create_unit_cube
    mesh = create(MPI.COMM_SELF, *[2] * dim, kind)
    space = fem.functionspace(mesh, ("P", 2))
    points = space.tabulate_dof_coordinates()[:, :dim]
    element = basix.ufl.element("P", cell, 2, shape=(dim,))
    curved = dmesh.create_mesh(MPI.COMM_SELF, space.dofmap.list, x=points, e=element)
    for own, nodes in ((mesh, 3**dim), (curved, 5**dim)):
        with io.VTKFile(own.comm, tmp_path / "a.pvd", "w") as file:
            file.write_mesh(own, 0.0)
            file.write_mesh(own, 1.0)
        for name in ("a.pvd", "a000000.pvtu", "a_p0_000001.vtu"):
            data = read_mesh(tmp_path / name)
            assert_straight_cells(data)
            assert (data.shape.name, len(data.points), data.members) == (cell, nodes, {})


def item(values, kind="Float"):
    shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{text}</DataItem>'


def square(x, tag):
    points = [(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)]
    return (
        f'<Grid><Geometry Type="XY">{item(points)}</Geometry>'
        f'<Topology Type="Quadrilateral" BaseOffset="1">{item([[1, 2, 3, 4]], "Int")}</Topology>'
        f'<Attribute Name="part" Center="Cell">{item([tag], "Int")}</Attribute></Grid>'
    )


def xdmf(folder, text):
    (folder / "a.xdmf").write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
    return folder / "a.xdmf"


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


def test_xdmf_series_of_pieces(tmp_path):
    first = collection("Spatial", square(0, 1), square(1, 2))
    groups = groups_of(xdmf(tmp_path, collection("Temporal", first, square(5, 3))))
    assert (list(groups), groups["boundary"]["count"]) == ([1, 2, "all", "boundary"], 6)
    assert groups[2]["lowest"] == [1, 0]
    beside = groups_of(xdmf(tmp_path, collection("Temporal", square(0, 9)) + square(0, 1)))
    assert list(beside) == [1, "all", "boundary"]
    with pytest.raises(InputError, match="nested 20 deep"):
        read_mesh(xdmf(tmp_path, '<Grid GridType="Tree">' * 99 + square(0, 1) + "</Grid>" * 99))


def test_xdmf_with_references(tmp_path):
    text = square(3, 1).removeprefix("<Grid>").removesuffix("</Grid>")
    text += '<Grid><Topology Reference="/Xdmf/Domain/Topology[1]"/><Geometry Type="XY">'
    text += '<DataItem Reference="XML">/Xdmf/Domain/Geometry/DataItem</DataItem></Geometry></Grid>'
    assert groups_of(xdmf(tmp_path, text))["all"]["highest"] == [4, 1]
    with pytest.raises(InputError, match=r"cannot use.*Topology\[2\] cannot be followed"):
        read_mesh(xdmf(tmp_path, text.replace("[1]", "[2]")))


def test_two_meshtags_with_the_same_numbers_are_not_merged(tmp_path):
    mesh, path = dmesh.create_unit_square(MPI.COMM_SELF, 2, 2), tmp_path / "a.xdmf"
    with io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, cells, tag in (("few", [0], 1), ("many", [1, 2, 3], 1), ("other", [7], 2)):
            tags = dmesh.meshtags(mesh, 2, np.int32(cells), np.full(len(cells), tag, np.int32))
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    with pytest.raises(InputError, match=r"several sets of tags \(few, many\)"):
        read_mesh(path)
    members = read_mesh(path, attribute="many").members
    assert {key: len(cells) for key, cells in members.items()} == {(2, 1): 3, (2, 2): 1}


def write_exodus(path, points, kind, nodes, sides, version=2):
    """One element in block 5, with each side in a side set, and two nodes in a node set."""
    with netcdf_file(path, "w", version=version) as file:
        file.title, file.floating_point_word_size, file.file_size = "a", 8, 1
        file.version = file.api_version = np.float32(5.1)
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": points.shape[1]}
        sizes |= {"num_nodes": len(points), "num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1}
        sizes |= {"num_nod_per_el1": len(nodes), "num_side_sets": len(sides)}
        sizes |= {"num_node_sets": 1, "num_nod_ns1": 2}
        for name, size in (sizes | {f"num_side_ss{k + 1}": 1 for k in range(len(sides))}).items():
            file.createDimension(name, size)

        def add(name, values, *dimensions, kind="i"):
            variable = file.createVariable(name, kind, dimensions)
            variable[:] = values
            return variable

        file.createVariable("time_whole", "d", ("time_step",))
        for axis, values in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", values, "num_nodes", kind="d")
        add("connect1", [nodes], "num_el_in_blk1", "num_nod_per_el1").elem_type = kind
        for short, dimension, numbers, names in (
            ("eb", "num_el_blk", [5], ["Wärme"]),
            ("ss", "num_side_sets", [10 + side for side in sides], [""] * len(sides)),
            ("ns", "num_node_sets", [1], ["rim"]),
        ):
            add(f"{short}_prop1", numbers, dimension)._attributes["name"] = "ID"
            add(f"{short}_status", 1, dimension)
            letters = np.array([name.encode() for name in names], "S33").view("S1").reshape(-1, 33)
            add(f"{short}_names", letters, dimension, "len_name", kind="c")
        for k, side in enumerate(sides, 1):
            add(f"elem_ss{k}", [1], f"num_side_ss{k}")
            add(f"side_ss{k}", [side], f"num_side_ss{k}")
        add("node_ns1", [1, 2], "num_nod_ns1")
    return path


def positions(points):
    return {tuple(point) for point in np.round(points, 6)}


@pytest.mark.parametrize(
    ("kind", "cell", "dim", "sides"),
    [
        ("TRI3", 5, 2, [1, 2, 3]),
        ("TRI3", 5, 3, [3, 4, 5]),
        ("QUAD4", 9, 2, [1, 2, 3, 4]),
        ("SHELL4", 9, 3, [3, 4, 5, 6]),
        ("TETRA", 10, 3, [1, 2, 3, 4]),
        ("PYRAMID5", 14, 3, [1, 2, 3, 4, 5]),
        ("WEDGE6", 13, 3, [1, 2, 3, 4, 5]),
        ("HEX8", 12, 3, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_the_side_sets_of_exodus_against_vtk(tmp_path, kind, cell, dim, sides):
    grid = cube_of(cell)
    points = vtk_to_numpy(grid.GetCell(0).GetPoints().GetData())[:, :dim].copy()
    path = write_exodus(tmp_path / "a.e", points, kind, range(1, len(points) + 1), sides)
    data, reader = read_mesh(path), vtkExodusIIReader(file_name=str(path))
    reader.UpdateInformation()
    for k in range(len(sides)):
        reader.SetObjectStatus(reader.SIDE_SET, k, 1)
    reader.Update()
    dim = data.shape.dim
    assert data.names[dim, 5] == "Wärme"
    for k, side in enumerate(sides):
        expected = vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(k).GetPoints().GetData())
        found = data.points[data.members[dim - 1, 10 + side].ravel()]
        assert positions(found) == positions(expected[:, :dim])


@pytest.mark.parametrize(
    ("writer", "kind"),
    [
        *((vtkIOSSWriter, kind) for kind in (22, 23, 24, 25, 26, 27, 29)),
        *((vtkExodusIIWriter, kind) for kind in (24, 25, 26)),
    ],
)
def test_exodus_of_second_order(tmp_path, writer, kind):
    """IOSS is the format's own library. The other writer keeps VTK's order of the nodes."""
    grid = cube_of(kind)
    if writer is vtkIOSSWriter:
        grid = model.vtkPartitionedDataSetCollection()
        grid.SetPartition(0, 0, cube_of(kind))
    data = read_mesh(write(writer(), grid, tmp_path / "a.exo"))
    assert_straight_cells(data, 1e-6)
    assert (survey(data)[0].order, data.points.max()) == (2, 2)


def test_one_piece_of_a_split_exodus_file_is_named(tmp_path):
    path = write_exodus(tmp_path / "a.e.4.0", np.eye(4)[:, :3], "TETRA4", [1, 2, 3, 4], [1])
    with pytest.warns(UserWarning, match="one of 4 pieces"):
        read_mesh(path)


def test_exodus_in_netcdf_4():
    data = read_mesh(MESHES / "wall-netcdf4.e")
    assert data.names == NAMES
    assert_fills_the_wall(data)


def test_node_sets_and_faces_of_shells_in_exodus(tmp_path):
    points = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
    path = write_exodus(tmp_path / "a.g", points, "SHELL4", [1, 2, 3, 4], [1, 4], version=1)
    with pytest.warns(UserWarning, match="faces of shells in the side sets 11 are left out"):
        groups = groups_of(path)
    assert (groups["rim"]["highest"], groups[14]["lowest"]) == ([1, 0], [1, 0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["a.e", "a.vtk", "a.vtu"])
def test_random_damage_to_binary_files_is_refused_or_harmless(tmp_path, wall, name):
    rng, path, refused = np.random.default_rng(0), tmp_path / name, 0
    if name == "a.e":
        write_exodus(path, np.eye(4)[:, :3], "TETRA4", [1, 2, 3, 4], [1, 2])
    elif name == "a.vtk":
        write(vtkUnstructuredGridWriter(), wall, path, FileType=2)
    else:
        write(xml.vtkXMLUnstructuredGridWriter(), wall, path, EncodeAppendedData=False)
    content = path.read_bytes()
    for position in rng.integers(len(content), size=40):
        patch = rng.choice([b"", b"\x7f", b"\xff", b"99"])
        path.write_bytes(content[:position] + patch + content[position + 1 :])
        try:
            survey(read_mesh(path))
        except InputError:
            refused += 1
    assert refused > 10
