"""Maxima with their places, and formulas that may have no value, on a page."""

import numpy as np
import pytest
from scipy.optimize import brentq
from test_page_body import place_of
from visitor import PLATE, numbers_in, slider_of

import thermalblock_rb as rb
from thermalblock_rb.export.page import document

from exported import Program, assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::thermalblock_rb.errors.FormulaWarning")

# A heated rod in a sleeve of any thickness, with a contact between them.
ROD = """
[mesh]
box = { blocks = [2, 1], cells = 8 }
scale = 0.01
axisymmetric = true

[parameters]
d = { range = [0.4, 0.8] }
p = { range = [0, 10], unit = "W" }

[regions]
core = { cells = "x < 0.5" }
sleeve = { cells = "x > 0.5" }

[stretch]
x = [[0, 0], [0.5, 0.5], [1, "0.5 + d"]]

[materials]
core = { conductivity = 20, density = 8000, specific_heat = 400, power = "p", initial = 100 }
sleeve = { conductivity = 5, density = 2000, specific_heat = 900, initial = 20 }

[contacts.fit]
between = ["core", "sleeve"]
resistance = 5e-4

[boundaries]
right = { convection = { coefficient = 2000, ambient = 30 } }

[outputs]
rth = { formula = "(hot - 30) / p", unit = "K/W" }
hot = { max = "core", unit = "°C" }
skin = { min = "sleeve", unit = "°C" }
through = { heat_flow = "fit", unit = "W" }
weight = { mass = "sleeve", unit = "kg" }

[time]
resolution = 0.1
duration = 100
"""


def test_a_place_is_written_and_marked_and_follows_the_values(hot_plate, page_of, opened):
    seen = set()
    with opened(page_of(hot_plate, **PLATE)) as page:
        assert page.all(".extreme") == ["hot", "cold"]
        for change in ({"power": 9.0}, {"power": -9.0, "air": -5.0, "wall": 4.0}):
            page.enter(change)
            result = hot_plate.solve(PLATE | change)
            assert_agrees(page.outputs(), result, share=0.05)
            place = result.locations["hot"]
            assert numbers_in(page.all(".aside")[1]) == pytest.approx(place, abs=5e-3)
            x, y = place_of(page, ".extreme")
            page.hover("#stage canvas", (x + 0.01 * np.sign(0.5 - x), y + 0.01 * np.sign(0.5 - y)))
            assert page.numbers("#place") == pytest.approx(place, abs=0.03)
            seen.add(tuple(place))
        page.enter({"power": "much"})
        assert page.all(".extreme", "hidden") == [True, True]
        assert not numbers_in(page.all(".aside")[1])
    assert len(seen) == 2


def test_a_formula_without_a_value_leaves_the_rest(hot_plate, page_of, opened):
    with opened(page_of(hot_plate, **PLATE), size=(360, 900)) as page:
        assert page.all(".aside")[0] == "= spread / power"
        page.choose("#sweep", "root", "air")
        page.enter({"wall": -4.0})
        assert "Where the line is missing, the formula has no value" in page.text("#sweep .note")
        assert len(page.coloured("#sweep", "--accent"))
        page.enter({"wall": 1.0, "power": 0.1})
        page.press(slider_of("power"), "ArrowLeft")
        assert page.value("power") == "0"
        (row,) = page.outputs()
        assert np.isnan(row).tolist() == [True, *[False] * 6] * 2
        assert "No value here" in page.all(".aside")[0] and page.text("#problem") == ""
        page.choose("#step", "per_watt", "wall")
        page.write("#step .probe input", 1)
        assert page.text("#step .reading") == "time = 1: the formula has no value"


@pytest.mark.slow
def test_an_infinite_bound_is_explained(hot_plate, page_of, opened):
    def margin(air):
        """Where this is 0, the root's argument is positive, and the true one may not be."""
        result = hot_plate.solve(PLATE | {"air": air})
        return result.outputs["mean"] - air - result.output_bounds["mean"] / 2

    with opened(page_of(hot_plate, **PLATE)) as page:
        page.enter({"air": brentq(margin, -5, 5, xtol=1e-15)})
        (row,) = page.outputs()
        assert np.isfinite(row[:-1]).all() and row[-1] == np.inf
        (note,) = page.all(".aside.fault")
        assert note.startswith("No bound here")


@pytest.mark.slow
def test_a_page_that_no_browser_could_read_is_refused(hot_plate, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "_MOST_LETTERS", 1000)
    with pytest.raises(rb.InputError, match=r"a browser reads at most .* smaller groups"):
        hot_plate.export(tmp_path / "m.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_stretched_rod_with_a_contact_in_c_and_on_the_page(tmp_path, opened):
    (tmp_path / "rod.toml").write_text(ROD, encoding="utf-8")
    model = rb.reduce(rb.load_case(tmp_path / "rod.toml"), training=rb.Grid(2), validation=0)
    values = {"d": 0.8, "p": 6.0}
    inner, outer = 0.005, 0.013  # radii
    flux = 6 / (2 * np.pi * 0.01)  # times the radius
    skin = 30 + flux / (2000 * outer)
    jump = flux * 5e-4 / inner
    hot = skin + flux * np.log(outer / inner) / 5 + jump + flux / (2 * 20)
    weight = 2000 * np.pi * (outer**2 - inner**2) * 0.01
    closed_forms = [(hot - 30) / 6, hot, skin, 6, weight]

    t = [0, 1, 1e4]
    rows = Program(model, tmp_path, flags=[]).simulate(t, [[0.8, 6.0]] * len(t))
    assert_agrees(rows, model.simulate(t, values), share=0.05)
    assert rows[0, 1:3] == pytest.approx([100, 20], abs=1e-3)
    assert rows[-1, :5] == pytest.approx(closed_forms, rel=2e-3)

    model.export(tmp_path / "rod.html", {"d": 0.4, "p": 6.0})
    with opened(tmp_path / "rod.html") as page:
        page.press(slider_of("d"), "End")
        assert page.outputs()[0, :5] == pytest.approx(closed_forms, rel=2e-3)
        assert page.all(".aside")[2].startswith("at (1, ") and "cm" in page.all(".aside")[2]
        assert "body of revolution" in page.text("#field")
        axis, rim = (place_of(page, f"#stage i:nth-of-type({k})")[0] for k in (3, 4))
        readings = []
        for radius in (0.97 * inner, 1.03 * inner):
            page.hover("#stage canvas", (axis + (rim - axis) * radius / outer, 0.5))
            readings += page.numbers("#reading")
        assert readings[0] - readings[1] == pytest.approx(jump, abs=1.5)
