"""[stretch] and values that depend on the position, against closed forms and moved meshes."""

import json
import shutil

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.sparse.linalg import spsolve

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.thermal.case.problem import load_case

from launch import ROOT, cli, succeeded

EXAMPLES = ROOT / "examples"
WINTER = ["k_brick=1", "h_out=25", "t_out=-10"]

# In millimetres. The second block is drawn from 100 to 200, and is w wide.
STRETCH = 'x = [[100, 100], [200, "100 + w"]]'
BAR = f"""\
mesh = {{ box = {{ blocks = [2, 1], cells = [4, 2], size = [200, 50] }}, scale = 0.001 }}
parameters = {{ w = [40, 300] }}
[stretch]
{STRETCH}
[materials]
all = {{ conductivity = 2, density = 3, specific_heat = 5 }}
[boundaries]
left.temperature = 0
right.temperature = 1
[outputs]
mean.mean = "all"
"""


def load(folder, text):
    (folder / "case.toml").write_text(text)
    return load_case(folder / "case.toml", MPI.COMM_SELF)


def run(capsys, *words):
    capsys.readouterr()
    assert main(list(map(str, words))) == 0
    return capsys.readouterr().out


def wall_outputs(d):
    flux = 30 / (0.2 + d / 0.04 + 0.04)
    surface, joint = -10 + flux / 25, 20 - 0.2 * flux
    return {"surface": surface, "insulation": (surface + joint) / 2, "loss": 0.1 * flux}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[100, 100], ", "", r"line 4, stretch.x: expected a list of two or more pairs"),
        ("[100, 100]", "[100]", r"line 4, stretch.x: expected a pair"),
        ("[100, 100]", '["w", 100]', r"line 4.*a number for the position as drawn"),
        ("[100, 100]", "[200, 100]", r"line 4.*200 is given twice"),
        ("[100, 100]", "[250, 100]", r"line 4.*must rise, but 200 follows 250"),
        ("[100, 100]", "[1, 1], " * 20 + "[100, 100]", r"line 4.*may have 20 pairs, not 22"),
        ("[100, 100]", "[100, 140]", r"line 4.*from 100 to 200 collapses.* 0 at w = 40"),
        ("[100, 100]", "[120, 100]", r"line 4.*x = 120 cuts through cells, such as .* \(1"),
        ("100 + w", "100 + v", r"line 4.*unknown parameter 'v'"),
        ("100 + w", "y + w", r"line 4.*depends on the position"),
        ("x = [[100", "z = [[100", r"line 4, stretch.z: the mesh is 2D"),
        ("x = [[100", "y = [[100", r"line 4, stretch.y: no layer meets the mesh.* 0 to 50"),
        ("x = [[100", "r = [[100", r"line 4, stretch.r: unknown key"),
        ("ivity = 2", 'ivity = "1 + z"', r"line 6, .*conductivity: .*uses z, but the mesh is 2D"),
        ("ivity = 2", 'ivity = "350 - x"', r"line 6, .*positive, but is -50 at w = 300, x = 400"),
        ("ture = 1", 'ture = "sin(w * y)"', r"line 9, .*right.temperature: .* does not separate"),
        ("ture = 1", 'ture = "exp(x / 99)"', r"line 9, .*does not separate.*stretched axis"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_its_place(tmp_path, old, new, message):
    assert old in BAR
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, BAR.replace(old, new))


@pytest.mark.slow
def test_the_wall_from_two_ranks_to_a_fit(tmp_path, capsys):
    folder, model = shutil.copytree(EXAMPLES / "wall", tmp_path / "wall"), tmp_path / "wall.npz"
    succeeded(cli("build", folder / "thickness.toml", "-o", model, "--basis", 1, ranks=2))
    run(capsys, "build", folder / "thickness.toml", "-o", model, "--tol", 1e-10, "--resume")
    shutil.rmtree(folder)
    field = tmp_path / "wall.xdmf"
    for d in (0.02, 0.25):
        answer = run(capsys, "solve", model, f"d={d}", *WINTER, "--json", "--field", field)
        assert json.loads(answer)["outputs"] == pytest.approx(wall_outputs(d), abs=1e-9)
        with meshio.xdmf.TimeSeriesReader(field) as reader:
            assert reader.read_points_cells()[0][:, 0].max() == pytest.approx(0.2 + d)
    run(capsys, "verify", model, "--samples", 2)
    loss = wall_outputs(0.17)["loss"]
    found = run(capsys, "fit", model, f"loss={loss}", "--json", *(f"--fix={w}" for w in WINTER))
    assert json.loads(found)["parameters"]["d"] == pytest.approx(0.17, rel=1e-7)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_the_heat_sink_against_a_moved_mesh(ranks, tmp_path):
    case = EXAMPLES / "heat_sink" / "fin_height.toml"
    problem = load_case(case, MPI.COMM_SELF)
    if ranks == 1:
        model = rb.reduce(problem, tol=1e-5)
    else:
        succeeded(cli("build", case, "-o", tmp_path / "m.npz", "--tol", 1e-5, ranks=ranks))
        model = rb.load(tmp_path / "m.npz")
    result = model.solve({"height": 35.0, "h": 60.0})

    space, mesh = problem.space, problem.space.mesh
    heights = mesh.geometry.x[:, 2]
    heights[:] = np.interp(heights, [-1, 0.004, 0.026], [-1, 0.004, 0.039])
    u, v, z = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)[2]
    chip, air = ufl.conditional(z < -0.0005, 1, 0), ufl.conditional(z > 1e-9, 1, 0)
    k = ufl.conditional(z > 0, 200, 3 + 147 * chip)
    a = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + 60 * air * u * v * ufl.ds
    volume, area = (
        fem.assemble_vector(fem.form(form)).array for form in (chip * v * ufl.dx, air * v * ufl.ds)
    )
    matrix = fem.assemble_matrix(fem.form(a)).to_scipy().tocsr()
    plain = spsolve(matrix, 10 * volume / volume.sum() + 60 * 25 * area)
    expected = {
        "chip": plain @ volume / volume.sum(),
        "surface": plain @ area / area.sum(),
        "from_air": -10,
    }
    for name, value in expected.items():
        assert abs(result.outputs[name] - value) <= result.output_bounds[name] + 1e-8, name
        assert result.output_bounds[name] < 1e-2, name


def test_values_see_the_moved_position(tmp_path):
    """T = x^2 + 3 y is in the space of degree 2, with x and y in millimetres."""
    text = (
        BAR.replace("scale =", "degree = 2, scale =")
        .replace(STRETCH, f'{STRETCH}\ny = [[0, 5], [50, "5 + w / 2"]]')
        .replace("conductivity = 2", 'conductivity = "2 + x", source = "-1e6 * (4 + 4 * x)"')
        .replace("left.temperature = 0", 'left.temperature = "3 * y"')
        .replace("right.temperature = 1", 'right.temperature = "x^2 + 3 * y"')
        .replace(
            "[outputs]", 'top.flux = "3e3 * (2 + x)"\nbottom.flux = "-3e3 * (2 + x)"\n[outputs]'
        )
    )
    text += 'top.heat_flow = "top"\nedge.mean = "top"\ncorner.point = [150, 50]\n'
    expected = {
        "mean": 160**2 / 3 + 3 * 20,
        "top": 3 * (2 * 160 + 160**2 / 2),
        "edge": 160**2 / 3 + 3 * 35,
        "corner": 130**2 + 3 * 35,
    }
    assert load(tmp_path, text).solve({"w": 60.0}).outputs == pytest.approx(expected, rel=1e-10)


def test_a_parameter_hides_the_axis_of_its_name(tmp_path):
    text = BAR.replace("w = [", "x = [").replace("+ w", "+ x").replace("ture = 1", 'ture = "x"')
    assert load(tmp_path, text).solve({"x": 60.0}).outputs["mean"] == pytest.approx(30)


def test_a_face_may_be_off_by_single_precision(tmp_path):
    problem = load(tmp_path, BAR.replace("[100, 100]", "[100.00001, 100]"))
    assert problem.solve({"w": 300.0}).outputs["mean"] == pytest.approx(0.5, rel=1e-10)


@pytest.mark.slow
def test_a_run_equals_that_of_a_bar_drawn_so(tmp_path, capsys):
    time = '[time]\nresolution = 0.001\nduration = 1\ninitial = "(x / 400)^2"\n'
    stretched = BAR.replace(STRETCH, 'x = [[0, 0], [200, "100 + w"]]') + time
    drawn = BAR.replace(STRETCH, "").replace("[200, 50]", "[400, 50]") + time
    drawn = drawn.replace("ture = 1", 'ture = "w / 300"')
    (tmp_path / "times.csv").write_text("time\n0\n0.02\n0.1\n")
    frames = []
    for name, text in (("stretched", stretched), ("drawn", drawn)):
        case, model, field = (tmp_path / f"{name}.{end}" for end in ("toml", "npz", "xdmf"))
        case.write_text(text)
        run(capsys, "build", case, "-o", model, "--tol", 1e-7)
        run(capsys, "simulate", model, "w=300", "--table", tmp_path / "times.csv", "--field", field)
        with meshio.xdmf.TimeSeriesReader(field) as reader:
            points = reader.read_points_cells()[0]
            values = [next(iter(reader.read_data(k)[1].values())) for k in range(3)]
        frames.append(np.column_stack([points, *values]))
    assert frames[0] == pytest.approx(frames[1], abs=1e-6)
    assert abs(frames[0][:, -1] - frames[0][:, -3]).max() > 0.1


def test_the_mean_over_an_inner_face_that_grows(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "meshes" / "slab-tet4.msh", tmp_path)
    text = """
    mesh.file = "slab-tet4.msh"
    parameters.d = [0.02, 0.3]
    stretch = { x = [[0.2, 0.2], [0.3, "0.2 + d"]], z = [[0, 0], [0.05, "d"]] }
    materials = { brick.conductivity = 1, insulation.conductivity = 0.04 }
    boundaries = { inside.temperature = 20, outside.temperature = -7 }
    outputs.joint.mean = { boundary = "interface" }
    """
    joint = load(tmp_path, text).solve({"d": 0.25}).outputs["joint"]
    assert joint == pytest.approx(20 - 27 * 0.2 / (0.2 + 0.25 / 0.04), rel=1e-12)
