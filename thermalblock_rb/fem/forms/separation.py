"""Writing a lowered UFL expression as a sum of coefficients times parameter-free expressions."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.forms.symbols import Symbols, folded, from_ufl, product
from thermalblock_rb.online.parameters.expression import Expression, to_text

MAX_TERMS = 500
Parts = dict[Expression, Any]

# Linear in their first operand; any others are indices.
SHUFFLES = (classes.Indexed, classes.ComponentTensor, classes.Restricted)
MEANS = (classes.CellAvg, classes.FacetAvg)
_LINEAR = (*SHUFFLES, *MEANS, classes.IndexSum)
_UNIFORM = (classes.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label)


class Separator:
    def __init__(self, symbols: Symbols, *, lenient: bool = False) -> None:
        """If `lenient`, what does not separate stays in the expressions, parameters and all."""
        self._symbols, self._lenient = symbols, lenient
        self._kinds: dict[Expr, tuple[bool, bool]] = {}
        self._done: dict[Expr, Parts] = {}

    def __call__(self, node: Expr) -> Parts:
        if node not in self._done:
            parts = self._separate(node)
            parts = {t: e for t, e in parts.items() if t != 0.0 and not isinstance(e, classes.Zero)}
            if len(parts) > MAX_TERMS:
                raise InputError(f"a form has more than the limit of {MAX_TERMS} affine terms")
            self._done[node] = parts
        return self._done[node]

    def kind(self, node: Expr) -> tuple[bool, bool]:
        """Whether it holds a parameter, and whether it is the same everywhere in space."""
        if node not in self._kinds:
            if node._ufl_is_terminal_:
                self._kinds[node] = (node in self._symbols, isinstance(node, _UNIFORM))
            else:
                varies, uniform = zip(*map(self.kind, node.ufl_operands), strict=True)
                self._kinds[node] = (any(varies), all(uniform))
        return self._kinds[node]

    def _separate(self, node: Expr) -> Parts:
        varies, uniform = self.kind(node)
        if not varies:
            return {1.0: node}
        if uniform and not node.ufl_free_indices:
            return self._by_component(node)
        if node._ufl_is_terminal_:
            return {self._symbols[node][0]: ufl.as_ufl(1.0)}
        first, *others = node.ufl_operands
        match node:
            case classes.Variable():
                return self(first)
            case _ if isinstance(node, _LINEAR):
                return {t: node._ufl_expr_reconstruct_(e, *others) for t, e in self(first).items()}  # type: ignore[no-untyped-call]
            case classes.Sum():
                return _gather(
                    pair for operand in node.ufl_operands for pair in self(operand).items()
                )
            case classes.Product():
                return _multiply(self(first), self(others[0]))
            case classes.ListTensor():
                return self._side_by_side(node.ufl_operands, classes.ListTensor)
            case classes.Conditional() if not self.kind(first)[0]:
                return self._side_by_side(others, lambda *ends: ufl.conditional(first, *ends))
            case classes.Conditional() if self.kind(first)[1]:
                yes = from_ufl(ufl.conditional(first, 1.0, 0.0), self._symbols)
                switches = zip((yes, folded(("-", 1.0, yes))), others, strict=True)
                return _gather((product(s, t), e) for s, o in switches for t, e in self(o).items())
            case classes.Division() if len(below := self(others[0])) == 1:
                ((theta, field),) = below.items()
                quotients = self(first).items()
                return _gather(
                    (t if theta == 1.0 else folded(("/", t, theta)), classes.Division(e, field))
                    for t, e in quotients
                )
        return self._function(node)

    def _function(self, node: Expr) -> Parts:
        """The nonlinear functions that still separate."""
        first, *others = node.ufl_operands
        if isinstance(node, classes.Power) and isinstance(others[0], classes.ScalarValue):
            power, base = float(others[0]), self(first)
            if len(base) == 1:
                return {folded(("pow", t, power)): e ** others[0] for t, e in base.items()}
            if power.is_integer() and 1 <= power <= 8:
                result = base
                for _ in range(int(power) - 1):
                    result = _multiply(result, base)
                return result
        if isinstance(node, classes.Abs | classes.Sqrt) and len(inner := self(first)) == 1:
            name = type(node).__name__.lower()
            return {folded((name, t)): node._ufl_expr_reconstruct_(e) for t, e in inner.items()}  # type: ignore[no-untyped-call]
        if isinstance(node, classes.Exp | classes.Sin | classes.Cos):
            shifts = [s for s in _summands(first) if self.kind(s)[1]]
            fields = [s for s in _summands(first) if not self.kind(s)[1]]
            if shifts and not any(self.kind(s)[0] for s in fields):
                return self(_addition_theorem(node, sum(shifts), sum(fields)))
        if self._lenient:
            return {1.0: node}
        raise NotAffineError(self._name(node))

    def _by_component(self, node: Expr) -> Parts:
        shape = node.ufl_shape
        if not shape:
            return _gather([(from_ufl(node, self._symbols), ufl.as_ufl(1.0))])
        indices = list(np.ndindex(shape))
        units = np.eye(len(indices)).reshape(-1, *shape)
        return _gather(
            (from_ufl(node[index], self._symbols), ufl.as_tensor(unit.tolist()))
            for index, unit in zip(indices, units, strict=True)
        )

    def _side_by_side(self, operands: Any, build: Callable[..., Any]) -> Parts:
        """For an operator that is linear in all these operands jointly."""
        parts = [self(operand) for operand in operands]
        zeros = [
            classes.Zero(o.ufl_shape, o.ufl_free_indices, o.ufl_index_dimensions) for o in operands
        ]
        thetas = dict.fromkeys(theta for part in parts for theta in part)
        return {t: build(*(p.get(t, z) for p, z in zip(parts, zeros, strict=True))) for t in thetas}

    def _name(self, node: Expr) -> str:
        names = {
            str(symbol): to_text(entries[0]).partition("[")[0]
            for symbol, entries in self._symbols.items()
        }
        return re.sub(r"c_\{?\d+\}?", lambda match: names.get(match[0], match[0]), str(node))[:300]


def _gather(pairs: Any) -> Parts:
    result: Parts = {}
    for theta, field in pairs:
        if isinstance(theta, float) and theta != 1.0:
            theta, field = 1.0, theta * field
        result[theta] = result[theta] + field if theta in result else field
    return result


def _multiply(left: Parts, right: Parts) -> Parts:
    return _gather(
        (product(s, t), classes.Product(a, b)) for s, a in left.items() for t, b in right.items()
    )


def _summands(node: Expr) -> list[Expr]:
    is_sum = isinstance(node, classes.Sum)
    return [s for operand in node.ufl_operands for s in _summands(operand)] if is_sum else [node]


def _addition_theorem(node: Expr, a: Any, b: Any) -> Any:
    if isinstance(node, classes.Exp):
        return ufl.exp(a) * ufl.exp(b)
    if isinstance(node, classes.Sin):
        return ufl.sin(a) * ufl.cos(b) + ufl.cos(a) * ufl.sin(b)
    return ufl.cos(a) * ufl.cos(b) - ufl.sin(a) * ufl.sin(b)
