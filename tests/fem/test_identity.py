"""Nothing is told apart by a name, an order or luck. These also run on two ranks."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.compat import HAS_NEWTON_TOLERANCE

from problems import bar, function, square
from truth import assert_output, constants_at, integral

P1, P2 = (basix.ufl.element("Lagrange", "triangle", degree) for degree in (1, 2))


def quotient(problem, point, w):
    with constants_at(problem, point):
        forms = (fem.form(form(w, w)) for form in (problem.a, problem.product))
        top, bottom = (integral(form, problem.comm) for form in forms)
    return top / bottom


def test_two_functions_with_one_name():
    s = square()
    left, right, m = function(s, lambda x: x[0] < 0.5), function(s, lambda x: x[0] > 0.5), s.c()
    term = 3 * s.u.dx(0) * s.v.dx(0) + (left - right) * s.u.dx(1) * s.v.dx(1)
    bcs, box = [fem.dirichletbc(0.0, s.left, s.V)], {"m": rb.Parameter(m, 0.01, 0.99)}
    problem = rb.Problem((s.K + m * term) * s.dx, s.v * s.dx, bcs, box, product=s.K * s.dx)
    w = function(s, lambda x: np.maximum(0, x[0] - 0.5) * np.cos(8 * np.pi * x[1]), None)
    alpha = rb.reduce(problem, max_size=1).estimates({"m": 0.99}).coercivity
    assert 0 < alpha <= quotient(problem, [0.99], w)


def test_a_negative_part_is_not_taken_for_the_rounding_of_a_larger_one():
    s = square(4, ("Lagrange", 2, (2,)))
    k, (big, small) = s.c(), (ufl.inner(ufl.grad(s.u[i]), ufl.grad(s.v[i])) for i in (0, 1))
    product = (1e20 * big + small) * s.dx
    a = product + k * (1e20 * big - small) * s.dx
    problem = rb.Problem(a, s.v[1] * s.dx, s.zero, {"k": rb.Parameter(k, 0.1, 0.9)}, None, product)
    assert 0.04 < rb.reduce(problem, max_size=1).estimates({"k": 0.9}).coercivity <= 0.1


@pytest.mark.parametrize("order", [1, -1])
def test_derived_entries_in_any_order(order):
    s = square()
    first, second, g = s.c(), s.c(), fem.Function(s.V)
    problem = bar(
        s,
        lambda s: None,
        bcs=lambda s: [fem.dirichletbc(g, s.left)],
        derived=lambda s: dict([(g, second + 1), (second, 2 * first), (first, 3 * s.k)][::order]),
    )
    assert_output(rb.reduce(problem), {"k": 3}, 19)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("gap", [1e-8, 1e-13])
def test_a_point_near_a_facet_is_on_its_own_side(cell, gap):
    s = square(element=("DG", 0), cell_type=mesh.CellType[cell])
    k = s.c()
    points = {"low": rb.PointValue([0.5 - gap, 0.3]), "high": rb.PointValue([0.5 + gap, 0.3])}
    a, box = k * s.u * s.v * s.dx, {"k": rb.Parameter(k, 1, 4)}
    model = rb.reduce(rb.Problem(a, s.v * s.dx(2), [], box, points))
    assert_output(model, {"k": 2}, 0, "low")
    assert_output(model, {"k": 2}, 0.5, "high")
    assert rb.verify(model, samples=1).ok
    with pytest.warns(UserWarning, match="'on' lies between cells"):
        rb.reduce(rb.Problem(a, s.v * s.dx, [], box, {"on": rb.PointValue([0.5, 0.3])}))


def test_a_point_in_a_prism_is_not_given_to_the_other_half_of_its_box():
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1, mesh.CellType.prism)
    V, x = fem.functionspace(cube, ("DG", 0)), ufl.SpatialCoordinate(cube)
    u, v, k = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Constant(cube, 1.0)
    places = {"front": (0.25, 0.01, 0.5), "back": (0.25, 0.99, 0.5)}
    outputs = {name: rb.PointValue(place) for name, place in places.items()}
    a, box = k * u * v * ufl.dx, {"k": rb.Parameter(k, 1, 2)}
    model = rb.reduce(rb.Problem(a, x[1] * v * ufl.dx, [], box, outputs))
    assert_output(model, {"k": 1}, 1 / 3, "front")
    assert_output(model, {"k": 1}, 2 / 3, "back")


def test_a_point_in_a_distorted_quadrilateral_is_found_to_round_off():
    s = square(2, cell_type=mesh.CellType.quadrilateral)
    x = s.mesh.geometry.x
    x[:, 1] *= 1 + 3 * x[:, 0]
    x[:, 0] *= 1 + x[:, 1]
    places = np.random.default_rng(0).uniform(0.1, 0.9, (6, 2))
    k, outputs = s.c(), {f"p{i}": rb.PointValue(place) for i, place in enumerate(places)}
    a, load = k * s.u * s.v * s.dx, (s.x[0] + 2 * s.x[1]) * s.v * s.dx
    model = rb.reduce(rb.Problem(a, load, [], {"k": rb.Parameter(k, 1, 2)}, outputs))
    for name, (x, y) in zip(outputs, places, strict=True):
        assert_output(model, {"k": 1}, x + 2 * y, name, 1e-11 if HAS_NEWTON_TOLERANCE else 1e-10)


def bars(element, outputs):
    """One bar for each component, with the loads 1, 3, 5."""
    s = square(element=element)
    leaves = [s.V.sub(0), s.V.sub(1)]
    if len(s.v) == 3:
        leaves = [s.V.sub(0), s.V.sub(1).sub(0), s.V.sub(1).sub(1)]
    dofs = [s.dofs(lambda x: np.isclose(x[0], 0), leaf) for leaf in leaves]
    return bar(
        s,
        lambda s: sum((2 * i + 1) * s.v[i] for i in range(len(s.v))) * s.dx,
        outputs,
        lambda s: [fem.dirichletbc(fem.Function(s.V), np.concatenate(dofs))],  # not sorted
    )


def test_components_count_in_the_flattened_value():
    vector = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    problem = bars(
        basix.ufl.mixed_element([P2, vector]),
        lambda s: (
            {f"r{i}": rb.Reaction(s.bcs[0], i) for i in range(3)}
            | {f"p{i}": rb.PointValue([0.6, 0.3], i) for i in range(3)}
        ),
    )
    model = rb.reduce(problem)
    for i, load in enumerate([1, 3, 5]):
        assert_output(model, {"k": 2}, -load, f"r{i}")
        assert_output(model, {"k": 2}, 0.21 * load, f"p{i}")
    assert rb.verify(model, samples=1).ok


@pytest.mark.parametrize("component", [None, 2, -1])
def test_the_reactions_of_two_fields_are_not_added(component):
    with pytest.raises(rb.InputError, match=r"component.*0 or 1"):
        bars(basix.ufl.mixed_element([P2, P1]), lambda s: {"s": rb.Reaction(s.bcs[0], component)})


def test_a_reaction_counts_each_dof_and_each_condition_once():
    model = rb.reduce(
        bar(
            outputs=lambda s: {"s": rb.Reaction(s.bcs[0])},
            bcs=lambda s: [fem.dirichletbc(0.0, np.repeat(s.left, 2), s.V)] * 2,
        )
    )
    assert_output(model, {"k": 2}, -1)


def test_a_reaction_on_dofs_that_are_not_values():
    element = basix.ufl.element("S", "quadrilateral", 2)
    problem = bar(
        square(4, element, cell_type=mesh.CellType.quadrilateral),
        outputs=lambda s: {"s": rb.Reaction(s.bcs[0]), "p": rb.PointValue([0.6, 0.3])},
        bcs=lambda s: [fem.dirichletbc(fem.Function(s.V), s.left)],
    )
    model = rb.reduce(problem)
    assert_output(model, {"k": 2}, -1)
    assert_output(model, {"k": 2}, 0.21, "p")


def test_a_quadrature_element_sets_the_rule_of_all_terms():
    s = square(element=("Lagrange", 2))
    element = basix.ufl.quadrature_element("triangle", degree=4)
    weight, k = fem.Function(fem.functionspace(s.mesh, element)), s.c()
    weight.x.array[:] = 2.0
    a = (k * weight * s.K + ufl.sin(3 * s.x[1]) ** 2 * s.u.dx(1) * s.v.dx(1)) * s.dx
    outputs = {"s": s.v * s.dx, "w": (weight * s.v - k * ufl.exp(9 * s.x[0])) * s.dx}
    bcs, box = [fem.dirichletbc(0.0, s.left, s.V)], {"k": rb.Parameter(k, 0.5, 4)}
    model = rb.reduce(rb.Problem(a, s.v * s.dx, bcs, box, outputs))
    assert_output(model, {"k": 2}, 1 / 12)
    assert rb.verify(model, samples=2).ok


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_symmetric_tensor(is_mixed):
    tensor = basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=True)
    s = square(2, basix.ufl.mixed_element([tensor, P1]) if is_mixed else tensor)
    v, k = ufl.split(s.v)[0] if is_mixed else s.v, s.c()
    load = (s.x[0] * v[0, 1] + s.x[1] * v[1, 1]) * s.dx
    outputs = {f"p{i}": rb.PointValue([0.3, 0.1], i) for i in range(4)}
    a, box = k * ufl.inner(s.u, s.v) * s.dx, {"k": rb.Parameter(k, 1, 2)}
    model = rb.reduce(rb.Problem(a, load, [], box, outputs))
    for i, right in enumerate([0, 0.15, 0.15, 0.1]):
        assert_output(model, {"k": 1}, right, f"p{i}")
