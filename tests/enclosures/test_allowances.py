"""Cases whose enclosures are only as wide as the allowance for rounding."""

from fractions import Fraction

import numpy as np
import pytest

from intervals import enclosed_outputs, ends, half, holds
from samples.cases import load
from samples.meshes import write_msh


def strip(path, corner, along, across, count=4):
    """Triangles on a parallelogram. Returns the exact area of the nodes that the file has."""
    points = [corner + i / count * along + j * across for i in range(count + 1) for j in (0, 1)]
    cells = [own for k in range(0, 2 * count, 2) for own in ((k, k + 2, k + 3), (k, k + 3, k + 1))]
    rows = [(2, 1, *(node + 1 for node in cell)) for cell in cells]
    rows += [(1, 2, 1, 2), (1, 3, 2 * count + 1, 2 * count + 2)]
    write_msh(path, rows, [(*point.tolist(), 0) for point in points])
    exact = np.array([[Fraction(x) for x in point] for point in points])
    edges = [exact[list(cell[1:])] - exact[cell[0]] for cell in cells]
    return sum(abs(a[0] * b[1] - a[1] * b[0]) for a, b in edges) / 2


@pytest.mark.parametrize("thickness", [1e-3, 1e-5, 1e-7])
def test_the_volume_of_flat_slanted_cells(tmp_path, thickness):
    along, across = np.array([[0.6, 0.8], [-0.8, 0.6]]) * [[1], [thickness]]
    area = strip(tmp_path / "s.msh", np.zeros(2), along, across)
    text = """
    mesh.file = "s.msh"
    materials.1.conductivity = 1
    boundaries.boundary.temperature = 1
    outputs.volume.volume = 1
    """
    assert holds(ends(enclosed_outputs(load(tmp_path, text)))["volume"], area)


@pytest.mark.parametrize("scale", [1, 0.001])
@pytest.mark.parametrize("offset", [1000, 5_000_000])
def test_a_body_far_from_the_origin(tmp_path, offset, scale):
    """The temperature is x less the offset, which the conditions give in two ways."""
    strip(tmp_path / "s.msh", np.array([offset, 0.0]), np.array([1.0, 0]), np.array([0, 1.0]))
    text = f"""
    mesh = {{ file = "s.msh", scale = {scale} }}
    regions = {{ low.boundary = "y < 0.5", high.boundary = "y > 0.5" }}
    materials.1.conductivity = 1
    boundaries.2.temperature = 0
    boundaries.3.temperature = 1
    boundaries.low.temperature = "(x - {offset}) / 3 * 3"
    boundaries.high.convection = {{ coefficient = 7, ambient = "x - {offset}" }}
    outputs = {{ mean.mean = {{ material = 1 }}, cooled.heat_flow = "high", volume.volume = 1 }}
    """
    found = ends(enclosed_outputs(load(tmp_path, text)))
    assert holds(found["mean"], 0.5)
    assert holds(found["cooled"], 0)
    assert holds(found["volume"], scale**2)
    assert half(found["mean"]) < 1e-12 * offset


def test_a_thin_layer_and_a_conductivity_that_cancels(tmp_path):
    text = """
    mesh.box = { blocks = [2, 1], cells = [2, 1], size = [2, 1] }
    parameters.d = { range = [2e-6, 1e-5], scale = "log" }
    parameters.k = { range = [1e-8, 1e-7], scale = "log" }
    stretch.x = [[1, 1], [2, "1 + d"]]
    materials = { block_0_0.conductivity = 1, block_1_0.conductivity = "1 + (k - 1)" }
    boundaries = { left.flux = 1, right.temperature = 0 }
    outputs = { volume.volume = "block_1_0", hot.mean = "left" }
    """
    outputs = enclosed_outputs(load(tmp_path, text))
    for d, k in np.random.default_rng(0).uniform([2e-6, 1e-8], [4e-6, 3e-8], (50, 2)):
        found = ends(outputs, {"d": d, "k": k})
        assert holds(found["volume"], d)
        assert holds(found["hot"], 1 + d / k)
        assert half(found["hot"]) < 1e-5 * d / k


def test_a_slanted_face_stays_one_plane_while_it_is_refined(tmp_path):
    points = [(200, 100, 0), (201, 100, 0), (200.3, 100.9, 0), (200, 100.9, 0)]
    rows = [(2, 1, 1, 2, 3), (2, 1, 1, 3, 4), (1, 2, 1, 2), (1, 3, 2, 3)]
    write_msh(tmp_path / "t.msh", rows, points)
    text = """
    mesh.file = "t.msh"
    parameters.d = [0.5, 2]
    stretch.y = [[100, 100], [100.9, "100 + d"]]
    materials.1.conductivity = 1
    boundaries = { 2.temperature = 100, 3.convection = { coefficient = 1000, ambient = 0 } }
    outputs = { flow.heat_flow = 3, length.area = 3 }
    """
    outputs = enclosed_outputs(load(tmp_path, text), 0.02)
    assert len(outputs.circle.potentials.ends) == 3  # a term for each axis, and one for the film
    assert holds(ends(outputs, {"d": 2.0})["length"], np.hypot(0.7, 2))


@pytest.mark.parametrize(
    ("width", "target", "value"),
    [
        (1, "d / 2e9", 2e9),
        (1, "d * d / 1e10", 1e5),
        (1e-8, "d", 3e-8),
        (1e-10, "d", 1),
        (1, "d", 1e-5),
    ],
)
def test_a_slope_does_not_depend_on_the_parameters_units(tmp_path, width, target, value):
    points = [(0, 0, 0), (width, 0, 0), (0, 1, 0)]
    write_msh(tmp_path / "t.msh", [(2, 1, 1, 2, 3), (1, 2, 2, 3)], points)
    text = f"""
    mesh.file = "t.msh"
    parameters.d = [{value}, {2 * value}]
    stretch.x = [[0, 0], [{width}, "{target}"]]
    materials.1.conductivity = 1
    boundaries.2.temperature = 0
    outputs.length.area = 2
    """
    found = ends(enclosed_outputs(load(tmp_path, text)), {"d": value})
    assert holds(found["length"], np.hypot(eval(target, {"d": value}), 1))


def test_a_second_order_cell_that_is_nearly_straight(tmp_path):
    x, bulge = 1e4, 2.0**-27
    points = [(x, 0), (x + 1, 0), (x, 1), (x + 0.5, -bulge), (x + 0.5, 0.5), (x, 0.5)]
    write_msh(tmp_path / "t.msh", [(9, 1, *range(1, 7))], [(*point, 0) for point in points])
    text = """
    mesh.file = "t.msh"
    materials.1.conductivity = 1
    boundaries.boundary.convection = { coefficient = 1, ambient = 0 }
    outputs.volume.volume = 1
    """
    assert holds(ends(enclosed_outputs(load(tmp_path, text)))["volume"], 0.5 + 2 / 3 * bulge)
