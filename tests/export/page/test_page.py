"""The boxes, sliders, address and outputs of exported pages, opened from disk in real browsers."""

import re
from fractions import Fraction
from urllib.parse import quote

import basix.ufl
import numpy as np
import pytest
import ufl
from visitor import PLATE, box_of, slider_of

import thermalblock_rb as rb

from altered import altered
from exported import ODD_NAMES, assert_agrees
from launch import cli, succeeded
from problems import square


def test_the_numbers_follow_boxes_sliders_and_keys(small, page_of, opened):
    with opened(page_of(small, r=7.25), size=(360, 900)) as page:
        assert page.value("r") == "7.25"
        assert page.all("output", "name") == ["load", "load_bound", "left", "left_bound"]
        assert "K m²" in page.text("#results") and "rise [K]" in page.text("#field")
        for point in small.parameters.random(3, 1):
            page.enter(values := small.parameters.named(point))
            result, row = small.solve(values), page.outputs()
            assert_agrees(row, result)
            for k, name in enumerate(result.outputs):  # the text's rounding is in the text's bound
                needed = abs(row[0, k] - result.outputs[name]) + result.output_bounds[name]
                assert needed <= row[0, 2 + k] * (1 + 1e-6)
        keys = ("Tab", "End", "Tab", "Tab", "Home", "ArrowRight", "Shift+Tab", "ArrowUp")
        page.press(box_of("k"), *keys)
        assert [page.value(name) for name in "kr"] == ["2", "1.5"]
        assert_agrees(page.outputs(), small.solve({"k": 2.0, "r": 1.5}))
        page.click("#reset")
        assert_agrees(page.outputs(), small.solve({"k": 1.0, "r": 7.25}))
        assert page.address() == ""


def test_a_decimal_comma(small, page_of, opened):
    with opened(page_of(small, r=7.25)) as page:
        page.enter({"r": "1,5"})  # 15 is in the range too
        assert_agrees(page.outputs(), small.solve({"k": 1.0, "r": 1.5}))
        assert page.address() == "#k=1&r=1.5" and page.all(".remark") == ["", ""]
        page.enter({"r": "2,125"})
        assert_agrees(page.outputs(), small.solve({"k": 1.0, "r": 2.125}))
        assert page.all(".remark") == ["", "Read as 2.125."]


def test_numbers_as_people_type_them(small, page_of, opened):
    plain = {"1,5": 1.5, " ,5 ": 0.5, "0,125": 0.125, "-1,5E+3": -1500, "\u22122.": -2, "+7": 7}
    plain |= {"1 200": 1200, "1\u202f200,5": 1200.5, "1.200,5": 1200.5, "1,200.5": 1200.5}
    plain |= {"1,000,000": 1e6, "12'000": 12e3, "1,2345": 1.2345, "1234,567": 1234.567}
    plain |= {"\uff11\uff0e\uff15": 1.5}
    bad = ["", " ", "-", ".", ",", "e3", "1e", "1,5,2", "1.5.2", "1,5.2", "1 5", "0x10", "10²"]
    bad += ["1_000", "Infinity", "NaN", "1e999", "5 W", "1/2", "2e7", "--1"]
    script = "(texts, range) => texts.map((text) => typedValue(text, range))"
    with opened(page_of(small, r=7.25)) as page:

        def read(texts, low=-1e7, high=1e7):
            return page.browser.run(script, list(texts), {"name": "h", "low": low, "high": high})

        assert read(plain) == [{"value": value, "remark": ""} for value in plain.values()]
        assert read(bad) == [{"mistake": "h must be a number from -1e7 to 1e7."}] * len(bad)
        assert read(["1,500", "1.500"]) == [
            {"mistake": "h: 1,500 may mean 1.5 or 1500. Type one of these."},
            {"value": 1.5, "remark": "Read with a decimal point, not as 1500."},
        ]
        assert read(["1,500", "1.500"], low=10) == [{"value": 1500, "remark": "Read as 1500."}] * 2
        assert read(["2"], low=3, high=3) == [{"mistake": "h must be 3."}]


def test_a_shown_value_and_bound_enclose_the_computed_ones(small, page_of, opened):
    rng = np.random.default_rng(0)
    count = 2000
    scales = 10.0 ** np.concatenate([rng.integers(-5, 8, count), rng.integers(-280, 280, count)])
    offsets = rng.normal(size=2 * count) * 10 ** rng.uniform(-17, 0, 2 * count)
    near_round = rng.integers(-99, 99, 2 * count) + offsets
    bounds = scales * 10 ** rng.uniform(-18, 3, 2 * count) * (rng.random(2 * count) > 0.02)
    cases = np.column_stack([near_round * scales, bounds, scales]).tolist()
    known = {
        (79.9996, 0.001, 100): ("80", 0.0014),
        (80.0000003, 1e-6, 100): ("80", 1.3e-6),
        (79.99999999999997, 1e-14, 100): ("80", 5.62e-14),
        (79.9996, 1e-5, 100): ("79.9996", 1e-5),  # 80 would be wrong
        (-3e-13, 1e-10, 10): ("0", 1e-10),
        (27.8, 347, 100): ("27.8", 347),
        (0, 0, 0): ("0", 0),
    }
    script = "(cases) => cases.map((row) => certified(...row))"
    with opened(page_of(small, r=7.25)) as page:
        shown = page.browser.run(script, cases)
        samples = page.browser.run(script, list(map(list, known)))
    for (value, bound, _), texts in zip(cases, shown, strict=True):
        middle, radius = map(Fraction, texts)
        assert abs(middle - Fraction(value)) + Fraction(bound) <= radius, (value, bound, texts)
        assert radius <= 2.01 * bound + 1.01e-12 * abs(value)
    for (text, radius), expected in zip(samples, known.values(), strict=True):
        assert (text, float(radius)) == (expected[0], pytest.approx(expected[1], rel=0.01, abs=0))


@pytest.mark.slow
def test_a_round_answer_reads_round(plate, page_of, opened):
    values = PLATE | {"power": 0.0, "wall": 4.0, "air": 4.0}  # so it is 4 everywhere
    with opened(page_of(plate, **PLATE)) as page:
        page.enter(values)
        assert page.all("dt + dd output", "innerHTML") == ["4", "4", "0", "0", "0"]


def test_no_old_number_stays_while_a_box_is_invalid(plate, page_of, opened):
    with opened(page_of(plate, **PLATE)) as page:
        page.click("#stage canvas")
        for card in ("#sweep", "#step"):
            page.write(f"{card} .probe input", "1")
        before = page.text("#results"), page.text("#pictures")
        page.enter({"k": "3.5"})
        assert page.text("#problem") == "k must be a number from 0.3 to 3."
        assert page.numbers("dl") == page.numbers("#pictures") == []
        for card in ("#sweep", "#step"):
            assert page.drawn_texts(card) == [] and not len(page.coloured(card, "--accent"))
        is_grey = """(canvas) => canvas.getContext("2d").getImageData(0, 0, 2000, 2000).data
          .every((level, k, all) => k % 4 > 1 || level === all[k + 1])"""
        assert page.on("#stage canvas", is_grey)

        page.enter({"power": "5", "air": "x"})
        assert page.on(slider_of("power"), "(e) => e.value / e.max") == 0.75
        assert page.all("[aria-invalid=true]", "name") == ["k", "air"]
        assert "k must be" in page.text("#problem") and "air must be" in page.text("#problem")
        page.resize(1100)
        page.choose("#sweep", "mean", "k")
        page.hover("#sweep .chart")
        assert page.numbers("#pictures") == page.drawn_texts("#sweep") == []
        page.enter({name: PLATE[name] for name in ("k", "power", "air")})
        page.hover("h1")
        assert (page.text("#results"), page.text("#pictures")) == before


def test_the_address_holds_the_values(small, page_of, opened):
    with opened(page_of(small, r=7.25), "#r=3.59e+1") as page:
        assert_agrees(page.outputs(), small.solve({"k": 1.0, "r": 35.9}))
        page.enter({"k": 0.75})
        assert page.address() == "#k=0.75&r=35.9"
        page.reload()
        assert_agrees(page.outputs(), small.solve({"k": 0.75, "r": 35.9}))
        page.go_to("#k=1,5")
        assert_agrees(page.outputs(), small.solve({"k": 1.5, "r": 7.25}))

        # Browsers ignore or refuse so many changes of the address in a row.
        slide = """async (slider) => {
          for (let k = 0; k <= 1200; k++) {
            slider.value = k < 1200 ? k % 200 : 200;
            slider.dispatchEvent(new Event("input"));
          }
          for (let k = 0; k < 200 && !location.hash.endsWith("r=50"); k++)
            await new Promise((done) => setTimeout(done, 50));
        }"""
        page.on(slider_of("r"), slide)
        assert page.address() == "#k=1.5&r=50"


def test_a_bad_address_is_shown_and_not_mended(small, page_of, opened):
    with opened(page_of(small, r=7.25), "#r=51") as page:
        assert page.value("r") == "51" and page.numbers("dl") == []
        for fragment in ("#r=0.99", "#r=", "#r", "#r=hot", "#r=2&r=3", "#r=1%0A5", "#r=%E0%"):
            page.go_to(fragment)
            assert page.text("#problem") == "r must be a number from 1 to 50.", fragment
            assert page.numbers("dl") == []
        page.go_to("#R=3&k=2&<b>=1")
        assert "no parameter is named “R” or “<b>”" in page.text("#problem")
        assert_agrees(page.outputs(), small.solve({"k": 2.0, "r": 7.25}))
        page.enter({"r": "60"})
        page.reload()
        assert page.text("#problem") == "r must be a number from 1 to 50."


@pytest.mark.parametrize("size", [(360, 640), (740, 360)])
@pytest.mark.slow
def test_on_a_phone_the_outputs_stay_in_view_while_a_slider_moves(size, plate, page_of, opened):
    is_seen = """(selector) => [...document.querySelectorAll(selector)].every((e) => {
      const { x, y, width, height } = e.getBoundingClientRect();
      return e.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    })"""
    with opened(page_of(plate, **PLATE), size=size) as page:
        for name in ("air", "k"):
            before = page.all("output")
            page.drag(slider_of(name), (0.5, 0.5), (0.7, 0.5), (0.9, 0.5))
            assert page.all("output") != before
            assert page.browser.run(is_seen, f"output, {slider_of(name)}")


def test_names_stay_text(odd, opened, tmp_path):
    odd.export(path := tmp_path / "<i>&amp;.html")
    values = {name: k / 8 for k, name in enumerate(ODD_NAMES)}
    fragment = "&".join(f"{quote(name, safe='')}={x}" for name, x in values.items())
    with opened(path, f"#{fragment}", size=(360, 900)) as page:
        assert page.all("title") == ["<i>&amp;"] and len(page.all("script")) == 3
        assert page.all("input[name]", "name") == page.all("dt + dd output", "name") == ODD_NAMES
        assert page.all("dt b") == ODD_NAMES
        assert_agrees(page.outputs(), odd.solve(values), share=0.5)
        page.enter({"int": 2})
        page.reload()
        assert list(map(float, page.all("input[name]", "value"))) == [2, *list(values.values())[1:]]


def test_a_model_without_its_basis_or_its_certificate(small, opened, tmp_path):
    altered(small, certified=False).save(tmp_path / "m.npz")
    (tmp_path / "m.basis").unlink()
    done = cli("export", tmp_path / "m.npz", "-o", tmp_path / "m.html", "k=2", "r=3")
    assert done.returncode == 0 and "the page shows no field" in done.stderr
    with opened(tmp_path / "m.html") as page:
        assert "left out: the model's .basis file" in page.text("#field")
        assert "not certified" in page.text("header")
        assert_agrees(page.outputs(), small.solve({"k": 2.0, "r": 3.0}))


def test_the_warning_of_a_missing_field_points_at_the_caller(small, tmp_path):
    with pytest.warns(UserWarning, match="shows no field") as caught:
        rb.Model(small.reduced, None, None).export(tmp_path / "m.html")
    assert caught[0].filename == __file__


def test_too_little_memory_shows_no_number(small, page_of, opened, tmp_path):
    text = page_of(small).read_text()
    (tmp_path / "m.html").write_text(re.sub(r'"work": \d+', '"work": 20', text))
    with opened(tmp_path / "m.html") as page:
        assert "too little memory" in page.text("#problem")
        assert not re.search(r"\d", "".join(page.all("output")))


@pytest.mark.slow
def test_under_a_launcher_and_without_fenics(small, tmp_path):
    small.save(tmp_path / "m.npz")
    succeeded(cli("export", tmp_path / "m.npz", "-o", tmp_path / "m.html", ranks=2, timeout=200))
    assert "left out" not in (tmp_path / "m.html").read_text()
    (tmp_path / "dolfinx.py").write_text("raise ImportError")
    succeeded(cli("export", "m.npz", "-o", "m.html", cwd=tmp_path))
    assert "left out: it was exported without FEniCSx" in (tmp_path / "m.html").read_text()


def test_a_mixed_problem_without_parameters_or_outputs(page_of, opened):
    s = square(2, basix.ufl.mixed_element([basix.ufl.element("P", "triangle", 1)] * 2))
    model = rb.reduce(rb.Problem((s.K + ufl.inner(s.u, s.v)) * s.dx, s.v[0] * s.dx))
    with pytest.warns(UserWarning, match="mixed space"):
        path = page_of(model)
    with opened(path) as page:
        assert "left out: a mixed space" in page.text("#field")
