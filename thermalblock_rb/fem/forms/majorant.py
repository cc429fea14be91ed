"""An integrand with nothing left to cancel: the scale of the rounding errors in its assembly.

This is running error analysis, carried out on the UFL expression. Each node gets a bound of its
size, and an excess: what its rounding error, in units of round-off, has beyond that size.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from thermalblock_rb.fem.forms.separation import AVERAGES, SELECTIONS
from thermalblock_rb.fem.forms.symbols import shaped
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.ufl_nodes import (
    as_expr,
    entries_of,
    operands_of,
    with_operands,
    zero_like,
)

# A step of a few roundings, which shows how a function passes on the error of its operand.
_STEP = 2.0**-50
_HUGE = 1e308  # stands for infinity, which the generated C cannot spell
_FUNCTIONS = (classes.MathFunction, classes.BesselFunction, classes.Power, classes.Atan2)
# What numbers times basis functions are made of.
MONOMIAL: tuple[type, ...] = (
    classes.Argument,
    classes.Constant,
    classes.ConstantValue,
    classes.Product,
    classes.Division,
    classes.MultiIndex,
    classes.Indexed,
    classes.ComponentTensor,
    classes.ListTensor,
)


class Scale(NamedTuple):
    """A bound of a node's size, and what its rounding error has beyond that."""

    size: Expr
    excess: Expr

    @property
    def total(self) -> Expr:
        return as_expr(self.size + self.excess)


def may_cancel(form: ufl.Form) -> bool:
    """False for numbers times basis functions on disjoint regions, whose entries show their size.

    In a matrix that holds of derivatives too. In a vector their integrals cancel between cells.
    """
    if _may_overlap(form):
        return True
    if not all(argument.ufl_element().pullback.is_identity for argument in form.arguments()):
        return True
    allowed = (*MONOMIAL, classes.Grad) if len(form.arguments()) == 2 else MONOMIAL
    for integral in form.integrals():
        for node in unique_pre_traversal(integral.integrand()):
            if not isinstance(node, allowed) and not _is_sum_over_basis(node):
                return True
    return False


def _may_overlap(form: ufl.Form) -> bool:
    integrals = form.integrals()
    if len(integrals) < 2:
        return False
    kinds = {integral.integral_type() for integral in integrals}
    tags = {integral.subdomain_id() for integral in integrals}
    return len(kinds) > 1 or len(tags) < len(integrals) or "everywhere" in tags


def _is_sum_over_basis(node: Expr) -> bool:
    return isinstance(node, classes.IndexSum) and bool(extract_type(node, classes.Argument))


class Majorant:
    """Maps a lowered integrand to a non-negative one."""

    def __init__(
        self, basis: Callable[[ufl.Argument, int], Expr], steepness: Callable[[Function, int], Expr]
    ) -> None:
        """Both take a terminal and an order of derivatives on the reference cell.

        `basis` gives what stands for an argument, and `steepness` the size of the derivatives of
        a Function's basis relative to its values.
        """
        self._basis = basis
        self._steepness = steepness
        self._scales: dict[Expr, Scale] = {}
        self._linear: dict[Expr, bool] = {}

    def __call__(self, integrand: Expr) -> Expr:
        return self._scale(integrand).total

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
            scale = self._estimate(node)
            if self._is_number(node):
                scale = Scale(_absolute(node), scale.excess)
            self._scales[node] = scale
        return self._scales[node]

    def _estimate(self, node: Expr) -> Scale:
        """From the scales of the operands."""
        if node._ufl_is_terminal_ or isinstance(node, classes.Grad):
            return self._of_terminal(node)
        operands = operands_of(node)
        first, *others = operands
        match node:
            case classes.Conditional():
                return self._each(node, others, lambda *ends: ufl.conditional(first, *ends))
            case classes.ListTensor():
                return self._each(node, operands, classes.ListTensor)
            case classes.Variable() | classes.Abs():
                return self._scale(first)
            case _ if isinstance(node, SELECTIONS + AVERAGES):
                return self._each(node, [first], lambda part: with_operands(node, part, *others))
            case classes.IndexSum():
                return self._of_sum(node, [first], lambda part: classes.IndexSum(part, *others))
            case classes.Sum():
                return self._of_sum(node, operands, classes.Sum)
            case classes.MinValue() | classes.MaxValue():
                excess = sum(_finite(self._scale(operand).excess) for operand in operands)
                return Scale(_absolute(node), as_expr(excess))
            case classes.Product():
                return _of_product(self._scale(first), self._scale(others[0]))
            case classes.Division():
                return _of_quotient(self._scale(first), self._scale(others[0]))
            case _ if isinstance(node, _FUNCTIONS):
                return Scale(_absolute(node), self._passed_on(node))
        return Scale(_absolute(node), zero_like(node))

    def _each(self, node: Expr, operands: Sequence[Expr], build: Callable[..., Expr]) -> Scale:
        """For an operator that is linear in these operands."""

        def applied(parts: Sequence[Expr]) -> Expr:
            if all(isinstance(part, classes.Zero) for part in parts):
                return zero_like(node)
            return build(*parts)

        sizes, excesses = zip(*map(self._scale, operands), strict=True)
        return Scale(applied(sizes), applied(excesses))

    def _of_sum(self, node: Expr, operands: Sequence[Expr], build: Callable[..., Expr]) -> Scale:
        """Where numbers cancel, the sum is small and the summands' rounding stays."""
        summed = self._each(node, operands, build)
        return Scale(_absolute(node), summed.total) if self._is_number(node) else summed

    def _passed_on(self, node: Expr) -> Expr:
        """The excess that a function takes from its operands.

        It is found by a difference, since a derivative can be infinite where the function is not.
        """
        excess = zero_like(node)
        operands = operands_of(node)
        for k, operand in enumerate(operands):
            if isinstance(operand, classes.ConstantValue):
                continue
            step = _STEP * self._scale(operand).total
            if isinstance(node, classes.Asin | classes.Acos):  # stay inside [-1, 1]
                step = ufl.conditional(ufl.gt(operand, 0), -step, step)
            moved = with_operands(node, *operands[:k], operand + step, *operands[k + 1 :])
            excess += _finite(abs(moved - node) / _STEP)
        return excess

    def _of_terminal(self, node: Expr) -> Scale:
        """Of a terminal or of one of its derivatives."""
        terminal = node
        order = 0
        while isinstance(terminal, classes.Grad):
            terminal = terminal.ufl_operands[0]
            order += 1
        if isinstance(terminal, classes.Argument):
            size = self._basis(terminal, order)
            domain = terminal.ufl_function_space().ufl_domain()
            return Scale(_with_slopes(size, domain, order), zero_like(node))
        if isinstance(terminal, fem.Function) and order:
            size = self._steepness(terminal, order) * _absolute(terminal)
            domain = terminal.ufl_function_space().ufl_domain()
            return Scale(_absolute(node), _with_slopes(size, domain, order))
        if isinstance(node, classes.FacetNormal):
            return Scale(_absolute(node), ufl.as_vector([1.0] * node.ufl_shape[0]))
        return Scale(_absolute(node), zero_like(node))


def _of_product(a: Scale, b: Scale) -> Scale:
    excess = classes.Product(a.excess, b.size) + classes.Product(a.size, b.excess)
    return Scale(classes.Product(a.size, b.size), excess)


def _of_quotient(a: Scale, b: Scale) -> Scale:
    excess = a.excess + classes.Product(a.size, _finite(b.excess / b.size))
    return Scale(classes.Division(a.size, b.size), classes.Division(excess, b.size))


def _finite(excess: Expr) -> Expr:
    """Zero where the excess is not finite.

    1 / (1 + exp(1000)) is exact although a part is not finite, and so is a whole exponent.
    """
    if isinstance(excess, classes.ConstantValue):
        return excess
    return as_expr(ufl.conditional(ufl.lt(excess, _HUGE), excess, 0.0))


def _with_slopes(size: Expr, domain: ufl.Mesh, order: int) -> Expr:
    """One more axis for each derivative, with the length of that column of the inverse Jacobian."""
    inverse = ufl.JacobianInverse(domain)
    rows, columns = inverse.ufl_shape
    slopes = ufl.as_vector([sum(abs(inverse[k, i]) for k in range(rows)) for i in range(columns)])
    for _ in range(order):
        *axes, last = ufl.indices(len(size.ufl_shape) + 1)
        entry = size[tuple(axes)] if axes else size
        size = ufl.as_tensor(entry * slopes[last], (*axes, last))
    return size


def _absolute(node: Expr) -> Expr:
    """Entry by entry, since FFCx takes the absolute value of scalars only."""
    # UFL lowers these sizes to an Abs, and makes an Abs of that its own operand.
    if isinstance(node, classes.Zero | classes.CellVolume | classes.FacetArea):
        return node
    return shaped([classes.Abs(entry) for entry in entries_of(node)], node.ufl_shape)
