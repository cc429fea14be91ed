"""An integrand with nothing left to cancel: the scale of the rounding errors in its assembly.

This is running error analysis, carried out on the UFL expression. Each node gets a bound of its
size, and an excess: what its rounding error, in units of round-off, has beyond that size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from thermalblock_rb.fem.forms.separation import MEANS, SHUFFLES
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.real_types import Function

# A step of a few roundings, which shows how a function passes on the error of its operand.
_STEP = 2.0**-50
_FUNCTIONS = (classes.MathFunction, classes.BesselFunction, classes.Power, classes.Atan2)
# What numbers times basis functions are made of.
MONOMIAL: tuple[type, ...] = (classes.Argument, classes.Constant, classes.ConstantValue)
MONOMIAL += (classes.Product, classes.Division, classes.MultiIndex, classes.Indexed)
MONOMIAL += (classes.ComponentTensor, classes.ListTensor)


class Scale(NamedTuple):
    size: Any
    excess: Any


def may_cancel(form: ufl.Form) -> bool:
    """False for numbers times basis functions on disjoint regions, whose entries show their size.

    In a matrix that holds of derivatives too. In a vector their integrals cancel between cells.
    """
    regions = [(i.integral_type(), i.subdomain_id()) for i in form.integrals()]
    kinds, tags = map(set, zip(*regions, strict=True))
    if len(regions) > 1 and (len(kinds) > 1 or len(tags) < len(regions) or "everywhere" in tags):
        return True
    allowed = (*MONOMIAL, classes.Grad) if len(form.arguments()) == 2 else MONOMIAL
    return not all(a.ufl_element().pullback.is_identity for a in form.arguments()) or any(
        not isinstance(node, allowed)
        and not (isinstance(node, classes.IndexSum) and extract_type(node, classes.Argument))
        for integral in form.integrals()
        for node in unique_pre_traversal(integral.integrand())
    )


class Majorant:
    """Maps a lowered integrand to a non-negative one."""

    def __init__(
        self, basis: Callable[[ufl.Argument, int], Expr], steepness: Callable[[Function, int], Expr]
    ) -> None:
        """Both take a terminal and an order of derivatives on the reference cell.

        `basis` gives what stands for an argument, and `steepness` the size of the derivatives of
        a Function's basis relative to its values.
        """
        self._basis, self._steepness = basis, steepness
        self._scales: dict[Expr, Scale] = {}
        self._linear: dict[Expr, bool] = {}

    def __call__(self, integrand: Expr) -> Any:
        return _total(self._scale(integrand))

    def _has_argument(self, node: Expr) -> bool:
        if node not in self._linear:
            operands = map(self._has_argument, node.ufl_operands)
            self._linear[node] = isinstance(node, classes.Argument) or any(operands)
        return self._linear[node]

    def _is_number(self, node: Expr) -> bool:
        """Then its own size is at hand, and estimates do not compound in products."""
        return not (node.ufl_shape or node.ufl_free_indices or self._has_argument(node))

    def _scale(self, node: Expr) -> Scale:
        if node not in self._scales:
            size, excess = self._of(node)
            self._scales[node] = Scale(_absolute(node) if self._is_number(node) else size, excess)
        return self._scales[node]

    def _of(self, node: Expr) -> Scale:
        if node._ufl_is_terminal_ or isinstance(node, classes.Grad):
            return self._of_terminal(node)
        first, *others = node.ufl_operands
        match node:
            case classes.Conditional():
                return self._each(node, others, lambda *ends: ufl.conditional(first, *ends))
            case classes.ListTensor():
                return self._each(node, node.ufl_operands, classes.ListTensor)
            case classes.Variable() | classes.Abs():
                return self._scale(first)
            case _ if isinstance(node, SHUFFLES + MEANS):
                return self._each(node, [first], lambda e: node._ufl_expr_reconstruct_(e, *others))  # type: ignore[no-untyped-call]
            case classes.IndexSum():
                summed = self._each(node, [first], lambda e: classes.IndexSum(e, *others))
                return Scale(None, _total(summed)) if self._is_number(node) else summed
            case classes.Sum():
                summed = self._each(node, node.ufl_operands, classes.Sum)
                return Scale(None, _total(summed)) if self._is_number(node) else summed
            case classes.MinValue() | classes.MaxValue():
                return Scale(None, sum(_finite(self._scale(o).excess) for o in node.ufl_operands))
            case classes.Product():
                a, b = self._scale(first), self._scale(others[0])
                excess = classes.Product(a.excess, b.size) + classes.Product(a.size, b.excess)
                return Scale(classes.Product(a.size, b.size), excess)
            case classes.Division():
                a, b = self._scale(first), self._scale(others[0])
                excess = a.excess + classes.Product(a.size, _finite(b.excess / b.size))
                return Scale(classes.Division(a.size, b.size), classes.Division(excess, b.size))
            case _ if isinstance(node, _FUNCTIONS):
                return Scale(None, self._passed_on(node))
        return Scale(_absolute(node), _zero(node))

    def _each(self, node: Expr, operands: Any, build: Callable[..., Any]) -> Scale:
        """For an operator that is linear in these operands."""
        return Scale(
            *(
                _zero(node) if all(isinstance(p, classes.Zero) for p in parts) else build(*parts)
                for parts in zip(*map(self._scale, operands), strict=True)
            )
        )

    def _passed_on(self, node: Expr) -> Any:
        """By a difference, since a derivative can be infinite where the function is not."""
        excess = _zero(node)
        for k, operand in enumerate(node.ufl_operands):
            if isinstance(operand, classes.ConstantValue):
                continue
            step = _STEP * _total(self._scale(operand))
            if isinstance(node, classes.Asin | classes.Acos):  # stay inside [-1, 1]
                step = ufl.conditional(ufl.gt(operand, 0), -step, step)
            moved = [*node.ufl_operands[:k], operand + step, *node.ufl_operands[k + 1 :]]
            excess += _finite(abs(node._ufl_expr_reconstruct_(*moved) - node) / _STEP)
        return excess

    def _of_terminal(self, node: Expr) -> Scale:
        terminal, order = node, 0
        while isinstance(terminal, classes.Grad):
            terminal, order = terminal.ufl_operands[0], order + 1
        if isinstance(terminal, classes.Argument):
            size, domain = self._basis(terminal, order), terminal.ufl_function_space().ufl_domain()
            return Scale(_with_slopes(size, domain, order), _zero(node))
        if isinstance(terminal, fem.Function) and order:
            size = self._steepness(terminal, order) * _absolute(terminal)
            domain = terminal.ufl_function_space().ufl_domain()
            return Scale(_absolute(node), _with_slopes(size, domain, order))
        if isinstance(node, classes.FacetNormal):
            return Scale(_absolute(node), ufl.as_vector([1.0] * node.ufl_shape[0]))
        return Scale(_absolute(node), _zero(node))


def _finite(excess: Any) -> Any:
    """1 / (1 + exp(1000)) is exact although a part is not finite, and so is a whole exponent."""
    if isinstance(excess, classes.ConstantValue):
        return excess
    return ufl.conditional(ufl.lt(excess, 1e308), excess, 0.0)


def _with_slopes(size: Any, domain: ufl.Mesh, order: int) -> Any:
    """One more axis for each derivative, with the length of that column of the inverse Jacobian."""
    inverse = ufl.JacobianInverse(domain)
    rows, columns = inverse.ufl_shape
    slopes = ufl.as_vector([sum(abs(inverse[k, i]) for k in range(rows)) for i in range(columns)])
    for _ in range(order):
        *axes, last = ufl.indices(len(size.ufl_shape) + 1)
        size = ufl.as_tensor((size[tuple(axes)] if axes else size) * slopes[last], (*axes, last))
    return size


def _absolute(node: Expr) -> Any:
    """Entry by entry, since FFCx takes the absolute value of scalars only."""
    # UFL lowers these sizes to an Abs, and makes an Abs of that its own operand.
    if isinstance(node, classes.Zero | classes.CellVolume | classes.FacetArea):
        return node
    return shaped([abs(node[i] if i else node) for i in np.ndindex(node.ufl_shape)], node.ufl_shape)  # type: ignore[arg-type]


def _total(scale: Scale) -> Any:
    return scale.size + scale.excess


def _zero(node: Expr) -> Any:
    return classes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)  # type: ignore[attr-defined]
