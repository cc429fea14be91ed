"""Rows that share their operator, against plain DOLFINx solves and against single queries."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from threadpoolctl import threadpool_info, threadpool_limits

import thermalblock_rb as rb
from thermalblock_rb.online.load_cases.costs import Payoff
from thermalblock_rb.online.load_cases.groups import _keys, equal_rows
from thermalblock_rb.online.models.solver import ERROR_BOUND, FIRST_OUTPUT, NORM

from altered import altered, without_residuals
from damage import STORED
from problems import square, two_materials
from truth import Plain

HUGE = 1e250


def always_together(model):
    """A copy that shares from two rows on, although that does not pay for so small a model."""
    copy = altered(model)
    copy.reduced.steady.load_cases.payoff = Payoff(least=2, gain=math.inf)
    return copy


def factorised(model):
    return model.reduced.steady.load_cases._operator.cache_info().misses


def plate(wind):
    """At high contrast. The sources p and q are nearly alike, and w weighs an output."""
    s = square(6)
    k, p, q, wall, w = (s.c() for _ in range(5))
    a = k * (s.K + s.u * s.v) * s.dx(1) + s.K * s.dx(2)
    if wind:
        a += s.c(wind) * (s.u.dx(0) * s.v - s.u * s.v.dx(0)) * s.dx(2)
    ranges = {"k": (k, 1e-3, 1e3, "log"), "w": (w, -2, 2)}
    ranges |= {"p": (p, -HUGE, HUGE), "q": (q, -HUGE, HUGE), "wall": (wall, -HUGE, HUGE)}
    return rb.Problem(
        a,
        p * s.x[1] * s.v * s.dx + q * s.x[1] * (1 + 1e-9 * s.x[0]) * s.v * s.dx,
        [fem.dirichletbc(wall, s.left, s.V)],
        {name: rb.Parameter(*entry) for name, entry in ranges.items()},
        {
            "left": s.v * s.dx(1),
            "flux": k * s.v.dx(0) * s.dx(1),
            "weighed": w * s.v * s.dx(2) + s.x[0] * s.v * s.dx(1),
        },
        reference={"k": 1, "w": 1, "p": 1, "q": 1, "wall": 1},
    )


@pytest.fixture(scope="module", params=[0.0, 1.0], ids=["symmetric", "with wind"])
def built(request):
    """The problem, and a model that has reached round-off."""
    problem = plate(request.param)
    loads = np.random.default_rng(0).uniform(-1, 1, (4, 60))
    training = {"k": np.geomspace(1e-3, 1e3, 60)}
    training |= dict(zip(["w", "p", "q", "wall"], loads, strict=True))
    model = rb.reduce(problem, tol=1e-14, dual_tol=1e-12, training=training, validation=0)
    return problem, model


@pytest.mark.parametrize("k", [1e-3, 0.7, 1e3])
@pytest.mark.parametrize("size", [0, 3, None])
def test_the_bounds_hold_for_loads_that_cancel_and_at_any_scale(built, k, size):
    problem, model = built
    model = always_together(model if size is None else model.truncate(size))
    loads = np.array([[1, 0.3, -0.5], [1, -1, 0], [0.7, -0.7, 1e-9], [0, 0, 1], [0, 0, 0]])
    scales = np.array([1, 2.0**800, 2.0**-800])  # these multiply the true solution exactly
    w = np.linspace(-2, 2, len(loads))
    p, q, wall = loads.T[:, None] * scales[:, None]
    result = model.solve({"k": k, "w": w, "p": p, "q": q, "wall": wall})
    fields = model.reconstruct(result)
    assert factorised(model) == 1

    plain = Plain(problem)
    for row, load in enumerate(loads):
        outputs = plain.solve([k, w[row], *load])
        for n, scale in enumerate(scales):
            field = fields[n * len(loads) + row]
            error = plain.norm(plain.u.x.array - field.x.array / scale)
            assert error <= result.error_bound[n, row] / scale
            for name, right in outputs.items():
                miss = abs(result.outputs[name][n, row] / scale - right)
                assert miss <= result.output_bounds[name][n, row] / scale, name
    assert not result.error_bound[:, -1].any()
    if size is None:
        assert np.all(result.error_bound[:, 0] < 1e-9 * result.norm[:, 0])


def both_answers(model, points):
    shared = always_together(model)
    rows = shared.reduced.steady.answers(points)
    assert factorised(shared)
    return rows, np.transpose([model.reduced.steady.answer(p) for p in points.tolist()])


def assert_as_single_queries(model, points):
    rows, right = both_answers(model, points)
    allowances, right_allowances = both_answers(without_residuals(model), points)
    values = [NORM, *range(FIRST_OUTPUT, FIRST_OUTPUT + len(model.output_names))]
    for k in values:
        np.testing.assert_allclose(rows[k], right[k], rtol=1e-9, atol=1e-11 * abs(right[k]).max())
    bounds = np.delete(np.arange(len(rows)), values)
    np.testing.assert_allclose(allowances[bounds], right_allowances[bounds], rtol=1e-7)
    # The two sum a residual in different orders, which shows at a fraction of its allowance.
    assert np.all((abs(rows - right) <= 1e-7 * right + 0.25 * right_allowances)[bounds])


def at_three_operators(model, points):
    columns = model.reduced.steady.load_cases._columns
    points[:, columns] = points[np.arange(len(points)) % 3][:, columns]
    return points


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
@pytest.mark.parametrize("size", ["whole", 1])
def test_every_stored_model_answers_as_for_single_queries(path, size):
    model = rb.load(path)
    model = model.truncate(model.size if size == "whole" else size)
    assert_as_single_queries(model, at_three_operators(model, model.parameters.random(12, 0)))


def test_a_bound_is_sharpened_as_for_a_single_query(built):
    problem, model = built
    model = model.truncate(2)
    points = np.random.default_rng(1).uniform(-1, 1, (12, 5))
    points[:, 0] = [1e-3, 0.7, 1e3] * 4
    assert_as_single_queries(model, points)
    if model.reduced.has_energy_bound:
        rows, _ = both_answers(model, points)
        plain = model.estimates(problem.parameters.named(points)).stable
        assert np.any(rows[ERROR_BOUND] < 0.5 * plain)


@pytest.mark.parametrize("scale", [1e-200, 1e-25, 1e25, 1e200])
def test_an_operator_of_any_scale(scale):
    s = square(4)
    k, p = s.c(), s.c()
    ranges = {"k": rb.Parameter(k, scale, 2 * scale), "p": rb.Parameter(p, -1, 1)}
    outputs = {"mean": s.x[0] * s.v * s.dx, "scaled": k * s.x[0] * s.v * s.dx}
    problem = rb.Problem(k * s.K * s.dx, p * s.v * s.dx, s.zero, ranges, outputs)
    model = always_together(rb.reduce(problem, training=rb.Grid(2), validation=0))
    result = model.solve({"k": 1.5 * scale, "p": [1.0, -0.5]})
    for name, value in Plain(problem).solve([1.5 * scale, 1.0]).items():
        bounds = result.output_bounds[name]
        assert np.all(abs(result.outputs[name] - [value, -0.5 * value]) <= bounds)
        assert np.all(bounds < 1e-10 * value)


def test_each_operator_of_a_table_is_factorised_once(monkeypatch):
    monkeypatch.setenv("THERMALBLOCK_RB_THREADS", "1")
    s = square(8)
    k, *powers = (s.c() for _ in range(4))
    ranges = {f"p{n}": rb.Parameter(p, 0, 1) for n, p in enumerate(powers)}
    problem = rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2),
        sum(p * s.x[1] ** n for n, p in enumerate(powers)) * s.v * s.dx,
        s.zero,
        ranges | {"k": rb.Parameter(k, 0.5, 2)},
        {f"s{n}": s.x[0] ** (n + 1) * s.v * s.dx for n in range(3)},
    )
    model = rb.reduce(problem, tol=1e-3, training=rb.Sobol(16), validation=0)
    points = model.parameters.random(9000, 0)
    model.solve(model.parameters.named(points))
    assert factorised(model) == 0

    points[100:, 3] = np.random.default_rng(0).choice([0.5, 1.0, 2.0], 8900)
    for batch in (points, points[::-1]):
        result = model.solve(model.parameters.named(batch))
        right = model.reduced.steady.separate_answers(batch)
        np.testing.assert_allclose(result.outputs["s0"], right[FIRST_OUTPUT], rtol=1e-12)
        np.testing.assert_allclose(result.error_bound, right[ERROR_BOUND], rtol=1e-7)
    grid = {"p0": np.linspace(0, 1, 3000)[:, None], "p1": 1, "p2": 0, "k": [0.5, 2.0]}
    result = model.solve(grid)
    corner = model.solve({"p0": 1, "p1": 1, "p2": 0, "k": 0.5})
    assert result.outputs["s1"][-1, 0] == pytest.approx(corner.outputs["s1"], rel=1e-12)
    np.testing.assert_allclose(result.coefficients[-1, 0], corner.coefficients, atol=1e-14)
    assert factorised(model) == 3
    assert np.array_equal(pickle.loads(pickle.dumps(model)).solve(grid).norm, result.norm)


def test_threads_share_an_operator_and_leave_blas_as_it_was(built):
    _, model = built
    model = always_together(model)
    values = {"k": 1e3, "w": 1, "p": np.linspace(-1, 1, 600), "q": 0, "wall": 1}
    right = model.solve(values).outputs["weighed"]
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        for result in pool.map(model.solve, [values] * 16):
            np.testing.assert_allclose(result.outputs["weighed"], right, rtol=1e-12, atol=1e-15)
        assert threadpool_info() == before


def test_a_group_is_refused_as_its_rows_would_be():
    model = rb.reduce(two_materials(square(4)), tol=0.1, training=rb.Grid(2), validation=0)
    steady = model.reduced.steady
    singular = replace(steady.primal, matrices=np.zeros_like(steady.primal.matrices))
    with pytest.raises(rb.NotCoerciveError, match="singular"):
        always_together(altered(model, primal=singular)).solve({"k": [1, 1], "r": 2})
    unknown = replace(steady.coercivity, slack=steady.coercivity.slack + 1)
    with pytest.raises(rb.NotCoerciveError, match="k=1, r=2"):
        always_together(altered(model, coercivity=unknown)).solve({"k": [1, 1], "r": 2})


def test_groups_hold_equal_rows_alone():
    points = np.array([[1, 5, 2], [2, 6, 1], [1, 7, 2], [2, 8, 1], [1, 9, 2], [1, 9, 3.0]])
    assert sorted(map(list, equal_rows(points, [0, 2], 2))) == [[0, 2, 4], [1, 3]]
    assert sorted(map(list, equal_rows(points, [0, 2], 3))) == [[0, 2, 4]]
    assert equal_rows(points, [0, 2], 4) == equal_rows(points, [], 8) == []
    assert list(map(list, equal_rows(points, [], 6))) == [list(range(6))]

    alike = np.array([[1.0, 0.0], [1.0, 0.0], [3.0, 0.0]])
    keys = _keys(alike, [0, 1])
    alike[2:, 1] = (keys[:1] - keys[2:]).view(float)
    assert len(set(_keys(alike, [0, 1]))) == 1
    assert list(map(list, equal_rows(alike, [0, 1], 2))) == [[0, 1]]
