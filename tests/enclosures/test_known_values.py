"""Enclosures against closed forms and published values."""

import numpy as np
import pytest

import thermalblock_rb as rb

from intervals import enclosed_outputs, ends, half, holds, outcome_of
from launch import ROOT
from samples.cases import SLAB, WALL, WINTER, load, wall_outputs
from samples.meshes import write_msh

# The integral of u for -div grad u = 1, with u = 0 around it. The square's is a series.
ON_THE_SQUARE = 0.03514425374
ON_THE_L = 0.2140758
DIGITS = {ON_THE_SQUARE: 5e-12, ON_THE_L: 5e-8}  # half of the last one that is given
POISSON = """
materials.all = { conductivity = 1, source = 1 }
boundaries.boundary.temperature = 0
outputs = { mean.mean = "all", area.volume = "all", integral.formula = "mean * area" }
"""


def poisson(folder, exact, degree):
    if exact == ON_THE_SQUARE:
        mesh = "box = { blocks = [1, 1], cells = 1 }"
    else:
        points = [(x, y, 0) for y in (-1, 0, 1) for x in (-1, 0, 1)][:-1]
        corners = [(1, 2, 5), (1, 5, 4), (2, 3, 5), (3, 6, 5), (4, 5, 7), (5, 8, 7)]
        write_msh(folder / "l.msh", [(2, 1, *own) for own in corners], points)
        mesh = 'file = "l.msh"'
    return load(folder, f"mesh = {{ {mesh}, degree = {degree} }}" + POISSON)


@pytest.mark.parametrize("exact", DIGITS)
@pytest.mark.parametrize(
    ("degree", "widths"), [(2, [None, 1e-3, 1e-4, 1e-5, 1e-6]), (1, [None, 1e-2, 1e-3])]
)
def test_every_enclosure_holds_from_a_few_cells_on(tmp_path, exact, degree, widths):
    problem = poisson(tmp_path, exact, degree)
    for width in widths:
        found = ends(enclosed_outputs(problem, width))["integral"]
        assert holds(found, exact, DIGITS[exact])
        assert half(found) <= (width or exact)


@pytest.mark.parametrize(("degree", "widths"), [(2, (1e-4, 1e-6)), (1, (3e-3, 3e-4))])
def test_the_corner_costs_no_order(tmp_path, degree, widths):
    """Even refinement would give the power 2/3 of the dofs, and a smooth problem the degree."""
    problem = poisson(tmp_path, ON_THE_L, degree)
    dofs, reached = [], []
    for width in widths:
        outcome = outcome_of(problem, {"integral": width})
        dofs.append(outcome.refined.space.dofmap.index_map.size_global)
        reached.append(outcome.record.half_widths["integral"])
    assert np.log(reached[0] / reached[1]) / np.log(dofs[1] / dofs[0]) > 0.9 * degree


@pytest.mark.parametrize(
    "mesh",
    [
        "wall.msh",
        "wall-quads.msh",
        "wall-order2.msh",
        "slab-tet10.msh",
        "slab-hex8.msh",
        "slab-hex27.msh",
    ],
)
def test_a_wall_that_the_elements_hold_is_enclosed_to_rounding(tmp_path, mesh):
    is_solid = mesh.startswith("slab")
    text = SLAB if is_solid else WALL
    problem = load(tmp_path, text, mesh)
    found = ends(enclosed_outputs(problem), WINTER)
    exact = wall_outputs(**WINTER)
    depth = 0.05 if is_solid else 1
    assert holds(found["surface"], exact["surface"])
    assert holds(found["loss"], exact["loss"] * depth)
    assert half(found["surface"]) < 1e-8


@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_a_contrast_of_a_million(tmp_path, contrast):
    """Two layers at 300 K, whose parabolas linear elements do not hold."""
    problem = load(
        tmp_path,
        f"""
        mesh.box = {{ blocks = [2, 1], cells = [4, 2], size = [2, 1] }}
        parameters.k = {{ range = {sorted([1, contrast])}, scale = "log" }}
        materials.block_0_0 = {{ conductivity = "k" }}
        materials.block_1_0 = {{ conductivity = 1, source = 1 }}
        boundaries.left.temperature = 300
        outputs = {{ hot.mean = "block_1_0", cold.mean = "block_0_0", out.heat_flow = "left" }}
        """,
    )
    outputs = enclosed_outputs(problem)
    for k in np.geomspace(1, contrast, 7):
        found = ends(outputs, {"k": k})
        assert holds(found["hot"], 300 + 1 / k + 1 / 3)
        assert holds(found["cold"], 300 + 0.5 / k)
        assert holds(found["out"], -1)
        # A line misses a parabola's energy by h^2 / 12, and so does a constant its flux's.
        assert half(found["hot"]) < 0.5**2 / 12 + 1e-7 / k


def test_a_slanted_face_that_a_stretch_tilts(tmp_path):
    """A triangle that is all at one temperature, but for a rise that its cooled side sets."""
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
    write_msh(tmp_path / "t.msh", [(2, 1, 1, 2, 3), (1, 2, 2, 3)], points)
    problem = load(
        tmp_path,
        """
        mesh = { file = "t.msh", degree = 2 }
        parameters = { a = [0.5, 3], b = [0.5, 3] }
        stretch = { x = [[0, 0], [1, "a"]], y = [[0, 0], [1, "b"]] }
        materials.1 = { conductivity = 1, source = 6 }
        boundaries.2.convection = { coefficient = 2, ambient = 10 }
        outputs = { face.mean = { boundary = 2 }, length.area = 2 }
        """,
    )
    outputs = enclosed_outputs(problem)
    for a, b in [(0.5, 3), (2, 1), (3, 3)]:
        found = ends(outputs, {"a": a, "b": b})
        assert holds(found["length"], np.hypot(a, b))
        assert holds(found["face"], 10 + 6 * a * b / 2 / (2 * np.hypot(a, b)))
        assert half(found["face"]) < 1e-8


def test_the_heat_sink_on_its_own_mesh():
    """Mixed solves on a finer mesh put the exact value between 47.196 and 47.202."""
    problem = rb.load_case(ROOT / "examples/heat_sink/case.toml")
    found = ends(enclosed_outputs(problem), {"k_sink": 205, "k_pad": 3, "h": 25, "power": 5})
    assert found["chip"] == pytest.approx((47.039, 47.355), abs=2e-3)
    assert holds(found["from_air"], -5)


@pytest.mark.slow
def test_the_heat_sink_refined():
    problem = rb.load_case(ROOT / "examples/heat_sink/case.toml")
    outputs = enclosed_outputs(problem, 0.04)
    low, high = ends(outputs, {"k_sink": 205, "k_pad": 3, "h": 25, "power": 5})["chip"]
    assert low < 47.202
    assert high > 47.196
    _, halves = outputs.circle.intervals(problem.parameters.random(20_000, 7))
    assert halves.max() <= 0.04


@pytest.mark.slow
def test_iso_10211_case_4_to_a_thousandth(tmp_path):
    """From five bricks. The standard gives the flow as 0.540 W."""
    xs, ys, zs = (0, 0.05, 0.5), (0, 0.2, 0.6), (0, 0.025, 0.5)
    points = [(x, y, z) for x in xs for y in ys for z in zs]

    def brick(i, j, k):
        around = [(0, 0), (1, 0), (1, 1), (0, 1)]
        return [1 + 9 * (i + a) + 3 * (j + b) + k + c for c in (0, 1) for a, b in around]

    bricks = [(5, 2 if i or k else 1, *brick(i, 0, k)) for i in (0, 1) for k in (0, 1)]
    write_msh(tmp_path / "b.msh", [*bricks, (5, 1, *brick(0, 1, 0))], points)
    problem = load(
        tmp_path,
        """
        mesh.file = "b.msh"
        regions.cold.boundary = "y == 0"
        regions.mirrors.boundary = "x == 0"
        regions.more.boundary = "z == 0"
        regions.warm = { boundary = "y > 0.19", except = ["mirrors", "more"] }
        materials = { 1.conductivity = 50, 2.conductivity = 0.1 }
        boundaries.warm.convection = { coefficient = 10, ambient = 1 }
        boundaries.cold.convection = { coefficient = 10, ambient = 0 }
        outputs = { quarter.heat_flow = "warm", flow.formula = "4 * quarter" }
        """,
    )
    found = ends(enclosed_outputs(problem, 0.00054))["flow"]
    assert half(found) <= 0.00054
    assert holds(found, 0.540, 0.0005)
