"""`thermalblock-rb impedance`, and the files that it writes."""

import csv
import json

import numpy as np
import pytest
from bars import GIVEN, OF_POWER, load_bar

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import mpirun, succeeded

WORDS = ["k=20", "h=500", "flux=0"]
WITHOUT_FENICS = """
import sys
from thermalblock_rb.cli.main import main

assert main(["impedance", "m.npz", "k=20", "h=500", "-o", "z.csv"]) == 0
assert main(["export", "m.npz", "-o", "m.cir", "--thermal-pins", "k=20", "h=500"]) == 0
assert not {"dolfinx", "mpi4py", "petsc4py", "matplotlib"} & set(sys.modules)
"""


@pytest.fixture
def ask(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(model, *words, status=0):
        model.save("m.npz")
        found = main(["impedance", "m.npz", *words])
        out, messages = capsys.readouterr()
        assert found == status, messages
        return messages if status else out

    return run


def columns_of(path):
    with open(path, newline="") as stream:
        return {name: cells for name, *cells in zip(*csv.reader(stream), strict=True)}


def test_text_table_picture_and_json(bar, ask, tmp_path):
    found = bar.impedance(GIVEN | {"flux": 0.0})
    lines = ask(bar, *WORDS, "-o", "z.csv", "--plot", "z.svg", "--foster", "3").splitlines()
    assert lines[0] == "Thermal resistances [K/W]"
    for line, (name, exact) in zip(lines[2:6], OF_POWER.items(), strict=True):
        output, value, bound = line.split()
        assert output == name and abs(float(value) - exact) <= 1.01 * float(bound)  # of 3 digits
    first = next(line.split() for line in lines if line.startswith("p "))
    assert sum(map(float, first[3:6])) == pytest.approx(OF_POWER["heater"], rel=1e-5)
    assert "is no bound" in " ".join(lines)

    columns = columns_of("z.csv")
    assert list(columns)[:3] == ["time", "heater/p", "heater/p_bound"]
    assert np.array_equal(np.array(columns["far/p"], dtype=float), found.curves[2, 0])
    assert "Zth [K/W]" in (tmp_path / "z.svg").read_text()

    data = json.loads(ask(bar, *WORDS, "--json"))
    assert np.array_equal(data["curve_bounds"], found.curve_bounds)
    assert data["foster"][2][0]["relative_error"] is None
    assert sum(data["foster"][2][0]["resistances"]) == pytest.approx(OF_POWER["far"])


def test_the_legend_has_a_line_for_the_bound_only_if_that_is_seen(bar, ask, tmp_path):
    def dotted_lines(model):
        ask(model, *WORDS, "--plot", "z.svg")
        drawing = (tmp_path / "z.svg").read_text()
        assert "bound, up to" in drawing
        return drawing.count("stroke-dasharray")

    assert dotted_lines(bar) == 0
    assert dotted_lines(bar.truncate(3)) == 2  # on the axes and in the legend


def test_a_steady_model_has_only_the_matrix(steady_bar, ask):
    assert "Foster" not in ask(steady_bar, *WORDS, "-o", "z.csv", "--plot", "z.png")
    columns = columns_of("z.csv")
    assert list(columns) == ["output", "p", "p_bound"]
    assert list(map(float, columns["p"])) == pytest.approx(list(OF_POWER.values()))
    assert "needs a transient model" in ask(steady_bar, *WORDS, "--foster", "3", status=2)


def test_bad_input(bar, ask):
    assert "give h in" in ask(bar, "k=20", status=2)
    assert "from 1 to 12 terms" in ask(bar, *WORDS, "--foster", "0", status=2)
    assert "would replace the model" in ask(bar, *WORDS, "-o", "m.npz", status=2)
    assert "must end in .png" in ask(bar, *WORDS, "--plot", "z.txt", status=2)


def test_neither_command_needs_fenics(bar, tmp_path):
    bar.save(tmp_path / "m.npz")
    succeeded(mpirun(None, "-c", WITHOUT_FENICS, cwd=tmp_path))


@pytest.mark.slow
def test_many_sources_get_a_line_each(ask, tmp_path):
    blocks = range(12)
    lines = ["[mesh]", "box = { blocks = [12, 1], cells = [24, 1] }", "[time]", "resolution = 1e-3"]
    lines += ["duration = 10", "[parameters]", *(f"p{k} = [0, 5]" for k in blocks), "[materials]"]
    material = "conductivity = 1, density = 1, specific_heat = 1"
    lines += [f'block_{k}_0 = {{ {material}, power = "p{k}" }}' for k in blocks]
    lines += ["[boundaries.top]", "convection = { coefficient = 50, ambient = 25 }", "[outputs]"]
    lines += [f't{k} = {{ mean = "block_{k}_0" }}' for k in blocks]
    text = ask(rb.reduce(load_bar(tmp_path, "\n".join(lines))), "--plot", "z.png").splitlines()
    assert [line.split()[:2] for line in text[2:14]] == [[f"p{k}", f"t{k}"] for k in blocks]
    assert "[K/W]" in text[0] and max(map(len, text)) <= 110
