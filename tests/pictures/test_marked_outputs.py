"""Maxima and formulas of a case on the command line: as text, JSON, tables and pictures."""

import csv
import json
import math

import numpy as np
import openpyxl
import pytest
from looking import Picture

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::thermalblock_rb.FormulaWarning")

# A rod of radius 4 mm with a uniform source: T = 20 + q (R² - r²) / 4, whatever its length.
ROD = """
[mesh]
box = { blocks = [2, 1], cells = [2, 1], size = [4, 5] }
scale = 0.001
degree = 2
axisymmetric = true

[parameters]
q = [0, 1e7]

[materials.all]
conductivity = 1
source = "q"
density = 1000
specific_heat = 1000

[boundaries.right]
temperature = 20

[outputs]
shell = { max = "block_1_0", unit = "°C" }
core = { max = "all", unit = "°C" }
rise = { formula = "(core - 20) / q" }

[time]
resolution = 1
duration = 100
"""


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rod")
    (folder / "case.toml").write_text(ROD, encoding="utf-8")
    rb.reduce(rb.load_case(folder / "case.toml"), validation=8).save(folder / "rod.npz")
    return str(folder / "rod.npz")


def test_solve_prints_the_place_of_a_maximum(rod, capsys):
    assert main(["solve", rod, "q=1e7"]) == 0
    shell, core, rise, *_ = capsys.readouterr().out.splitlines()
    assert " °C at (2, " in shell and " °C at (0, " in core and " at " not in rise


def test_json_has_places_and_null_for_what_is_no_number(rod, capsys):
    def strict(*words):
        assert main(["solve", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    answer = strict(rod, "q=1e7")
    assert {name: place[0] for name, place in answer["locations"].items()} == pytest.approx(
        {"shell": 2, "core": 0}
    )
    for name, exact in {"shell": 50, "core": 60, "rise": 4e-6}.items():
        assert abs(answer["outputs"][name] - exact) <= answer["output_bounds"][name] < 1e-3 * exact
    answer = strict(rod, "q=0")
    assert answer["outputs"]["rise"] is answer["output_bounds"]["rise"] is None
    assert answer["outputs"]["core"] == pytest.approx(20)


@pytest.mark.slow
def test_tables_and_runs_keep_the_rows_beside_one_that_is_no_number(rod, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("time,q\n0,0\n1,1e7\n100,1e7\n")
    assert main(["solve", rod, "--table", "in.csv", "-o", "out.xlsx"]) == 0
    columns = {
        name: cells for name, *cells in zip(*openpyxl.open("out.xlsx").active.values, strict=True)
    }
    assert columns["rise"] == ["nan", *[pytest.approx(4e-6, abs=columns["rise_bound"][1])] * 2]
    assert main(["simulate", rod, "--table", "in.csv", "-o", "out.csv", "--plot", "run.png"]) == 0
    first, _, last = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert math.isnan(float(first["rise"])) and float(last["rise"]) == pytest.approx(4e-6, 1e-3)


def test_the_picture_marks_outputs_on_the_axes_r_and_z(rod):
    picture = Picture(rb.plot(rb.load(rod), {"q": 1e7}))
    assert (picture.view.get_xlabel(), picture.view.get_ylabel()) == ("r [mm]", "z [mm]")
    assert {"max = core = 60.0 °C", "shell = 50.0 °C", "min = 20.0 °C"} < set(picture.words)
    assert np.sort(picture.marked("^")[:, 0]) == pytest.approx([0, 2], abs=1e-2)
    assert picture.read(3, 1) == pytest.approx(37.5, abs=0.4)
    picture.assert_legible()
