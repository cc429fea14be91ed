"""Linear outputs with their bounds: compliant, or corrected by a reduced dual solution."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from thermalblock_rb.arrays import TINY, UNIT, Array, PerQuery, dot, outer, require_shapes
from thermalblock_rb.online.misfits import Misfits, equal, within
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import Sensitivity, State, Systems
from thermalblock_rb.online.outputs.sensitivity import solve_adjoint

# Relative change of each matrix entry that an output bound allows for, with the worst signs.
ENTRY_ROUNDING = 4 * UNIT


class Functional(NamedTuple):
    """A corrected output at one operator, in w: the loads' coefficients and then the solution's.

    Its value is w . `values` + `offset`. With the solution's `error` bound, its own bound is
    `error` `dual_residual` + |w| . `roundings` + `offset_rounding`.
    """

    values: Array
    offset: float
    dual_residual: float
    roundings: Array
    offset_rounding: float


@dataclass
class LinearOutput:
    """s = sum_p theta_p (l_p(u) + offset_p), with theta_p from entry `start` of the model's list.

    Without `dual` the output is compliant: l_p = `ratio` f_p, and its coefficients are the
    load's unless there is only one.
    """

    kind: ClassVar[str] = "linear"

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

    def truncate(self, width: int) -> Self:
        vectors = self.vectors[:, :width].copy()
        magnitudes = self.magnitudes[:, :width].copy()
        return replace(self, vectors=vectors, magnitudes=magnitudes)

    def dual_solution(self, dual: Dual, theta_a: Array, theta: Array) -> tuple[Array, Array]:
        """The coefficients of the dual's loads and of its solution."""
        load = self._dual_load(dual, theta)
        return load, dual.system.solve(theta_a, load, load[..., :0])

    def _dual_load(self, dual: Dual, theta: Array) -> Array:
        load = np.zeros((*theta.shape[:-1], len(dual.system.loads)))
        load[..., self.dual_terms] = theta[..., self.terms]
        return load

    def evaluate(self, systems: Systems, state: State) -> tuple[PerQuery, PerQuery]:
        theta = state.theta[..., self.terms]
        weights = abs(theta)
        sizes = abs(state.c)
        value = dot(theta.dot(self.vectors), state.c)
        magnitude = dot(weights.dot(self.magnitudes), sizes)
        if self._has_offset:
            value = value + theta.dot(self.offsets)
            magnitude = magnitude + weights.dot(self.offset_magnitudes)
        diagonal_norms = sizes.dot(systems.primal.diagonal_norms.T)
        # Products are taken in an order that keeps them in range, but the value may be subnormal.
        underflow = TINY if self._has_offset else np.sign(state.residual) * TINY

        if self.dual is None:
            bound = self._compliant_bound(state, weights, diagonal_norms)
            return value, bound + 2 * self.rounding * magnitude + underflow

        dual = systems.duals[self.dual]
        theta_l = self._dual_load(dual, state.theta)
        z, dual_residual = systems.solve_dual(dual, state.theta_a, theta_l, state.coercivity)
        value = value + dot(dual.primal_residual(state.theta_a, state.theta_f, state.c), z)
        magnitude = magnitude + dot(abs(state.theta_f).dot(dual.load_magnitudes), abs(z))
        dual_norms = abs(z).dot(dual.system.diagonal_norms.T)
        energy = dot(abs(state.theta_a) * diagonal_norms, dual_norms)
        bound = state.residual / state.coercivity * dual_residual
        return value, bound + ENTRY_ROUNDING * energy + self.rounding * magnitude + underflow

    def functional(
        self, systems: Systems, theta: Array, theta_a: Array, coercivity: float
    ) -> Functional:
        """The sums of `evaluate` for one query, taken over all but the loads and the solution."""
        assert self.dual is not None, "a compliant output's dual solution changes with the load"
        dual = systems.duals[self.dual]
        z, dual_residual = systems.solve_dual(
            dual, theta_a, self._dual_load(dual, theta), coercivity
        )
        own = theta[self.terms]
        images = dual.matrices.reshape(len(dual.matrices), z.size * theta_a.size)
        by_solution = own @ self.vectors - images @ outer(theta_a, z)
        dual_norms = dual.system.diagonal_norms @ abs(z)
        energies = (abs(theta_a) * dual_norms) @ systems.primal.diagonal_norms
        of_loads = self.rounding * (dual.load_magnitudes @ abs(z))
        of_solution = self.rounding * (abs(own) @ self.magnitudes) + ENTRY_ROUNDING * energies
        of_offset = self.rounding * (abs(own) @ self.offset_magnitudes)
        return Functional(
            values=np.concatenate([dual.loads @ z, by_solution]),
            offset=float(own @ self.offsets),
            dual_residual=float(dual_residual),
            roundings=np.concatenate([of_loads, of_solution]),
            offset_rounding=float(of_offset) + TINY * self._has_offset,
        )

    def _compliant_bound(self, state: State, weights: Array, diagonal_norms: Array) -> PerQuery:
        """The dual solution is the primal one times `factor / load`."""
        factor: PerQuery = abs(self.ratio)
        load: PerQuery = 1.0
        if len(self.vectors) == 1:
            factor = factor * _first(weights)
            load = _first(abs(state.theta_f))
            load = load + (load == 0)  # a zero load has no error, so any divisor will do
        dual_norms = (diagonal_norms.T / load * factor).T
        energy: PerQuery = dot(abs(state.theta_a) * dual_norms, diagonal_norms)
        bound = state.residual / load * factor / state.coercivity * state.residual
        return bound + ENTRY_ROUNDING * energy

    def sensitivity(self, systems: Systems, state: State) -> Sensitivity:
        by_theta = np.zeros_like(state.theta)
        by_theta[:, self.terms] = state.c @ self.vectors.T + self.offsets
        result = Sensitivity(by_theta, state.theta[:, self.terms] @ self.vectors)
        if self.dual is not None:
            self._add_correction(result, systems.duals[self.dual], state)
        return result

    def _add_correction(self, sensitivity: Sensitivity, dual: Dual, state: State) -> None:
        """Add the derivatives of r(z), where z depends on the coefficients too."""
        by_theta, by_solution = sensitivity
        theta_a = state.theta_a
        operators = slice(0, theta_a.shape[1])
        loads = slice(operators.stop, operators.stop + state.theta_f.shape[1])

        _, z = self.dual_solution(dual, theta_a, state.theta)
        residual = dual.primal_residual(theta_a, state.theta_f, state.c)
        y = solve_adjoint(dual.system, theta_a, residual)
        coupled = np.tensordot(z, dual.matrices, (1, 2))  # [query, i, q]
        tested = np.tensordot(y, dual.system.matrices, (1, 1))  # [query, q, j]
        by_solution -= np.einsum("biq,bq->bi", coupled, theta_a)
        by_theta[:, operators] -= np.einsum("biq,bi->bq", coupled, state.c)
        by_theta[:, operators] -= np.einsum("bqj,bj->bq", tested, z)
        by_theta[:, loads] += z @ dual.loads.T
        by_theta[:, self.terms] += y @ dual.system.loads[self.dual_terms].T

    def misfits(self, place: str, systems: Systems, coefficients: int) -> Misfits:
        terms, width = self.vectors.shape
        yield from equal(f"the width of {place}", width, systems.primal.width)
        yield from within(f"{place}.start", [self.start], range(coefficients - terms + 1))
        if self.dual is None:
            yield from equal(f"{place}.dual_start", self.dual_start, 0)
            if terms and not len(systems.primal.loads):
                yield f"{place} is a multiple of the load, and there is none"
            return
        yield from within(f"{place}.dual", [self.dual], range(len(systems.duals)))
        dual_loads = len(systems.duals[self.dual].system.loads)
        yield from within(f"{place}.dual_start", [self.dual_start], range(dual_loads - terms + 1))


def _first(rows: Array) -> PerQuery:
    return rows.item(0) if rows.ndim == 1 else rows[:, 0]
