"""`axisymmetric = true`, against the closed forms of pipes, cylinders and spheres."""

from math import exp, log, pi

from mpi4py import MPI

import pytest

import thermalblock_rb as rb
from thermalblock_rb.thermal.case.problem import case_problem, restore_case

from launch import cli, succeeded
from samples.cases import load
from samples.meshes import write_msh

# A steel pipe of radii 20 and 25 mm and 100 mm long, in insulation that is d thick.
PIPE = """\
mesh = { file = "pipe.msh", scale = 0.001, degree = 2, axisymmetric = true }
parameters = { d = [10, 40], h = [5, 50] }
stretch.x = [[25, 25], [45, "25 + d"]]
[materials]
1 = { conductivity = 50, density = 7800 }
2 = { conductivity = [0.04, 7], density = 100 }
[boundaries]
3.temperature = 90
4.convection = { coefficient = "h", ambient = 20 }
[outputs]
loss.heat_flow = 3
skin.mean = 4
weight.mass = "all"
jacket.area = 4
"""

# Of radius r and 3 high.
CYLINDER = """\
mesh = { box = { blocks = [1, 1], cells = 2, size = [2, 3] }, degree = 2, axisymmetric = true }
parameters = { r = [1, 4] }
stretch.x = [[0, 0], [2, "r"]]
materials.all = { conductivity = 5, power = 60 }
boundaries.right.temperature = 10
[outputs]
axis.mean = "left"
bulk.mean = "all"
out.heat_flow = "boundary"
size.volume = "all"
"""
RIGID = CYLINDER.replace('parameters = { r = [1, 4] }\nstretch.x = [[0, 0], [2, "r"]]\n', "")


def write_pipe(folder, shift=0):
    """One row of quadrilaterals."""
    radii = [20, 22.5, *range(25, 46)]
    n = len(radii)
    points = [(r + shift, y, 0) for y in (0, 100) for r in radii]
    cells = [(3, 1 if k < 3 else 2, k, k + 1, n + k + 1, n + k) for k in range(1, n)]
    write_msh(folder / "pipe.msh", [*cells, (1, 3, 1, n + 1), (1, 4, n, 2 * n)], points)


def pipe_outputs(d, h):
    outer = (25 + d) / 1000
    jacket = 2 * pi * outer * 0.1
    walls = (log(25 / 20) / 50 + log(outer / 0.025) / 0.04) / (2 * pi * 0.1)
    loss = 70 / (walls + 1 / (h * jacket))
    weight = pi * 0.1 * (7800 * (0.025**2 - 0.02**2) + 100 * (outer**2 - 0.025**2))
    return {"loss": loss, "skin": 20 + loss / (h * jacket), "weight": weight, "jacket": jacket}


def test_an_insulated_pipe(tmp_path):
    write_pipe(tmp_path)
    problem = load(tmp_path, PIPE)
    model = rb.reduce(problem, tol=1e-8, validation=0)
    for d, h in [(10, 5), (27, 20), (40, 50)]:
        outputs = model.solve({"d": d, "h": h}).outputs
        assert outputs == pytest.approx(pipe_outputs(d, h), rel=1e-6)
    assert rb.verify(model, problem, 2)


def test_a_solid_cylinder_of_any_radius(tmp_path):
    model = rb.reduce(load(tmp_path, CYLINDER), tol=1e-10, validation=0)
    rise = 60 / (pi * 3) / (4 * 5)  # q R^2 / 4k
    exact = {"axis": 10 + rise, "bulk": 10 + rise / 2, "out": -60, "size": pi * 3.5**2 * 3}
    assert model.solve({"r": 3.5}).outputs == pytest.approx(exact, rel=1e-9)
    assert model.provenance.recipe["axisymmetric"] is True


def test_a_condition_on_the_whole_boundary_leaves_the_axis_free(tmp_path):
    whole = load(tmp_path, RIGID.replace("boundaries.right", "boundaries.boundary")).solve({})
    sides = "".join(f"boundaries.{side}.temperature = 10\n" for side in ("right", "top", "bottom"))
    text = RIGID.replace(
        "boundaries.right.temperature = 10\n", f"{sides}boundaries.left.flux = 0\n"
    )
    assert whole.outputs == pytest.approx(load(tmp_path, text).solve({}).outputs, rel=1e-12)
    assert whole.outputs["axis"] > whole.outputs["bulk"] > 10.05
    assert whole.outputs["out"] == pytest.approx(-60)


def test_the_sizes_are_those_of_the_whole_body(tmp_path):
    (tmp_path / "case.toml").write_text(RIGID)
    shown = []
    case_problem(tmp_path / "case.toml", MPI.COMM_SELF, shown.append)
    (sizes,) = shown
    assert sizes.volumes == pytest.approx({"all": 12 * pi})
    assert (sizes.areas["right"], sizes.insulated) == pytest.approx((12 * pi, 8 * pi))
    assert "whole body" in str(sizes)


@pytest.mark.slow
def test_a_cylinder_cools_as_its_first_mode(tmp_path):
    text = RIGID.replace("power = 60", "density = 4, specific_heat = 5")
    text = text.replace("cells = 2", "cells = [16, 1]")
    text = "time = { resolution = 0.1, duration = 100, initial = 11 }\n" + text
    run = rb.reduce(load(tmp_path, text), tol=1e-6, validation=0).simulate([0, 8], {})
    root = 2.404825557695773  # of the Bessel function J0
    mean = 4 / root**2 * exp(-(root**2) * 5 / 20 * 8 / 2**2)
    assert run.outputs["bulk"][-1] - 10 == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("right.temperature = 10", "left.temperature = 10", "left: this group lies on the axis"),
        ("right.temperature = 10", "left.power = 1", "left: this group lies on the axis"),
        (
            "right.temperature = 10",
            "left.convection = { coefficient = 1, ambient = 0 }",
            "neither heat nor cool",
        ),
        ("[1, 1], cells = 2, size = [2, 3]", "[1, 1, 1], cells = 1", "axisymmetric: .* is 3D"),
        ("axisymmetric = true", 'axisymmetric = "yes"', "expected true or false"),
        ("[[0, 0], [2,", "[[1, 0.5], [2,", "stretch.x: this moves the axis"),
    ],
    ids=lambda value: value[:16],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    assert old in CYLINDER
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, CYLINDER.replace(old, new))


def test_a_deck_of_axisymmetric_elements_needs_no_key(tmp_path):
    nodes = "1, 0, 0\n2, 2, 0\n3, 2, 3\n4, 0, 3"
    (tmp_path / "rod.inp").write_text(f"*NODE\n{nodes}\n*ELEMENT, TYPE=DCAX4\n1, 1, 2, 3, 4\n")
    text = """
        mesh.file = "rod.inp"
        materials.all.conductivity = 1
        boundaries.boundary.convection = { coefficient = 1, ambient = 0 }
        outputs.size.volume = "all"
    """
    problem = load(tmp_path, text)
    for own in (problem, restore_case(problem.recipe, MPI.COMM_SELF)):
        assert own.solve({}).outputs["size"] == pytest.approx(12 * pi)
    with pytest.raises(rb.InputError, match="axisymmetric: the mesh file has axisymmetric"):
        load(tmp_path, "mesh.axisymmetric = false" + text)


def test_no_radius_is_negative(tmp_path):
    write_pipe(tmp_path, shift=-21)
    with pytest.raises(rb.InputError, match=r"cannot be negative.*reaches x = -1;"):
        load(tmp_path, PIPE)
    write_pipe(tmp_path)
    with pytest.raises(rb.InputError, match="the inner radius must stay positive"):
        load(tmp_path, PIPE.replace('[[25, 25], [45, "25 + d"]]', '[[25, "d - 9"], [45, 45]]'))


def test_a_cylinder_on_two_ranks(tmp_path):
    rb.reduce(load(tmp_path, CYLINDER), validation=0).save(tmp_path / "m.npz")
    succeeded(cli("verify", tmp_path / "m.npz", "--samples", 1, ranks=2))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("ends", [(5, 15), (9, 10), (1, 30), (8, 12)])
def test_a_core_whose_radius_is_stretched(tmp_path, ends):
    """Some of its terms cancel when they are merged. The mean is P L / (3 k A), at any radius."""
    text = f"""
    parameters.d = {list(ends)}
    stretch.x = [[0, 0], [10, "d"]]
    materials.all = {{ conductivity = 50, power = 1 }}
    boundaries.bottom.temperature = 0
    outputs.t.mean = "all"
    [mesh]
    box = {{ blocks = [2, 2], cells = [6, 6], size = [20, 10] }}
    scale = 0.001
    axisymmetric = true
    degree = 2
    """
    model = rb.reduce(load(tmp_path, text))
    assert model.tolerance_met
    for d in ends:
        result = model.solve({"d": d})
        right = 0.01 / (3 * 50 * pi * ((10 + d) / 1000) ** 2)
        assert abs(result.outputs["t"] - right) <= result.output_bounds["t"] < 1e-6 * right
