"""Pictures of known fields, read back from their pixels and lines."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from looking import interpolated, look_at, scene_of
from matplotlib.transforms import Bbox

import thermalblock_rb as rb
from thermalblock_rb.fem.drawing.scenes import Section
from thermalblock_rb.fem.spaces.cut import cut_space
from thermalblock_rb.pictures.geometry.edges import Edges
from thermalblock_rb.pictures.geometry.raster import Raster
from thermalblock_rb.pictures.labels import Board
from thermalblock_rb.pictures.scale import Scale
from thermalblock_rb.pictures.scene import Mark
from thermalblock_rb.pictures.sheet import FONT, Sheet, text_size

SELF = MPI.COMM_SELF
P1 = ("Lagrange", 1)
P2 = ("Lagrange", 2)


def square(cells, kind="triangle"):
    return mesh.create_unit_square(SELF, cells, cells, mesh.CellType[kind])


def cube(cells, kind="tetrahedron"):
    return mesh.create_unit_cube(SELF, cells, cells, cells, mesh.CellType[kind])


def bent(domain, shape):
    """The mesh with cells of second order, whose nodes `shape` has moved."""
    space = fem.functionspace(domain, P2)
    x = np.ascontiguousarray(np.transpose(shape(space.tabulate_dof_coordinates().T)))
    element = basix.ufl.element("Lagrange", domain.topology.cell_name(), 2, shape=x.shape[1:])
    return mesh.create_mesh(SELF, space.dofmap.list.astype(np.int64), x=x, e=ufl.Mesh(element))


def halves(domain, axis):
    """A field of 10 + x below the middle of this axis, and of 20 + x above it."""
    dim = domain.topology.dim
    facets = mesh.locate_entities(domain, dim - 1, lambda x: np.isclose(x[axis], 0.5))
    function = fem.Function(cut_space(domain, 1, facets))
    function.interpolate(lambda x: 10 + x[0])
    upper = mesh.locate_entities(domain, dim, lambda x: x[axis] > 0.499)
    function.interpolate(lambda x: 20 + x[0], cells0=upper)
    return function


def area(patches):
    return abs(np.linalg.det(patches.corners[:, 1:] - patches.corners[:, :1])).sum() / 2


def length(segments):
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


def bowl(x):
    return 20 + 100 * (x[0] - 0.5) ** 2 + 40 * x[1] ** 2


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_colours_and_isotherms_show_a_quadratic_field_on_one_square(kind):
    picture = look_at(interpolated(square(1, kind), P2, bowl))
    for point in [(0.1, 0.2), (0.45, 0.6), (0.8, 0.85), (0.7, 0.3)]:
        assert picture.read(*point) == pytest.approx(bowl(point), abs=0.8)
    ticks = [float(label.get_text()) for label in picture.bar.get_yticklabels()]
    assert ticks == list(range(20, 90, 5))
    levels = bowl(picture.points_of("isotherms").T)
    assert abs(levels - 5 * np.round(levels / 5)).max() < 0.1
    assert set(5 * np.round(levels / 5)) == set(ticks[1:-1])
    numbers = [text for text in picture.figure.texts if text.get_text().isdigit()]
    assert len(numbers) > 6
    for number in numbers:
        on_sheet = number.get_transform().transform(number.get_position())
        place = picture.view.transData.inverted().transform(on_sheet)
        assert bowl(place) == pytest.approx(float(number.get_text()), abs=0.1)
    assert {"max = 85.0 K", "min = 20.0 K"} < set(picture.words)
    assert picture.marked("v") == pytest.approx(np.array([[0.5, 0]]), abs=1e-3)
    picture.assert_legible()


def test_a_jump_stays_sharp():
    picture = look_at(halves(square(2), 1))
    assert picture.read(0.25, 0.49) == pytest.approx(10.25, abs=0.15)
    assert picture.read(0.25, 0.51) == pytest.approx(20.25, abs=0.15)
    assert "15" not in picture.words  # no isotherm runs along the jump
    assert not ((abs(picture.points_of("isotherms")[:, 0] - 0.5)) < 0.499).any()


@pytest.mark.slow
def test_a_line_is_a_curve():
    picture = look_at(interpolated(mesh.create_unit_interval(SELF, 1), P2, bowl))
    x, y = picture.view.lines[0].get_xydata()[:-1].T
    assert len(x) > 50 and y == pytest.approx(bowl([x, 0]))
    assert picture.marked("v") == pytest.approx(np.array([[0.5, 20]]), abs=1e-2)
    picture.assert_legible()


@pytest.mark.slow
def test_a_field_that_is_uniform_but_for_round_off_has_one_colour():
    picture = look_at(interpolated(square(4), P1, lambda x: 20 + 1e-13 * np.sin(40 * x[0])))
    assert [label.get_text() for label in picture.bar.get_yticklabels()] == ["20"]
    assert not len(picture.points_of("isotherms")) and not picture.markers("^")
    assert not np.ptp(np.asarray(picture.view.images[0].get_array()), axis=(0, 1)).any()


@pytest.mark.parametrize("element", [("Lagrange", 1, (2,)), ("RT", 1)])
def test_a_vector_shows_its_length(element):
    patches = scene_of(interpolated(square(2), element, lambda x: x[:2] - 0.3)).patches
    assert patches.values == pytest.approx(np.linalg.norm(patches.corners - 0.3, axis=2))
    assert patches.values.min() < 0.02  # which lies inside a cell


def test_a_mixed_space_is_refused():
    scalar = basix.ufl.element("Lagrange", "triangle", 1)
    space = fem.functionspace(square(1), basix.ufl.mixed_element([scalar, scalar]))
    with pytest.raises(rb.InputError, match="mixed space"):
        scene_of(fem.Function(space))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("size", "axis"), [((7e-4, 2e-5), 1), ((0.3, 2.8), 0), ((7e5, 4e4), 1)])
def test_a_slender_body_is_shown_to_scale_and_stretched(size, axis):
    domain = mesh.create_rectangle(SELF, [(0, 0), size], (3, 3))
    picture = look_at(interpolated(domain, P1, lambda x: x[axis] / size[axis]))
    stretched, to_scale = (np.diag(a.transData.get_matrix())[:2] for a in picture.figure.axes[:2])
    assert to_scale[0] == pytest.approx(to_scale[1], rel=0.02)
    name = (picture.view.get_xlabel(), picture.view.get_ylabel())[axis]
    assert name == f"{'xy'[axis]}, stretched {stretched[axis] / stretched[1 - axis]:.0f} times"
    assert picture.read(*np.multiply(size, 0.35)) == pytest.approx(0.35, abs=0.015)
    picture.assert_legible()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (3, 0), (2, 1), (3, 1), (1, 0), (3, 2)])
def test_crowded_labels_and_sixty_parameters_stay_legible(dim, seed):
    domain = {1: mesh.create_unit_interval(SELF, 8), 2: square(8), 3: cube(8)}[dim]
    places = np.random.default_rng(seed).integers(5, 9, (30, dim)) / 8
    outputs = [Mark(f"die_{k}$", place.sum(), "$K", 1, place) for k, place in enumerate(places)]
    details = [f"p_{k} = 0.25 W" for k in range(60)]
    function = interpolated(domain, P1, lambda x: x.sum(axis=0))
    picture = look_at(function, outputs=outputs, details=details)
    picture.assert_legible()
    text = " ".join(picture.words)
    assert all(f"{mark.name} = {mark.value:.2f} $K" in text for mark in outputs)
    assert all(detail in text for detail in details)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_box_with_any_range_of_values_is_legible(seed):
    random = np.random.default_rng(seed)
    dim = 1 + seed % 3
    size = 10 ** (random.uniform(-6, 4) + random.uniform(0, 2, dim))
    low = size * random.choice([0, -0.5, 30], dim)
    domain = {1: mesh.create_unit_interval(SELF, 4), 2: square(4), 3: cube(2)}[dim]
    space = fem.functionspace(domain, P1)
    function = fem.Function(space)
    values = random.choice([0, -1, 1000]) + random.random(len(function.x.array))
    function.x.array[:] = 10 ** random.uniform(-9, 9) * values
    domain.geometry.x[:, :dim] = low + size * domain.geometry.x[:, :dim]
    picture = look_at(function)
    picture.assert_legible()
    assert len([point for shape in "^vo" for point in picture.markers(shape)]) == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_depth_buffer_agrees_with_a_ray_through_each_pixel(seed):
    corners = np.random.default_rng(seed).uniform(-5, 45, (12, 3, 3))
    pixels = np.stack([*np.meshgrid(np.arange(40) + 0.5, np.arange(30) + 0.5), np.ones((30, 40))])
    systems = np.dstack([corners[..., :2], np.ones((12, 3))]).transpose(0, 2, 1)
    weights = np.einsum("tij,jyx->tiyx", np.linalg.inv(systems), pixels)
    depths = np.einsum("ti,tiyx->tyx", corners[..., 2], weights)
    depths[(weights < 0).any(axis=1)] = -np.inf
    raster = Raster(corners, 40, 30)
    is_hit = np.isfinite(depths.max(axis=0))
    assert np.array_equal(raster.front, np.where(is_hit, depths.argmax(axis=0), -1))
    assert raster.interpolate(corners[..., 2]) == pytest.approx(depths.max(axis=0)[is_hit])


def test_a_line_is_hidden_only_where_it_is_behind_a_face():
    raster = Raster(np.array([[[10, 0, 5], [90, 0, 5], [10, 80, 5.0]]]), 100, 100)
    on_it, behind = (np.array([[[0, 40, depth], [100, 40, depth]]]) for depth in (5.0, 4.5))
    assert raster.visible_parts(on_it) == pytest.approx(on_it)
    assert raster.visible_parts(behind)[..., 0].ravel() == pytest.approx([0, 10, 50, 100], abs=2)


def test_each_view_of_a_thin_plate_shows_its_own_side():
    plate = mesh.create_box(SELF, [(0, 0, 0), (70, 50, 0.1)], (3, 2, 1))
    picture = look_at(interpolated(plate, P1, lambda x: 20 + 100 * x[2]))
    below, above = sorted(picture.figure.axes[:2], key=lambda axes: axes.bbox.y0)
    for view, value in ((above, 30), (below, 20)):
        for share in [(0.5, 0.5), (0.3, 0.45), (0.7, 0.55), (0.45, 0.3)]:
            seen = picture.read_pixel(*view.transAxes.transform(share), is_shaded=True)
            assert seen == pytest.approx(value, abs=0.3)
    picture.assert_legible()


def test_a_maximum_inside_a_solid_is_marked_as_hidden():
    picture = look_at(interpolated(cube(2), P1, lambda x: 9 - 4 * ((x - 0.5) ** 2).sum(axis=0)))
    assert {"max = 9.00 K (hidden)", "min = 6.00 K"} < set(picture.words)
    assert [len(picture.markers(shape)) for shape in "o^v"] == [1, 0, 1]
    # A parallel view shows nine of a cube's twelve edges.
    outline = picture.view.lines[-1].get_xydata()
    height = picture.view.get_ylim()[1]
    assert 4.2 * height < np.nansum(np.linalg.norm(np.diff(outline, axis=0), axis=1)) < 4.9 * height


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
def test_a_cube_has_twelve_edges(kind):
    edges = Edges(scene_of(interpolated(cube(2, kind), P2, bowl)).patches)
    assert length(edges.outline) == pytest.approx(12)


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron", "prism"])
@pytest.mark.parametrize("position", [0.37, 0.5, 1, 0])
def test_a_cut_covers_the_body_once(kind, position):
    function = interpolated(cube(2, kind), P1, lambda x: x[0] + 2 * x[1] + 4 * x[2])
    scene = scene_of(function, section=Section("y", position))
    assert scene.heading == f"T on the cut at y = {position}"
    assert scene.frame.names == ("x", "z")
    assert area(scene.patches) == pytest.approx(1)
    assert length(Edges(scene.patches).outline) == pytest.approx(4, rel=1e-4)
    assert scene.patches.values == pytest.approx(scene.patches.corners @ [1, 4] + 2 * position)


def test_a_cut_follows_curved_cells_and_says_which_marks_are_off_it():
    def pipe(x):
        return (1 + x[0]) * np.cos(3 * x[1]), (1 + x[0]) * np.sin(3 * x[1]), x[2]

    domain = bent(mesh.create_unit_cube(SELF, 1, 4, 2, mesh.CellType.hexahedron), pipe)
    function = interpolated(domain, P2, lambda x: x[0] + 10 * x[2])
    picture = look_at(function, section=Section("z", 0.99))
    assert area(scene_of(function, section=Section("z", 0.3)).patches) == pytest.approx(4.5, 2e-3)
    assert picture.read(0.3, 1.5) == pytest.approx(10.2, abs=0.06) and picture.is_blank(0, 0.9)
    assert {"max of the cut = 11.90 K", "max = 12.00 K (at z = 1)"} < set(picture.words)
    assert "Off the cut: min = -1.98 K (at z = 0)" in picture.words
    assert picture.marked("o") == pytest.approx(np.array([[2, 0]]), abs=1e-2)
    picture.assert_legible()


def test_a_cut_along_a_jump_shows_one_side_and_claims_no_mark_of_the_other():
    scene = scene_of(
        halves(cube(2), 2),
        section=Section("z", 0.5),
        outputs=[Mark("upper", 21.0, "K", 1, np.array([1, 0.5, 0.5]))],
    )
    assert scene.heading == "T on the cut just below z = 0.5"
    assert scene.span == pytest.approx((10, 11))
    assert [mark.remark for mark in scene.marks if "upper" in mark.name] == ["across the cut"]


@pytest.mark.parametrize(("side", "sign"), [("just below", 1), ("just above", -1)])
def test_a_cut_along_a_step_in_the_body_shows_and_names_the_wider_side(side, sign):
    whole = cube(2)
    cells = np.arange(whole.topology.index_map(3).size_local, dtype=np.int32)
    x, _, z = mesh.compute_midpoints(whole, 3, cells).T
    step = mesh.create_submesh(whole, 3, cells[(x < 0.5) | (sign * (z - 0.5) < 0)])[0]
    scene = scene_of(interpolated(step, P1, bowl), section=Section("z", 0.5))
    assert scene.heading == f"T on the cut {side} z = 0.5"
    assert area(scene.patches) == pytest.approx(1)


def test_a_cut_through_flat_cells_shows_no_false_cold_spots():
    """All of the field's range lies across one cell, so a fixed division is too coarse."""

    def arch(x):
        return 20 + 400 * x[2] * (0.1 - x[2]) / 0.01

    plate = mesh.create_box(SELF, [(0, 0, 0), (70, 50, 0.1)], (12, 3, 1))
    patches = scene_of(interpolated(plate, P2, arch), section=Section("y", 21)).patches
    heights = patches.corners[..., 1]
    assert patches.values == pytest.approx(arch([0, 0, heights]))
    assert abs(patches.values.mean(axis=1) - arch([0, 0, heights.mean(axis=1)])).max() < 0.15
    assert area(patches) == pytest.approx(7)
    assert length(Edges(patches).outline) == pytest.approx(140.2, rel=1e-4)


@pytest.mark.parametrize(("top", "names"), [(0.515, ["max = hot"]), (0.6, ["max", "hot"])])
def test_a_peak_between_the_nodes_has_its_own_label_only_if_it_stands_out(top, names):
    function = interpolated(square(1), P2, lambda x: -((x[0] - top) ** 2) - (x[1] - top) ** 2)
    hot = Mark("hot", -2 * (top - 0.5) ** 2, "K", 1, np.array([0.5, 0.5]))
    assert [m.name for m in scene_of(function, outputs=[hot]).marks if m.sign > 0] == names


def test_a_label_keeps_off_a_small_part():
    sheet = Sheet()
    board = Board(sheet, Bbox([[0, 0], [4, 4]]))
    parts = 1.4 + 0.2 * np.argwhere(np.ones((7, 7)))
    board.avoid(parts)
    mark = Mark("led", 1.0, "K", 1, np.zeros(2))
    assert not board.add_marks([mark], np.array([[2.0, 2.0]]), Scale(0, 1))
    (label,) = sheet.figure.texts
    reach = text_size(label.get_text(), FONT) / 2
    assert (abs(parts - label.get_position()) > reach).any(axis=1).all()


def test_a_section_that_cuts_nothing_is_refused():
    with pytest.raises(rb.InputError, match=r"z=1\.5 misses the body.* from z=0 to z=1"):
        scene_of(interpolated(cube(1), P1, bowl), section=Section("z", 1.5))
    with pytest.raises(rb.InputError, match="this model is 2D"):
        scene_of(interpolated(square(1), P1, bowl), section=Section("x", 0.5))
    whole = cube(3)
    ends = np.arange(whole.topology.index_map(3).size_local, dtype=np.int32)
    middles = mesh.compute_midpoints(whole, 3, ends)
    parts = mesh.create_submesh(whole, 3, ends[abs(middles[:, 0] - 0.5) > 0.17])[0]
    with pytest.raises(rb.InputError, match="between its parts"):
        scene_of(interpolated(parts, P1, bowl), section=Section("x", 0.5))
