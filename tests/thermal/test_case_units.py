"""Units are labels that go from a case or a Problem to all that shows a number."""

import json

import matplotlib
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.thermal.case.reader import parse_case

from problems import bar, square

CASE = """
mesh.box = { blocks = [1, 1], cells = 2 }
parameters.k = { range = [1, 2], unit = " W/(m\\tK) " }
materials.all = { conductivity = "k", source = 1 }
boundaries.left.temperature = 20
outputs.mean = { mean = "right", unit = "$°C$" }
outputs.flow = { heat_flow = "left", unit = "W/m" }
"""


def test_units_reach_info_results_and_pictures(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE)
    model, picture = str(tmp_path / "m.npz"), tmp_path / "m.svg"

    def printed(*words):
        assert main(list(words)) == 0
        return capsys.readouterr().out

    printed("build", str(tmp_path / "case.toml"), "-o", model)
    text = printed("info", model)
    assert "k in [1, 2] W/(m K)" in text and "mean [$°C$], flow [W/m]" in text
    assert json.loads(printed("info", model, "--json"))["units"]["outputs"]["flow"] == "W/m"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert " W/m\n" in printed("solve", model, "k=1.5", "--plot", str(picture))
    assert all(f">{t}<" in picture.read_text() for t in ("temperature [$°C$]", "k = 1.5 W/(m K)"))


def test_temperatures_that_disagree_give_the_field_no_unit():
    case = parse_case(CASE + 'outputs.at = { point = [0, 0], unit = "K" }', "case.toml")
    assert case.units.field_label == "temperature"


@pytest.mark.parametrize("unit", ["3", '["W"]', f'"{"m" * 81}"'])
def test_a_unit_is_a_short_text(unit):
    with pytest.raises(rb.InputError, match=r"line 7, outputs\.flow\.unit: a unit is a text"):
        parse_case(CASE.replace('"W/m"', unit), "case.toml")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("output_units", {"ss": "K"}, "'ss' is no output"),
        ("output_units", {"s": 1}, "s's unit is a text"),
        ("output_units", "K", "a dict of names and units"),
        ("field", "K", "a pair of a name and a unit"),
    ],
)
def test_mistakes_in_python(key, value, words):
    with pytest.raises(rb.InputError, match=words):
        bar(square(2), **{key: lambda _: value})
