"""Exported C, built by gcc with the sanitizers, against Python and against full solves."""

import ctypes
import subprocess
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

import hole
import moving_source
import numpy as np
import pytest
import ufl
from dolfinx import mesh

import thermalblock_rb as rb
from thermalblock_rb.online.parameters.operations import OPERATIONS

from altered import altered
from exponential import Exponential
from exported import ODD_NAMES, QUICK, STRICT, Program, assert_agrees, gcc
from launch import ROOT, cli, succeeded
from problems import bar, heated_plate, released_problems, square, squares, two_materials
from truth import Plain

FEW = {"training": rb.Sobol(32), "validation": 0}
STEADY = {
    "min-theta": lambda: two_materials(square(6), 0.5, 2),
    "contrast": lambda: two_materials(square(6), 1e-4, 1e4),
    "constraints": lambda: released_problems()["constraints"],
    "given": lambda: released_problems()["given"],
    "wind": lambda: heated_plate(wind=4.0),
    "shape": lambda: hole.make_problem(MPI.COMM_WORLD, 3),
    "interpolated": lambda: moving_source.make_problem(MPI.COMM_WORLD, 8),
    "quadratic": lambda: squares(square(6)),
    "tiny": lambda: two_materials(square(6), load=1e-170),
}


@pytest.mark.quick_cases(5)
@pytest.mark.parametrize("kind", STEADY)
def test_steady_models(kind, tmp_path):
    problem = STEADY[kind]()
    model = rb.reduce(problem, tol=1e-3, dual_tol=0.1, **FEW)
    model = model.truncate(model.size - 1)  # so that even the smallest lies above its floor
    points, plain = model.parameters.random(200, 5), Plain(problem)
    rows = Program(model, tmp_path).solve(points)
    assert_agrees(rows, model.solve(model.parameters.named(points)))
    x = problem.space.mesh.geometry.x
    given = x.copy()
    for point, row in zip(points[:5], rows, strict=False):
        for axis in range(2 * (kind == "shape")):
            x[:, axis] = np.interp(
                given[:, axis], [-2, -1, 1, 2], [-2, -point[axis], point[axis], 2]
            )
        for name, value in plain.solve(point).items():
            k = model.output_names.index(name)
            assert abs(value - row[k]) <= row[len(model.output_names) + k]
        x[:] = given
        field = model.reconstruct(model.solve(model.parameters.named(point)))
        assert plain.norm(plain.u.x.array - field.x.array) <= row[-1]


@pytest.mark.slow
def test_constraints_beyond_the_stored_cones(tmp_path):
    s = square(domain=mesh.create_unit_interval(MPI.COMM_WORLD, 20))
    own, x = [s.c() for _ in range(5)], 5 * s.x[0]
    steps = [ufl.conditional(abs(x - k - 0.5) < 0.5, ufl.sign(x - k - 0.5), 0) for k in range(5)]
    a = (1 + sum(p * step for p, step in zip(own, steps, strict=True))) * s.K * s.dx
    ranges = {f"p{k}": rb.Parameter(p, -0.9, 0.9) for k, p in enumerate(own)}
    problem = rb.Problem(a, s.v * s.dx, s.zero, ranges, {"s": s.x[0] * s.v * s.dx})
    model = rb.reduce(problem, 0, 3, **FEW)
    points = model.parameters.random(200, 7)
    constraints = getattr(model.coercivity, "constraints", model.coercivity)
    assert np.sum(constraints.from_cones(model.theta(points)[:, :6]) <= 0) > 10
    assert_agrees(
        Program(model, tmp_path).solve(points), model.solve(model.parameters.named(points))
    )


def test_bounds_hold_at_round_off(tmp_path):
    model = rb.reduce(bar(square(4, ("Lagrange", 2))), tol=0, max_size=3)
    k = np.linspace(0.5, 4, 50)
    value, bound, _ = Program(model, tmp_path).solve(k[:, None]).T
    assert np.all(abs(value - 1 / (3 * k)) <= bound) and bound.max() < 1e-11


def history(model, random):
    t = np.cumsum(10.0 ** random.integers(-5, 3, 30) * (random.random(30) < 0.8))
    points = model.parameters.random(len(t), random)
    points[5:8] = points[4]
    return t, np.where(np.isin(model.parameters.names, model.series_names), points, points[0])


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["steady start", "initial", "wind"])
def test_transient_models(kind, tmp_path):
    s, is_warm, random = square(6), kind == "initial", np.random.default_rng(3)
    problem = heated_plate(
        s, 4.0 * (kind == "wind"), (is_warm and (lambda s: s.wall * s.x[1])) or None
    )
    y = s.V.tabulate_dof_coordinates()[:, 1]
    truth = Exponential(problem, (lambda first: first["wall"] * y) if is_warm else None)
    model = rb.reduce(problem, tol=1e-2, **QUICK)
    program, count = Program(model, tmp_path), len(model.output_names)
    for _ in range(3):
        t, points = history(model, random)
        rows, values = program.simulate(t, points), model.parameters.named(points)
        assert_agrees(rows, model.simulate(t, values))
        exact = np.transpose(list(truth.run(t, values)[1].values()))
        assert np.all(abs(rows[:, :count] - exact) <= rows[:, count:-1])
    assert_agrees(program.solve(points), model.solve(values))

    good, moved, outside = points[0], points[0] * [1.01, 1, 1, 1, 1, 1], points[0] + 100
    calls = [good, good, moved, outside, good, good, points[1]]
    statuses, rows = program.call("abaaaaa", [1, 0, 1, 1, -1, np.inf, 2], calls)
    assert statuses == [4, 0, 5, 1, 4, 4, 0]
    assert np.array_equal(rows[-1], program.simulate([0, 2], points[:2])[-1])


@pytest.mark.parametrize("size", [0, 8])
@pytest.mark.slow
def test_an_interpolated_source_in_time(size, tmp_path):
    s = square(4)
    m, power = s.c(), s.c()
    problem = rb.Problem(
        s.K * s.dx,
        1e40 * power * ufl.exp(-2 * (s.x[0] - m) ** 2) * s.v * s.dx,
        s.zero,
        {"m": rb.Parameter(m, 0, 1), "power": rb.Parameter(power, 0, 5)},
        {"mean": s.v * s.dx},
        m=(1 + m * (s.x[0] - 0.5)) * s.u * s.v * s.dx,
    )
    model = rb.reduce(problem, 0, 8, **QUICK).truncate(size // 2)
    t, points = [0, 0.1, 0.1, 1], np.column_stack([[0.3] * 4, [0, 0, 5, 2]])
    run = model.simulate(t, model.parameters.named(points))
    assert_agrees(Program(model, tmp_path).simulate(t, points), run)


@pytest.mark.slow
def test_outputs_that_repeat_or_that_a_series_weights(tmp_path):
    s = square(6)
    s.k = s.c()
    p, outputs = s.c(), {f"same{k}": s.v * s.dx(1) for k in range(14)}
    outputs |= {"near": (p * s.x[0] - s.x[0] ** 1.1) * s.v * s.dx, "far": rb.PointValue([0.5, 0.5])}
    ranges = {"k": rb.Parameter(s.k, 0.5, 2), "p": rb.Parameter(p, 0, 2)}
    a, L = (1 + s.k * s.x[1]) * s.K * s.dx, p * s.x[1] * s.v * s.dx
    problem = rb.Problem(a, L, s.zero, ranges, outputs, m=s.u * s.v * s.dx, initial=1.0)
    model, t = rb.reduce(problem, 0, 6, **QUICK), np.array([0, 0.01, 0.1, 0.1, 1])
    program, truth = Program(model, tmp_path), Exponential(problem, lambda _: np.ones(49))
    for series, alike in (([1.0] * 5, slice(None)), ([1, 1, 2, 1, 0], slice(2, None))):
        points = np.column_stack([[1.3] * 5, series])
        rows, values = program.simulate(t, points), model.parameters.named(points)
        bounds = np.transpose(list(model.simulate(t, values).output_bounds.values()))
        np.testing.assert_allclose(rows[alike, 16:-1], bounds[alike], rtol=1e-4)
        exact = np.transpose(list(truth.run(t, values)[1].values()))
        assert np.all(abs(rows[:, :16] - exact) <= rows[:, 16:-1])


def test_every_operation_of_a_coefficient(tmp_path):
    names = list(OPERATIONS)
    model = rb.reduce(bar(square(2), outputs=lambda s: dict.fromkeys(names, s.v * s.dx)))
    x, y, expressions = ("/", "k", 5.0), ("-", 0.9, ("/", "k", 7.0)), list(model.expressions)
    for output in model.reduced_outputs:
        first = (
            ("<", x, y) if output.name == "where" else ("*", -1.0, x) if output.name == "abs" else x
        )
        expressions[output.start] = (output.name, first, y, x)[: 1 + OPERATIONS[output.name].arity]
    model, k = altered(model, expressions=expressions), np.linspace(0.5, 4, 9)
    right = np.transpose(list(model.solve({"k": k}).outputs.values()))
    assert Program(model, tmp_path).solve(k[:, None])[:, : len(names)] == pytest.approx(
        right, 1e-13
    )


def test_a_failure_has_a_status_and_leaves_no_numbers(small, tmp_path):
    load = ("sqrt", ("-", "r", 10.0))
    expressions = [("-", "k", 1.0) if e == "k" else e for e in small.expressions]
    expressions[len(small.primal.matrices)] = load
    program = Program(altered(small, expressions=expressions), tmp_path)
    points = [[2.1, 20], [np.nan, 20], [1.5, 5], [0.6, 20], [2.0, 50]]
    statuses, rows = program.call("sssss", [0] * 5, points)
    assert statuses == [1, 1, 2, 3, 0]
    assert np.isnan(rows[:4]).all() and np.isfinite(rows[4]).all()


def test_names_stay_text_and_two_models_share_a_program(odd, tmp_path):
    odd.export(tmp_path / "2 odd-näme.c", {"time": 0.25})
    odd.export(tmp_path / "rb.c")
    (tmp_path / "main.cpp").write_text(
        '#include <cstdio>\n#include "2 odd-näme.h"\n#include "rb.h"\nint main() {\n'
        'for (int k = 0; rb_parameter_names[k]; k++) printf("%s|", x2_odd_name_output_names[k]);\n'
        'printf("%g|%d", x2_odd_name_start_values[RB_PARAMETER_time], RB_PARAMETER_a_b); }\n'
    )
    gcc(tmp_path, *STRICT, "-c", "2 odd-näme.c", "rb.c")
    gcc(tmp_path, "main.cpp", "2 odd-näme.o", "rb.o", "-lm", "-o", "both")
    assert subprocess.check_output(tmp_path / "both").decode().split("|") == [
        *ODD_NAMES,
        "0.25",
        "3",
    ]


def test_a_released_file_needs_libm_alone_and_serves_many_threads(tmp_path):
    path = next((ROOT / "tests/data/format-1").glob("constraints*.npz"))
    succeeded(cli("export", path, "-o", tmp_path / "old.c"))
    gcc(tmp_path, *STRICT, "-O2", "-c", "-fPIC", "old.c")
    symbols = subprocess.check_output(["nm", "old.o"], cwd=tmp_path, text=True).split("\n")[:-1]
    kinds = {line.split()[-1]: line.split()[-2] for line in symbols}
    assert not {"malloc", "calloc", "printf"} & set(kinds) and not {"b", "B"} & set(kinds.values())
    gcc(tmp_path, "-shared", "old.o", "-lm", "-Wl,--no-undefined", "-o", "old.so")
    solve = ctypes.CDLL(str(tmp_path / "old.so")).old_solve

    def query(point):
        row = np.zeros(3)
        assert not solve(*(x.ctypes for x in (point, row, row[1:], row[2:])))
        return row

    model = rb.load(path)
    points = model.parameters.random(2000, 0)
    with ThreadPoolExecutor(4) as pool:
        rows = np.array(list(pool.map(query, points)))
    assert np.array_equal(rows, list(map(query, points)))
    assert_agrees(rows[:, :2], model.solve(model.parameters.named(points)), share=0.5)


def test_a_model_that_is_not_certified_says_so(small, tmp_path):
    altered(small, certified=False).export(tmp_path / "m.c")
    assert "only estimates" in (text := (tmp_path / "m.h").read_text()) and "CERTIFIED 0" in text


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("m.txt", {}, "must end in .c, .fmu, .cir or .html"),
        ('a"b.c', {}, "cannot include"),
        ("m.c", {"k": 7}, "out of range"),
        ("m.c", {"kk": 1}, "unknown parameter 'kk'"),
        ("m.c", {"k": [1, 2]}, "not an array"),
    ],
)
def test_a_mistake_writes_nothing(small, tmp_path, name, values, words):
    with pytest.raises(rb.InputError, match=words):
        small.export(tmp_path / name, values)
    assert not list(tmp_path.iterdir())
