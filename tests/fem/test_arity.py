"""A term in the wrong form is refused at once, with what to move where."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from ufl import ds, dx

import thermalblock_rb as rb
from thermalblock_rb.fem.form_checks.arity import require_bilinear

from problems import square
from truth import assert_output

s = square(2, ("Lagrange", 2))
u, v, K, c = s.u, s.v, s.K, s.c(2.0)
MASS, LEFT = u * v * dx, s.x[0] < 0.5


def problem(a=(K + u * v) * dx, L=v * dx, output=None, **options):
    return rb.Problem(a, L, outputs=None if output is None else {"s": output}, **options)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"a": K * dx + (u - c) * v * ds}, "term in ds with the test function alone.*move it to L"),
        ({"a": K * dx - c * v * s.dx(2)}, r"term in dx\(2\) .* L with the opposite sign"),
        ({"a": ufl.inner(ufl.grad(u - s.x[0]), ufl.grad(v)) * dx}, "move it to L"),
        ({"a": ufl.conditional(LEFT, u, 1) * v * dx}, "move it to L"),
        ({"a": ufl.dot(ufl.as_vector([u, 1]), ufl.grad(v)) * dx}, "move it to L"),
        ({"a": fem.Function(s.V) * v * dx}, "write the trial function in its place"),
        ({"a": K * dx + u * ds}, "trial function alone: multiply it by the test function"),
        ({"a": K * dx - c * dx}, "neither.*if it is a source"),
        (
            {"a": K * dx + u**4 * v * ds},
            "linear in the trial function, which stands in a power",
        ),
        ({"a": (1 + u) * K * dx}, "trial function, which is multiplied by itself"),
        ({"a": v / u * dx}, "denominator"),
        ({"a": ufl.conditional(u < 1, 1, 2) * K * dx}, "a condition, in dx. Only linear"),
        ({"a": K}, "multiply it by a measure"),
        ({"a": K * dx == v * dx}, "the two sides"),
        ({"a": [[K * dx]]}, "add its parts up"),
        (
            {"a": K * dx + u * ufl.TestFunction(fem.functionspace(s.mesh, ("P", 1))) * dx},
            "one space",
        ),
        ({"a": ufl.Form([])}, "it is zero"),
        ({"L": (c - u) * v * ds}, "L must be linear.*move it to a with the opposite sign"),
        ({"L": v * dx + c * ds}, "term in ds with neither.*multiply it by the test function"),
        ({"L": c * dx}, "multiply it by the test function"),
        ({"L": v * dx + u * dx}, "trial function alone.*move it to a"),
        ({"L": ufl.sin(v) * dx}, "L is not linear in the test function, which stands in Sin"),
        ({"m": (u - fem.Function(s.V)) * v * dx}, "m must be bilinear.*no earlier state"),
        ({"m": v * dx}, "factor of du/dt"),
        ({"product": MASS + v * ds}, "product must be bilinear.*only defines the norm"),
        ({"output": (u - c) * (v - c) * dx}, "'s' is quadratic.*an output of their own"),
        ({"output": MASS + c * dx}, "an output of their own"),
        ({"output": u * dx + v * ds}, "test function for the solution in all terms"),
        ({"output": v * v * dx}, r"multiplied by itself.*such as u \* v \* dx"),
        ({"output": (v - c) ** 2 * dx}, "stands in a power.*Write a square"),
        ({"output": abs(v) * dx}, "apply any other function to the output's value"),
        ({"output": fem.Function(s.V) * dx}, "write that for the solution"),
        ({"output": rb.Flow((u - c) * v * ds)}, "'s' must be linear.*test function"),
        ({"output": rb.Flow(v**4 * ds)}, "A flow is linear"),
        ({"output": rb.Flow(None, (v - c) * dx), "m": MASS}, "stored part.*leave it out"),
        ({"output": rb.Flow(None, MASS), "m": MASS}, "stored part.* must be linear"),
    ],
)
def test_the_refusal_says_what_to_move(parts, words):
    with pytest.raises(rb.InputError, match=words):
        problem(**parts)


def test_forms_on_a_mixed_function_space():
    both = ufl.MixedFunctionSpace(s.V, s.V.clone())
    (p, q), (w, z) = ufl.TrialFunctions(both), ufl.TestFunctions(both)
    with pytest.raises(rb.InputError, match="mixed_element"):
        rb.Problem((p * w + q * z) * dx, w * dx)


def test_the_advice_gives_the_right_answer():
    """A body with no source, cooled all round, is at the ambient temperature."""
    a, L = ufl.system(K * dx + (u - c) * v * ds)
    outputs = {"square": MASS, "rest": (c * c - 2 * c * u) * dx, "s": v * dx}
    model = rb.reduce(rb.Problem(a, L, [], {"ambient": rb.Parameter(c, 0, 2)}, outputs))
    assert_output(model, {"ambient": 1.5}, 1.5)
    values = model.solve({"ambient": 1.5}).outputs
    assert values["square"] + values["rest"] == pytest.approx(0, abs=1e-12)


def _combinations(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda pair: pair[0] + pair[1]),
        pairs.map(lambda pair: pair[0] * pair[1]),
        pairs.map(lambda pair: ufl.conditional(LEFT, *pair)),
        parts.map(lambda part: part / c),
        parts.map(ufl.cos),
    )


@settings(max_examples=150)
@given(st.recursive(st.sampled_from([u, v, u * v, u * v, c]), _combinations, max_leaves=4))
def test_a_form_is_accepted_just_if_it_is_bilinear(integrand):
    def value(trial, test):
        numbers = {u: ufl.as_ufl(trial), v: ufl.as_ufl(test), c: ufl.as_ufl(2.0)}
        return np.array([ufl.replace(integrand, numbers)((x, 0.5)) for x in (0.25, 0.75)])

    is_bilinear = np.allclose(value(0.2, 0.3), value(0.1, 0.1) * 6, rtol=1e-9, atol=0)
    try:
        require_bilinear(integrand * s.dx, "a")
    except rb.InputError:
        assert not is_bilinear
    else:
        assert is_bilinear
