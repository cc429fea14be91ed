"""Enclosures on a page, and what it says of the outputs that have none."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from enclosed_cases import INTEGRAL
from visitor import PLATE

from thermalblock_rb.export.page.cards import mesh_note
from thermalblock_rb.online.formulas.formula import FormulaOutput

from altered import altered
from exported import ODD_NAMES

MEAN = ".result:nth-child(2)"
# The first and the last row that the band's fill covers in a column of the chart.
BAND = """(canvas, x) => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(x, 0, 1, canvas.height);
  const rows = [...Array(canvas.height).keys()];
  const blue = rows.filter((y) => data[4 * y + 3] > 30 && data[4 * y + 2] > data[4 * y] + 100);
  return [blue[0], blue.at(-1) + 1];
}"""


def test_an_enclosure_leads_and_holds_the_closed_form(torsion, page_of, opened):
    with opened(page_of(torsion, k=1.0, q=1.0), size=(360, 900)) as page:
        names = page.all(f"{MEAN} output", "name")
        assert names == ["mean_low_2", "mean_high", "mean", "mean_bound"]
        assert page.text(f"{MEAN} dt + dd") == "0.0321 to 0.0365"
        assert "holds the exact solution on the body as meshed" in page.text(MEAN)
        assert "-Infinity to Infinity" in page.text(".result:last-child")
        assert "No bound here" in page.text(".result:last-child")
        assert "exact" not in page.text(".result:first-child")
        page.enter({"k": 0.5, "q": 3})
        low, high = page.numbers(f"{MEAN} .ends")
        own_low, own_high = torsion.enclosures_at({"k": 0.5, "q": 3})["mean"]
        assert own_low - 1e-3 < low <= own_low < 6 * INTEGRAL < own_high <= high < own_high + 1e-3
        page.enter({"q": 0})
        assert page.text(".result:nth-child(4) .ends") == "NaN to NaN"
        page.enter({"q": 5})
        assert page.text(f"{MEAN} .ends") == "\N{EN DASH} to \N{EN DASH}"


def test_the_band_of_the_sweep_is_the_enclosure(torsion, page_of, opened):
    with opened(page_of(torsion, k=1.0, q=1.0)) as page:
        assert "The band is at most ±" in page.text("#sweep .note")
        page.choose("#sweep", "mean", "q")
        assert "holds the exact solution" in page.text("#sweep .note")
        chart = page.chart("#sweep", is_log=False)
        x = int(np.quantile(chart.line[:, 0], 0.9))
        high, low = chart.y.value_at(np.array(page.on("#sweep canvas", BAND, x)))
        pixel = chart.y.value_at(0) - chart.y.value_at(1)
        right = torsion.enclosures_at({"k": 1.0, "q": chart.x.value_at(x + 0.5)})["mean"]
        assert right[1] - right[0] > 8 * pixel
        np.testing.assert_allclose([low, high], right, rtol=0, atol=2 * pixel)
        page.write("#sweep .probe input", 2)
        assert page.text("#sweep .reading") == "q = 2: 0.0643 to 0.0729 K"


def test_shown_ends_are_rounded_outwards(torsion, page_of, opened):
    rng = np.random.default_rng(0)
    count = 2000
    scales = 10.0 ** np.concatenate([rng.integers(-5, 8, count), rng.integers(-280, 280, count)])
    offsets = rng.normal(size=2 * count) * 10 ** rng.uniform(-13, 0, 2 * count)
    lows = scales * (rng.integers(-99, 99, 2 * count) + offsets)
    highs = lows + scales * 10 ** rng.uniform(-15, 3, 2 * count)
    cases = np.column_stack([lows, highs, scales]).tolist()
    known = {
        (47.0391, 47.3012, 50): ["47.03", "47.31"],
        (47.19612, 47.20199, 50): ["47.1961", "47.2020"],
        (-5.00000000004, -4.99999999996, 15): ["-5.000001", "-4.999999"],
        (-1234.5, -321, 0): ["-1240", "-320"],
        (-0.4, -0.001, 1): ["-0.40", "0.00"],
        (0, 2.3e-308, 5): ["0", "1e-12"],
        (0, 0, 0): ["0", "0"],
        (-1.79e308, 1.79e308, 0): ["-Infinity", "Infinity"],
    }
    script = "(cases) => cases.map(([low, high, size]) => outwards([low, high], size))"
    with opened(page_of(torsion, k=1.0, q=1.0)) as page:
        assert page.browser.run(script, [*map(list, known)]) == list(known.values())
        shown = page.browser.run(script, cases)
    for (low, high, size), texts in zip(cases, shown, strict=True):
        below, above = map(Fraction, texts)
        # An end may be the double that its text reads as.
        assert below <= low or float(below) == low, texts
        assert above >= high or float(above) == high, texts
        assert above - below <= 1.21 * (high - low) + 2e-6 * max(-low, high) + 2e-12 * size, texts


def test_one_line_says_which_bounds_leave_out_the_mesh(torsion, joint, plate, page_of, opened):
    with opened(page_of(plate, **PLATE)) as page:
        note = "The ± leaves out the mesh's error. rb.estimate_mesh_error estimates it."
        assert page.text("#mesh-note") == note
    assert mesh_note(joint.reduced) == ""
    plain = mesh_note(altered(torsion, hypercircle=None, enclosing=None).reduced)
    assert "--enclose" in plain and "verify --mesh" in plain


def test_names_and_reasons_stay_text(torsion, tmp_path, opened):
    odd, other = ODD_NAMES[-1], "<b>x"
    formulas = [FormulaOutput(odd, "2 * mean", 0), FormulaOutput(other, "2 * centre", 1)]
    enclosing = replace(torsion.provenance.enclosing, omitted={other: '"><i>'})
    altered(torsion, formulas=formulas, enclosing=enclosing).export(tmp_path / "m.html")
    with opened(tmp_path / "m.html") as page:
        assert page.all("output", "name")[:2] == [f"{odd}_low", f"{odd}_high"]
        assert page.all(".promise", "textContent").count("leaves out the error of the mesh") == 2
        assert page.all("dd[title]", "title") == ['No enclosure: "><i>']
        note = "The ± of <b>x, centre leaves out the mesh's error. verify --mesh estimates it."
        assert page.text("#mesh-note") == note
