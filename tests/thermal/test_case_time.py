"""Cases with [time]: messages, closed forms, and the dense matrix exponential."""

import csv

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.linalg import expm

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.thermal.case.problem import load_case
from thermalblock_rb.thermal.case.reader import read_case

from launch import ROOT

EXAMPLES = ROOT / "examples"
TIME = '[time]\nresolution = 0.01\nduration = 10\ninitial = "2 * start"\n'
PLATE = f"""\
mesh.box = {{ blocks = [2, 1], cells = [4, 3] }}
parameters = {{ rho = [1, 3], wall = [0, 5], start = [0, 1] }}
{TIME}[materials.block_0_0]
conductivity = 2
density = "rho"
specific_heat = 3
source = 7
[materials.block_1_0]
conductivity = 1
density = 0.5
specific_heat = 4
[boundaries]
left.temperature = "wall"
right.convection = {{ coefficient = 6, ambient = 1 }}
[outputs]
first.mean = "block_0_0"
left.heat_flow = "left"
whole.heat_flow = "boundary"
"""


def load(folder, text):
    (folder / "case.toml").write_text(text)
    return load_case(folder / "case.toml", MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("density = 0.5\n", "", r"line 12, materials.block_1_0.density: this is missing"),
        ("specific_heat = 3\n", "", r"line 7, materials.block_0_0.specific_heat: this is missing"),
        ("density = 0.5", "density = 0", r"line 14, materials.block_1_0.density: .*positive"),
        ("heat = 3", 'heat = "rho - 2"', r"line 10.*specific heat must be .* -1 at rho = 1"),
        ("specific_heat = 4", "specific-heat = 4", r"line 15.*did you mean 'specific_heat'"),
        ("[time]", "[times]", r"line 3.*did you mean 'time'"),
        ("duration", "duraton", r"line 5.*did you mean 'duration'"),
        ("duration = 10\n", "", r"line 3, time.duration: this is missing; give the longest"),
        ("duration = 10", "duration = 0.01", r"line 5.*above the resolution of 0.01"),
        ("resolution = 0.01", "resolution = 0", r"line 4.*expected a positive number"),
        ("2 * start", "1 / start", r"line 6, time.initial: .*not a finite number at start = 0"),
        (TIME, "time = 5\n", r"line 3, time: expected a table"),
        ("first.mean", "time.mean", r"line 20, outputs.time: a history has a column"),
        ("wall = [", "time = [", r"line 2, parameters.time: a history has a column"),
        (TIME, "", r"parameters.rho: .*count only with \[time\]"),
        (
            'temperature = "wall"\nright.convection = { coefficient = 6, ambient = 1 }',
            'flux = "wall"',
            r"line 16, boundaries: .*an insulated body has no steady state",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_its_place(tmp_path, old, new, message):
    assert old in PLATE
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, PLATE.replace(old, new))


def test_without_time_capacities_change_nothing(tmp_path):
    text = PLATE.replace(TIME, "").replace('"rho"', "1")
    text = text.replace("rho = [1, 3], ", "").replace(", start = [0, 1]", "")
    bare = "\n".join(n for n in text.split("\n") if not n.startswith(("density", "specific")))
    given, plain = (rb.reduce(load(tmp_path, case)) for case in (text, bare))
    assert given.transient is None
    assert given.solve({"wall": 2.0}).outputs == plain.solve({"wall": 2.0}).outputs


def plate_outputs(space, times, rho, start, slope):
    """By DOLFINx and the matrix exponential, with the wall at 2 * start + slope * t."""
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    x, dx, ds = ufl.SpatialCoordinate(space.mesh), ufl.dx, ufl.ds
    first, right = ufl.conditional(x[0] < 0.5, 1, 0), ufl.conditional(x[0] > 1 - 1e-9, 1, 0)
    a = (1 + first) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx + 6 * right * u * v * ds
    m = (2 + (3 * rho - 2) * first) * u * v * dx
    A, M = (fem.assemble_matrix(fem.form(form)).to_dense() for form in (a, m))
    area, edge = (fem.assemble_vector(fem.form(f)).array for f in (first * v * dx, right * v * ds))
    load, wall = 7 * area + 6 * edge, space.tabulate_dof_coordinates()[:, 0] < 1e-9
    # The state is (u, 1): the wall's rows of the system say that it rises at `slope`.
    system = np.zeros((len(A) + 1, len(A) + 1))
    system[:-1] = np.linalg.solve(
        np.where(wall[:, None], np.eye(len(A)), M),
        np.column_stack([-A * ~wall[:, None], np.where(wall, slope, load)]),
    )
    states = np.array([expm(system * t) @ [*np.full(len(A), 2 * start), 1] for t in times])
    values, rates = states[:, :-1], (states @ system.T)[:, :-1]
    return {
        "first": values @ area / 0.5,
        "left": (rates @ M + values @ A - load)[:, wall].sum(axis=1),
        "whole": (rates @ M).sum(axis=1) - 7 * 0.5,  # what is stored, less the source
    }


def test_a_plate_against_the_matrix_exponential(tmp_path):
    problem = load(tmp_path, PLATE)
    model = rb.reduce(problem, tol=1e-6, times=(0.01, 10))
    assert set(model.series_names) >= {"wall"} and "rho" not in model.series_names
    times = np.array([0, 0.01, 0.1, 0.5, 2])
    run = model.simulate(times, {"rho": 2.5, "start": 0.4, "wall": 0.8 + 1.5 * times})
    for name, exact in plate_outputs(problem.space, times, 2.5, 0.4, 1.5).items():
        error = abs(run.outputs[name] - exact)[1:]  # at 0 the flows jump
        assert np.all(error <= run.output_bounds[name][1:] + 1e-12), name
        assert error.max() < 1e-5, name


def test_nafems_t3(tmp_path, capsys):
    folder, model = EXAMPLES / "nafems_t3", str(tmp_path / "bar.npz")
    assert main(["build", str(folder / "case.toml"), "-o", model]) == 0
    capsys.readouterr()
    assert main(["simulate", model, "--table", str(folder / "history.csv")]) == 0
    last = list(csv.DictReader(capsys.readouterr().out.splitlines()))[-1]
    assert float(last["time"]) == 32
    assert float(last["target"]) == pytest.approx(36.6031, abs=2e-4)
    assert float(last["target_bound"]) < 0.1


def test_the_two_heat_sinks_differ_only_in_time():
    steady, transient = (
        read_case(EXAMPLES / "heat_sink" / name) for name in ("case.toml", "transient.toml")
    )
    assert (steady.time, transient.time) == (None, (0.01, 1e4, None))
    for table in ("mesh", "boundaries", "outputs"):
        assert steady.top[table].value == transient.top[table].value
    assert steady.scales == transient.scales
    assert [item[1:3] for item in steady.materials] == [item[1:3] for item in transient.materials]


def test_a_fixed_temperature_is_blamed_and_not_an_initial_state_that_can_be_interpolated(tmp_path):
    text = """
        mesh = { box = { blocks = [1, 1], cells = 2 } }
        time = { resolution = 0.1, duration = 10, initial = "exp(c * x)" }
        parameters = { c = [0.4, 0.5] }
        materials.all = { conductivity = 1, density = 1, specific_heat = 1 }
        boundaries.left = { temperature = "exp(c * y)" }
    """
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(rb.NotAffineError, match=r"left\.temperature: .* does not separate"):
        rb.load_case(tmp_path / "case.toml")


def test_a_model_and_a_case_in_each_others_place_are_named():
    with pytest.raises(rb.InputError, match=r"is a model, not a case file: open it with rb\.load"):
        rb.load_case(ROOT / "tests/data/format-2/stretched.npz")
    with pytest.raises(rb.ModelFileError, match=r"is a case file.*rb\.load_case"):
        rb.load(ROOT / "tests/data/format-2/stretched.toml")
