"""Parts of a form in which position and parameters do not separate."""

import math
from collections.abc import Collection
from itertools import product
from typing import Any, NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import expand_indices, extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.separation import Separator
from thermalblock_rb.fem.forms.symbols import Symbols, from_ufl
from thermalblock_rb.online.parameters.expression import Expression, names_in

MAX_PARAMETERS = 3
_RULES = {"cell": ("default", "custom"), "exterior_facet": ("default",)}
ANALYTIC = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")

# Components of the arguments or of their derivatives, the test function's first. Empty in the
# constant part of an output.
Jets = tuple[Any, ...]


class Coupled(NamedTuple):
    """theta(mu) times the integral of g(y(x), mu) times the sum of the products in `jets`."""

    theta: Expression
    g: Expression  # of the parameters and of the names of `data`
    data: dict[str, Expr]  # the y: scalars that are free of parameters
    jets: list[Jets]
    integral: ufl.Integral  # for its region and its quadrature
    term: str  # what does not separate, for messages

    @property
    def factor(self) -> Any:
        return sum(math.prod(jets) for jets in self.jets)


def require_provable(g: Expression, parameters: set[str]) -> None:
    if len(parameters) > MAX_PARAMETERS:
        raise NotAffineError(
            f"the error of interpolating more than {MAX_PARAMETERS} parameters cannot be proved"
        )
    if parameters:
        _require_analytic(g, parameters)


def coupled_parts(
    theta: Expression, integral: ufl.Integral, symbols: Symbols, term: str
) -> list[Coupled]:
    """One for each distinct coefficient of the arguments' components and derivatives."""
    if integral.integral_type() not in _RULES:
        raise NotAffineError("only integrals over dx and ds are interpolated")
    elements = [f.ufl_element() for f in extract_type(integral.integrand(), classes.FormArgument)]
    is_macro = any(e.polyset_type.name != "standard" for e in elements if not e.is_quadrature)
    rule = integral.metadata().get("quadrature_rule", "default")
    if is_macro or rule not in _RULES[integral.integral_type()]:
        raise NotAffineError("its quadrature rule is not supported in interpolation")
    parts: list[Coupled] = []
    values = _by_jets(expand_indices(integral.integrand()))
    whole = {
        jets: with_named_data(value, symbols, integral.ufl_domain())
        for jets, value in values.items()
    }
    for jets, g, data in ((j, s, y) for j, (e, y) in whole.items() for s in _summands(e, y)):
        if g == 0.0:  # such as a product of derivatives along different axes that never meet
            continue
        part = Coupled(theta, g, data, [jets], integral, term)
        if twins := [p for p in parts if p.g == part.g and _same(p.data, part.data)]:
            twins[0].jets.append(jets)  # which keeps a symmetric form symmetric
        else:
            parts.append(part)
    return parts


def _same(a: dict[str, Expr], b: dict[str, Expr]) -> bool:
    return a.keys() == b.keys() and all(bool(a[name] == b[name]) for name in a)


def _summands(g: Expression, data: Collection[str]) -> list[Expression]:
    """g itself, unless it has too many parameters."""
    if len(names_in(g) - set(data)) > MAX_PARAMETERS:
        match g:
            case ("+", a, b):
                return _summands(a, data) + _summands(b, data)
            case ("*", a, b):
                return [("*", x, y) for x, y in product(_summands(a, data), _summands(b, data))]
            case ("/", a, b):
                return [("/", x, b) for x in _summands(a, data)]
    return [g]


def _by_jets(node: Expr) -> dict[Jets, Any]:
    """The coefficient of each, in a scalar without free indices."""
    if not extract_type(node, classes.Argument):
        return {} if isinstance(node, classes.Zero) else {(): node}
    if isinstance(node, classes.Argument | classes.Indexed):
        return {(node,): ufl.as_ufl(1.0)}
    first, *others = node.ufl_operands
    match node:
        case classes.Variable():
            return _by_jets(first)
        case classes.Sum():
            a, b = _by_jets(first), _by_jets(others[0])
            return {jets: a.get(jets, 0) + b.get(jets, 0) for jets in a | b}
        case classes.Conditional() if not extract_type(first, classes.Argument):
            a, b = map(_by_jets, others)
            return {j: ufl.conditional(first, a.get(j, 0), b.get(j, 0)) for j in a | b}
        case classes.Division() if not extract_type(others[0], classes.Argument):
            return {jets: e / others[0] for jets, e in _by_jets(first).items()}
        case classes.Product():
            found: dict[Jets, Any] = {}
            for (i, x), (j, y) in product(_by_jets(first).items(), _by_jets(others[0]).items()):
                jets = tuple(sorted(i + j, key=lambda jet: argument_of(jet).number()))
                found[jets] = found.get(jets, 0) + x * y
            return found
    raise NotAffineError(f"the test or trial function is inside {type(node).__name__}")


def argument_of(jet: Expr) -> Any:
    (argument,) = extract_type(jet, classes.Argument)
    return argument


def with_named_data(
    value: Expr, symbols: Symbols, domain: Any
) -> tuple[Expression, dict[str, Expr]]:
    """Each largest part that is free of parameters becomes a name, which no parameter can have."""
    kind, known = Separator(symbols).kind, dict(symbols)
    data: dict[str, Expr] = {}
    done: dict[Expr, Any] = {}

    def named(node: Any) -> Any:
        varies, uniform = kind(node)
        if uniform or node in done:
            return done.get(node, node)
        if varies:
            done[node] = node._ufl_expr_reconstruct_(*map(named, node.ufl_operands))
            return done[node]
        name, symbol = f"={len(data)}", ufl.Constant(domain)
        is_test = isinstance(node, classes.Condition)
        known[symbol], data[name] = [name], ufl.conditional(node, 1.0, 0.0) if is_test else node
        done[node] = ufl.gt(symbol, 0.5) if is_test else symbol
        return done[node]

    return from_ufl(named(ufl.as_ufl(value)), known), data


def _require_analytic(g: Expression, parameters: set[str]) -> None:
    if not isinstance(g, tuple):
        return
    is_fixed_choice = g[0] == "where" and not names_in(g[1]) & parameters
    if not is_fixed_choice and g[0] not in (*ANALYTIC, "+", "-", "*", "/", "pow"):
        name = g[0] if g[0].isalnum() and g[0] != "where" else "a comparison"
        raise NotAffineError(f"the error of interpolating {name} of a parameter cannot be proved")
    for operand in g[2:] if is_fixed_choice else g[1:]:
        _require_analytic(operand, parameters)
