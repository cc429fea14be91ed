"""What `solve`, tables and results show of enclosures, and what they say where there are none."""

import csv
import io
import json
import os
import pty
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

from mpi4py import MPI

import numpy as np
import openpyxl
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.offline.stopping import MEMORY_LIMIT

from launch import environment
from samples.heated_strip import POINT, WORDS, exact_outputs, write_case

FORMULAS = 'rth = { formula = "hot / q" }\npole = { formula = "1 / (hot - 1)" }\n'
ENCLOSED = ["hot", "loss", "rth", "pole"]
AT_THE_POLE = ["k=0.5", "r=0.2", f"q={1 / exact_outputs(0.5, 0.2, 1)['hot']}"]
DESIGNS = "design,k,r,q\na,0.5,0.2,2\nb,2,0.4,0.5\nc,1,0.1,1\n"

pytestmark = pytest.mark.filterwarnings("ignore:.*formula")


def built(folder, more="", **options):
    problem = rb.load_case(write_case(folder, more=more), MPI.COMM_SELF)
    rb.reduce(problem, validation=8, save_to=folder / "strip.npz", **options)
    return folder / "strip.npz"


@pytest.fixture(scope="module")
def enclosed(tmp_path_factory):
    return built(tmp_path_factory.mktemp("enclosed"), FORMULAS, enclose=True)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return built(tmp_path_factory.mktemp("plain"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(DESIGNS)

    def printed(*words):
        capsys.readouterr()
        assert main(list(map(str, words))) == 0
        return capsys.readouterr()

    return printed


def rows_of(text):
    cells = (line.partition("  ") for line in text.splitlines())
    return {label: rest.strip() for label, _, rest in cells}


def columns_of(text):
    return {name: cells for name, *cells in zip(*csv.reader(io.StringIO(text)), strict=True)}


def test_enclosures_lead_and_hold_the_exact_solution(enclosed, run):
    out, err = run("solve", enclosed, *WORDS)
    rows = rows_of(out)
    assert list(rows) == [*ENCLOSED, "enclosures", "probe", "norm", "error bound", "mesh error"]
    assert rows["enclosures"] == "proved to hold the exact solution on the body as meshed"
    assert rows["mesh error"] == (
        "not in the bounds of probe: estimate it with verify --mesh NAME=VALUE..."
    )
    result = rb.load(enclosed).solve(POINT)
    for name, exact in exact_outputs(**POINT).items():
        low, _, high = rows[name].split()[:3]
        assert Decimal(low) <= result.enclosures[name][0] <= exact
        assert Decimal(high) >= result.enclosures[name][1] >= exact
    low, word, high, unit = rows["hot"].split()
    assert (word, unit, err) == ("to", "K", "") and max(len(low), len(high)) <= len("1.0333")
    # The digits that are no longer shown were wrong.
    assert abs(result.outputs["hot"] - exact_outputs(**POINT)["hot"]) > 1e-3


def test_a_formula_at_its_pole_and_without_a_value(enclosed, run):
    assert rows_of(run("solve", enclosed, *AT_THE_POLE).out)["pole"] == "-inf to inf"
    assert rows_of(run("solve", enclosed, "k=1", "r=0.2", "q=0").out)["rth"] == "nan"
    text = run("solve", enclosed, *AT_THE_POLE, "--json").out
    assert json.loads(text, parse_constant=pytest.fail)["enclosures"]["pole"] == [None, None]


def test_json_has_every_digit(enclosed, plain, run):
    answer = json.loads(run("solve", enclosed, *WORDS, "--json").out)
    result = rb.load(enclosed).solve(POINT)
    assert answer["enclosures"] == {name: list(result.enclosures[name]) for name in ENCLOSED}
    assert (answer["outputs"], answer["output_bounds"]) == (result.outputs, result.output_bounds)
    assert json.loads(run("solve", plain, *WORDS, "--json").out)["enclosures"] == {}


def test_a_model_without_enclosures_keeps_its_rows_and_gains_a_line(plain, run):
    *rows, last = run("solve", plain, *WORDS).out.splitlines()
    result = rb.load(plain).solve(POINT)
    value, bound = result.outputs["hot"], result.output_bounds["hot"]
    assert rows[1] == f"hot          {value:.13g} +/- {bound:.2e} K"
    assert [row.split()[0] for row in rows] == ["probe", "hot", "loss", "norm", "error"]
    assert last.startswith("mesh error   not in the bounds: estimate it with verify --mesh ")
    assert last.endswith("or enclose means and heat flows with build --enclose")


def test_the_line_names_only_what_works_for_the_model(block_model_path, lump_path, tmp_path, run):
    def advice(*words):
        return rows_of(run("solve", *words).out)["mesh error"].partition(" with ")[2]

    assert advice(block_model_path, "k00=1", "k01=1", "k10=1", "k11=1") == (
        "verify --mesh NAME=VALUE..."
    )
    assert advice(lump_path, "power=1", "t_air=20", "current=0").startswith("rb.estimate_mesh_")
    case = write_case(tmp_path, more="[time]\nresolution = 0.1\nduration = 1\n")
    case.write_text(
        case.read_text().replace("{ conductivity", "{ density = 1, specific_heat = 1, conductivity")
    )
    rb.reduce(rb.load_case(case, MPI.COMM_SELF), 0.1, validation=0).save(tmp_path / "timed.npz")
    assert advice("timed.npz", *WORDS) == "verify --mesh NAME=VALUE..."


def test_there_is_no_advice_where_all_outputs_are_enclosed(tmp_path, run):
    case = write_case(tmp_path)
    case.write_text(case.read_text().replace("probe =", "# probe ="))
    rb.reduce(rb.load_case(case, MPI.COMM_SELF), enclose=True, validation=8, save_to="all.npz")
    assert "mesh error" not in run("solve", "all.npz", *WORDS).out


def test_impedances_say_it_too(lump_path, run):
    out, _ = run("impedance", lump_path, "t_air=20", "current=0")
    assert "note: the mesh's error is not in the bounds" in out


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_a_table_has_the_line_beside_it_on_a_terminal(command, lump_path, tmp_path, run):
    (tmp_path / "log.csv").write_text("time,power\n0,0\n1,5\n")
    words = [command, lump_path, "t_air=20", "current=0", "--table", "log.csv"]
    out, err = run(*words)
    assert err == ""
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as seen:
        table = subprocess.check_output(
            [sys.executable, "-m", "thermalblock_rb", *words], stderr=terminal, env=environment()
        )
        os.close(terminal)
        assert b"the mesh's error is not in the bounds: estimate it with" in seen.read(1000)
    assert table.decode() == out


def test_the_repr_of_a_result(enclosed, plain):
    result = rb.load(enclosed).solve(POINT)
    assert repr(result).startswith(f"Result(parameters={POINT}, enclosures={result.enclosures}, ")
    assert "enclosures" not in repr(rb.load(plain).solve(POINT))


def test_enclosures_are_of_the_values_that_were_solved_for(enclosed):
    """They are computed late, when a loop may have used its array again."""
    model = rb.load(enclosed)
    q = np.array([0.5, 1.0])
    result = model.solve(POINT | {"q": q})
    q *= 2
    low, high = result.enclosures["hot"]
    exact = exact_outputs(0.5, 0.2, q / 2)["hot"]
    assert np.all((low <= exact) & (exact <= high))


def test_tables_have_both_ends_to_the_last_bit(enclosed, run):
    written = columns_of(run("solve", enclosed, "--table", "in.csv").out)
    ends = [name + end for name in ENCLOSED for end in ("", "_bound", "_low", "_high")]
    assert list(written) == ["design", *POINT, "error_bound", "probe", "probe_bound", *ends]
    run("solve", enclosed, "--table", "in.csv", "-o", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    book = {name: cells for name, *cells in sheet.iter_cols(values_only=True)}

    values = {name: np.array(written[name], dtype=float) for name in POINT}
    table = rb.load(enclosed).solve(values).table()
    assert ["design", *table] == list(written) == list(book)
    for name, column in table.items():
        assert np.array_equal(np.array(written[name], dtype=float), column)
        assert np.array_equal(np.array(book[name], dtype=float), column)
    for name, exact in exact_outputs(**values).items():
        assert np.all((table[f"{name}_low"] <= exact) & (exact <= table[f"{name}_high"]))


def test_a_grid_and_an_empty_table(enclosed, tmp_path, run):
    grid = POINT | {"k": np.array([[0.5], [2.0]]), "q": np.array([0.5, 1.0, 1.5])}
    table = rb.load(enclosed).solve(grid).table()
    exact = exact_outputs(*(table[name] for name in POINT))["hot"]
    assert exact.shape == (6,) and np.all(
        (table["hot_low"] <= exact) & (exact <= table["hot_high"])
    )
    (tmp_path / "in.csv").write_text("k,r,q\n")
    assert columns_of(run("solve", enclosed, "--table", "in.csv").out)["hot_low"] == []


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_results_are_read_again_as_input(name, enclosed, run):
    first = columns_of(run("solve", enclosed, "--table", "in.csv").out)
    run("solve", enclosed, "--table", "in.csv", "-o", name)
    out, err = run("solve", enclosed, "--table", name)
    again = columns_of(out)
    assert {key: again[key] for key in first} == first
    assert again["hot_low_input"] == first["hot_low"]
    assert "'hot_high' names a result" in err and "is not read" not in err


def test_a_row_of_results_can_be_fitted(enclosed, run):
    written = columns_of(run("solve", enclosed, "--table", "in.csv").out)
    row = {name: cells[2] for name, cells in written.items()}
    fixed = [word for name in ("k", "q") for word in ("--fix", f"{name}={row[name]}")]
    found = json.loads(run("fit", enclosed, f"hot={row['hot']}", *fixed, "--json").out)
    assert found["parameters"]["r"] == pytest.approx(float(row["r"]))


def test_an_output_that_is_named_like_an_end(tmp_path, capsys):
    path = built(tmp_path, 'hot_low = { min = "heater" }\n', enclose=True)
    with pytest.raises(rb.InputError, match="two columns 'hot_low': rename"):
        rb.load(path).solve(POINT).table()
    (tmp_path / "in.csv").write_text(DESIGNS)
    assert main(["solve", str(path), "--table", str(tmp_path / "in.csv")]) == 2
    assert "two result columns would be called 'hot_low'" in capsys.readouterr().err


def test_notes_on_enclosures_that_are_wider_than_was_asked(enclosed, run):
    """The model is what a refinement leaves if memory runs out on its first mesh."""
    model = rb.load(enclosed)
    low, high = model.solve(POINT).enclosures["hot"]
    half = (high - low) / 2
    made = model.provenance
    record = replace(made.enclosing, tolerances={"hot": 0.6 * half}, stop_reason=MEMORY_LIMIT)
    rb.Model(replace(model.reduced, provenance=replace(made, enclosing=record))).save("short.npz")

    missed = (
        "note: short.npz: its build missed the tolerance of the enclosures of hot (memory limit), "
        "so look at their widths"
    )
    above = (
        "note: short.npz: 1 query has an enclosure's half width above its tolerance, "
        f"up to {half:.3g} K for {0.6 * half:g} K in 'hot'"
    )
    assert run("solve", "short.npz", *WORDS).err.splitlines() == [missed, above]
    assert run("solve", "short.npz", "--table", "in.csv").err.splitlines() == [missed, above]
    assert run("solve", "short.npz", "k=2", "r=0.2", "q=1").err.splitlines() == [missed]


def test_notes_where_an_infinite_flow_leaves_no_enclosures(tmp_path, run):
    more = "[boundaries.top]\ntemperature = 1\n"
    with pytest.warns(Warning):
        path = built(tmp_path, more, enclose={"hot": 0.01})
    out, err = run("solve", path, *WORDS)
    assert err == (
        f"note: {path}: its build missed the tolerance of the enclosures of hot (infinite flow), "
        "so it has none\n"
    )
    assert "verify --mesh" in out and "--enclose" not in out
