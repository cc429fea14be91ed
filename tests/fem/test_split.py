"""The affine split, against direct assembly."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.kernels.entries import assemble_rows
from thermalblock_rb.online.parameters.expression import evaluate, to_text

from problems import square
from truth import assert_bounds_hold, constants_at


def assert_splits(problem):
    terms = [
        (theta, assemble_rows(fem.form(form), problem.space))
        for theta, form in problem.split(problem.a, "a")
    ]
    direct = fem.form(problem.a)
    for point in problem.parameters.random(3, 11):
        with constants_at(problem, point):
            expected = fem.assemble_matrix(direct).to_dense()
        total = sum(
            float(evaluate(t, problem.parameters.named(point))) * m.toarray() for t, m in terms
        )
        assert abs(total - expected).max() <= 1e-13 * abs(expected).max()
    return [to_text(theta) for theta, _ in terms]


@pytest.mark.quick_cases(2)
@pytest.mark.filterwarnings("ignore:nothing depends")
@pytest.mark.parametrize("seed", range(5))
def test_generated_forms(seed):
    random = np.random.default_rng(seed)
    s = square(
        3, ("DG", 1), cell_type=[mesh.CellType.triangle, mesh.CellType.quadrilateral][seed % 2]
    )
    s.mesh.geometry.x[:, :2] += 0.1 * s.mesh.geometry.x[:, 1::-1] ** 2
    p, q, b, fixed = s.c(), s.c(), s.c([1, 1]), s.c(0.7)

    def pick(*options):
        return options[random.integers(len(options))]()

    def coefficient(depth):
        if depth == 0:
            return pick(
                lambda: p, lambda: q, lambda: b[1], lambda: ufl.dot(b, b), lambda: fixed * p
            )
        x, y = coefficient(depth - 1), coefficient(0)
        return pick(
            lambda: x * y,
            lambda: x / (1 + y),
            lambda: x**y,
            lambda: x + 2 * y,
            lambda: ufl.exp(-x),
            lambda: 2 + ufl.sin(x),
            lambda: ufl.sqrt(x) + ufl.ln(1 + y),
            lambda: ufl.max_value(x, y),
            lambda: ufl.conditional(ufl.gt(x, y), x, 0.5),
        )

    def weight():
        c = coefficient(random.integers(3))
        return pick(
            lambda: c * ufl.sin(3 * s.x[0]),
            lambda: (c + s.x[1]) ** 2,
            lambda: s.x[0] / (c * (1 + s.x[1])),
            lambda: ufl.conditional(s.x[0] < 0.4, c, 2.0),
        )

    def term():
        return pick(
            lambda: ufl.inner(weight() * ufl.grad(s.u), ufl.grad(s.v)) * s.dx,
            lambda: ufl.dot(weight() * ufl.as_vector([1, s.x[0]]), ufl.grad(s.u)) * s.v * s.dx(1),
            lambda: weight() * s.u * s.v * ufl.ds,
            lambda: ufl.avg(weight()) * ufl.jump(s.u) * ufl.jump(s.v) * ufl.dS,
        )

    parameters = {n: rb.Parameter(c, 0.5, 1.5) for n, c in {"p": p, "q": q, "b": b}.items()}
    assert assert_splits(rb.Problem(term() + term() + term(), None, parameters=parameters))


def test_terms_with_one_coefficient_merge():
    s = square(2)
    k, h = s.c(), s.c()
    a = k * s.K * s.dx(1) + 2 * k * s.K * s.dx(2) + s.u * s.v * k / 3 * ufl.ds
    a += k * h * s.u * s.v * s.dx + (h * k) * s.K * s.dx + (1 + k) * h / (2 + 2 * k) * s.K * s.dx(1)
    a += h * s.u * s.v * s.dx(2) + s.c(3) * s.K * s.dx + s.u * s.v * s.dx
    parameters = {"k": rb.Parameter(k, 1, 2), "h": rb.Parameter(h, 1, 2)}
    assert assert_splits(rb.Problem(a, None, parameters=parameters)) == ["1", "h", "k", "(h * k)"]


@pytest.mark.parametrize(
    "peak",
    [
        lambda d: ufl.conditional(abs(d) < 1, 9.0, 0.0),
        lambda d: ufl.exp(-(d**2)),
        lambda d: 1 / (1 + d**8),
    ],
)
def test_coefficients_that_differ_only_in_a_narrow_peak_stay_apart(peak):
    s = square(2)
    k = s.c()
    a = k * s.K * s.dx(1) + k * (1 + peak(1e6 * (k - 1.5))) * s.K * s.dx(2)
    assert len(assert_splits(rb.Problem(a, None, parameters={"k": rb.Parameter(k, 1, 2)}))) == 2


def test_matrix_constants_and_separable_functions():
    s = square(2)
    matrix, m = s.c(np.eye(2)), s.c()
    a = ufl.inner(ufl.inv(matrix) * ufl.grad(s.u), ufl.grad(s.v)) * s.dx
    a += (ufl.exp(m + s.x[0]) + ufl.sin(s.x[1] - m) + ufl.sqrt(m * (1 + s.x[0]))) * s.u * s.v * s.dx
    parameters = {
        "K": rb.Parameter(matrix, [[1, 0], [0, 1]], [[2, 0.5], [0, 2]]),
        "m": rb.Parameter(m, 1, 2),
    }
    assert len(assert_splits(rb.Problem(a, None, parameters=parameters))) == 7


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        (lambda m, x: ufl.exp(m * x[0]), r"exp\(.*m.*\)"),
        (lambda m, x: ufl.conditional(x[0] < m, 1.0, 2.0), r"x\[0\].*<.*m"),
        (lambda m, x: 1 / (m + x[0]), r"1 / .*m"),
    ],
)
def test_what_is_not_affine_is_named(weight, words):
    s = square(2)
    m = s.c()
    parameters, form = {"m": rb.Parameter(m, 0.1, 1)}, weight(m, s.x) * s.K * s.dx
    with pytest.raises(rb.NotAffineError, match=f"product is not affine.*{words}"):
        rb.Problem(s.K * s.dx, s.v * s.dx, s.zero, parameters, product=form)


def test_a_split_that_is_wrong_is_caught_by_direct_assembly():
    s = square(2)
    m = s.c()
    a = (1 + ufl.sqrt(m * (s.x[0] - 2))) * s.K * s.dx  # both factors are negative
    with pytest.raises(rb.InputError):
        rb.reduce(rb.Problem(a, s.v * s.dx, s.zero, {"m": rb.Parameter(m, -2, -1)}))


def test_an_unused_parameter_is_warned_of():
    s = square(2)
    with pytest.warns(UserWarning, match="'spare'"):
        rb.Problem(s.K * s.dx, s.v * s.dx, s.zero, {"spare": rb.Parameter(s.c(), 0, 1)})


def test_a_test_function_inside_a_conditional():
    s = square()
    k, load = s.c(), ufl.conditional(s.x[0] < 0.5, s.v, 0) * s.dx
    problem = rb.Problem(k * s.K * s.dx, load, s.zero, {"k": rb.Parameter(k, 1, 2)})
    assert_bounds_hold(problem, rb.reduce(problem), samples=3)
