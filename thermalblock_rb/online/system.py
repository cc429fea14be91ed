"""A Galerkin system on a reduced basis, with the norm of its residual."""

from dataclasses import dataclass, replace

import numpy as np

from thermalblock_rb.arrays import Array, Indices, PerQuery, dot, require_shapes
from thermalblock_rb.online.allowance import Allowance, in_range
from thermalblock_rb.online.estimators import stable_estimate
from thermalblock_rb.online.galerkin import Galerkin
from thermalblock_rb.online.misfits import Misfits, within


@dataclass(eq=False)
class ReducedSystem:
    """The trial vectors t_i are `lifted` liftings of Dirichlet data, then the orthonormal basis.

    The residual is sum_k alpha_k g_k: first the loads f_p, then A_q t_i with q running
    fastest. Methods take one query, or one in each row.
    """

    symmetric: bool
    lifted: int
    matrices: Array  # [q, i, j] = a_q(t_j, t_i)
    loads: Array  # [p, i] = f_p(t_i)
    load_magnitudes: Array  # [p, i] = |f_p| . |t_i|
    diagonal_norms: Array  # [q, i]: bounds sqrt(|t_i| . |A_q| |t_i|), the scale of its rounding
    lifting_products: Array  # [j, i] = (t_j, t_i) for the liftings t_j
    residual: Array  # [k, :]: the Riesz representative of g_k in the orthonormal residual basis
    ranks: list[int]  # the size of the residual basis at each size of the reduced basis
    defects: Array  # [k]: bounds the dual norm of what `residual` misses of g_k
    noise: Array  # [k]: the same for rounding errors, which add in squares
    bias: Array  # [q]: the norm of what the rounding of assembly has added to A_q

    def __post_init__(self) -> None:
        terms, width = self.diagonal_norms.shape
        count = len(self.loads) + terms * width
        self.width: int = width  # the number of trial vectors
        self.size: int = width - self.lifted
        if not 0 <= self.lifted <= width or len(self.ranks) != self.size + 1:
            raise ValueError("the basis size is inconsistent")
        require_shapes(
            matrices=(self.matrices, (terms, width, width)),
            loads=(self.loads, (len(self.loads), width)),
            load_magnitudes=(self.load_magnitudes, self.loads.shape),
            lifting_products=(self.lifting_products, (self.lifted, width)),
            residual=(self.residual, (count, self.ranks[-1])),
            defects=(self.defects, (count,)),
            noise=(self.noise, (count,)),
            bias=(self.bias, (terms,)),
        )
        galerkin = Galerkin(self.matrices, self.loads, self.lifted, symmetric=self.symmetric)
        self.solve = galerkin.solve
        # [k]: whether g_k counts in the residual's bound. A load that acts on Dirichlet dofs alone
        # does not, but may have a huge weight.
        self.nonzero = self.residual.any(axis=1) | (self.defects > 0) | (self.noise > 0)
        self.nonzero[count - terms * self.size :] |= np.tile(self.bias > 0, self.size)
        self.allowance = Allowance(self.defects, self.noise, self.bias, self.size)

    @property
    def multiplications(self) -> float:
        """Of one query with the plain bound. Half of the residual's entries are zeros."""
        n = self.size
        return n**3 / 6 + (len(self.matrices) * n * n + self.residual.size) / 2

    def coefficient_slices(self) -> tuple[slice, slice, slice]:
        """Where the operator's, the loads' and the liftings' coefficients stand in a model's."""
        first_load = len(self.matrices)
        first_lifting = first_load + len(self.loads)
        end = first_lifting + self.lifted
        return slice(0, first_load), slice(first_load, first_lifting), slice(first_lifting, end)

    def misfits(self, place: str) -> Misfits:
        if not len(self.matrices):
            yield f"{place} has no operator"
        yield from within(f"{place}.ranks", self.ranks, range(self.residual.shape[1] + 1))
        if self.ranks != sorted(self.ranks):
            yield f"{place}.ranks decrease"

    def truncate(self, size: int) -> "ReducedSystem":
        """The system on the first `size` basis vectors."""
        width = self.lifted + size
        count = len(self.loads) + len(self.matrices) * width
        return replace(
            self,
            matrices=self.matrices[:, :width, :width].copy(),
            loads=self.loads[:, :width].copy(),
            load_magnitudes=self.load_magnitudes[:, :width].copy(),
            diagonal_norms=self.diagonal_norms[:, :width].copy(),
            lifting_products=self.lifting_products[:, :width].copy(),
            residual=self.residual[:count, : self.ranks[size]].copy(),
            ranks=self.ranks[: size + 1],
            defects=self.defects[:count],
            noise=self.noise[:count],
        )

    def selection(self, loads: Indices, terms: Indices, *, lifted: bool) -> "ReducedSystem":
        """With these loads and terms only, and with or without the liftings."""
        j = 0 if lifted else self.lifted  # the first trial vector that stays
        images = np.arange(j, self.width)[:, None] * len(self.matrices) + terms
        rows = np.append(loads, len(self.loads) + images)
        return replace(
            self,
            lifted=self.lifted - j,
            matrices=self.matrices[terms, j:, j:],
            loads=self.loads[loads, j:],
            load_magnitudes=self.load_magnitudes[loads, j:],
            diagonal_norms=self.diagonal_norms[terms, j:],
            lifting_products=self.lifting_products[j:, j:],
            residual=self.residual[rows],
            defects=self.defects[rows],
            noise=self.noise[rows],
            bias=self.bias[terms],
        )

    def merged(self, theta: Array) -> "ReducedSystem":
        """With the one term sum_q theta_q A_q. No part of the allowance cancels in that sum."""
        first = len(self.loads)
        shape = (self.width, len(theta))
        images = theta @ self.residual[first:].reshape(*shape, self.ranks[-1])
        defects = self.defects[first:].reshape(shape) @ abs(theta)
        noise = np.hypot.reduce(self.noise[first:].reshape(shape) * abs(theta), axis=1)
        return replace(
            self,
            matrices=np.tensordot(theta[None], self.matrices, 1),
            diagonal_norms=np.sqrt(abs(theta[None]) @ self.diagonal_norms**2),
            residual=np.concatenate([self.residual[:first], images]),
            defects=np.concatenate([self.defects[:first], defects]),
            noise=np.concatenate([self.noise[:first], noise]),
            bias=abs(theta[None]) @ self.bias,
        )

    def norm(self, c: Array) -> PerQuery:
        """The norm of the function with these coefficients of the trial vectors."""
        return in_range(self._norm, c, 0.0)

    def _norm(self, c: Array) -> PerQuery:
        j = self.lifted
        if not j:
            return dot(c, c) ** 0.5
        # c . G c, where the Gram matrix G is the identity on the basis and `lifting_products` in
        # the liftings' rows. Large liftings that cancel cost it digits, so no bound rests on it.
        free = c[..., j:]
        with_liftings = c[..., :j].dot(self.lifting_products)
        square = dot(free, free + with_liftings[..., j:]) + dot(with_liftings, c)
        norm: PerQuery = np.maximum(square, 0.0) ** 0.5
        return norm

    def residual_bound(self, alpha: Array) -> PerQuery:
        """A bound of the dual norm of the residual with these weights, rounding included."""
        return in_range(self._residual_bound, alpha, nonzero=self.nonzero)

    def _residual_bound(self, alpha: Array) -> PerQuery:
        return stable_estimate(self.residual, alpha) + self.allowance(alpha)
