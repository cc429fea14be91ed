"""Transient models that are built to a tolerance in the outputs' own units."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb
from thermalblock_rb.offline.transient.judging import sketch
from thermalblock_rb.offline.transient.judging.gram import ManyResiduals
from thermalblock_rb.offline.transient.judging.sketch import Sketch, SketchedResiduals
from thermalblock_rb.online.storage import steady_part
from thermalblock_rb.online.transient.contour import Contour
from thermalblock_rb.online.transient.frequency import Residuals
from thermalblock_rb.online.transient.modes import Pencil

from exponential import Exponential
from launch import mpirun, succeeded
from problems import heated_plate, square

QUICK = {"times": (1e-2, 10), "training": rb.Grid(2), "validation": 32}
TIMES = np.append([0, 0], np.geomspace(1e-2, 10, 6))
TOLS = {"mean": 1e-2, "spot": 0.1, "wall": 0.5, "work": 0.05}


def warm_start(s):
    return 2 + s.wall * s.x[1]


def strips(count=10):
    """A plate with a heater and a thermometer in each of many strips, which takes blocks."""
    s = square(12)
    k = s.c()
    parts = [ufl.conditional(abs(s.x[0] * count - n - 0.5) < 0.5, 1, 0) for n in range(count)]
    powers = [s.c() for _ in parts]
    parameters = {f"p{n}": rb.Parameter(power, 0, 20) for n, power in enumerate(powers)}
    return rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2),
        sum(p * part * s.x[1] * s.v * s.dx for p, part in zip(powers, parts, strict=True)),
        [fem.dirichletbc(0.0, s.left, s.V)],
        {"k": rb.Parameter(k, 0.3, 3, "log"), **parameters},
        {f"t{n}": rb.PointValue([(n + 1) / 12, 0.5]) for n in range(count)},
        m=s.u * s.v * s.dx,
    )


def steps(model, fixed, directions):
    """Histories in which each series jumps across its range, upwards where its direction is 1."""
    ranges = [entry for entry in model.parameters.ranges if entry.name not in fixed]
    for ups in directions:
        values = dict(fixed)
        for entry, up in zip(ranges, ups, strict=True):
            ends = [entry.low, entry.high] if up else [entry.high, entry.low]
            values[entry.name] = np.repeat(ends, [1, len(TIMES) - 1])
        yield values


def largest_bounds(model, histories):
    runs = [model.simulate(TIMES, values).output_bounds for values in histories]
    return {name: max(run[name][2:].max() for run in runs) for name in runs[0]}


def plate_steps(model):
    for k, c, h in itertools.product([0.3, 3], [0.5, 2], [0.5, 5]):
        yield from steps(model, {"k": k, "c": c, "h": h}, itertools.product([0, 1], repeat=3))


def assert_targets_are_the_bounds(model, histories):
    """No run exceeds what the build has noted, and the worst comes near it."""
    found = largest_bounds(model, histories)
    for name, target in model.provenance.output_targets.items():
        assert target.bound / 3 <= found[name] <= target.bound * (1 + 1e-6), name


@pytest.mark.parametrize(
    "kind",
    ["initial", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("steady start", "wind"))],
)
def test_every_step_across_the_ranges_meets_the_tolerances(kind):
    problem = heated_plate(
        wind=4.0 * (kind == "wind"), initial=warm_start if kind == "initial" else None
    )
    model = rb.reduce(problem, output_tol=TOLS, **QUICK)
    assert model.stop_reason == "tolerance"
    assert model.provenance.output_targets.keys() == TOLS.keys()
    assert 0.1 < model.reduced.excess <= 1
    assert len(model.history) == model.size + 1
    assert np.isfinite(model.history[-1])
    assert_targets_are_the_bounds(model, plate_steps(model))

    y = problem.space.tabulate_dof_coordinates()[:, 1]
    initial = (lambda first: 2 + first["wall"] * y) if kind == "initial" else None
    (values,) = steps(model, {"k": 0.7, "c": 1.2, "h": 2.0}, [[1, 0, 1]])
    assert Exponential(problem, initial).assert_bounds_hold([model], TIMES, values) > 1e-4
    found = largest_bounds(model, [values])
    assert all(found[name] <= tol for name, tol in TOLS.items())


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("hump", [ufl.sin, lambda w: w * (np.pi - w)], ids=["sine", "parabola"])
def test_a_load_that_peaks_inside_its_range(hump):
    s = square(8)
    k, w = s.c(), s.c()
    problem = rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2),
        100 * hump(w) * s.v * s.dx(2),
        [fem.dirichletbc(0.0, s.left, s.V)],
        {"k": rb.Parameter(k, 0.3, 3), "w": rb.Parameter(w, 0, np.pi)},
        {"mean": s.v * s.dx, "weighted": hump(w) * s.v * s.dx(1)},
        m=s.u * s.v * s.dx,
    )
    model = rb.reduce(problem, output_tol=0.01, **QUICK)
    values = {"k": 0.3, "w": np.repeat([0, np.pi / 2], [1, len(TIMES) - 1])}
    _, right = Exponential(problem).run(TIMES, values)
    run = model.simulate(TIMES, values)
    for name, bound in largest_bounds(model, [values]).items():
        assert abs(run.outputs[name] - right[name])[2:].max() <= bound <= 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::thermalblock_rb.ToleranceWarning")
@pytest.mark.parametrize(("tol", "is_met"), [(1e-3, True), (6e-10, False)])
def test_an_output_whose_bound_is_all_rounding(tol, is_met):
    """The dual solution of the mean is in the basis, and estimates know little of rounding."""
    s = square(14)
    k, r, p, q = (s.c() for _ in range(4))
    ranges = {"k": (k, 0.1, 10, "log"), "r": (r, 1, 10, "log"), "p": (p, 0, 100), "q": (q, 0, 100)}
    problem = rb.Problem(
        k * s.K * s.dx(1) + s.K * s.dx(2) + r * s.u * s.v * s.dx,
        p * s.x[1] * s.v * s.dx(2) + q * s.x[1] ** 2 * s.v * s.dx(1),
        [],
        {name: rb.Parameter(*entry) for name, entry in ranges.items()},
        {"mean": s.v * s.dx, "spot": rb.PointValue([0.5, 0.5]), "corner": rb.PointValue([0, 0])},
        m=s.u * s.v * s.dx,
    )
    tols = {"mean": tol, "spot": 1e-3, "corner": 1e-3}
    model = rb.reduce(problem, output_tol=tols, times=(1e-2, 10), max_size=190)
    assert model.size > 64
    assert model.tolerance_met is is_met
    corners = [{"k": k, "r": r} for k in (0.1, 10) for r in (1, 10)]
    histories = [values for fixed in corners for values in steps(model, fixed, [[0, 0], [1, 1]])]
    assert_targets_are_the_bounds(model, histories)


def built_in_blocks(problem):
    return rb.reduce(problem, output_tol=1e-4, times=(1e-2, 10), training=rb.Grid(2), validation=64)


@pytest.fixture(scope="module")
def many():
    problem = strips()
    return problem, built_in_blocks(problem)


def pencil_at(reduced, point):
    theta = reduced.steady.theta(point[None])[0]
    return Pencil(reduced.dynamics, theta, float(reduced.steady.coercivity_at(theta, point)))


def test_the_gram_form_is_just_above_the_norms_of_a_run(many):
    reduced = many[1].reduced
    pencil = pencil_at(reduced, np.append(0.5, np.ones(10)))
    pieces = Contour(pencil, arcs=False).pieces
    ports = np.eye(len(reduced.dynamics.port_places))
    modal = pencil.modal(ports, adjoint=False)
    exact = Residuals(pencil, pieces).norms(modal, adjoint=False)
    fast = ManyResiduals(pencil, pieces, ports).norms(modal, adjoint=False)
    for ours, theirs in [(fast.plain, exact.plain), (fast.sharp, exact.sharp)]:
        assert (ours > theirs).all(axis=0).sum() >= 10
        assert np.all(theirs * (1 - 1e-13) <= ours)
        assert np.all(ours <= theirs * 1.001)


def assert_estimates_are_near(reduced, point):
    pencil = pencil_at(reduced, point)
    pieces = Contour(pencil, arcs=False).pieces
    modal = pencil.modal(np.eye(len(reduced.dynamics.port_places)), adjoint=False)
    exact = Residuals(pencil, pieces).norms(modal, adjoint=False)
    sketched = SketchedResiduals(pencil, pieces, Sketch(reduced.dynamics.system))
    rough = sketched.norms(modal, adjoint=False)
    is_clear = exact.estimates > 100 * exact.allowances
    ratios = rough.estimates[is_clear] / exact.estimates[is_clear]
    assert is_clear.mean() > 0.5
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert np.quantile(abs(ratios - 1), 0.9) < 0.25


def test_a_sketch_estimates_the_norms_of_a_run(many):
    assert many[1].reduced.dynamics.system.ranks[-1] > sketch._COLUMNS
    assert_estimates_are_near(many[1].reduced, np.append(0.5, np.ones(10)))


def test_a_sketch_knows_liftings_and_an_initial_state():
    few = {"training": rb.Grid(1), "validation": 0, "times": (1e-2, 10)}
    model = rb.reduce(heated_plate(initial=warm_start), tol=0, max_size=14, **few)
    assert_estimates_are_near(model.reduced, model.parameters.random(1, 0)[0])


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("factor", [0.3, 3.0])
def test_wrong_estimates_are_found_out(many, factor, monkeypatch):
    problem, model = many
    norms = sketch._norms
    calls = []
    monkeypatch.setattr(sketch, "_norms", lambda *own: calls.append(1) or factor * norms(*own))
    misled = built_in_blocks(problem)
    assert calls
    assert misled.stop_reason == "tolerance"
    assert misled.size <= 1.1 * model.size
    histories = [values for k in (0.3, 3) for values in steps(misled, {"k": k}, [np.ones(10)])]
    assert_targets_are_the_bounds(misled, histories)


def test_a_large_file_holds_the_steady_part_only_once(many, tmp_path, monkeypatch):
    _, model = many
    point = model.parameters.named(model.parameters.random(1, 0)[0])
    model.save(tmp_path / "whole.npz")
    monkeypatch.setattr(steady_part, "_WORTHWHILE", 0)
    model.save(tmp_path / "once.npz")
    model.truncate(40).save(tmp_path / "cut.npz")  # its dual basis is longer than its dynamics
    names = ("whole", "once", "cut")
    whole, once, cut = (rb.load(tmp_path / f"{name}.npz") for name in names)
    sizes = [(tmp_path / f"{name}.npz").stat().st_size for name in names]
    assert sizes[1] < 0.5 * sizes[0]
    assert [own.info()["format_version"] for own in (once, cut)] == [4, 2]
    for loaded, built in [(once, whole), (cut, model.truncate(40))]:
        assert loaded.solve(point).outputs == built.solve(point).outputs
        assert loaded.solve(point).output_bounds == built.solve(point).output_bounds


def test_blocks_of_vectors_serve_many_inputs_and_outputs(many):
    problem, model = many
    assert model.stop_reason == "tolerance"
    assert 48 < model.size < 130
    assert model.reduced.excess > 0.1
    directions = [np.zeros(10), np.ones(10), np.arange(10) % 2]
    histories = [values for k in (0.3, 3) for values in steps(model, {"k": k}, directions)]
    assert_targets_are_the_bounds(model, histories)
    (values,) = steps(model, {"k": 0.5}, directions[2:])
    Exponential(problem).assert_bounds_hold([model], [0, 0, *np.arange(1, 7) / 64], values)


@pytest.mark.slow
def test_both_kinds_of_tolerance_are_met_when_both_are_given():
    loose = rb.reduce(heated_plate(), output_tol={"mean": 1.0}, **QUICK)
    both = rb.reduce(heated_plate(), tol=0.05, output_tol={"mean": 1.0}, **QUICK)
    assert both.stop_reason == "tolerance"
    assert both.history[-1] <= 0.05 < loose.history[-1]
    assert both.reduced.excess <= 1
    assert loose.size < both.size


@pytest.mark.slow
def test_a_size_can_be_asked_for_beside_the_tolerance():
    model = rb.reduce(heated_plate(), tol=0, max_size=20, output_tol={"mean": 1.0}, **QUICK)
    assert (model.size, model.stop_reason) == (20, "tolerance")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"output_tol": {"mean": 1e-3}, "max_size": 6}, "max_size"),
        ({"output_tol": {"mean": 1e-17, "spot": 1e-6}}, "stagnation at round-off"),
    ],
)
def test_a_tolerance_that_cannot_be_met_is_reported(options, reason):
    few = {"training": rb.Grid(1), "validation": 0, "times": (1e-2, 10)}
    with pytest.warns(rb.ToleranceWarning, match="of 'mean' was missed"):
        model = rb.reduce(heated_plate(), **options, **few)
    assert model.stop_reason == reason
    targets = model.provenance.output_targets
    assert [name for name, own in targets.items() if own.bound > own.tolerance] == ["mean"]


BUILD = """
import sys
from mpi4py import MPI
import thermalblock_rb as rb
from test_transient_tolerances import strips

options = dict(times=(1e-2, 10), training=rb.Grid(2), validation=64, solver=sys.argv[3])
rb.reduce(strips(), output_tol=float(sys.argv[2]), save_to=sys.argv[1], resume=True, **options)
"""


@pytest.mark.slow
def test_a_build_in_blocks_resumes_on_other_ranks(tmp_path):
    path = tmp_path / "m.npz"
    script = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})" + BUILD
    succeeded(mpirun(2, "-c", script, path, 1e-4, "iterative"))
    first = rb.load(path)
    succeeded(mpirun(None, "-c", script, path, 1e-6, "direct"))
    model = rb.load(path)
    assert 48 < first.size < model.size
    assert first.stop_reason == model.stop_reason == "tolerance"
    (values,) = steps(model, {"k": 0.3}, [np.arange(10) % 2])
    assert max(largest_bounds(model, [values]).values()) <= 1e-6
    Exponential(strips()).assert_bounds_hold([first, model], TIMES, values, fields=False)
