"""The charts of a page, read off their pixels and drawn labels as a person would."""

import numpy as np
import pytest
from visitor import PLATE, slider_of

from thermalblock_rb.export.page import document


def assert_traces(chart, truth):
    """The line is within two pixels of `truth(x)`, on the scales that the labels give."""
    columns = np.unique(chart.line[:, 0])[5:-5:12]
    assert len(columns) > 8
    rows = np.array([chart.line[chart.line[:, 0] == x, 1].mean() for x in columns])
    pixel = chart.y.value_at(0) - chart.y.value_at(1)
    expected = truth(chart.x.value_at(columns))
    np.testing.assert_allclose(chart.y.value_at(rows), expected, rtol=0, atol=2 * pixel)


def step_response(model, values, name, times):
    series = [0] + [values[name]] * (len(times) + 1)
    return model.simulate([0, 0, *times], values | {name: series})


def assert_both_are_true(page, model, output, parameter, stepped):
    values = {name: float(page.value(name)) for name in PLATE}
    sweep = page.chart("#sweep", is_log=parameter == "k")
    assert sweep.name == parameter
    assert_traces(sweep, lambda x: model.solve(values | {parameter: x}).outputs[output])
    x, y = sweep.dot.mean(axis=0)
    assert sweep.x.value_at(x - 2) < values[parameter] < sweep.x.value_at(x + 2)
    assert sweep.y.value_at(y + 2) < model.solve(values).outputs[output] < sweep.y.value_at(y - 2)
    step = page.chart("#step", is_log=True)
    assert step.name == "time"
    assert_traces(step, lambda t: step_response(model, values, stepped, t).outputs[output][2:])
    assert sweep.inks == step.inks
    return sweep


def test_the_drawn_labels_follow_each_kind_of_change(plate, page_of, opened):
    with opened(page_of(plate, **PLATE)) as page:
        chosen = ("mean", "k", "power")
        assert_both_are_true(page, plate, *chosen)
        page.enter({"power": -9, "wall": 4.5})
        assert_both_are_true(page, plate, *chosen)
        page.drag(slider_of("wall"), (0.9, 0.5), (0.5, 0.5), (0.1, 0.5))
        assert float(page.value("wall")) < -3
        assert_both_are_true(page, plate, *chosen)
        chosen = ("spot", "h", "air")
        page.choose("#sweep", "spot", "h")
        page.choose("#step", "spot", "air")
        assert_both_are_true(page, plate, *chosen)
        page.go_to("#air=5&h=4")
        assert_both_are_true(page, plate, *chosen)
        page.resize(900)
        wide = assert_both_are_true(page, plate, *chosen)
        page.resize(340)
        light = assert_both_are_true(page, plate, *chosen)
        assert len(light.x.labels) < len(wide.x.labels)
        page.turn_dark()
        dark = assert_both_are_true(page, plate, *chosen)
        assert (light.inks, dark.inks) == ({"#5d6877"}, {"#9aa6b5"})
        page.click("#reset")
        assert_both_are_true(page, plate, *chosen)


def test_a_slow_curve_has_no_numbers_until_it_is_new(plate, page_of, opened):
    move = """async (slider) => {
      slider.value = 10;
      slider.dispatchEvent(new Event("input"));
      await new Promise(requestAnimationFrame);
      const card = document.getElementById("step");
      return [card.querySelector("canvas").texts, card.innerText.match(/\\d/)];
    }"""
    with opened(page_of(plate, **PLATE)) as page:
        page.write("#step .probe input", "1")
        # On this clock, whatever is timed takes a second.
        page.browser.run("() => { let now = 1e6; performance.now = () => (now += 1000); }")
        page.enter({"power": 8})
        assert page.on(slider_of("wall"), move) == [[], None]
        page.settle()
        assert_both_are_true(page, plate, "mean", "k", "power")


def test_a_large_model_is_announced_and_its_slow_charts_wait_for_a_click(
    plate, opened, tmp_path, monkeypatch
):
    monkeypatch.setattr(document, "_MANY_VECTORS", plate.size - 1)
    with pytest.warns(UserWarning, match=f"{plate.size} vectors, so it will be slow.*steady model"):
        plate.export(tmp_path / "m.html", PLATE)
    with opened(tmp_path / "m.html") as page:
        assert page.all("#loading", "hidden") == [True]
        assert page.all("#step .compute", "hidden") == [False] and not page.drawn_texts("#step")
        # On this clock, whatever is timed takes two seconds.
        page.browser.run("() => { let now = 1e6; performance.now = () => (now += 2000); }")
        page.choose("#sweep", "spot", "h")
        page.choose("#step", "spot", "air")
        page.click("#step .compute")
        assert_both_are_true(page, plate, "spot", "h", "air")
        page.enter({"c": 0.6})
        for card in ("#sweep", "#step"):
            assert "about 2 s" in page.text(f"{card} .note") and not page.drawn_texts(card)
            page.click(f"{card} .compute")
        assert_both_are_true(page, plate, "spot", "h", "air")
        assert page.all(".compute", "hidden") == [True, True]


def assert_reads(page, card, place, truth):
    """The reading names a place near `place`, and has the model's value and bound there."""
    x, value, bound = page.numbers(f"{card} .reading")
    assert x == place
    expected, expected_bound = truth(x)
    assert abs(value - expected) <= 0.01 * bound
    assert bound == pytest.approx(expected_bound, rel=0.01)


def test_a_curve_is_read_anywhere_by_mouse_finger_keys_and_box(plate, page_of, opened):
    values = dict(PLATE)

    def truth(h):
        result = plate.solve(values | {"h": h})
        return result.outputs["spot"], result.output_bounds["spot"]

    with opened(page_of(plate, **PLATE)) as page:
        page.choose("#sweep", "spot", "h")
        page.touch("#sweep .u-over", (0.6, 0.5))
        assert_reads(page, "#sweep", pytest.approx(3.2, abs=0.03), truth)
        page.touch("#sweep .u-over", (0.2, 0.5), (0.5, 0.5), (0.8, 0.5))
        assert_reads(page, "#sweep", pytest.approx(4.1, abs=0.03), truth)
        page.press("#sweep .chart", "Home", "PageUp", "PageUp", "ArrowRight", "ArrowLeft")
        assert_reads(page, "#sweep", 1.4, truth)
        page.write("#sweep .probe input", "1,2345")
        assert_reads(page, "#sweep", 1.2345, truth)
        page.hover("#sweep .u-over", (0.25, 0.5))
        values["power"] = -7.0
        page.enter({"power": -7})
        assert_reads(page, "#sweep", pytest.approx(1.625, abs=0.03), truth)
        page.hover("h1")
        assert_reads(page, "#sweep", 1.2345, truth)
        page.write("#sweep .probe input", "6")
        assert page.text("#sweep .reading") == "h must be a number from 0.5 to 5."
        page.choose("#sweep", "spot", "c")
        assert page.text("#sweep .reading") == ""


def test_a_step_response_is_read_at_any_time(plate, page_of, opened):
    values = dict(PLATE)

    def truth(t):
        run = step_response(plate, values, "air", [t])
        return run.outputs["spot"][-1], run.output_bounds["spot"][-1]

    with opened(page_of(plate, **PLATE)) as page:
        page.choose("#step", "spot", "air")
        assert "air steps from 0 to -3" in page.text("#step .note")
        page.touch("#step .u-over", (1 / 3, 0.5))
        assert_reads(page, "#step", pytest.approx(0.1, rel=0.05), truth)
        page.press("#step .chart", "End")
        assert_reads(page, "#step", 10, truth)
        for t in (60, 0.003, 0.4321):
            page.write("#step .probe input", t)
            assert_reads(page, "#step", t, truth)
        values["c"] = 0.6
        page.enter({"c": 0.6})
        assert_reads(page, "#step", 0.4321, truth)


def test_every_axis_has_two_true_labels(plate, page_of, opened):
    rng = np.random.default_rng(0)
    lows = 10 ** rng.uniform(-12, 12, 600)
    highs = lows * (1 + 10 ** rng.uniform(-5, 6, 600))
    scales = rng.choice(["log", "linear"], 600)
    ranges = [
        {"low": low, "high": high, "scale": str(scale)}
        for low, high, scale in zip(lows.tolist(), highs.tolist(), scales, strict=True)
    ]
    with opened(page_of(plate, **PLATE)) as page:
        found = page.browser.run("(all) => all.map((r, k) => ticks(r, 2 + k % 5))", ranges)
    for low, high, marks in zip(lows, highs, found, strict=True):
        places, labels = np.array(marks, dtype=float).T
        assert len(places) >= 2
        np.testing.assert_allclose(labels, places.clip(low, high), atol=1e-8 * (high - low))
