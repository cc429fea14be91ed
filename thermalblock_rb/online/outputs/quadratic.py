"""Outputs that are a bilinear form of the solution with itself (docs/theory/mathematics.md)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from thermalblock_rb.arrays import TINY, Array, PerQuery, dot, require_shapes
from thermalblock_rb.online.misfits import Misfits, equal, within
from thermalblock_rb.online.outputs.interface import Sensitivity, State, Systems


@dataclass
class QuadraticOutput:
    """s = sum_p theta_p b_p(u, u), with theta_p from entry `start` of the model's list."""

    kind: ClassVar[str] = "quadratic"

    name: str
    start: int
    matrices: Array  # [p, i, j] = b_p(t_i, t_j), symmetric
    slopes: Array  # [p, i]: bounds the dual norm of b_p(t_i, .)
    slacks: Array  # [p, i]: entry (i, j) of a matrix is off by at most the product of two of these
    norms: Array  # [p]: bounds |b_p(v, v)| / |v|^2

    def __post_init__(self) -> None:
        count, width = self.slopes.shape
        require_shapes(
            matrices=(self.matrices, (count, width, width)),
            slacks=(self.slacks, (count, width)),
            norms=(self.norms, (count,)),
        )
        self.terms = slice(self.start, self.start + count)

    def truncate(self, width: int) -> Self:
        return replace(
            self,
            matrices=self.matrices[:, :width, :width].copy(),
            slopes=self.slopes[:, :width].copy(),
            slacks=self.slacks[:, :width].copy(),
        )

    def evaluate(self, systems: Systems, state: State) -> tuple[PerQuery, PerQuery]:
        theta = state.theta[..., self.terms]
        error = np.asarray(state.residual / state.coercivity)[..., None]

        # Dividing by a power of two keeps the squares in range until theta has multiplied them.
        largest = np.maximum(abs(state.c).max(-1, initial=TINY), error[..., 0])
        unit = np.ldexp(1.0, np.frexp(largest)[1])
        c = state.c / unit[..., None]
        error = error / unit[..., None]

        # b(u, u) - b(u_N, u_N) = 2 b(u_N, e) + b(e, e)
        bounds = (2 * abs(c).dot(self.slopes.T) + self.norms * error) * error
        bounds += abs(c).dot(self.slacks.T) ** 2
        value = dot(theta, np.vecdot(self._images(c), c[..., None, :]))
        bound = dot(abs(theta), bounds + TINY) + TINY
        return value * unit * unit, bound * unit * unit + TINY

    def sensitivity(self, systems: Systems, state: State) -> Sensitivity:
        images = self._images(state.c)
        by_theta = np.zeros_like(state.theta)
        by_theta[:, self.terms] = np.vecdot(images, state.c[:, None])
        by_solution = 2 * np.einsum("bp,bpi->bi", state.theta[:, self.terms], images)
        return Sensitivity(by_theta, by_solution)

    def misfits(self, place: str, systems: Systems, coefficients: int) -> Misfits:
        terms, width = self.slopes.shape
        yield from equal(f"the width of {place}", width, systems.primal.width)
        yield from within(f"{place}.start", [self.start], range(coefficients - terms + 1))

    def _images(self, c: Array) -> Array:
        """[..., p, i] = b_p(t_i, u_N)."""
        return np.tensordot(c, self.matrices, (-1, 2))
