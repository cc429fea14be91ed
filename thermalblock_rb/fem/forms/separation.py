"""Writing a lowered UFL expression as a sum of coefficients times parameter-free expressions."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.forms.symbols import Symbols, folded, from_ufl, product
from thermalblock_rb.fem.ufl_nodes import Scalar, as_expr, operands_of, with_operands, zero_like
from thermalblock_rb.online.parameters.expression import Expression, to_text

MAX_TERMS = 500  # of one form; products of sums multiply their numbers of terms
_MAX_POWER = 8  # to which a sum is multiplied out
_MAX_NAME = 300  # characters of a term in a message

# For each coefficient theta, the expression that it multiplies.
Parts = dict[Expression, Expr]

# Linear in their first operand; any others are indices.
SELECTIONS = (classes.Indexed, classes.ComponentTensor, classes.Restricted)
AVERAGES = (classes.CellAvg, classes.FacetAvg)
_LINEAR = (*SELECTIONS, *AVERAGES, classes.IndexSum)
_UNIFORM = (classes.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label)


class Dependence(NamedTuple):
    """What an expression depends on."""

    has_parameters: bool
    is_uniform: bool  # the same everywhere in space


class Separator:
    """Maps an expression to its parts, and raises NotAffineError if it does not separate."""

    def __init__(self, symbols: Symbols, *, lenient: bool = False) -> None:
        """If `lenient`, what does not separate stays in the expressions, parameters and all."""
        self._symbols = symbols
        self._lenient = lenient
        self._dependences: dict[Expr, Dependence] = {}
        self._done: dict[Expr, Parts] = {}

    def __call__(self, node: Expr) -> Parts:
        if node not in self._done:
            parts = {
                theta: field
                for theta, field in self._separate(node).items()
                if theta != 0.0 and not isinstance(field, classes.Zero)
            }
            if len(parts) > MAX_TERMS:
                raise InputError(f"a form has more than the limit of {MAX_TERMS} affine terms")
            self._done[node] = parts
        return self._done[node]

    def dependence(self, node: Expr) -> Dependence:
        if node not in self._dependences:
            if node._ufl_is_terminal_:
                found = Dependence(node in self._symbols, isinstance(node, _UNIFORM))
            else:
                has_parameters, is_uniform = zip(
                    *map(self.dependence, node.ufl_operands), strict=True
                )
                found = Dependence(any(has_parameters), all(is_uniform))
            self._dependences[node] = found
        return self._dependences[node]

    def _separate(self, node: Expr) -> Parts:
        has_parameters, is_uniform = self.dependence(node)
        if not has_parameters:
            return {1.0: node}
        if is_uniform and not node.ufl_free_indices:
            return self._by_component(node)
        if node._ufl_is_terminal_:
            return {self._symbols[node][0]: as_expr(1.0)}
        first, *others = operands_of(node)
        match node:
            case classes.Variable():
                return self(first)
            case _ if isinstance(node, _LINEAR):
                return {t: with_operands(node, field, *others) for t, field in self(first).items()}
            case classes.Sum():
                return _gather(
                    pair for operand in (first, *others) for pair in self(operand).items()
                )
            case classes.Product():
                return _multiply(self(first), self(others[0]))
            case classes.ListTensor():
                return self._side_by_side([first, *others], classes.ListTensor)
            case classes.Conditional() if not self.dependence(first).has_parameters:
                return self._side_by_side(others, lambda *ends: ufl.conditional(first, *ends))
            case classes.Conditional() if self.dependence(first).is_uniform:
                return _gather(self._switched(first, others))
            case classes.Division() if len(self(others[0])) == 1:
                return _gather(self._quotients(first, others[0]))
        return self._nonlinear(node)

    def _switched(
        self, condition: Expr, branches: Sequence[Expr]
    ) -> Iterator[tuple[Expression, Expr]]:
        """A condition on the parameters alone becomes a factor 0 or 1 of each branch."""
        holds = from_ufl(ufl.conditional(condition, 1.0, 0.0), self._symbols)
        fails = folded(("-", 1.0, holds))
        for switch, branch in zip((holds, fails), branches, strict=True):
            for theta, field in self(branch).items():
                yield product(switch, theta), field

    def _quotients(self, numerator: Expr, denominator: Expr) -> Iterator[tuple[Expression, Expr]]:
        """For a denominator with a single part."""
        ((lower_theta, lower_field),) = self(denominator).items()
        for theta, field in self(numerator).items():
            ratio = theta if lower_theta == 1.0 else folded(("/", theta, lower_theta))
            yield ratio, classes.Division(field, lower_field)

    def _nonlinear(self, node: Expr) -> Parts:
        """Some nonlinear functions still separate."""
        parts = None
        if isinstance(node, classes.Power):
            parts = self._power(*operands_of(node))
        elif isinstance(node, classes.Abs | classes.Sqrt):
            parts = self._multiplicative(node)
        elif isinstance(node, classes.Exp | classes.Sin | classes.Cos):
            parts = self._shifted(node)
        if parts is not None:
            return parts
        if self._lenient:
            return {1.0: node}
        raise NotAffineError(self._name(node))

    def _power(self, base: Expr, exponent: Expr) -> Parts | None:
        """Any fixed power of a single part, or a small whole power of a sum."""
        if not isinstance(exponent, classes.ScalarValue):
            return None
        power = float(exponent)
        parts = self(base)
        if len(parts) == 1:
            ((theta, field),) = parts.items()
            return {folded(("pow", theta, power)): field**exponent}
        if not power.is_integer() or not 1 <= power <= _MAX_POWER:
            return None
        result = parts
        for _ in range(int(power) - 1):
            result = _multiply(result, parts)
        return result

    def _multiplicative(self, node: Expr) -> Parts | None:
        """f(theta * field) = f(theta) * f(field)."""
        parts = self(node.ufl_operands[0])
        if len(parts) != 1:
            return None
        ((theta, field),) = parts.items()
        return {folded((type(node).__name__.lower(), theta)): with_operands(node, field)}

    def _shifted(self, node: Expr) -> Parts | None:
        """A function of a uniform shift plus a field that is free of parameters."""
        summands = _summands(node.ufl_operands[0])
        shifts = [summand for summand in summands if self.dependence(summand).is_uniform]
        fields = [summand for summand in summands if not self.dependence(summand).is_uniform]
        if not shifts or any(self.dependence(field).has_parameters for field in fields):
            return None
        return self(_addition_theorem(node, sum(shifts), sum(fields)))

    def _by_component(self, node: Expr) -> Parts:
        """Each entry of a uniform tensor is a coefficient, which multiplies a unit tensor."""
        shape = node.ufl_shape
        if not shape:
            return _gather([(from_ufl(node, self._symbols), as_expr(1.0))])
        indices = list(np.ndindex(shape))
        units = np.eye(len(indices)).reshape(-1, *shape)
        return _gather(
            (from_ufl(node[index], self._symbols), ufl.as_tensor(unit.tolist()))
            for index, unit in zip(indices, units, strict=True)
        )

    def _side_by_side(self, operands: Sequence[Expr], build: Callable[..., Expr]) -> Parts:
        """For an operator that is linear in all these operands jointly."""
        parts = [self(operand) for operand in operands]
        zeros = [zero_like(operand) for operand in operands]
        result = {}
        for theta in dict.fromkeys(theta for own in parts for theta in own):
            fields = [own.get(theta, zero) for own, zero in zip(parts, zeros, strict=True)]
            result[theta] = build(*fields)
        return result

    def _name(self, node: Expr) -> str:
        """The term as text, with the parameters' names in place of UFL's."""
        names = {
            str(symbol): to_text(entries[0]).partition("[")[0]
            for symbol, entries in self._symbols.items()
        }
        text = re.sub(r"c_\{?\d+\}?", lambda match: names.get(match[0], match[0]), str(node))
        return text[:_MAX_NAME]


def _gather(pairs: Iterable[tuple[Expression, Expr]]) -> Parts:
    """Adds up the fields of equal coefficients. A plain number goes into its field."""
    result: Parts = {}
    for theta, field in pairs:
        if isinstance(theta, float) and theta != 1.0:
            field = theta * field
            theta = 1.0
        result[theta] = result[theta] + field if theta in result else field
    return result


def _multiply(left: Parts, right: Parts) -> Parts:
    return _gather(
        (product(s, t), classes.Product(a, b)) for s, a in left.items() for t, b in right.items()
    )


def _summands(node: Expr) -> list[Expr]:
    if not isinstance(node, classes.Sum):
        return [node]
    return [summand for operand in node.ufl_operands for summand in _summands(operand)]


def _addition_theorem(node: Expr, a: Scalar, b: Scalar) -> Expr:
    """The node's function of a + b, in functions of a and of b."""
    if isinstance(node, classes.Exp):
        return as_expr(ufl.exp(a) * ufl.exp(b))
    if isinstance(node, classes.Sin):
        return as_expr(ufl.sin(a) * ufl.cos(b) + ufl.cos(a) * ufl.sin(b))
    return as_expr(ufl.cos(a) * ufl.cos(b) - ufl.sin(a) * ufl.sin(b))
