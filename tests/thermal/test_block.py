"""The paper's problem."""

import csv
import json

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.thermal.block import NAMES, TRAINING, restore_block, thermal_block

from launch import ROOT, cli, succeeded
from truth import assert_bounds_hold, dense_coercivity, integral

REFERENCE = json.loads((ROOT / "tests/data/thermal_block_reference.json").read_text())["40"]


@pytest.fixture(scope="module")
def problem():
    return thermal_block(MPI.COMM_WORLD, 12)


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_values_on_a_mesh_that_dolfinx_makes(block_model_path, case):
    model = rb.load(block_model_path)
    result = model.solve(dict(zip(NAMES, case["mu"], strict=True)))
    assert result.outputs["mean"] == pytest.approx(case["integral"], rel=1e-10)
    assert result.norm == pytest.approx(case["h1_seminorm"], rel=1e-10)
    assert result.error_bound < 1e-11 * result.norm
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 40, 40), ("Lagrange", 1))
    u = model.reconstruct(result, space)
    assert u.x.array.max() == pytest.approx(case["maximum"], rel=1e-10)
    square = integral(fem.form(u * u * ufl.dx), MPI.COMM_WORLD)
    assert square**0.5 == pytest.approx(case["l2_norm"], rel=1e-10)


def test_the_bound_holds_at_every_size_down_to_the_floor(block_model_path):
    model, problem = rb.load(block_model_path), thermal_block(MPI.COMM_WORLD, 40)
    model.basis_on(problem.space)
    assert model.size == 35
    assert assert_bounds_hold(problem, model, samples=10, sizes=range(36)) > 0.5
    assert rb.verify(model, problem).ok


def test_an_unreachable_tolerance_stops_at_round_off(problem, monkeypatch):
    residual_bases = []
    release = ReducedSpace.release_residual_space

    def keep(space):
        residual_bases.append(space._residual.basis.vectors)
        release(space)

    monkeypatch.setattr(ReducedSpace, "release_residual_space", keep)
    model = rb.reduce(problem, tol=1e-30, max_size=100, training=TRAINING)
    assert "round-off" in model.stop_reason
    assert model.size < 40
    assert rb.verify(model).ok
    fixed = problem.bcs[0].dof_indices()[0]
    for vectors in (model.basis.vectors, *residual_bases):
        assert np.all(vectors[:, fixed] == 0)
    assert len(residual_bases[0]) > model.size


def test_three_points_listed_twice_give_three_vectors(problem):
    points = [problem.parameters.named(point) for point in problem.parameters.random(3, 0)]
    model = rb.reduce(problem, tol=1e-30, max_size=20, training=points * 2)
    assert (model.size, model.stop_reason) == (3, "training set exhausted")
    assert all(model.solve(point).error_bound < 1e-12 for point in points)
    assert_bounds_hold(problem, model)


def test_the_stop_reasons(problem):
    loose = rb.reduce(problem, tol=1e-3, training=TRAINING)
    assert loose.stop_reason == "tolerance"
    assert loose.history[-1] <= 1e-3 < loose.history[-2]
    assert rb.reduce(problem, tol=1e-3, max_size=4).stop_reason == "max_size"


def test_fresh_samples_make_up_for_a_poor_training_set(problem):
    points = problem.parameters.named(problem.parameters.random(300, 5))

    def worst(validation):
        model = rb.reduce(problem, tol=1e-5, training=rb.Sobol(2), validation=validation)
        result = model.solve(points)
        return (result.error_bound / result.norm).max()

    assert worst(0) > 1e-2
    assert worst(512) < 2e-5


def test_the_full_h1_norm():
    problem = thermal_block(MPI.COMM_WORLD, 12, "h1")
    model = rb.reduce(problem, tol=1e-9, training=TRAINING)
    assert_bounds_hold(problem, model)
    points = problem.parameters.random(50, 0)
    bounds = model.estimates(problem.parameters.named(points)).coercivity
    assert np.all(bounds <= dense_coercivity(problem, points))
    assert np.all(bounds > 0.94 * points.min(axis=1))


def test_pod_goes_below_the_root_of_machine_precision(problem):
    model = rb.reduce(problem, tol=1e-11, method="pod", max_size=40, validation=0)
    assert model.history[-1] <= 1e-11
    assert_bounds_hold(problem, model)


def test_the_paper_command(tmp_path):
    text = succeeded(cli("paper", "--cells", 40, "--out", tmp_path, ranks=2))
    assert text.count("published") == 1
    with (tmp_path / "errors.csv").open() as stream:
        header, *table = csv.reader(stream)
    assert ",".join(header) == (
        "greedy,basis_size,error,stable_estimate,traditional_estimate,stable_efficiency_min,"
        "stable_efficiency_max,traditional_efficiency_min,traditional_efficiency_max"
    )
    assert [row[:2] for row in table] == [
        [g, str(n)] for g in ("stable", "traditional") for n in range(36)
    ]
    rows = np.array([row[2:] for row in table[:36]], dtype=float)
    error, stable, traditional, least, most, _, traditional_most = rows.T
    assert error[0] == pytest.approx(1.0)
    assert error[35] < 1e-12
    assert stable[35] < 1e-12 < 1e-9 < traditional[35] < 1e-6
    assert np.all((least >= 0.1) & (most <= 1) | (error < 1e-13))
    assert traditional_most[35] < 1e-3
    for name in ("solution", "errors-stable", "errors-traditional", "efficiencies"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "description", [{"norm": "h1"}, {"cells": "4", "norm": "h1"}, {"cells": 4}]
)
def test_a_damaged_description_of_the_block_is_refused(description):
    with pytest.raises(rb.ModelFileError, match="damaged; build the model again"):
        restore_block(Recipe({"kind": "block", **description}), MPI.COMM_SELF)
