"""Nothing is frozen or dropped in silence. These also run on two ranks."""

import warnings

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb

from problems import bar, function, square
from truth import assert_output


def both_sides(s, g):
    return [fem.dirichletbc(g, s.left), fem.dirichletbc(g, s.right)]


def test_dirichlet_data_that_follow_a_parameter():
    s = square(element=("Lagrange", 2))
    g = function(s, lambda x: 7 + x[0], None)
    before = g.x.array.copy()
    problem = bar(
        s,
        lambda s: None,
        bcs=lambda s: both_sides(s, g),
        derived=lambda s: {g: s.k * s.x[0] + ufl.exp(s.k)},
    )
    model = rb.reduce(problem)
    assert_output(model, {"k": 3}, 1.5 + np.exp(3))
    assert rb.verify(model, samples=2).ok
    assert np.array_equal(g.x.array, before)


def test_a_derived_function_in_forms_means_its_interpolant():
    """The means of x^2 over the cells are not its values at their midpoints."""
    s = square(1)
    g = fem.Function(fem.functionspace(s.mesh, ("DG", 0)))
    problem = bar(
        s,
        lambda s: g * s.v * s.dx,
        lambda s: {"s": rb.Reaction(s.bcs[0]), "g": (g * g + 0 * s.v + s.c(0) * s.v) * s.dx},
        derived=lambda s: {g: s.k * s.x[0] ** 2 + 1},
    )
    model = rb.reduce(problem)
    assert_output(model, {"k": 3}, -(3 * 5 / 18 + 1))
    assert_output(model, {"k": 3}, ((4 / 3) ** 2 + (7 / 3) ** 2) / 2, "g")


def test_a_derived_vector_constant():
    s = square(2, ("Lagrange", 2))
    b = s.c([0, 0])

    def derived(s):
        return {b: ufl.conditional(s.k > 1, ufl.as_vector([abs(s.k), 1]), ufl.as_vector([0, s.k]))}

    model = rb.reduce(bar(s, lambda s: (b[0] + b[1]) * s.v * s.dx, derived=derived))
    assert_output(model, {"k": 2}, 0.5)
    assert rb.verify(model, samples=5).ok


def test_a_derived_function_on_a_mixed_space():
    parts = [basix.ufl.element("P", "triangle", 1, shape=shape) for shape in ((2,), None)]
    s = square(3, basix.ufl.mixed_element(parts))
    g = fem.Function(s.V)
    problem = bar(
        s,
        lambda s: None,
        lambda s: {f"s{i}": s.v[i] * s.dx for i in range(3)},
        lambda s: both_sides(s, g),
        derived=lambda s: {g: [s.k * s.x[0], 0, 2 - s.k]},
    )
    model = rb.reduce(problem)
    for i, mean in enumerate([1.5, 0, -1]):
        assert_output(model, {"k": 3}, mean, f"s{i}")


@pytest.mark.parametrize(
    ("derived", "words"),
    [
        (lambda s, g, c: {g: s.x}, "differ in shape"),
        (lambda s, g, c: {g: s.v}, "without test or trial"),
        (lambda s, g, c: {g: "k"}, "needs a number or a UFL expression"),
        (lambda s, g, c: {g: c, c: c + 1}, "circle"),
        (lambda s, g, c: {c: s.x[0]}, "only Constants"),
        (lambda s, g, c: {s.k: 2}, "not parameters"),
    ],
)
def test_bad_derived_entries(derived, words):
    s = square(2)
    with pytest.raises(rb.InputError, match=words):
        bar(s, derived=lambda s: derived(s, fem.Function(s.V, name="g"), s.c()))


def test_a_part_of_a_derived_function_is_not_left_behind():
    s = square(2)
    g = fem.Function(fem.functionspace(s.mesh, ("P", 1, (2,))), name="g")
    with pytest.raises(rb.InputError, match="shares its values with the derived Function 'g'"):
        bar(s, lambda s: g.sub(0) * s.v * s.dx, derived=lambda s: {g: s.k * s.x})


def test_a_fixed_constant_is_read_when_the_model_is_built():
    s = square(2, ("Lagrange", 2))
    c = s.c(1)
    problem = bar(s, lambda s: ufl.sqrt(c + s.k) * s.v * s.dx)
    c.value = 6
    assert_output(rb.reduce(problem), {"k": 3}, 1 / 3)


def residual(s, conductivity):
    s.uh, s.k = fem.Function(s.V, name="uh"), s.c()
    flux = s.k * conductivity(s.uh) * ufl.grad(s.uh)
    return ufl.inner(flux, ufl.grad(s.v)) * s.dx - s.v * s.dx


@pytest.mark.parametrize("write", [lambda J: J, ufl.algorithms.expand_derivatives])
def test_the_jacobian_of_a_nonlinear_residual(write):
    s = square(2)
    F = residual(s, lambda u: 1 + u**2)
    with pytest.raises(rb.InputError, match=r"nonlinear.*'uh'"):
        rb.Problem(write(ufl.derivative(F, s.uh)), -F, s.zero, {"k": rb.Parameter(s.k, 1, 2)})


def test_the_jacobian_of_a_linear_residual():
    s = square(2, ("Lagrange", 2))
    F = residual(s, lambda u: 1)
    bcs, box = [fem.dirichletbc(0.0, s.left, s.V)], {"k": rb.Parameter(s.k, 1, 2)}
    parts = ufl.derivative(F, s.uh), -F, bcs, box, {"s": s.v * s.dx}
    assert_output(rb.reduce(rb.Problem(*parts)), {"k": 2}, 1 / 6)
    s.uh.x.array[:] = 1.0
    with pytest.warns(UserWarning, match="Newton step"):
        rb.Problem(*parts)


def test_an_output_that_holds_a_function_of_the_solutions_space():
    s = square(2)
    uh, weight = fem.Function(s.V, name="uh"), function(s, lambda x: x[0])
    with pytest.warns(UserWarning, match="'s' holds the Function 'uh'"):
        bar(s, outputs=lambda s: {"s": uh * s.v * s.dx})
    with warnings.catch_warnings(action="error"):
        bar(s, lambda s: uh * s.v * s.dx, lambda s: {"s": weight * s.v * s.dx})


def tagged(s, name):
    """7 is the right side, and 8 the line x = 1/2."""
    facets = [mesh.locate_entities(s.mesh, 1, lambda x, a=a: np.isclose(x[0], a)) for a in (1, 0.5)]
    indices, values = np.concatenate(facets), np.repeat([7, 8], list(map(len, facets)))
    order = np.argsort(indices)
    tags = mesh.meshtags(s.mesh, 1, indices[order], values[order].astype(np.int32))
    return ufl.Measure(name, s.mesh, subdomain_data=tags)


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"L": lambda s: s.v * tagged(s, "ds")((7, 99))}, r"ds\(99\) in L .* 7, 8$"),
        ({"L": lambda s: s.v("+") * tagged(s, "dS")(7)}, r"dS\(7\) in L .*no inner facet"),
        ({"outputs": lambda s: {"s": s.v * s.dx(3)}}, r"dx\(3\) in the output 's'.* 1, 2$"),
        (
            {
                "L": lambda s: s.v * tagged(s, "ds")(7),
                "bcs": lambda s: [*s.zero, fem.dirichletbc(0.0, s.left[:0], s.V)],
            },
            r"bcs\[1\] has no dofs.* 7, 8$",
        ),
    ],
)
def test_what_selects_nothing_is_named(part, words):
    with pytest.warns(UserWarning, match=words) as caught:
        bar(square(4), **part)
    assert len(caught) == 1


def test_ds_on_inner_facets_means_what_dolfinx_means():
    """0.10 integrates over them, and the other versions over nothing."""
    s = square(4)
    ds = tagged(s, "ds")
    length = s.mesh.comm.allreduce(fem.assemble_scalar(fem.form(1 * ds(8))))
    load = {"L": lambda s: s.v * ds(8)}
    if length:
        assert_output(rb.reduce(bar(s, **load), tol=1e-9), {"k": 2.0}, 3 / 16)
        with pytest.raises(rb.InputError, match=r"ds\(8\) in L has inner facets"):
            bar(s, **load, displacement=lambda s: [s.k * ufl.SpatialCoordinate(s.mesh)[0], 0])
    else:
        with pytest.warns(UserWarning, match=r"ds\(8\) in L .*no outer facet") as caught:
            bar(s, **load)
        assert len(caught) == 1


def test_an_empty_region_in_a_and_the_reaction_of_an_empty_condition():
    s = square(2)
    bc = fem.dirichletbc(0.0, s.left[:0], s.V)
    with pytest.warns(UserWarning, match="selects nothing|is zero") as caught:
        rb.Problem(s.K * s.dx((1, 2, 5)), None, [bc], outputs={"r": rb.Reaction(bc)})
    assert [str(w.message)[:21] for w in caught] == [
        "dx(5) in a selects no",
        "the condition bcs[0] ",
        "the output 'r' is zer",
    ]


def test_tags_of_the_wrong_dimension():
    with pytest.raises(rb.InputError, match="dx in L needs tags of dimension 2"):
        bar(square(2), lambda s: s.v * tagged(s, "dx")(7))


def test_the_problem_and_the_model_list_what_is_held_fixed():
    s = square(2)
    g, wall = function(s, lambda x: x[0], name="source"), fem.Function(s.V, name="wall")
    problem = bar(
        s,
        lambda s: s.c(0.25) * g * s.v * s.dx,
        bcs=lambda s: [fem.dirichletbc(wall, s.left), fem.dirichletbc(20.0, s.right, s.V)],
    )
    model = rb.reduce(problem)
    assert model.info()["held_fixed"] == [
        "Constant 0.25 in L",
        "Function 'source' in L",
        "Function 'wall' in bcs[0]",
        "Constant 20 in bcs[1]",
    ]
    for text in (repr(problem), repr(model)):
        assert all(words in text for words in ["k in [0.5, 4]", *model.info()["held_fixed"]])
