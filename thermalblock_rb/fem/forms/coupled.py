"""Parts of a linear form in which position and parameters do not separate."""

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
ANALYTIC = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")


class Coupled(NamedTuple):
    """theta(mu) times the integral of g(y(x), mu) times `test`."""

    theta: Expression
    g: Expression  # of the parameters and of the names of `data`
    data: dict[str, Expr]  # the y: scalars that are free of parameters
    test: Any  # a component of the test function or of a derivative; 1 in an output's constant part
    integral: ufl.Integral  # for its region and its quadrature

    @property
    def parameters(self) -> list[str]:
        return sorted(names_in(self.g) - set(self.data))


def coupled_parts(theta: Expression, integral: ufl.Integral, symbols: Symbols) -> list[Coupled]:
    """One for each component of the test function and its derivatives."""
    if integral.integral_type() != "cell":
        raise NotAffineError("only integrals over dx are interpolated")
    is_macro = any(a.ufl_element().polyset_type.name != "standard" for a in _functions(integral))
    if is_macro or integral.metadata().get("quadrature_rule", "default") not in (
        "default",
        "custom",
    ):
        raise NotAffineError("its quadrature rule is not supported in interpolation")
    parts = []
    for test, value in _by_test(expand_indices(integral.integrand())).items():
        part = Coupled(theta, *_as_expression(value, symbols, integral), test, integral)
        if len(part.parameters) > MAX_PARAMETERS:
            raise NotAffineError(
                f"interpolation takes at most {MAX_PARAMETERS} parameters in a term"
            )
        if part.parameters:
            _require_analytic(part.g, set(part.parameters))
        parts.append(part)
    return parts


def _functions(integral: ufl.Integral) -> Any:
    return extract_type(integral.integrand(), classes.FormArgument)


def _by_test(node: Expr) -> dict[Any, Any]:
    """The coefficient of each, in a scalar without free indices."""
    if not extract_type(node, classes.Argument):
        return {1: node}
    if isinstance(node, classes.Argument | classes.Indexed):
        return {node: ufl.as_ufl(1.0)}
    first, *others = node.ufl_operands
    match node:
        case classes.Variable():
            return _by_test(first)
        case classes.Sum():
            a, b = _by_test(first), _by_test(others[0])
            return {test: a.get(test, 0) + b.get(test, 0) for test in a | b}
        case classes.Conditional() if not extract_type(first, classes.Argument):
            a, b = map(_by_test, others)
            return {t: ufl.conditional(first, a.get(t, 0), b.get(t, 0)) for t in a | b}
        case classes.Product() | classes.Division() if not extract_type(
            others[0], classes.Argument
        ):
            parts = _by_test(first).items()
            return {test: node._ufl_expr_reconstruct_(e, others[0]) for test, e in parts}  # type: ignore[no-untyped-call]
        case classes.Product() if not extract_type(first, classes.Argument):
            return {test: first * e for test, e in _by_test(others[0]).items()}
    raise NotAffineError(f"the test function is inside {type(node).__name__}")


def _as_expression(
    value: Expr, symbols: Symbols, integral: ufl.Integral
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
        name, symbol = f"={len(data)}", ufl.Constant(integral.ufl_domain())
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
