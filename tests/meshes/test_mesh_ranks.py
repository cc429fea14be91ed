"""Meshes read in slabs, against the same files read by one process."""

import io
import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import mesh as dmesh
from dolfinx.io import VTKFile

import thermalblock_rb as rb
from thermalblock_rb.fem.storage.fields import stored_recipe
from thermalblock_rb.meshes.bisection import ranks_by_planes
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.shapes import CELLS
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.parallel.collective import own_share, together
from thermalblock_rb.parallel.communicator import SERIAL
from thermalblock_rb.parallel.routing import gather_rows
from thermalblock_rb.thermal.case.problem import load_case, restore_case

from launch import mpirun, succeeded
from samples.cases import ON_BOX, REGIONS, WALL, WINTER, load, wall_outputs
from samples.meshes import MESHES, check_contacts

CONVERTED = ("wall-v2", "slab-tet10", "slab-hex8", "mixed-order1")


def write_files(folder):
    for name in CONVERTED:
        source = meshio.gmsh.read(MESHES / f"{name}.msh")
        mesh = meshio.Mesh(source.points, source.cells, cell_data=source.cell_data)
        mesh.write(folder / f"{name}.xdmf")
    source, rng = meshio.gmsh.read(MESHES / "wall-v2.msh"), np.random.default_rng(0)
    source.write(folder / "inline.xdmf", data_format="XML")
    for kind in ("triangle", "line"):  # each with the nodes in an order of its own, and some unused
        order = rng.permutation(2 * len(source.points))
        points = np.vstack([source.points, source.points + 5])[order]
        cells, tags = source.get_cells_type(kind), source.get_cell_data("gmsh:physical", kind)
        rows = rng.permutation(len(cells))
        part = meshio.Mesh(
            points, [(kind, np.argsort(order)[cells[rows]])], None, {"t": [tags[rows]]}
        )
        part.write(folder / f"{kind}.xdmf")
    cells = source.get_cells_type("triangle")
    for name, more in {
        "apart": cells + len(source.points),
        "flat": [[0, 1, 1]],
        "lost": [[0, 1, 10**6]],
        "overlap": [[*cells[9, :2], len(source.points) + k] for k in (2, 3)],
    }.items():
        points = np.vstack([source.points, source.points + np.array([0.3, 0, 0])])
        meshio.Mesh(points, [("triangle", np.vstack([cells, more]))]).write(folder / f"{name}.xdmf")


@pytest.mark.slow
def test_three_ranks_read_what_one_reads(tmp_path):
    write_files(tmp_path)
    text = WALL.replace('"wall.msh"', '"triangle.xdmf"') + REGIONS.replace("00", "e-1")
    rb.reduce(load(tmp_path, text), tol=1e-10).save(tmp_path / "one.npz")
    (tmp_path / "box.toml").write_text(ON_BOX)
    for outputs in json.loads(succeeded(mpirun(3, __file__, tmp_path, timeout=120))):
        assert outputs == pytest.approx(wall_outputs(**WINTER))
    model = rb.load(tmp_path / "three.npz")
    recipe = stored_recipe(MPI.COMM_SELF, model, tmp_path / "three.npz")
    assert rb.verify(model, restore_case(recipe, MPI.COMM_SELF), samples=2).ok


@pytest.mark.slow
def test_seven_ranks_read_what_one_reads():
    succeeded(mpirun(7, __file__))


WITHOUT_MPI = """
import sys
from pathlib import Path
sys.modules["mpi4py"] = None  # so importing it fails
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
outline, _ = survey(unpack(pack(read_mesh(Path(sys.argv[1])))))
print(len(outline.bodies), len(outline.contacts), "h5py" in sys.modules)
"""


def test_one_process_needs_no_mpi():
    process = mpirun(None, "-c", WITHOUT_MPI, MESHES / "die-on-plate.msh")
    assert succeeded(process).split() == ["2", "1", "False"]


def test_the_mesh_of_an_earlier_model_is_restored(tmp_path):
    problem, data = load(tmp_path, WALL, "wall.msh"), read_mesh(MESHES / "wall.msh")
    groups = [[*key, name] for key, name in sorted(data.names.items())]
    stream, header = io.BytesIO(), json.dumps({"shape": "triangle", "groups": groups})
    np.savez(stream, np.array(header), data.points, data.cells, *data.members.values())
    restored = restore_case(problem.recipe._replace(attachment=stream.getvalue()), MPI.COMM_SELF)
    assert restored.solve(WINTER).outputs == pytest.approx(wall_outputs(**WINTER))


def summary(data, comm):
    """All that does not depend on how the mesh is split."""
    outline, tags = survey(data, comm=comm)
    arrays = data.points, data.cells, tags.of_cells, tags.facets, tags.of_facets
    points, cells, of_cells, facets, of_facets = (
        np.concatenate(comm.allgather(array)).tolist() for array in arrays
    )
    pieces = (outline.cell_pieces, outline.facet_pieces)
    return (
        (points, cells, of_cells, sorted(zip(facets, of_facets, strict=True))),
        [{tag: (piece.size, piece.interior) for tag, piece in own.items()} for own in pieces],
        outline._replace(cell_pieces=None, facet_pieces=None),
    )


def refusal(path, comm):
    with pytest.raises(rb.InputError) as caught:
        survey(read_mesh(path, comm=comm), comm=comm)
    return str(caught.value).partition(" at (")[0]


def slabs_of_a_brick(counts, comm):
    """In random order, and with the place of each of this rank's cells."""
    nodes = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    places = np.random.default_rng(0).permutation(np.indices(counts).reshape(3, -1).T)
    places = places[slice(*own_share(comm, len(places)))]
    cells = np.column_stack([nodes[*(places + step[::-1]).T] for step in np.ndindex(2, 2, 2)])
    points = np.indices(nodes.shape).reshape(3, -1).T[slice(*own_share(comm, nodes.size))] * [
        1,
        9,
        99.0,
    ]
    return MeshData(CELLS["hexahedron"], points, cells, {}, {}), places


def check_planes(comm):
    for counts in ((2, 300, 3), (3, 3, 6000)):  # the second is sampled
        data, places = slabs_of_a_brick(counts, comm)
        ranks, along = ranks_by_planes(data, comm), places[:, np.argmax(counts)] / max(counts)
        assert np.all(abs(along - (ranks + 0.5) / 3) < 0.175)
    for counts in ((30, 30, 30), (4, 1, 1), (1, 1, 1)):  # bulky, or not to be shared evenly
        assert ranks_by_planes(slabs_of_a_brick(counts, comm)[0], comm) is None


def check_pieces_of_dolfinx(folder, comm):
    """Each rank writes a piece, with ghost cells."""
    mesh = dmesh.create_unit_cube(comm, 3, 3, 3, ghost_mode=dmesh.GhostMode.shared_facet)
    with VTKFile(comm, folder / "cube.pvd", "w") as file:
        file.write_mesh(mesh)
    comm.barrier()
    data = unpack(pack(read_mesh(folder / "cube.pvd", comm=comm), comm), comm)
    (points, cells, _, facets), _, outline = summary(data, comm)
    assert (len(points), len(cells), len(facets), len(outline.bodies)) == (64, 162, 108, 1)
    if comm.rank == 0:
        with pytest.warns(UserWarning, match="piece"):
            read_mesh(folder / "cube_p1_000000.vtu")


def run_on_every_rank(folder, comm):
    warnings.simplefilter("ignore")
    check_planes(comm)
    check_contacts(comm)
    check_pieces_of_dolfinx(folder, comm)
    for names in (*zip((*CONVERTED, "inline", "apart"), strict=True), ("triangle", "line")):
        files = [folder / f"{name}.xdmf" for name in names]
        data, whole = read_mesh(*files, comm=comm), read_mesh(*files)
        assert summary(data, comm) == summary(whole, SERIAL), names
        assert summary(unpack(pack(data, comm), comm), comm) == summary(whole, SERIAL), names
    assert len(data.cells) <= len(whole.cells) / 3 + 1
    for name in ("flat", "lost", "overlap"):
        assert refusal(folder / f"{name}.xdmf", comm) == refusal(folder / f"{name}.xdmf", SERIAL)

    model = rb.load(folder / "one.npz")
    restored = restore_case(stored_recipe(comm, model, folder / "one.npz"), comm)
    assert rb.verify(model, restored, samples=2).ok
    wall, box = (load_case(folder / name, comm) for name in ("case.toml", "box.toml"))
    rb.reduce(wall, tol=1e-10).save(folder / "three.npz")
    outputs = [problem.solve(WINTER).outputs for problem in (wall, box)]
    if comm.rank == 0:
        print(json.dumps(outputs))


def check_failure_of_one_rank(comm):
    def fail_on_the_last(failure, **options):
        with together(comm, **options):
            if comm.rank == comm.size - 1:
                raise failure

    with pytest.raises(rb.InputError, match=r"^refused$"):
        fail_on_the_last(rb.InputError("refused"))
    with pytest.raises(rb.Error, match=rf"^rank {comm.size - 1} failed: ValueError: damaged$"):
        fail_on_the_last(ValueError("damaged"))
    with pytest.raises(ValueError, match=r"^damaged$"):
        fail_on_the_last(ValueError("damaged"), as_is=Exception)


def run_on_many_ranks(comm):
    """Slabs are then so small that the ranks take different branches."""
    check_failure_of_one_rank(comm)
    mixed = np.full(2, comm.rank, np.int32 if comm.rank % 2 else np.int64)
    assert comm.bcast(gather_rows(comm, mixed).tolist()) == sorted(2 * [*range(comm.size)])
    for name in ("slab-hex8", "slab-tet10", "wall"):
        whole = read_mesh(MESHES / f"{name}.msh")
        data = unpack(b"" if comm.rank else pack(whole), comm)
        assert summary(data, comm) == summary(whole, SERIAL), name


if __name__ == "__main__" and sys.argv[1:]:
    run_on_every_rank(Path(sys.argv[1]), MPI.COMM_WORLD)
elif __name__ == "__main__":
    run_on_many_ranks(MPI.COMM_WORLD)
