"""Reading and building the nodes of UFL expressions, with the types that UFL does not declare."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.compute_form_data import preprocess_form
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.core.expr import Expr

Scalar: TypeAlias = Expr | float  # an entry stays a plain number until UFL touches it
FormOrExpr = TypeVar("FormOrExpr", ufl.Form, Expr)


def as_expr(value: Scalar) -> Expr:
    """A number as a UFL constant; an expression stays as it is."""
    expression: Expr = ufl.as_ufl(value)
    return expression


def absolute(value: Scalar) -> Scalar:
    return classes.Abs(value) if isinstance(value, Expr) else abs(value)


def lowered(value: FormOrExpr) -> FormOrExpr:
    """With tensor algebra in index notation, and derivatives applied to the terminals."""
    result: FormOrExpr = preprocess_form(value, False)
    return result


def operands_of(node: Expr) -> tuple[Expr, ...]:
    return node.ufl_operands


def with_operands(node: Expr, *operands: Expr) -> Expr:
    """The same operator on other operands."""
    result: Expr = node._ufl_expr_reconstruct_(*operands)
    return result


def entry_of(node: Expr, index: tuple[int, ...]) -> Expr:
    """One entry of a tensor. The empty index gives a scalar itself."""
    entry: Expr = node[index] if index else node
    return entry


def entries_of(node: Expr) -> list[Expr]:
    """In row-major order."""
    return [entry_of(node, index) for index in np.ndindex(node.ufl_shape)]


def zero_like(node: Expr) -> Expr:
    """The zero with this node's shape and free indices."""
    dimensions = node.ufl_index_dimensions  # type: ignore[attr-defined]
    return classes.Zero(node.ufl_shape, node.ufl_free_indices, dimensions)


def rewritten(value: FormOrExpr, rule: Callable[[Expr], Expr]) -> FormOrExpr:
    """A form or an expression with the rule applied to each node, from the leaves up."""

    def step(node: Expr, *operands: Expr) -> Expr:
        is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
        return rule(node if is_same else with_operands(node, *operands))

    result: FormOrExpr = map_integrand_dags(step, value)
    return result
