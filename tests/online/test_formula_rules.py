"""The bounds of formulas, against ball arithmetic with 2,400 bits."""

import math

import numpy as np
import pytest
from flint import arb, ctx

import thermalblock_rb as rb
from thermalblock_rb.errors import FormulaWarning
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.formula import Formula, FormulaOutput
from thermalblock_rb.online.parameters.expression import FUNCTIONS
from thermalblock_rb.online.parameters.operations import OPERATIONS

BITS = 2400  # the sum of any two doubles is exact
SIGNS = "+-*/^"
SPECIAL = [0.0, 1.0, -1.0, 2.0, math.pi / 2, math.pi, 1e-170, -1e-170, 1e160, -745.0, 709.0]
PRECISE = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "pow": lambda a, b: a**b,
    "abs": abs,
}


def completion(parameters=("p",), solved=("a", "b"), **texts):
    formulas = [
        FormulaOutput(n, text, len(solved) + k) for k, (n, text) in enumerate(texts.items())
    ]
    return Completion(formulas, parameters, solved)


def answer(text, a=(1.0, 0.0), b=(1.0, 0.0), p=1.0):
    """The value and the bound, where the outputs a and b are pairs of those."""
    values, bounds = completion(f=text).complete(
        {"p": p}, {"a": a[0], "b": b[0]}, {"a": a[1], "b": b[1]}, ()
    )
    return float(values["f"]), float(bounds["f"])


def random_formula(random, depth, names):
    """Its text, and a function that evaluates it on balls."""
    if depth == 0 or random.random() < 0.15:
        if random.random() < 0.8:
            name = str(random.choice(names))
            return name, lambda known: known[name]
        number = float(random.choice([2, 3, -1, -2, 0.5, 0.1, 273.15]))
        return f"({number})", lambda known: arb(number)
    name = str(random.choice(list(SIGNS) if random.random() < 0.5 else FUNCTIONS))
    count = 2 if name in SIGNS else OPERATIONS[name].arity
    texts, parts = zip(
        *(random_formula(random, depth - 1, names) for _ in range(count)), strict=True
    )
    text = f"({name.join(texts)})" if name in SIGNS else f"{name}({', '.join(texts)})"
    function = PRECISE.get(name) or getattr(arb, name)
    return text, lambda known: function(*(part(known) for part in parts))


def random_values(random, count):
    usual = random.normal(size=count) * 10.0 ** random.integers(-2, 3, count)
    return np.where(random.random(count) < 0.2, random.choice(SPECIAL, count), usual)


@pytest.mark.parametrize(
    "seeds", [range(250), pytest.param(range(250, 2000), marks=pytest.mark.slow)], ids=str
)
def test_the_bound_holds_for_any_true_outputs_within_theirs(seeds):
    rows = 12
    finite = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        inner_text, inner = random_formula(random, 2, ["a", "b", "p"])
        outer_text, outer = random_formula(random, 2, ["a", "b", "p", "g", "g"])
        p = random_values(random, rows)
        outputs = {name: random_values(random, rows) for name in "ab"}
        shares = [0, 1e-16, 1e-12, 1e-6, 1e-2, 0.5, 1, 3]
        radii = {n: random.choice(shares, rows) * (abs(x) + (x == 0)) for n, x in outputs.items()}
        values, bounds = completion(f=outer_text, g=inner_text).complete(
            {"p": p}, outputs, radii, (rows,)
        )
        with ctx.workprec(BITS):
            for row in np.flatnonzero(np.isfinite(bounds["f"]) | np.isfinite(bounds["g"])):
                for steps in ([-1, -1], [-1, 1], [1, -1], [1, 1], random.uniform(-1, 1, 2)):
                    known = {"p": arb(p[row])}
                    for name, step in zip("ab", steps, strict=True):
                        known[name] = arb(outputs[name][row]) + arb(step) * arb(radii[name][row])
                    for name, function in (("g", inner), ("f", outer)):
                        if not math.isfinite(bounds[name][row]):
                            known[name] = arb("nan")
                            continue
                        known[name] = function(known)
                        error = abs(known[name] - arb(values[name][row]))
                        place = (seed, row, name, outer_text, inner_text)
                        assert not error > arb(bounds[name][row]), place
                        finite += error.is_finite()
    assert finite > 0.6 * len(seeds) * rows * 10


@pytest.mark.parametrize("name", [*SIGNS, *FUNCTIONS])
def test_each_bound_is_the_range_and_is_sharp(name):
    """Wide bounds, against a grid of true outputs that holds the turning points."""
    is_binary = name in SIGNS or OPERATIONS[name].arity == 2
    text = f"a {name} b" if name in SIGNS else f"{name}({'a, b' if is_binary else 'a'})"
    function = OPERATIONS["pow" if name == "^" else name].array
    grid = np.linspace(-1, 1, 41)
    for a in (-3.1, -1.5, -0.6, 0.0, 0.1, 0.5, 1.6, 4.7):
        for b in (-2.0, 0.1, 1.5):
            value, bound = answer(text, (a, 0.2), (b, 0.2))
            operands = [a + 0.2 * grid[:, None], b + 0.2 * grid][: 1 + is_binary]
            with np.errstate(all="ignore"):
                error = abs(function(*operands) - value).max()
            if math.isfinite(bound):
                assert error <= bound
                assert bound <= 1.001 * error + (0.04 if name in ("sin", "cos") else 0) or (
                    name == "atan2" and abs(a) <= 0.2 and b < 0.2
                )
            else:  # only near a pole, or the edge of the domain
                assert not error < 9


def test_a_resistance_has_the_bound_of_its_temperature_over_the_power():
    assert answer("(a - 25) / p", (85.0, 1e-3), p=40.0) == pytest.approx((1.5, 2.5e-5), rel=1e-7)


@pytest.mark.parametrize(
    "text", ["1 / a", "sqrt(a)", "log(a)", "a^-2", "a^0.5", "acos(1 - a)", "0 * (1 / a)", "(-2)^b"]
)
def test_the_bound_is_infinite_where_the_true_value_may_be_undefined(text):
    value, bound = answer(text, (1e-3, 2e-3), (2.0, 1e-9))
    assert math.isfinite(value)
    assert bound == math.inf


@pytest.mark.parametrize("text", ["sqrt(a^2 + b^2)", "sqrt(max(a, 0))", "sqrt(abs(a))", "sqrt(p)"])
def test_rounding_does_not_push_a_root_out_of_its_domain(text):
    assert answer(text, (0.0, 1e-8), (0.0, 1e-8), p=0.0) == pytest.approx((0, 0), abs=2e-4)


def test_an_underflow_is_within_the_bound():
    value, bound = answer("exp(-750 * p) * exp(709 * p)")
    assert value == 0
    assert bound >= math.exp(-41)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a / p", "it divides by p, which is 0"),
        ("p / p", "it divides by p, which is 0"),
        ("1 / (1 / p)", "it divides by p, which is 0"),
        ("min(a, a / p)^0", "it divides by p, which is 0"),
        ("p^-2", "it divides by a power of p, which is 0"),
        ("log(p)", "it takes the logarithm of p, which is not positive"),
        ("sqrt(p - a)", r"it takes a root of \(p - a\), which is negative"),
        ("asin(2 * a)", "it takes asin of .* not between -1 and 1"),
        ("exp(1000 * a)", "exp.* is too large"),
    ],
)
def test_a_formula_without_a_value_is_nan_and_says_why(text, cause):
    own = completion(g="f + 1", f=text, h="a + p")
    ones = {"a": 1.0, "b": 1.0}
    values, bounds = own.complete({"p": 0.0}, ones, ones, ())
    assert np.isnan([values["f"], bounds["f"], values["g"], bounds["g"]]).all()
    assert values["h"] == values["a"] == 1
    with pytest.warns(FormulaWarning) as caught:
        own.warn_of_undefined({"p": 0.0}, values)
    assert len(caught) == 2
    assert str(caught[1].message) == "the output 'g' is NaN where it uses 'f', which has no value"
    with pytest.raises(FormulaWarning, match=f"the output 'f' is NaN where {cause}"):
        raise caught[0].message


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"f": "f + 1"}, r"'f': it depends on itself \(f uses f\)"),
        ({"f": "g", "g": "h * a", "h": "f"}, "f uses g uses h uses f"),
        ({"rth": "a", "f": "rht"}, r"'f': unknown name 'rht' \(did you mean 'rth'\?\)"),
        ({"f": "a +"}, "'f': cannot read .* use numbers, parameters, outputs"),
        ({"f": "__import__('os')"}, "cannot read"),
        ({"f": ""}, "cannot read"),
        ({"f": "a+" * 1001}, "2000 characters"),
        ({"p": "a"}, "'p' names a parameter and an output"),
    ],
)
def test_refusals(texts, words):
    with pytest.raises(rb.InputError, match=words):
        completion(**texts)


def test_a_formula_is_text():
    with pytest.raises(rb.InputError, match="a formula is a text"):
        Formula(lambda a: a)


def test_a_long_chain_of_formulas_needs_no_recursion():
    texts = {f"f{k}": f"(f{k + 1} + f{k + 1}) / 2" for k in range(1100)} | {"f1100": "a"}
    own = completion(**texts)
    assert own.values({"p": 0.0}, {"a": 3.0, "b": 0.0}, ())["f0"] == 3
    assert own.sources(["f0"]) == ["a"]
