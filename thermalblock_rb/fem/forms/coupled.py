"""Parts of a form in which position and parameters do not separate."""

import math
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import expand_indices, extract_type
from ufl.core.expr import Expr

from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.separation import Separator
from thermalblock_rb.fem.forms.symbols import Symbols, from_ufl
from thermalblock_rb.fem.ufl_nodes import as_expr, operands_of, with_operands
from thermalblock_rb.online.parameters.expression import Expression, names_in

MAX_PARAMETERS = 3  # of one interpolation, whose proof takes a tensor grid in them
# The quadrature rules that can be interpolated, for each kind of integral.
_RULES = {"cell": ("default", "custom"), "exterior_facet": ("default",)}
ANALYTIC = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")

# Components of the arguments or of their derivatives, the test function's first. Empty in the
# constant part of an output.
Jets = tuple[Expr, ...]


class Coupled(NamedTuple):
    """theta(mu) times the integral of g(y(x), mu) times the sum of the products in `jets`."""

    theta: Expression
    g: Expression  # of the parameters and of the names of `data`
    data: dict[str, Expr]  # the y: scalars that are free of parameters
    jets: list[Jets]
    integral: ufl.Integral  # for its region and its quadrature
    term: str  # what does not separate, for messages

    @property
    def factor(self) -> Expr:
        """What g multiplies in the integrand."""
        return as_expr(sum(math.prod(jets) for jets in self.jets))


def require_provable(g: Expression, parameters: set[str]) -> None:
    """Raises NotAffineError unless the error of interpolating g in these can be proved."""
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
    _require_supported(integral)
    values = _by_jets(expand_indices(integral.integrand()))
    parts: list[Coupled] = []
    for jets, value in values.items():
        whole, data = with_named_data(value, symbols, integral.ufl_domain())
        for g in _summands(whole, data):
            if g == 0.0:  # such as a product of derivatives along different axes that never meet
                continue
            twins = [part for part in parts if part.g == g and _same(part.data, data)]
            if twins:
                twins[0].jets.append(jets)  # which keeps a symmetric form symmetric
            else:
                parts.append(Coupled(theta, g, data, [jets], integral, term))
    return parts


def _require_supported(integral: ufl.Integral) -> None:
    if integral.integral_type() not in _RULES:
        raise NotAffineError("only integrals over dx and ds are interpolated")
    elements = [f.ufl_element() for f in extract_type(integral.integrand(), classes.FormArgument)]
    is_macro = any(e.polyset_type.name != "standard" for e in elements if not e.is_quadrature)
    rule = integral.metadata().get("quadrature_rule", "default")
    if is_macro or rule not in _RULES[integral.integral_type()]:
        raise NotAffineError("its quadrature rule is not supported in interpolation")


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


def _by_jets(node: Expr) -> dict[Jets, Expr]:
    """The coefficient of each product of the arguments' components, in a scalar without indices."""
    if not extract_type(node, classes.Argument):
        return {} if isinstance(node, classes.Zero) else {(): node}
    if isinstance(node, classes.Argument | classes.Indexed):
        return {(node,): as_expr(1.0)}
    first, *others = operands_of(node)
    zero = as_expr(0)
    match node:
        case classes.Variable():
            return _by_jets(first)
        case classes.Sum():
            a, b = map(_by_jets, node.ufl_operands)
            return {jets: a.get(jets, zero) + b.get(jets, zero) for jets in a | b}
        case classes.Conditional() if not extract_type(first, classes.Argument):
            a, b = map(_by_jets, others)
            return {j: ufl.conditional(first, a.get(j, zero), b.get(j, zero)) for j in a | b}
        case classes.Division() if not extract_type(others[0], classes.Argument):
            return {jets: value / others[0] for jets, value in _by_jets(first).items()}
        case classes.Product():
            found: dict[Jets, Expr] = {}
            for (i, x), (j, y) in product(_by_jets(first).items(), _by_jets(others[0]).items()):
                jets = tuple(sorted(i + j, key=lambda jet: argument_of(jet).number()))
                found[jets] = found.get(jets, zero) + x * y
            return found
    raise NotAffineError(f"the test or trial function is inside {type(node).__name__}")


def argument_of(jet: Expr) -> ufl.Argument:
    """The test or trial function of which this is a component or a derivative."""
    argument: ufl.Argument
    (argument,) = extract_type(jet, classes.Argument)
    return argument


def with_named_data(
    value: Expr, symbols: Symbols, domain: ufl.Mesh | None
) -> tuple[Expression, dict[str, Expr]]:
    """A scalar as an expression g of parameters and data, and the data by their names.

    Each largest part that is free of parameters gets a name, which no parameter can have.
    """
    separator = Separator(symbols)
    known = dict(symbols)
    data: dict[str, Expr] = {}
    done: dict[Expr, Expr] = {}

    def new_symbol(node: Expr) -> Expr:
        name = f"={len(data)}"
        symbol = ufl.Constant(domain)
        known[symbol] = [name]
        if isinstance(node, classes.Condition):  # as data it is 0 or 1
            data[name] = ufl.conditional(node, 1.0, 0.0)
            return as_expr(ufl.gt(symbol, 0.5))
        data[name] = node
        return symbol

    def named(node: Expr) -> Expr:
        has_parameters, is_uniform = separator.dependence(node)
        if is_uniform or node in done:
            return done.get(node, node)
        if has_parameters:
            done[node] = with_operands(node, *map(named, node.ufl_operands))
        else:
            done[node] = new_symbol(node)
        return done[node]

    return from_ufl(named(as_expr(value)), known), data


def _require_analytic(g: Expression, parameters: set[str]) -> None:
    if not isinstance(g, tuple):
        return
    name = g[0]
    operands = list(g[1:])
    if name == "where" and not names_in(operands[0]) & parameters:
        operands = operands[1:]  # the choice is fixed, so only the branches matter
    elif name not in (*ANALYTIC, "+", "-", "*", "/", "pow"):
        shown = name if name.isalnum() and name != "where" else "a comparison"
        raise NotAffineError(f"the error of interpolating {shown} of a parameter cannot be proved")
    for operand in operands:
        _require_analytic(operand, parameters)
