"""Heat flows across faces inside the body: closed forms, and the balance of each part."""

import numpy as np
import pytest

import thermalblock_rb as rb

from launch import cli, succeeded
from samples.cases import load
from samples.meshes import write_msh

# Three unit squares in a row. The face 5 lies within the first material, and 6 between the two.
ROW = """\
mesh.file = "row.msh"
materials = { 2.conductivity = 4, 1 = { conductivity = 1, source = 3 } }
[boundaries.4]
temperature = 0
[outputs]
"""

# Four blocks meet in the middle. The contact ends there, and at the fixed bottom.
QUARTERS = """\
mesh = {{ box = {{ blocks = [2, 2{z}], cells = {cells}, size = 2 }}, degree = {degree} }}
parameters = {{ k = [0.5, 20], g = [1, 9] }}
{time}
[regions]
a.cells = "x < 1 and y < 1"
b.cells = "x > 1 and y < 1"
c.cells = "x < 1 and y > 1"
d.cells = "x > 1 and y > 1"
under_a.boundary = "y == 0 and x <= 1"
under_b.boundary = "y == 0 and x >= 1"
beside_a.boundary = "x == 0 and y <= 1"
beside_c.boundary = "x == 0 and y >= 1"
above_d.boundary = "y == 2 and x >= 1"
[materials]
a = {{ conductivity = "k", power = 5, density = 2, specific_heat = 1 }}
b = {{ conductivity = 1, density = 1, specific_heat = 1 }}
c = {{ conductivity = 3, power = 7, density = 1, specific_heat = 1 }}
d = {{ conductivity = 0.2, power = 1, density = 1, specific_heat = 1 }}
[contacts]
first = {{ between = ["a", "b"], conductance = "g" }}
{second}
[boundaries]
under_a.temperature = 1
under_b.temperature = 4
left.temperature = 2
above_d.convection = {{ coefficient = 3, ambient = 9 }}
[outputs]
ab.heat_flow = "first"
ac.heat_flow = {{ from = "a", to = "c" }}
bd.heat_flow = {{ from = "b", to = "d" }}
cd.heat_flow = {{ from = "c", to = "d" }}
into_d.heat_flow = {{ to = "d" }}
under_a.heat_flow = "under_a"
under_b.heat_flow = "under_b"
beside_a.heat_flow = "beside_a"
beside_c.heat_flow = "beside_c"
above_d.heat_flow = "above_d"
mean_d.mean = "d"
"""
SECOND = 'second = { between = ["d", "c"], resistance = 0.3 }'
TIME = "time = { resolution = 0.01, duration = 10, initial = 3 }"


def quarters(*, dim=2, degree=1, second="", time=""):
    cells = "[4, 6]" if dim == 2 else "[4, 4, 2]"
    z = ", 1" * (dim - 2)
    return QUARTERS.format(z=z, cells=cells, degree=degree, second=second, time=time)


def gains(flows):
    """What each of the four blocks takes in."""
    return [
        5 + flows["under_a"] + flows["beside_a"] - flows["ab"] - flows["ac"],
        flows["under_b"] + flows["ab"] - flows["bd"],
        7 + flows["beside_c"] + flows["ac"] - flows["cd"],
        1 + flows["above_d"] + flows["bd"] + flows["cd"],
    ]


def write_row(folder):
    points = [(x, y, 0) for y in (0, 1) for x in range(4)]
    cells = [(3, 1 if k < 3 else 2, k, k + 1, k + 5, k + 4) for k in (1, 2, 3)]
    faces = [(1, 5, 2, 6), (1, 6, 3, 7), (1, 4, 4, 8), (1, 7, 2, 6), (1, 7, 1, 5)]
    write_msh(folder / "row.msh", [*cells, *faces], points)


def test_each_way_to_name_a_face_and_its_direction(tmp_path):
    write_row(tmp_path)
    flows = {
        "5": 3,  # flat, so along x
        "6": -6,  # out of the material that is listed first
        "{ through = 5, direction = [-1, 0.5] }": -3,
        "{ through = 6, from = 1 }": 6,
        "{ through = 6, to = 1 }": -6,
        "{ from = 1, to = 2 }": 6,
        "{ from = 2 }": -6,
    }
    text = ROW + "".join(f"f{k}.heat_flow = {face}\n" for k, face in enumerate(flows))
    outputs = load(tmp_path, text).solve({}).outputs
    assert list(outputs.values()) == pytest.approx(list(flows.values()), rel=1e-12)


@pytest.mark.parametrize(
    ("face", "message"),
    [
        ("7", "facets lie on the outer surface"),
        ("{ through = 4, from = 2 }", "facets lie on the outer surface"),
        ("{ through = 5 }", "say which way it counts"),
        ("{ through = 5, from = 1 }", "gives no direction to some"),
        ("{ through = 5, direction = [0, 1] }", "gives no direction to some"),
        ("{ through = 5, direction = [0, 0] }", "a vector that is not zero"),
        ("{ through = 5, direction = [1, 0, 0] }", "2 numbers"),
        ("{ from = 1, direction = [1, 0] }", "this goes with through"),
        ('{ from = 1, to = "all" }', "cells are both in from and in to"),
        ('{ from = "all" }', "there is no face inside the body"),
        ("{ from = 1 }\n[boundaries.6]\ntemperature = 1", "have a fixed temperature"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named(tmp_path, face, message):
    write_row(tmp_path)
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, f"{ROW}f.heat_flow = {face}")


def test_no_heat_crosses_between_layers_side_by_side(tmp_path):
    text = """
        mesh.box = { blocks = [2, 1], cells = [4, 3] }
        materials = { block_0_0.conductivity = 1, block_1_0.conductivity = 30 }
        boundaries = { bottom.temperature = 0, top.temperature = 1 }
        outputs.across.heat_flow = { from = "block_0_0" }
    """
    assert load(tmp_path, text).solve({}).outputs["across"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 1), pytest.param(3, 2, marks=pytest.mark.slow)], ids=str
)
def test_the_flows_balance_where_a_contact_ends_inside_the_body(tmp_path, dim, degree):
    with pytest.warns(UserWarning, match=r"'first' ends inside the body, as at \(1, 1"):
        problem = load(tmp_path, quarters(dim=dim, degree=degree))
    flows = problem.solve({"k": 7, "g": 2}).outputs
    assert min(map(abs, flows.values())) > 0.05
    assert gains(flows) == pytest.approx([0] * 4, abs=1e-11)
    assert flows["into_d"] == pytest.approx(flows["bd"] + flows["cd"], rel=1e-12)


@pytest.mark.slow
def test_the_flows_of_two_contacts_sum_to_the_heat_that_is_stored(tmp_path):
    problem = load(tmp_path, quarters(second=SECOND, time=TIME))
    model = rb.reduce(problem, tol=1e-6, validation=0)
    values = {"k": 7, "g": 2}
    assert gains(problem.solve(values).outputs) == pytest.approx([0] * 4, abs=1e-11)
    times = np.array([0, 0.499, 0.5, 0.501])
    outputs = model.simulate(times, values).outputs
    stored = (outputs["mean_d"][3] - outputs["mean_d"][1]) / 0.002
    assert abs(stored) > 0.1
    assert gains(outputs)[3][2] == pytest.approx(stored, abs=1e-4)
    assert rb.verify(model, problem, 1)


def test_the_same_flows_on_two_ranks(tmp_path):
    with pytest.warns(UserWarning, match="ends inside the body"):
        problem = load(tmp_path, quarters())
    rb.reduce(problem, validation=0).save(tmp_path / "m.npz")
    succeeded(cli("verify", tmp_path / "m.npz", "--samples", 1, ranks=2))
