"""Accuracy does not depend on the zero of the temperature scale."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from exponential import Exponential
from launch import pytest_on_two_ranks
from problems import square
from truth import Plain

KELVIN = 273.15
FEW = {"training": rb.Grid(3), "validation": 0}


def plate(zero, *, wall=False, series=False, initial=None, n=8):
    """A small fixed source and a heater, cooled by air at 20 above the zero. A wall is at 20.5."""
    s = square(n)
    k, h, power, air = s.c(), s.c(), s.c(), s.c(zero + 20)
    side = ufl.conditional(s.x[0] > 0.999, 1.0, 0.0)
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * side * s.u * s.v * ufl.ds
    sources = power * s.x[1] * s.v * s.dx(1) + 0.3 * s.x[1] ** 4 * s.v * s.dx(2)
    bcs = [fem.dirichletbc(s.c(zero + 20.5), s.left, s.V)] if wall else []
    ranges = {"k": (k, 0.1, 10, "log"), "h": (h, 0.5, 5), "power": (power, 0, 2)}
    if series:
        ranges["air"] = (air, zero + 20, zero + 30)
    return rb.Problem(
        a,
        sources + h * air * side * s.v * ufl.ds,
        bcs,
        {name: rb.Parameter(*entry) for name, entry in ranges.items()},
        {"spot": rb.PointValue([0.25, 0.75]), "air": rb.Flow(h * side * (air - s.v) * ufl.ds)},
        m=s.u * s.v * s.dx,
        initial=None if initial is None else s.c(zero + initial),
    )


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("method", ["greedy", "pod"])
@pytest.mark.parametrize("wall", [False, True])
def test_a_steady_model_is_the_same_in_kelvin(wall, method):
    problems = [plate(zero, wall=wall) for zero in (0.0, KELVIN)]
    celsius, kelvin = (rb.reduce(p, 1e-2, method=method, **FEW) for p in problems)
    assert celsius.stop_reason == kelvin.stop_reason == "tolerance"
    assert celsius.size == kelvin.size
    values = celsius.parameters.named(celsius.parameters.random(50, 0))
    first, second = celsius.solve(values), kelvin.solve(values)
    assert second.error_bound == pytest.approx(first.error_bound, rel=1e-4)
    assert second.outputs["spot"] - KELVIN == pytest.approx(first.outputs["spot"], abs=1e-7)

    # The tolerance holds for the rise, which a plain solve with the air at zero gives.
    plain = Plain(plate(-20.0, wall=wall))
    for point in ([0.1, 0.5, 0.0], [10.0, 5.0, 2.0]):
        plain.solve(np.array(point))
        result = kelvin.solve(kelvin.parameters.named(np.array(point)))
        assert result.error_bound < 2e-2 * plain.norm(plain.u.x.array)


def test_a_body_without_any_rise_meets_its_tolerance():
    s = square()
    h, air = s.c(), s.c()
    ranges = {"h": rb.Parameter(h, 0.5, 5), "air": rb.Parameter(air, 280, 320)}
    a, load = s.K * s.dx + h * s.u * s.v * ufl.ds, h * air * s.v * ufl.ds
    model = rb.reduce(rb.Problem(a, load, [], ranges, {"mean": s.v * s.dx}), **FEW)
    assert (model.size, model.stop_reason) == (1, "tolerance")
    assert model.solve({"h": 1.0, "air": 300.0}).outputs["mean"] == pytest.approx(300, abs=1e-10)


def test_each_training_point_keeps_its_own_vector():
    points = [{"k": 0.1, "h": 1.0, "power": 2.0}, {"k": 5.0, "h": 4.0, "power": 0.5}]
    model = rb.reduce(plate(KELVIN), 0, training=points)
    assert model.size == 2
    assert model.solve(points).error_bound.max() < 1e-9


def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "without_any_rise or own_vector or unpowered")


@pytest.mark.parametrize("zero", [0.0, KELVIN])
def test_an_unpowered_body_is_at_the_ambient_temperature(zero):
    s = square()
    power = s.c()
    a, air = s.K * s.dx + 3 * s.u * s.v * ufl.ds, s.c(zero + 20)
    load = power * s.v * s.dx(1) + 3 * air * s.v * ufl.ds
    ranges, outputs = {"power": rb.Parameter(power, 0, 1)}, {"spot": rb.PointValue([0.25, 0.5])}
    problem = rb.Problem(a, load, [], ranges, outputs, m=s.u * s.v * s.dx)
    run = rb.reduce(problem, 1e-2, times=(1e-2, 10), **FEW).simulate([0, 1], {"power": 0})
    assert run.outputs["spot"] == pytest.approx(zero + 20, abs=1e-9)
    assert run.output_bounds["spot"].max() < 1e-8


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="the exponential is serial")
@pytest.mark.parametrize(
    "kind",
    [{}, {"wall": True}, {"series": True}, {"series": True, "wall": True, "initial": 20.2}],
    ids=str,
)
def test_a_small_source_is_not_hidden_by_the_ambient_in_kelvin(kind):
    """The rise is below 1 K, so a hundredth of 293 K would say nothing of it."""
    problem = plate(KELVIN, **kind)
    model = rb.reduce(problem, 1e-2, times=(1e-2, 100), training=rb.Grid(2), validation=0)
    assert model.stop_reason == "tolerance"
    start = kind.get("initial") and (lambda _: np.full(81, KELVIN + kind["initial"]))
    exact, t = Exponential(problem, start), np.array([0, 1e-2, 0.1, 1, 100])
    for k, h in ((0.1, 0.5), (10.0, 5.0)):
        values = {"k": k, "h": h, "power": 0.0} | ({"air": KELVIN + 20} if "series" in kind else {})
        exact.assert_bounds_hold([model], t, values, fields=False)
        rise = abs(exact.run(t, values)[1]["spot"] - KELVIN - 20).max()
        assert model.simulate(t, values).output_bounds["spot"][1:].max() < 1e-2 * rise


def test_a_field_that_starts_at_the_ambient_meets_the_tolerance_on_its_rise():
    s = square(6)
    a, source = s.K * s.dx + 2 * s.u * s.v * ufl.ds, 0.1 * s.x[1] ** 4 * s.v * s.dx(2)
    rise = Plain(rb.Problem(a, source))
    rise.solve(np.zeros(0))
    load = source + 2 * 293.15 * s.v * ufl.ds
    problem = rb.Problem(a, load, m=s.u * s.v * s.dx, initial=293.15)
    run = rb.reduce(problem, 1e-3, times=(1e-2, 10), validation=0).simulate([0, 1e-2, 1, 10], {})
    assert run.error_bound[1:].max() < 1e-3 * rise.norm(rise.u.x.array)


def test_the_rounding_of_a_body_at_rest_is_no_missed_tolerance():
    """Nothing changes, so there is no change that the tolerance could be relative to."""
    s = square(8)
    air, power = s.c(), s.c()
    a = 1e5 * s.K * s.dx + s.u * s.v * ufl.ds
    load = power * s.v * s.dx(1) + air * s.v * ufl.ds
    ranges = {"air": rb.Parameter(air, 273, 313), "power": rb.Parameter(power, 0, 1)}
    problem = rb.Problem(a, load, [], ranges, {"mean": s.v * s.dx}, m=s.u * s.v * s.dx, initial=air)
    assert rb.reduce(problem, 2e-6, times=(1e-3, 10), validation=0).tolerance_met


def uneven_cooling(ambient):
    s = square(6)
    m, power = s.c(), s.c()
    h = 3 * ufl.exp(-m * s.x[1])
    ranges = {"m": rb.Parameter(m, 0, 2), "power": rb.Parameter(power, 0, 1)}
    load = power * s.v * s.dx(2) + h * s.c(ambient) * s.v * ufl.ds
    outputs = {"mean": s.v * s.dx}
    a, capacity = s.K * s.dx + h * s.u * s.v * ufl.ds, s.u * s.v * s.dx
    return rb.Problem(a, load, [], ranges, outputs, m=capacity)


def test_an_interpolation_is_made_fine_enough_for_the_rise_and_resumes_so(tmp_path):
    options = {"save_to": tmp_path / "m.npz", **FEW}
    model = rb.reduce(uneven_cooling(293.15), 1e-3, **options)
    assert model.tolerance_met
    rise = Plain(uneven_cooling(0.0))
    rise.solve(np.array([2.0, 1.0]))
    assert model.solve({"m": 2, "power": 1}).error_bound < 2e-3 * rise.norm(rise.u.x.array)
    resumed = rb.reduce(uneven_cooling(293.15), 1e-3, resume=True, **options)
    assert resumed.size == model.size
    assert resumed.info()["interpolation_accuracy"] == model.info()["interpolation_accuracy"] < 1e-5


def test_an_unpowered_body_with_an_interpolation_is_at_the_ambient_temperature():
    model = rb.reduce(uneven_cooling(293.15), 1e-2, times=(0.1, 10), **FEW)
    run = model.simulate([0, 1], {"m": 2.0, "power": 0.0})
    assert model.tolerance_met
    assert abs(run.outputs["mean"] - 293.15).max() <= run.output_bounds["mean"].max() < 3e-3


def test_the_traditional_estimator_is_not_asked_for_digits_that_it_lacks():
    assert rb.reduce(plate(KELVIN), 1e-4, estimator="traditional", **FEW).tolerance_met
