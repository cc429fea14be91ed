"""A search that judges only some training points at each step, and the limit on its vectors."""

from dataclasses import replace

import numpy as np
import pytest
import ufl

import thermalblock_rb as rb
from thermalblock_rb.offline.reductors import steady_spaces
from thermalblock_rb.offline.search.ascent import ascended
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range

from launch import pytest_on_two_ranks
from problems import square
from truth import assert_bounds_hold


def many_loads(count):
    """Each of `count` powers heats in a wave of its own."""
    s = square(16)
    k = s.c()
    powers = s.c(np.ones(count))
    waves = s.c(np.random.default_rng(0).uniform(1, 25, (count, 2)))
    source = sum(
        powers[n] * ufl.sin(waves[n, 0] * s.x[0] + waves[n, 1] * s.x[1]) for n in range(count)
    )
    parameters = {"k": rb.Parameter(k, 0.2, 5), "p": rb.Parameter(powers, 0.0, 1.0)}
    return rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2), source * s.v * s.dx(degree=2), s.zero, parameters
    )


@pytest.fixture(scope="module")
def problem():
    return many_loads(4)


@pytest.mark.parametrize("max_size", [100, 7])
def test_the_last_bound_is_that_of_all_training_points(problem, max_size, monkeypatch):
    points = problem.parameters.named(problem.parameters.random(600, 0))
    options = {"tol": 1e-5, "max_size": max_size, "training": points, "validation": 0}
    whole = rb.reduce(problem, **options)
    monkeypatch.setattr(steady_spaces, "_UNNOTICED_WORK", 0)
    lazy = rb.reduce(problem, **options)
    assert np.isfinite(whole.history[1:]).all() and not np.isfinite(lazy.history[1:]).all()
    assert lazy.stop_reason == whole.stop_reason
    assert lazy.size <= 1.15 * whole.size
    result = lazy.solve(points)
    assert len(lazy.history) == lazy.size + 1
    assert lazy.history[-1] == pytest.approx(np.max(result.error_bound / result.norm), rel=1e-6)
    unjudged = int(np.argmax(lazy.history[1:])) + 1
    assert lazy.truncate(unjudged).info()["training_bound"] is None


def test_a_lazy_search_stops_at_round_off(problem, monkeypatch):
    monkeypatch.setattr(steady_spaces, "_UNNOTICED_WORK", 0)
    model = rb.reduce(problem, 1e-17, training=rb.Sobol(128), validation=16)
    assert model.stop_reason == "stagnation at round-off" and model.history[-1] < 1e-11
    assert rb.verify(model, samples=3).ok


def test_the_default_limit_grows_with_the_loads():
    problem = many_loads(12)
    problem.build_defaults = replace(problem.build_defaults, max_size=10)
    options = {"training": rb.Sobol(64), "validation": 0}
    assert rb.reduce(problem, **options).size == 20
    assert rb.reduce(problem, tol=0, **options).size == 10


def test_many_loads_give_blocks_whose_every_size_has_a_bound(monkeypatch, tmp_path):
    problem = many_loads(12)
    tmp_path = problem.comm.bcast(tmp_path)
    options = {"tol": 1e-6, "training": rb.Sobol(256), "validation": 64}
    model = rb.reduce(problem, save_to=tmp_path / "m.npz", **options)
    assert model.stop_reason == "tolerance"
    ranks = model.reduced.steady.primal.ranks
    inside = [size for size in range(1, model.size) if ranks[size] == ranks[size + 1]]
    assert len(inside) > model.size // 3
    assert_bounds_hold(problem, model, samples=4, sizes=[*inside[::7], model.size])

    finer = rb.reduce(problem, **options | {"tol": 1e-9}, save_to=tmp_path / "m.npz", resume=True)
    assert finer.stop_reason == "tolerance"
    assert_bounds_hold(problem, finer, samples=2, sizes=[model.size, finer.size])

    monkeypatch.setattr(steady_spaces, "_MANY_LOADS", 100)
    assert model.size <= 1.15 * rb.reduce(problem, **options).size


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_blocks_of_loads_reach_round_off(solver):
    problem = many_loads(9)
    with pytest.warns(rb.ToleranceWarning):
        model = rb.reduce(problem, 1e-17, 300, training=rb.Sobol(64), validation=8, solver=solver)
    assert model.stop_reason == "stagnation at round-off" and model.history[-1] < 1e-11
    assert_bounds_hold(problem, model, samples=3, sizes=[model.size])


@pytest.mark.slow
def test_blocks_on_two_ranks():
    pytest_on_two_ranks(__file__, "many_loads_give_blocks or (blocks_of_loads and direct)")


@pytest.mark.parametrize("seed", range(5))
def test_the_ascent_finds_the_worst_corner_of_a_linear_function(seed):
    random = np.random.default_rng(seed)
    box = ParameterSpace([Range(f"p{n}", -1.0, 2.0, "linear") for n in range(40)])
    slopes = random.normal(size=40)
    starts = box.from_unit(random.integers(0, 2, (3, 40)).astype(float))
    found = ascended(lambda points: 200 + points @ slopes, box, starts)
    assert np.array_equal(found, np.tile(np.where(slopes > 0, 2.0, -1.0), (3, 1)))
