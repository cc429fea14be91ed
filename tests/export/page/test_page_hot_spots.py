"""Maxima with their places, and formulas that may have no value, on a page."""

import numpy as np
import pytest
from scipy.optimize import brentq
from test_page_body import place_of
from visitor import PLATE, numbers_in, slider_of

import thermalblock_rb as rb
from thermalblock_rb.export.page import document

from exported import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::thermalblock_rb.errors.FormulaWarning")


def test_a_place_is_written_and_marked_and_follows_the_values(hot_plate, page_of, opened):
    seen = set()
    with opened(page_of(hot_plate, **PLATE)) as page:
        assert page.all(".extreme") == ["hot", "cold"]
        for change in ({"power": 9.0}, {"power": -9.0, "air": -5.0, "wall": 4.0}):
            page.enter(change)
            result = hot_plate.solve(PLATE | change)
            assert_agrees(page.outputs(), result, share=0.05)
            place = result.locations["hot"]
            assert numbers_in(page.all(".aside")[1]) == pytest.approx(place, abs=1e-3)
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
