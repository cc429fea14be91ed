"""Maxima and minima of transient models and of cases, against the dense matrix exponential."""

import numpy as np
import pytest

import thermalblock_rb as rb

from exponential import Exponential
from samples.cases import load

# Two dies on a plate, in millimetres. The idle one is hottest at the edge that faces the other.
DIES = """
mesh = { box = { blocks = [4, 2], cells = [16, 4], size = [40, 4] }, scale = 0.001 }
parameters = { h = [2000, 8000], p1 = [0, 2e7], p2 = [0, 2e7] }
boundaries.bottom.convection = { coefficient = "h", ambient = 20 }
time = { resolution = 0.05, duration = 100 }

[regions]
one = { cells = "10 < x < 20 and y > 2" }
two = { cells = "20 < x < 30 and y > 2" }
plate = { cells = "not (10 < x < 30 and y > 2)" }

[materials]
plate = { conductivity = 30, density = 3000, specific_heat = 800 }
one = { conductivity = 100, density = 2300, specific_heat = 700, source = "p1" }
two = { conductivity = 100, density = 2300, specific_heat = 700, source = "p2" }

[outputs]
tj2 = { max = "two" }
centre = { point = [25, 4] }
coldest = { min = "bottom" }
"""
TIMES = np.array([0, 0, 0.05, 1, 30, 30, 30.05, 31, 60, 200])
HISTORY = {"h": 3000.0, "p1": [0, *[2e7] * 4, *[0] * 5], "p2": [*[0] * 5, *[2e7] * 4, 0]}


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return load(tmp_path_factory.mktemp("dies"), DIES)


@pytest.fixture(scope="module")
def right(problem):
    states, _ = Exponential(problem).run(TIMES, HISTORY)
    x, y, _ = 1000 * problem.space.tabulate_dof_coordinates().T
    die = (abs(x - 25) < 5.01) & (y > 1.99)
    return {"tj2": states[:, die].max(axis=1), "coldest": states[:, y < 0.01].min(axis=1)}


@pytest.fixture(scope="module")
def model(problem):
    return rb.reduce(problem, output_tol=0.01)


def test_the_maximum_of_an_idle_die_lies_on_its_edge_and_moves(model, right):
    assert model.tolerance_met
    run = model.simulate(TIMES, HISTORY)
    for name, values in right.items():
        assert np.all(abs(run.outputs[name] - values) <= run.output_bounds[name])
        assert run.output_bounds[name][2:5].max() <= 0.01
    assert run.outputs["tj2"][4] > run.outputs["centre"][4] + 1
    assert run.locations["tj2"][4] == pytest.approx([20, 4])
    assert run.locations["tj2"][8] == pytest.approx([25, 4])


def test_the_bounds_hold_with_few_vectors(model, right):
    closest = 0.0
    for size in (1, 2, 3, 5, 8, 13):
        run = model.truncate(size).simulate(TIMES, HISTORY)
        for name, values in right.items():
            errors = abs(run.outputs[name] - values)
            assert np.all(errors <= run.output_bounds[name])
            closest = max(closest, (errors / run.output_bounds[name]).max())
    assert closest > 0.05


def test_the_search_knows_the_bound_that_a_step_gets(model):
    reported = model.provenance.output_targets["tj2"].bound
    step = {"p1": [0, 2e7, 2e7], "p2": [2e7, 0, 0]}
    runs = [model.simulate([0, 0, 0.05], {"h": h, **step}) for h in (2000.0, 8000.0)]
    assert 0.3 * reported < max(run.output_bounds["tj2"][-1] for run in runs) <= reported


def test_a_relative_tolerance_holds_for_the_solution(problem, right):
    model = rb.reduce(problem)
    run = model.simulate(TIMES, HISTORY)
    assert model.tolerance_met
    assert np.all(abs(run.outputs["tj2"] - right["tj2"]) <= run.output_bounds["tj2"])
    assert run.output_bounds["tj2"][2:5].max() < 0.01 * (right["tj2"].max() - 20)


def test_it_is_saved_and_verified(problem, model, tmp_path):
    model.save(tmp_path / "m.npz")
    assert rb.verify(rb.load(tmp_path / "m.npz"), problem, samples=2).ok


def test_a_state_space_leaves_them_out_with_a_warning(model):
    with pytest.warns(UserWarning, match="leaves out what is not linear: 'tj2', 'coldest'"):
        system = model.linear_system({"h": 3000.0})
    assert system.output_names == ["centre"]
    gain = system.d - system.c @ np.linalg.solve(system.a, system.b)
    steady = model.solve({"h": 3000.0, "p1": 1e7, "p2": 2e7}).outputs["centre"]
    assert gain @ [1e7, 2e7] + system.offsets == pytest.approx([steady])


def test_a_model_with_a_maximum_alone_that_starts_hot_and_stretches(tmp_path):
    """The plate cools from 100, and at rest the heated slab's top is q d^2 / 2k + q d / h above."""
    text = """
    mesh = { box = { blocks = [1, 1], cells = [1, 4], size = [1, 2] }, degree = 2, scale = 0.5 }
    parameters = { d = [1, 3], q = [0, 10] }
    stretch.y = [[0, 0], [2, "d"]]
    materials.all = { conductivity = 2, density = 1, specific_heat = 1, source = "q" }
    boundaries.bottom.convection = { coefficient = 4, ambient = 20 }
    outputs.top = { max = "all", tol = 0.01 }
    time = { resolution = 0.01, duration = 100, initial = 100 }
    """
    model = rb.reduce(load(tmp_path, text))
    run = model.simulate([0, 100], {"d": 3.0, "q": 8.0})
    assert model.tolerance_met
    right = [100, 20 + 8 * 1.5**2 / 4 + 8 * 1.5 / 4]
    assert np.all(abs(run.outputs["top"] - right) <= run.output_bounds["top"])
    assert run.output_bounds["top"][-1] <= 0.01
    assert run.locations["top"][-1, 1] == pytest.approx(2)


@pytest.mark.slow
def test_a_tolerance_so_fine_that_the_real_shifts_are_solved_first(tmp_path):
    """The blocks of vectors must then come from the residuals on the contour."""
    problem = load(tmp_path, DIES.replace("[16, 4]", "[40, 8]"))
    model = rb.reduce(problem, output_tol=1e-5)
    assert model.tolerance_met
    assert model.size < 180
    states, _ = Exponential(problem).run(TIMES, HISTORY)
    x, y, _ = 1000 * problem.space.tabulate_dof_coordinates().T
    right = states[:, (abs(x - 25) < 5.01) & (y > 1.99)].max(axis=1)
    run = model.simulate(TIMES, HISTORY)
    assert np.all(abs(run.outputs["tj2"] - right) <= run.output_bounds["tj2"])
    assert run.output_bounds["tj2"][2:5].max() <= 1e-5
