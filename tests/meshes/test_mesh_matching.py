"""Parts that were meshed apart are joined where their faces match. Also run on several ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, from_first_rank
from thermalblock_rb.meshes.shapes import TETRAHEDRON, Element
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.meshes.touching.matching import join_matching

from launch import pytest_on_two_ranks
from samples.meshes import bricks

WORLD = MPI.COMM_WORLD
BASE = ((0, 0, 0), (4, 4, 1), (4, 4, 1))
LID = ((1, 1, 1), (3, 3, 2), (2, 2, 2))


def joined(whole, *pairs):
    """The whole mesh after the join on all ranks, and its outline."""
    data = unpack(pack(from_first_rank(WORLD, lambda: whole), WORLD), WORLD)
    outline, tags = survey(data, comm=WORLD)
    groups = {group.number: group for group in outline.groups if group.dim == outline.dim}
    data = join_matching(data, tags.of_cells, [(groups[a], groups[b]) for a, b in pairs], WORLD)
    after, new_tags = survey(data, comm=WORLD)
    assert np.array_equal(new_tags.of_cells, tags.of_cells)
    return unpack(b"".join(WORLD.allgather(pack(data, WORLD)))), after


def of_second_order(data, shift=0.0):
    """The same cells with middle nodes, of which the last cell's are shifted."""
    spans = [tuple(sorted(cell[list(s)])) for cell in data.cells for s in data.shape.middles]
    numbers = {span: k for k, span in enumerate(dict.fromkeys(spans), len(data.points))}
    points = np.vstack([data.points, [data.points[list(span)].mean(axis=0) for span in numbers]])
    middles = np.reshape([numbers[span] for span in spans], (len(data.cells), -1))
    points[middles[-1], 0] += shift
    return data._replace(points=points, cells=np.hstack([data.cells, middles]))


@pytest.mark.parametrize("seed", range(3))
def test_the_first_of_two_nodes_stays_at_any_angle_and_size(seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(random_state=rng).as_matrix() * 1000.0 ** (seed - 1)
    whole = bricks(BASE, LID, moved=lambda x: x @ turn)
    whole = whole._replace(points=whole.points * rng.normal(1, 1e-7, whole.points.shape))
    data, outline = joined(whole, (1, 2))
    assert (len(outline.bodies), outline.contacts) == (1, ())
    drawn = (whole.points @ np.linalg.inv(turn)).round(3) + 0.0
    firsts = np.sort(np.unique(drawn, axis=0, return_index=True)[1])
    assert len(firsts) == len(whole.points) - 9
    assert np.array_equal(data.points, whole.points[firsts])
    assert np.allclose(
        data.points[data.cells], whole.points[whole.cells], atol=1e-5 * abs(turn).max()
    )


def test_three_parts_meet_at_an_edge_and_only_the_named_pairs_are_joined():
    parts = [((0, 0), (2, 1), (2, 1)), ((0, 1), (1, 2), (1, 1)), ((1, 1), (2, 2), (1, 1))]
    data, outline = joined(bricks(*parts), (1, 2), (3, 1), (2, 3))
    assert (len(data.points), outline.contacts) == (9, ())
    data, outline = joined(bricks(*parts), (1, 2), (3, 1))
    assert (len(data.points), list(outline.unjoined())) == (10, [("2", "3")])


def test_a_group_of_facets_follows_its_nodes():
    whole = bricks(((0, 0), (1, 1), (1, 1)), ((1, 0), (2, 1), (1, 1)))
    far = np.flatnonzero(whole.points[:, 0] == 2)
    whole.members[1, 7] = np.array([far, [far[0], -1]])
    data, _ = joined(whole, (1, 2))
    assert data.points[data.members[1, 7][0], 0].tolist() == [2, 2]
    assert data.members[1, 7][1, 1] == -1


def test_middle_nodes_are_joined_and_must_match_too():
    whole = bricks(BASE, ((1, 1, 1), (2, 2, 2), (1, 1, 1)))
    data, _ = joined(of_second_order(whole), (1, 2))
    assert len(data.points) == 9 * 9 * 3 + 18
    with pytest.raises(InputError, match="faces that do not match"):
        joined(of_second_order(whole, 0.05), (1, 2))


def test_parts_with_a_gap_stay_apart():
    whole = bricks(BASE, ((1, 1, 1.01), (3, 3, 2), (2, 2, 1)))
    assert np.array_equal(joined(whole, (1, 2))[0].cells, whole.cells)


@pytest.mark.parametrize("lid", [((1, 1, 1), (3, 3, 2), (4, 4, 1)), ((1, 1, 0.4), *LID[1:])])
def test_finer_faces_and_overlaps_are_refused(lid):
    message = r"'2' and '1' touch or overlap at \(1.*do not match.*BooleanFragments"
    with pytest.raises(InputError, match=message):
        joined(bricks(BASE, lid), (2, 1))


def test_one_face_that_does_not_match_among_many_that_do_is_refused():
    whole = bricks(BASE, LID)
    whole.points[np.flatnonzero((whole.points == (3, 3, 1)).all(axis=1))[-1], 0] -= 0.2
    with pytest.raises(InputError, match=r"at \(2\.\d+, 2\.\d+, 1\) with faces that do not match"):
        joined(whole, (1, 2))


def test_the_same_nodes_with_other_diagonals_are_refused():
    square = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    points = np.array([*square, (0.5, 0.5, -1), *square, (0.5, 0.5, 1)], dtype=float)
    element = Element(TETRAHEDRON, 4, (0, 1, 2, 3))
    below = Block(element, np.array([[0, 1, 2, 4], [0, 2, 3, 4]]), (1,))
    above = Block(element, np.array([[5, 6, 8, 9], [6, 7, 8, 9]]), (2,))
    with pytest.raises(InputError, match="faces that do not match"):
        joined(tidy(points, [below, above], {}), (1, 2))


@pytest.mark.skipif(WORLD.size > 1, reason="starts processes of its own")
def test_the_same_on_two_ranks():
    pytest_on_two_ranks(__file__)
