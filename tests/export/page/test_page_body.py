"""The picture of the field on a page: its readings, its hottest place, and how it turns."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.export.page import thinning

from launch import ROOT, cli, mpirun, succeeded
from problems import bar, function, square

CANVAS = "#stage canvas"
PAINTED = """(canvas) => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  return data.filter((alpha, k) => k % 4 == 3 && alpha).length / (width * height);
}"""
# A block with a heated patch underneath, and a heater deep inside.
BLOCK = """
[mesh]
box = { blocks = [1, 1, 1], cells = 4 }

[time]
resolution = 0.1
duration = 10

[parameters]
patch = [0, 100]
core = [0, 1000]
air = { range = [20, 90], unit = "°C" }

[regions]
core = { cells = "max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) < 0.25" }
rest = { cells = "max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) > 0.25" }
patch = { boundary = "z < 1e-9 and max(abs(x - 0.5), abs(y - 0.5)) < 0.3" }

[materials]
core = { conductivity = 1, density = 1, specific_heat = 1, source = "core" }
rest = { conductivity = 1, density = 1, specific_heat = 1 }

[boundaries]
patch = { flux = "patch" }
top = { convection = { coefficient = 10, ambient = "air" } }

[outputs]
middle = { mean = "core", unit = "°C" }
"""


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    folder = tmp_path_factory.mktemp("block")
    (folder / "case.toml").write_text(BLOCK, encoding="utf-8")
    succeeded(cli("build", folder / "case.toml", "-o", folder / "m.npz", "--tol", 1e-6))
    return rb.load(folder / "m.npz")


def hottest(model, values):
    """The largest nodal value, and its coordinates."""
    u = model.reconstruct(values)
    node = np.argmax(u.x.array)
    return u.x.array[node], u.function_space.tabulate_dof_coordinates()[node]


def place_of(page, mark):
    """The middle of a mark, as shares of the canvas."""
    own, canvas = page.rectangle(mark), page.rectangle(CANVAS)
    sides = (("x", "width"), ("y", "height"))
    return tuple((own[k] + own[side] / 2 - canvas[k]) / canvas[side] for k, side in sides)


@pytest.mark.parametrize("kind", ["line", "plane", "vector"])
@pytest.mark.slow
def test_a_reading_follows_the_values_and_moves_by_finger_and_keys(kind, page_of, opened):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 8) if kind == "line" else None
    if kind == "vector":
        s = square(8, ("Lagrange", 2, (2,)), cell_type=mesh.CellType.quadrilateral)
        held = [fem.dirichletbc(np.zeros(2), s.left, s.V)]
        problem = bar(
            s, lambda s: (0.6 * s.v[0] + 0.8 * s.v[1]) * s.dx, lambda s: {}, lambda s: held
        )
    else:
        problem = bar(square(8, ("Lagrange", 2), domain=line))

    def read_place():
        x = page.numbers("#place")[0]
        assert page.numbers("#reading") == pytest.approx([(x - x * x / 2) / 4], rel=0.02)
        return x

    with opened(page_of(rb.reduce(problem))) as page:
        page.hover(CANVAS)
        for k in (0.5, 4.0):  # the mouse does not move
            page.enter({"k": k})
            assert page.numbers("#reading") == pytest.approx([0.375 / k], rel=0.02)
            assert page.numbers("#legend") == pytest.approx([0, 0.5 / k])
            assert page.numbers("#peak")[:2] == pytest.approx([0.5 / k, 1])
        page.hover("h1")
        assert page.text("#reading") == ""
        page.press(CANVAS, *["ArrowLeft"] * 5)  # from the peak, at x = 1
        assert 0.85 < read_place() < 0.97
        page.touch(CANVAS, (0.5, 0.5))
        assert read_place() == pytest.approx(0.5, abs=0.01)
        page.press(CANVAS, *["ArrowRight"] * 5)
        assert 0.53 < read_place() < 0.65
        page.press(CANVAS, "Escape")
        assert page.text("#reading") == ""


def test_the_first_view_shows_and_marks_the_hottest_place(block, page_of, opened):
    with opened(page_of(block, patch=100, core=0, air=20)) as page:
        value, place = hottest(block, {"patch": 100.0, "core": 0.0, "air": 20.0})
        assert place.tolist() == pytest.approx([0.5, 0.5, 0])
        assert page.text("#peak") == f"The hottest place: {value:.1f} °C at (0.5, 0.5, 0) m"
        assert page.numbers("#legend")[1] == round(value, 1)
        page.touch(CANVAS, place_of(page, "#peak-mark"))
        assert page.numbers("#place") == pytest.approx(place, abs=0.02)
        assert page.numbers("#reading") == pytest.approx([value], rel=0.01)

        page.touch(CANVAS, (0.5, 0.2), (0.5, 0.3), (0.5, 0.55))  # to look from above
        assert "out of sight" in page.text("#peak") and "out of sight" in page.text("#place")
        assert page.numbers("#reading") == pytest.approx([value], rel=0.01)
        page.click("#find")
        assert "out of sight" not in page.text("#readings")
        page.press(CANVAS, *["Shift+ArrowLeft"] * 10)
        x, y, z = page.numbers("#place")
        assert 0.15 < np.hypot(x - 0.5, y - 0.5) < 0.3 and z == 0
        assert page.numbers("#reading")[0] < value - 1
        assert page.chart("#step", is_log=True).name == "time [s]"
        assert page.chart("#sweep", is_log=False).name == "patch"


def test_the_hottest_place_may_be_inside_or_nowhere(block, page_of, opened):
    with opened(page_of(block, patch=100, core=0, air=20), "#patch=0&core=1000") as page:
        value, place = hottest(block, {"patch": 0.0, "core": 1000.0, "air": 20.0})
        assert page.numbers("#peak") == pytest.approx([value, *place], abs=0.051)
        assert page.text("#peak").endswith("inside") and page.numbers("#whole")[1] < value - 1
        page.enter({"core": 0, "air": 80})
        assert page.all("dt + dd") == ["80"] and page.all("#legend span") == ["80 °C"] * 2
        page.choose("#sweep", "middle", "air")
        assert page.chart("#sweep", is_log=False).name == "air [°C]"
        assert page.text("#peak") == "" and page.all("#peak-mark", "hidden") == [True]


@pytest.mark.slow
def test_a_solid_from_two_ranks_turns_and_changes_its_shape(opened, tmp_path):
    succeeded(mpirun(2, ROOT / "tests/parallel/page.py", tmp_path / "m.html"))
    with opened(tmp_path / "m.html") as page:
        page.press(CANVAS, *["ArrowRight"] * 3, *["ArrowDown"] * 9)  # to look straight down
        areas = []
        for k in (1.0, 4.0):
            page.enter({"k": k})
            areas.append(page.on(CANVAS, PAINTED))
            assert page.numbers("#whole")[1] == pytest.approx(k / 2, rel=0.15)
            assert page.numbers("#peak")[1] == pytest.approx(k, abs=0.01)
        assert areas[1] / areas[0] == pytest.approx(4, rel=0.03)
        box = page.rectangle(CANVAS)
        page.drag(CANVAS, (0.5, 0.5), (0.5 + 188 / box["width"], 0.5 - 188 / box["height"]))
        assert page.on(CANVAS, PAINTED) == pytest.approx(areas[0], rel=0.05)  # now end on


def test_a_large_surface_is_thinned(page_of, opened, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST", 500)
    with opened(page_of(rb.reduce(bar(square(60, ("Lagrange", 2)))), k=1)) as page:
        assert re.search(r"thinned to \d{3} of its 7,200", page.text("#field"))
        page.hover(CANVAS)
        assert page.numbers("#reading") == pytest.approx([0.375], rel=0.02)
        box = page.rectangle(CANVAS)
        whole = 0.98**2 * min(box["width"] / box["height"], box["height"] / box["width"])
        assert page.on(CANVAS, PAINTED) == pytest.approx(whole, rel=0.03)


def test_thinning_keeps_a_narrow_peak(page_of, opened, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST", 100)
    s = square(60)
    source = function(s, lambda x: 1e4 * (np.hypot(x[0] - 0.35, x[1] - 0.7) < 0.015))
    model = rb.reduce(bar(s, lambda s: source * s.v * s.dx))
    value, place = hottest(model, {"k": 1.0})
    with opened(page_of(model, k=1)) as page:
        assert page.numbers("#peak") == pytest.approx([value, *place[:2]], rel=0.005)
