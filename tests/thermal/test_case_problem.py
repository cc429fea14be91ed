"""Cases solved from start to end, against closed forms and plain DOLFINx."""

import json
import math
import shutil
import sys
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.sparse.linalg import spsolve

import thermalblock_rb as rb
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.thermal.case.problem import load_case, restore_case

from launch import ROOT, mpirun
from samples.cases import WALL, WINTER, load, wall_outputs

EXAMPLES = ROOT / "examples"
MESHES = ROOT / "tests" / "data" / "meshes"

# Heat made in the lower left block leaves through every kind of boundary.
BOX = """
mesh = { box = { blocks = [2, 2], cells = [6, 4], size = [300, 200] }, scale = 0.001 }
parameters = { k = [1, 5], t = [-3, 4] }
[materials]
block_0_0 = { conductivity = ["k", 2], source = 1000 }
block_0_1.conductivity = 3
block_1_0.conductivity = 3
block_1_1.conductivity = 3
[boundaries]
left.temperature = "2 * t + 1"
bottom.temperature = 7
right.convection = { coefficient = 30, ambient = "t" }
top.flux = -40
[outputs]
left.heat_flow = "left"
bottom.heat_flow = "bottom"
right.heat_flow = "right"
top.heat_flow = "top"
whole.heat_flow = "boundary"
corner.point = [0, 0]
block.mean = "block_1_0"
"""


def plain_solution(a, L, bcs, space):
    """By DOLFINx and SciPy alone."""
    matrix = fem.assemble_matrix(fem.form(a)).to_scipy().tocsr()
    u = fem.Function(space)
    free = np.ones(len(u.x.array), dtype=bool)
    for bc in bcs:
        bc.set(u.x.array)
        free[bc.dof_indices()[0]] = False
    load = (0 if L is None else fem.assemble_vector(fem.form(L)).array) - matrix @ u.x.array
    u.x.array[free] = spsolve(matrix[free][:, free], load[free])
    return u.x.array, u.x.array @ matrix @ u.x.array


@pytest.mark.parametrize("mesh", sorted(path.name for path in MESHES.glob("wall*.msh")))
def test_the_wall_on_every_file(tmp_path, mesh):
    result = rb.reduce(load(tmp_path, WALL, mesh), tol=1e-10).solve(WINTER)
    expected = {"loss": 1.0948905109, "joint": 17.8102189781, "surface": -9.5620437956}
    assert result.outputs == pytest.approx(expected, abs=1e-9)


def test_a_model_is_verified_without_its_files(tmp_path):
    problem = load(tmp_path, WALL, "wall-overlapping-groups.msh")
    model = rb.reduce(problem, tol=1e-10)
    shutil.rmtree(tmp_path)
    recipe = problem.recipe._replace(description=json.loads(json.dumps(problem.recipe.description)))
    assert recipe.description["kind"] == "case"
    assert str(tmp_path) not in str(recipe.description)
    assert rb.verify(model, restore_case(recipe, MPI.COMM_SELF), samples=5).ok
    for point in np.random.default_rng(0).uniform([0.5, 5, -20], [2, 100, 10], (20, 3)):
        outputs = model.solve(dict(zip(WINTER, point, strict=True))).outputs
        assert outputs == pytest.approx(wall_outputs(*point), abs=1e-9)
    data = unpack(recipe.attachment)
    misfits = [data._replace(cells=cells) for cells in (data.cells + 1, data.cells - 1)]
    misfits.append(data._replace(cells=data.cells[:, :2]))
    misfits.append(data._replace(members={k: rows + 10**6 for k, rows in data.members.items()}))
    for damaged in (recipe.attachment[:-100], b"", *map(pack, misfits)):
        with pytest.raises(rb.ModelFileError, match="damaged"):
            restore_case(recipe._replace(attachment=damaged), MPI.COMM_SELF)


def test_the_wall_from_two_xdmf_files(tmp_path):
    source = meshio.gmsh.read(MESHES / "wall-v2.msh")
    for kind in ("triangle", "line"):
        tags = {"groups": [source.get_cell_data("gmsh:physical", kind)]}
        part = meshio.Mesh(source.points, [(kind, source.get_cells_type(kind))], cell_data=tags)
        part.write(tmp_path / f"{kind}.xdmf")
    text = WALL.replace('"wall.msh"', '"triangle.xdmf"\nfacets = "line.xdmf"')
    for old, number in ((".brick", 1), (".insulation", 2), (".inside", 3), (".outside", 4)):
        text = text.replace(old, f".{number}").replace(f'"{old[1:]}"', str(number))
    assert load(tmp_path, text).solve(WINTER).outputs == pytest.approx(wall_outputs(**WINTER))


def test_nafems_t4():
    model = rb.reduce(load_case(EXAMPLES / "nafems_t4" / "case.toml", MPI.COMM_SELF), tol=1e-6)
    result = model.solve({"k": 52.0, "h": 750.0})
    assert result.outputs["target"] == pytest.approx(18.3, abs=0.1)
    assert result.output_bounds["target"] < 1e-4
    for size in (1, 2, model.size):
        flows = model.truncate(size).solve({"k": 52.0, "h": 750.0}).outputs
        assert flows["heating"] == pytest.approx(-flows["cooling"], rel=1e-11)


@pytest.mark.parametrize("cells", ["tet4", "tet10", "hex8", "hex27"])
def test_the_wall_in_3d(tmp_path, cells):
    text = """
    mesh = { file = "wall.msh", degree = 1 }
    materials = { brick.conductivity = 1, 2.conductivity = 0.04 }
    boundaries = { inside.temperature = 20, outside.temperature = -7 }
    outputs.joint.mean = { boundary = "interface" }
    """
    problem = load(tmp_path, text, f"slab-{cells}.msh")
    u, energy = plain_solution(problem.a, None, problem.bcs, problem.space)
    x = problem.space.tabulate_dof_coordinates()[:, 0]
    assert u == pytest.approx(np.interp(x, [0, 0.2, 0.3], [20, 18, -7]), abs=1e-11)
    assert energy == pytest.approx(27 * 10 * 0.1 * 0.05)
    weights = fem.assemble_vector(compile_form(problem.outputs["joint"], MPI.COMM_SELF)).array
    assert weights @ u == pytest.approx(18)


def test_second_order_cells_follow_a_curved_boundary(tmp_path):
    text = """
    mesh = { file = "wall.msh", scale = 0.001 }
    materials.pipe.conductivity = 2
    boundaries = { inner.temperature = 1, outer.temperature = 0 }
    outputs = { loss.heat_flow = "inner", bulge.point = [19.74, 3.13] }
    """
    outputs = load(tmp_path, text, "pipe-quad9.msh").solve({}).outputs
    assert outputs["loss"] == pytest.approx(math.pi / math.log(2), rel=3e-5)
    assert outputs["bulge"] == pytest.approx(math.log2(20 / math.hypot(19.74, 3.13)), abs=5e-5)
    with pytest.raises(rb.InputError, match=r"line 5.*\(5, 5\) is outside.*to \(20, 20\).*pipe"):
        load(tmp_path, text.replace("19.74, 3.13", "5, 5"))


def test_a_box_matches_plain_dolfinx_and_balances_heat(tmp_path):
    problem = load(tmp_path, BOX)
    space, mesh = problem.space, problem.space.mesh
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    heated = ufl.conditional(ufl.And(x[0] < 0.15, x[1] < 0.1), 1, 0)
    right, top = ufl.conditional(x[0] > 0.2999, 1, 0), ufl.conditional(x[1] > 0.1999, 1, 0)
    a = ((3 + heated) * u.dx(0) * v.dx(0) + (3 - heated) * u.dx(1) * v.dx(1)) * ufl.dx
    a += 30 * right * u * v * ufl.ds
    L = 1000 * heated * v * ufl.dx + (30 * 2 * right - 40 * top) * v * ufl.ds
    points = space.tabulate_dof_coordinates()
    bcs = [
        fem.dirichletbc(value, np.flatnonzero(points[:, axis] < 1e-9).astype(np.int32), space)
        for axis, value in ((0, 5.0), (1, 7.0))
    ]
    model, point = rb.reduce(problem, tol=1e-10), {"k": 4.0, "t": 2.0}
    field = model.reconstruct(model.solve(point)).x.array
    assert field == pytest.approx(plain_solution(a, L, bcs, space)[0], abs=1e-8)

    for size in (1, model.size):
        outputs = model.truncate(size).solve(point).outputs
        sides = sum(outputs[side] for side in ("left", "right", "bottom", "top"))
        assert [sides, outputs["whole"]] == pytest.approx([-1000 * 0.15 * 0.1] * 2, rel=1e-11)
        assert [outputs["top"], outputs["corner"]] == pytest.approx([-40 * 0.3, 7])
    assert rb.verify(model.truncate(2), problem, samples=5).ok


def test_flows_through_parts_of_a_fixed_boundary(tmp_path):
    text = """
    mesh.box = { blocks = [1, 1], cells = 4 }
    materials.all = { conductivity = 1, source = 8 }
    boundaries.boundary.temperature = 0
    outputs = { left.heat_flow = "left", top.heat_flow = "top", whole.heat_flow = "boundary" }
    """
    outputs = load(tmp_path, text).solve({}).outputs
    assert outputs == pytest.approx({"left": -2, "top": -2, "whole": -8})


def test_the_names_of_a_box_in_3d(tmp_path):
    text = """
    mesh.box = { blocks = [2, 1, 3], cells = [2, 2, 3], size = [2, 4, 6] }
    materials.all.conductivity = 1
    boundaries.left.temperature = 0
    outputs.insulated.heat_flow = "top"
    """
    centres = {
        "left": [0, 2, 3],
        "right": [2, 2, 3],
        "front": [1, 0, 3],
        "back": [1, 4, 3],
        "bottom": [1, 2, 0],
        "top": [1, 2, 6],
        "block_1_0_2": [1.5, 2, 5],
    }
    problem = load(tmp_path, text + "".join(f'outputs.{n}.mean = "{n}"\n' for n in centres))
    assert problem.outputs["insulated"].form is None
    for name, centre in centres.items():
        weights = fem.assemble_vector(compile_form(problem.outputs[name], MPI.COMM_SELF)).array
        assert weights @ problem.space.tabulate_dof_coordinates() == pytest.approx(centre)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"wall.msh"', '"wal.msh"', r"line 2, mesh.file: there is no file.*mean 'wall.msh'"),
        ('"wall.msh"', '"case.toml"', r"line 2, mesh.file: cannot use"),
        ("[0.2, 0.05]", "[0.2, 0.2]", r"line 23.*outside the mesh.*\(0, 0\) to \(0.3, 0.1\)"),
    ],
)
def test_mistakes_found_while_loading(tmp_path, old, new, message):
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, WALL.replace(old, new), "wall.msh")


def test_a_box_that_cannot_fit_is_refused(tmp_path):
    with pytest.raises(rb.InputError, match=r"line 2, mesh.box.cells.*fewer cells"):
        load(tmp_path, BOX.replace("[6, 4]", "10000000"))


@pytest.mark.slow
def test_three_ranks_give_the_serial_results(tmp_path):
    """Some ranks have no facet of a boundary and no cell of a material."""
    wall = load(tmp_path, WALL + 'brick.mean = "brick"', "wall-overlapping-groups.msh")
    rb.reduce(wall, tol=1e-10).save(tmp_path / "wall.npz")
    (tmp_path / "box").mkdir()
    box = load(tmp_path / "box", BOX).solve({"k": 4.0, "t": 2.0}).outputs
    (tmp_path / "lost.toml").write_text(WALL.replace("wall.msh", "lost.msh"))
    (tmp_path / "far.toml").write_text(WALL.replace("[0.2, 0.05]", "[1, 1]"))

    done = mpirun(3, __file__, str(tmp_path))
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    expected = wall_outputs(**WINTER)
    assert found["wall"] == pytest.approx(
        expected | {"brick": 10 + expected["joint"] / 2}, abs=1e-10
    )
    assert found["box"] == pytest.approx(box, abs=1e-10)
    assert found["verified"]
    assert found["refusals"] == 6


def run_on_every_rank(folder, comm):
    wall, refusals = restore_case(load_case(folder / "case.toml", comm).recipe, comm), 0
    for name in ("lost.toml", "far.toml"):
        try:
            load_case(folder / name, comm)
        except rb.InputError:
            refusals += 1
    found = {
        "wall": wall.solve(WINTER).outputs,
        "box": load_case(folder / "box" / "case.toml", comm).solve({"k": 4.0, "t": 2.0}).outputs,
        "verified": rb.verify(rb.load(folder / "wall.npz"), wall, samples=2).ok,
        "refusals": comm.allreduce(refusals),
    }
    if comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    run_on_every_rank(Path(sys.argv[1]), MPI.COMM_WORLD)
