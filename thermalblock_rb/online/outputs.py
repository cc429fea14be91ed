"""Linear outputs with their bounds: compliant, or corrected by a reduced dual solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array, dot, outer, require_shapes
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.system import ReducedSystem

# The R of `State` for a system, from its theta_a, its residual's weights and the coercivity bound.
ResidualNorm = Callable[[ReducedSystem, Array, Array, Any], Any]
# Relative change of each matrix entry that an output bound allows for, with the worst signs.
ENTRY_ROUNDING = 4 * UNIT


@dataclass
class Dual:
    """The reduced adjoint problem of one or more outputs, with basis z_j."""

    system: ReducedSystem
    matrices: Array  # [i, q, j] = a_q(t_i, z_j)
    loads: Array  # [p, j] = f_p(z_j)
    load_magnitudes: Array

    def __post_init__(self) -> None:
        terms, size = self.system.diagonal_norms.shape
        require_shapes(
            matrices=(self.matrices, (len(self.matrices), terms, size)),
            loads=(self.loads, (len(self.loads), size)),
            load_magnitudes=(self.load_magnitudes, self.loads.shape),
        )
        self._flat = self.matrices.reshape(len(self.matrices) * terms, size)

    def truncate(self, width: int) -> "Dual":
        return replace(self, matrices=self.matrices[:width].copy())

    def primal_residual(self, theta_a: Array, theta_f: Array, c: Array) -> Array:
        """The residual of the reduced solution, applied to each z_j."""
        result: Array = theta_f.dot(self.loads) - outer(c, theta_a).dot(self._flat)
        return result


@dataclass(slots=True)
class State:
    """A reduced solution with what its bounds are made of."""

    theta: Array
    theta_a: Array
    theta_f: Array
    c: Array
    residual: Any  # R with r(v) <= R sqrt(a(v, v) / coercivity), such as the dual norm
    coercivity: Any


@dataclass
class ReducedOutput:
    """s = sum_p theta_p (l_p(u) + offset_p), with theta_p from entry `start` of the model's list.

    Without `dual` the output is compliant: l_p = `ratio` f_p, and its coefficients are the
    load's unless there is only one.
    """

    name: str
    start: int
    vectors: Array  # [p, i] = l_p(t_i)
    magnitudes: Array  # [p, i]: the scale of its rounding error
    offsets: Array
    offset_magnitudes: Array
    rounding: float  # relative error of a long inner product
    ratio: float
    dual: int | None
    dual_start: int  # where the l_p stand among the dual's loads

    def __post_init__(self) -> None:
        count, _ = self.vectors.shape
        require_shapes(
            magnitudes=(self.magnitudes, self.vectors.shape),
            offsets=(self.offsets, (count,)),
            offset_magnitudes=(self.offset_magnitudes, (count,)),
        )
        self.terms = slice(self.start, self.start + count)
        self.dual_terms = slice(self.dual_start, self.dual_start + count)
        self._has_offset = bool(self.offset_magnitudes.any())

    def truncate(self, width: int) -> "ReducedOutput":
        vectors, magnitudes = self.vectors[:, :width].copy(), self.magnitudes[:, :width].copy()
        return replace(self, vectors=vectors, magnitudes=magnitudes)

    def dual_solution(self, dual: Dual, theta_a: Array, theta: Array) -> tuple[Array, Array]:
        """The coefficients of the dual's loads and of its solution."""
        load = np.zeros((*theta.shape[:-1], len(dual.system.loads)))
        load[..., self.dual_terms] = theta[..., self.terms]
        return load, dual.system.solve(theta_a, load, load[..., :0])

    def evaluate(
        self, primal: ReducedSystem, duals: list[Dual], state: State, residual_norm: ResidualNorm
    ) -> tuple[Any, Any]:
        """The value and its error bound."""
        theta, c = state.theta[..., self.terms], state.c
        weights, size = abs(theta), abs(c)
        value = dot(theta.dot(self.vectors), c)
        magnitude = dot(weights.dot(self.magnitudes), size)
        if self._has_offset:
            value = value + theta.dot(self.offsets)
            magnitude = magnitude + weights.dot(self.offset_magnitudes)
        diagonal_norms = size.dot(primal.diagonal_norms.T)
        # Products are taken in an order that keeps them in range, but the value may be subnormal.
        underflow = TINY if self._has_offset else np.sign(state.residual) * TINY

        if self.dual is None:
            # The dual solution is a multiple of the primal one. A zero load has no error.
            factor: Any = abs(self.ratio)
            load: Any = 1.0
            if len(self.vectors) == 1:
                factor, load = factor * _first(weights), abs(_first(state.theta_f))
                load = load + (load == 0)
            energy = dot(abs(state.theta_a) * (diagonal_norms.T / load * factor).T, diagonal_norms)
            bound = state.residual / load * factor / state.coercivity * state.residual
            bound += ENTRY_ROUNDING * energy
            return value, bound + 2 * self.rounding * magnitude + underflow

        dual = duals[self.dual]
        theta_l, z = self.dual_solution(dual, state.theta_a, state.theta)
        value = value + dot(dual.primal_residual(state.theta_a, state.theta_f, c), z)
        alpha = residual_weights(state.theta_a, theta_l, z)
        dual_residual = residual_norm(dual.system, state.theta_a, alpha, state.coercivity)
        magnitude = magnitude + dot(abs(state.theta_f).dot(dual.load_magnitudes), abs(z))
        energy = dot(abs(state.theta_a) * diagonal_norms, abs(z).dot(dual.system.diagonal_norms.T))
        bound = state.residual / state.coercivity * dual_residual
        return value, bound + ENTRY_ROUNDING * energy + self.rounding * magnitude + underflow


def _first(rows: Array) -> Any:
    return rows.item(0) if rows.ndim == 1 else rows[:, 0]
