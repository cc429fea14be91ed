"""Exported pages, opened from disk and used in headless Chromium."""

import os
import re
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from playwright.sync_api import expect, sync_playwright

import thermalblock_rb as rb
from thermalblock_rb.export.page import thinning

from exported import ODD_NAMES, assert_agrees, require
from launch import ROOT, cli, mpirun, succeeded
from problems import bar, square

QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
FRAME = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
PAINTED = """(canvas) => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  return data.filter((alpha, k) => k % 4 == 3 && alpha).length / (width * height);
}"""


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Whatever a test does with a page, it must log nothing and ask for nothing."""

    @contextmanager
    def open_page(path, width=1200):
        page, noise = browser.new_page(viewport={"width": width, "height": 900}), []
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", lambda error: noise.append(error.stack))
        page.on("request", lambda request: noise.append(request.url))
        page.goto(path.as_uri())
        page.evaluate(FRAME)
        yield page
        page.evaluate(FRAME)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.close()
        assert noise == [path.as_uri()]

    with sync_playwright() as playwright:
        env = {**os.environ, "XDG_CONFIG_HOME": str(tmp_path_factory.mktemp("chromium"))}
        chromium = require("chromium")
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET, env=env)
        yield open_page
        browser.close()


def exported(model, folder, values=None):
    model.export(folder / "m.html", values)
    return folder / "m.html"


def enter(page, values):
    for name, value in values.items():
        page.fill(f'input[type=number][name="{name}"]', repr(value))
    page.evaluate(FRAME)


def shown(page):
    """The outputs, then their bounds."""
    texts = page.locator("output").all_text_contents()
    return np.array([texts[::2] + texts[1::2]], dtype=float)


def numbers(locator):
    return [float(x) for x in re.findall(r"-?[\d.]*\d(?:e-?\d+)?", locator.text_content())]


def reading(page, canvas, x, y):
    """What the pointer shows at these shares of a canvas."""
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
    page.evaluate(FRAME)


def test_the_numbers_follow_boxes_sliders_and_keys(small, opened, tmp_path):
    with opened(exported(small, tmp_path, {"r": 7.25}), width=360) as page:
        assert page.input_value("[name=r]") == "7.25"
        assert page.locator("output").evaluate_all("(all) => all.map((o) => o.name)") == [
            *("load", "load_bound", "left", "left_bound")
        ]
        assert "K m²" in page.text_content("#results") and "rise [K]" in page.text_content("#field")
        for point in small.parameters.random(5, 1):
            enter(page, values := small.parameters.named(point))
            result, row = small.solve(values), shown(page)
            assert_agrees(row, result)
            for k, name in enumerate(result.outputs):  # the text's rounding is in the text's bound
                needed = abs(row[0, k] - result.outputs[name]) + result.output_bounds[name]
                assert needed <= row[0, 2 + k] * (1 + 1e-6)
        page.focus("[name=k]")
        for key in ("Tab", "End", "Tab", "Tab", "Home", "ArrowRight", "Shift+Tab", "ArrowUp"):
            page.keyboard.press(key)
        assert [page.input_value(f"[name={name}]") for name in "kr"] == ["2", "1.5"]
        assert_agrees(shown(page), small.solve({"k": 2.0, "r": 1.5}))

        enter(page, {"k": 2.5})
        assert page.text_content("#problem") == "k must be a number from 0.5 to 2."
        assert not any(map(str.isdigit, "".join(page.locator("output").all_text_contents())))
        page.click("#reset")
        assert_agrees(shown(page), small.solve({"k": 1.0, "r": 7.25}))


def test_the_curve_and_the_step_response(plate, opened, tmp_path):
    values = {"k": 0.7, "c": 1.5, "h": 2.0, "power": 4.0, "wall": 1.0, "air": -3.0}
    with opened(exported(plate, tmp_path)) as page:
        enter(page, values)
        for card, parameter in (("#sweep", "h"), ("#step", "air")):
            page.locator(f"{card} select").first.select_option(label="spot")
            page.locator(f"{card} select").last.select_option(label=parameter)
            expect(page.locator(".stale")).to_have_count(0)
        reading(page, page.locator("#sweep .u-over"), 0.25, 0.5)
        h, *row = numbers(page.locator("#sweep .note"))
        result = plate.solve(values | {"h": 1.625})
        assert h == 1.625 and abs(row[0] - result.outputs["spot"]) <= 0.01 * row[1]
        assert row[1] == pytest.approx(result.output_bounds["spot"], rel=0.01)

        assert "air steps from 0 to -3" in page.text_content("#step .note")
        reading(page, page.locator("#step .u-over"), 0.37, 0.5)
        t, *row = numbers(page.locator("#step .note"))
        run = plate.simulate([0, 0, t], values | {"air": [0, -3, -3]})
        assert 0.11 < t < 0.14 and abs(row[0] - run.outputs["spot"][-1]) <= 0.01 * row[1]
        assert row[1] == pytest.approx(run.output_bounds["spot"][-1], rel=0.01)


@pytest.mark.parametrize("kind", ["line", "plane", "vector"])
def test_the_field_under_the_pointer(kind, opened, tmp_path):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 8) if kind == "line" else None
    if kind == "vector":
        s = square(8, ("Lagrange", 2, (2,)), cell_type=mesh.CellType.quadrilateral)
        held = [fem.dirichletbc(np.zeros(2), s.left, s.V)]
        problem = bar(
            s, lambda s: (0.6 * s.v[0] + 0.8 * s.v[1]) * s.dx, lambda s: {}, lambda s: held
        )
    else:
        problem = bar(square(8, ("Lagrange", 2), domain=line))
    with opened(exported(rb.reduce(problem), tmp_path)) as page:
        for k in (0.5, 4.0):
            enter(page, {"k": k})
            reading(page, page.locator("#stage canvas"), 0.5, 0.5)
            assert numbers(page.locator("#reading")) == pytest.approx([0.375 / k], rel=0.02)
            assert numbers(page.locator("#legend span").last) == pytest.approx([0.5 / k])


def test_a_solid_from_two_ranks_turns_and_changes_its_shape(opened, tmp_path):
    succeeded(mpirun(2, ROOT / "tests/parallel/page.py", tmp_path / "m.html"))
    with opened(tmp_path / "m.html") as page:
        canvas = page.locator("#stage canvas")
        canvas.focus()
        for key in ["ArrowRight"] * 3 + ["ArrowDown"] * 9:  # to look straight down
            page.keyboard.press(key)
        areas = []
        for k in (1.0, 4.0):
            enter(page, {"k": k})
            areas.append(canvas.evaluate(PAINTED))
            assert numbers(page.locator("#whole"))[1] == pytest.approx(k / 2, rel=0.15)
        assert areas[1] / areas[0] == pytest.approx(4, rel=0.03)
        reading(page, canvas, 0.5, 0.5)
        page.mouse.down()
        box = canvas.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2 + 188, box["y"] + box["height"] / 2 - 188)
        page.mouse.up()
        page.evaluate(FRAME)
        assert canvas.evaluate(PAINTED) == pytest.approx(areas[0], rel=0.05)  # now end on


def test_a_large_surface_is_thinned(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST", 500)
    with opened(exported(rb.reduce(bar(square(60, ("Lagrange", 2)))), tmp_path, {"k": 1})) as page:
        assert re.search(r"thinned to \d{3} of its 7,200", page.text_content("#field"))
        reading(page, canvas := page.locator("#stage canvas"), 0.5, 0.5)
        assert numbers(page.locator("#reading")) == pytest.approx([0.375], rel=0.02)
        box = canvas.bounding_box()
        whole = 0.98**2 * min(box["width"] / box["height"], box["height"] / box["width"])
        assert canvas.evaluate(PAINTED) == pytest.approx(whole, rel=0.03)


def test_a_model_without_its_basis_or_its_certificate(small, opened, tmp_path):
    replace(small, metadata=small.metadata | {"certified": False}).save(tmp_path / "m.npz")
    (tmp_path / "m.basis").unlink()
    done = cli("export", tmp_path / "m.npz", "-o", tmp_path / "m.html", "k=2", "r=3")
    assert done.returncode == 0 and "the page shows no field" in done.stderr
    with opened(tmp_path / "m.html") as page:
        assert "left out: the model's .basis file" in page.text_content("#field")
        assert "not certified" in page.text_content("header")
        assert_agrees(shown(page), small.solve({"k": 2.0, "r": 3.0}))


def test_under_a_launcher_and_without_fenics(small, tmp_path):
    small.save(tmp_path / "m.npz")
    succeeded(cli("export", tmp_path / "m.npz", "-o", tmp_path / "m.html", ranks=2, timeout=200))
    assert "left out" not in (tmp_path / "m.html").read_text()
    (tmp_path / "dolfinx.py").write_text("raise ImportError")
    succeeded(cli("export", "m.npz", "-o", "m.html", cwd=tmp_path))
    assert "left out: it was exported without FEniCSx" in (tmp_path / "m.html").read_text()


def test_a_mixed_problem_without_parameters_or_outputs(opened, tmp_path):
    s = square(2, basix.ufl.mixed_element([basix.ufl.element("P", "triangle", 1)] * 2))
    model = rb.reduce(rb.Problem((s.K + ufl.inner(s.u, s.v)) * s.dx, s.v[0] * s.dx))
    with pytest.warns(UserWarning, match="mixed space"):
        path = exported(model, tmp_path)
    with opened(path) as page:
        assert "left out: a mixed space" in page.text_content("#field")


def test_names_stay_text(odd, opened, tmp_path):
    odd.export(path := tmp_path / "<i>&amp;.html")
    with opened(path, width=360) as page:
        assert page.title() == "<i>&amp;"
        for kind in ("input[type=number]", "dt + dd output"):
            assert page.locator(kind).evaluate_all("(all) => all.map((x) => x.name)") == ODD_NAMES
        assert page.locator("dt b").all_text_contents() == ODD_NAMES
        assert_agrees(shown(page), odd.solve(dict.fromkeys(ODD_NAMES, 1.0)), share=0.5)
        assert page.locator("script").count() == 3
