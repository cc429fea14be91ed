"""Parts that touch or overlap without being joined, and parts that only come close."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from thermalblock_rb.cli.mesh_info import describe_mesh
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.meshes.touching.boxes import points_in_boxes

from samples.cases import TWO, check, two_squares
from samples.meshes import MESHES, PLATE, bricks, die

pytestmark = pytest.mark.filterwarnings("error")

CASE = """
mesh.file = "a.msh"
materials = { plate.conductivity = 1, die.conductivity = 1 }
boundaries.boundary.convection = { coefficient = 1, ambient = 0 }
"""


def pairs(data):
    return list(survey(data)[0].unjoined())


def ring(x):
    return x[:, [0]] * np.column_stack([np.cos(x[:, 1]), np.sin(x[:, 1])])


@pytest.mark.parametrize("name", ["die-on-plate.msh", "pin-in-hole.msh"])
def test_gmsh_without_fragments(name):
    message = r"no heat crosses between 'die' and 'plate' at \(.*BooleanFragments"
    with pytest.warns(UserWarning, match=message):
        check(CASE, MESHES / name)
    (found,) = json.loads(describe_mesh(MESHES / name, True))["touching"]
    x, y, z = found["at"]
    assert z == 2 if name.startswith("die") else np.hypot(x - 5, y - 5) == pytest.approx(3, abs=0.2)
    assert "\n  die and plate, at (" in describe_mesh(MESHES / name, False)


def test_the_groups_are_named_where_the_case_has_one_material():
    text = CASE.replace("plate.conductivity = 1, die", "all")
    with pytest.warns(UserWarning, match="'die' and 'plate'"):
        check(text, MESHES / "die-on-plate.msh")


def test_the_refusal_of_matching_nodes_names_the_groups(tmp_path):
    with pytest.raises(InputError, match="no heat would cross between '1' and '2'"):
        check(TWO + "boundaries.4.temperature = 1", two_squares(tmp_path, 0))


def test_a_group_of_shells_that_no_case_names(tmp_path):
    mesh = two_squares(tmp_path, 1, [(1, 9, 2, 5)])
    with pytest.warns(UserWarning, match="the lines of '9' that are no side of any cell are left"):
        check(TWO + "boundaries.4.temperature = 1", mesh)


@pytest.mark.parametrize(("gap", "touches"), [(0, True), (-0.1, True), (-0.7, True), (1e-3, False)])
def test_a_die_on_in_or_above_a_plate(gap, touches):
    """At any angle and size, with coordinates rounded as a file may."""
    rng = np.random.default_rng(0)
    for scale in (1e-6, 1, 1e3):
        turn = Rotation.random(random_state=rng).as_matrix() * scale
        data = bricks(PLATE, die(gap), moved=lambda x, turn=turn: np.float32(x @ turn) * np.ones(3))
        assert pairs(data) == [("1", "2")] * touches


def test_only_the_parts_that_touch_are_named():
    beside = ((0, 0, 1.2), (2, 2, 2), (1, 1, 1))
    at_an_edge = ((10, 1, 1), (12, 2, 2), (1, 1, 1))
    assert pairs(bricks(PLATE, beside, die(0), at_an_edge)) == [("1", "3")]


def test_hanging_nodes_within_one_body():
    left, fine = ((0, 0), (1, 2), (1, 2)), ((1, 1), (2, 2), (2, 2))
    data = bricks(left, ((1, 0), (2, 1), (1, 1)), ((0, 2), (2, 3), (2, 1)), welded=True)
    assert pairs(data) == []
    data = bricks(left, ((1, 0), (2, 1), (1, 1)), fine, welded=True)
    assert pairs(data) == [("1", "3"), ("2", "3")]
    slit = bricks(((1, 0), (2, 2 * np.pi), (2, 12)), moved=ring)
    assert (len(survey(slit)[0].bodies), pairs(slit)) == (1, [("1", "1")])


@pytest.mark.parametrize(("gap", "touches"), [(0, True), (0.2, False)])
def test_curved_faces_with_a_sliver_between_them(gap, touches):
    """The inner part's chords are the longer, so few of them reach the outer part."""
    data = bricks(((1, 0.05), (2, 3), (1, 7)), ((2 + gap, 0), (3, 3.1), (1, 50)), moved=ring)
    assert pairs(data) == [("1", "2")] * touches


def test_thin_walls_do_not_touch_themselves():
    assert pairs(bricks(((0, 0, 0), (1, 1, 1e-7), (3, 3, 1)))) == []
    assert pairs(bricks(((1, 0), (1.001, 3), (1, 9)), ((2, 0), (3, 3), (1, 9)), moved=ring)) == []


@pytest.mark.parametrize("count", [1, 5, 700])
def test_points_in_boxes_against_all_pairs(count):
    rng = np.random.default_rng(count)
    points, ends = rng.integers(9, size=(count, 3)), np.sort(rng.integers(9, size=(2, 900, 3)), 0)
    expected = ((ends[0] <= points[:, None]) & (points[:, None] <= ends[1])).all(axis=2)
    found = np.zeros(expected.shape, dtype=int)
    for point, box in points_in_boxes(points * 1.0, *ends * 1.0):
        np.add.at(found, (point, box), 1)
    assert np.array_equal(found, expected)
