"""Outputs that are a bilinear form of the solution with itself (docs/theory/mathematics.md)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thermalblock_rb.arrays import TINY, Array, dot, require_shapes
from thermalblock_rb.online.outputs import State


@dataclass
class QuadraticOutput:
    """s = sum_p theta_p b_p(u, u), with theta_p from entry `start` of the model's list."""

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

    def truncate(self, width: int) -> "QuadraticOutput":
        slopes, slacks = self.slopes[:, :width].copy(), self.slacks[:, :width].copy()
        matrices = self.matrices[:, :width, :width].copy()
        return replace(self, matrices=matrices, slopes=slopes, slacks=slacks)

    def images(self, c: Array) -> Array:
        """[..., p, i] = b_p(t_i, u_N)."""
        return np.tensordot(c, self.matrices, (-1, 2))

    def evaluate(self, state: State) -> tuple[Any, Any]:
        """The value and its error bound."""
        theta, c = state.theta[..., self.terms], state.c
        error = np.asarray(state.residual / state.coercivity)[..., None]
        # A power of two keeps the squares in range until theta has had its say.
        unit = np.ldexp(1.0, np.frexp(np.maximum(abs(c).max(-1, initial=TINY), error[..., 0]))[1])
        c, error = c / unit[..., None], error / unit[..., None]
        parts = (2 * abs(c).dot(self.slopes.T) + self.norms * error) * error
        parts += abs(c).dot(self.slacks.T) ** 2
        value = dot(theta, np.vecdot(self.images(c), c[..., None, :]))
        return value * unit * unit, (dot(abs(theta), parts + TINY) + TINY) * unit * unit + TINY
