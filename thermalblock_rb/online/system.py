"""A Galerkin system on a reduced basis, with the norm of its residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thermalblock_rb.arrays import TINY, Array
from thermalblock_rb.online.dense import AffineMatrix

_SMALL = 1e-90  # in a norm above this, no square that matters has underflowed


def require_shapes(**arrays: tuple[Array, tuple[int, ...]]) -> None:
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, not {shape}")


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
    roughness: Array  # [q, i]: bounds sqrt(|t_i| . |A_q| |t_i|)
    lifting_products: Array  # [j, i] = (t_j, t_i) for the liftings t_j
    residual: Array  # [k, :]: the Riesz representative of g_k in the orthonormal residual basis
    ranks: list[int]  # the size of the residual basis at each size of the reduced basis
    defects: Array  # [k]: bounds the dual norm of what `residual` misses of g_k
    noise: Array  # [k]: the same for rounding errors, which add in squares
    bias: Array  # [q]: the norm of what the rounding of assembly has added to A_q

    def __post_init__(self) -> None:
        terms, width = self.roughness.shape
        count = len(self.loads) + terms * width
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
        j = self.lifted
        self.operator = AffineMatrix(self.matrices[:, j:, j:], symmetric=self.symmetric)
        self._loads = self.loads[:, j:].copy()
        self._lifted = self.matrices[:, j:, :j].transpose(2, 0, 1).reshape(j * terms, self.size)
        # One column for each root in the allowance: each term's bias on the basis, then the noise.
        self._variances = np.zeros((count, terms + 1))
        self._variances[count - terms * self.size :, :terms] = np.tile(
            np.diag(self.bias**2), (self.size, 1)
        )
        self._variances[:, terms] = self.noise**2
        self._ones = np.ones(terms + 1)

    def truncate(self, size: int) -> "ReducedSystem":
        width = self.lifted + size
        count = len(self.loads) + len(self.matrices) * width
        return replace(
            self,
            matrices=self.matrices[:, :width, :width].copy(),
            loads=self.loads[:, :width].copy(),
            load_magnitudes=self.load_magnitudes[:, :width].copy(),
            roughness=self.roughness[:, :width].copy(),
            lifting_products=self.lifting_products[:, :width].copy(),
            residual=self.residual[:count, : self.ranks[size]].copy(),
            ranks=self.ranks[: size + 1],
            defects=self.defects[:count],
            noise=self.noise[:count],
        )

    def solve(self, theta_a: Array, theta_f: Array, theta_g: Array) -> Array:
        """The coefficients of all trial vectors; `theta_g` prescribes those of the liftings."""
        load = theta_f.dot(self._loads)
        if not self.lifted:
            return self.operator.solve(theta_a, load)
        load -= outer(theta_g, theta_a).dot(self._lifted)
        return np.concatenate((theta_g, self.operator.solve(theta_a, load)), axis=-1)

    def norm(self, c: Array) -> Any:
        return in_range(self._norm, c)

    def _norm(self, c: Array) -> Any:
        j = self.lifted
        if not j:
            return dot(c, c) ** 0.5
        free, mixed = c[..., j:], c[..., :j].dot(self.lifting_products)
        square = dot(free, free + mixed[..., j:]) + dot(mixed, c)
        return np.maximum(square, 0.0) ** 0.5

    def weights(self, theta_a: Array, theta_f: Array, c: Array) -> Array:
        """The alpha_k of the paper's equation (7), up to their common sign."""
        return np.concatenate((-theta_f, outer(c, theta_a)), axis=-1)

    def stable_estimate(self, alpha: Array) -> Any:
        """The residual's dual norm from its orthonormal expansion: the paper's equation (10)."""
        expansion = alpha.dot(self.residual)
        return dot(expansion, expansion) ** 0.5

    def traditional_estimate(self, alpha: Array) -> Any:
        """The same from the Gram matrix, equation (8). Rounding can make the square negative."""
        gram = self.residual @ self.residual.T
        return np.abs(dot(alpha.dot(gram), alpha)) ** 0.5

    def allowance(self, alpha: Array) -> Any:
        """How far the true dual norm can lie above the stable estimate (docs/mathematics.md)."""
        return abs(alpha).dot(self.defects) + np.sqrt((alpha * alpha).dot(self._variances)).dot(
            self._ones
        )

    def residual_bound(self, alpha: Array) -> Any:
        return in_range(self._residual_bound, alpha)

    def _residual_bound(self, alpha: Array) -> Any:
        return self.stable_estimate(alpha) + self.allowance(alpha)


def in_range(norm: Callable[[Array], Any], x: Array) -> Any:
    """norm(x) for a vector or for rows, also where the squares in it underflow or overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = norm(x)
    least, most = (value, value) if x.ndim == 1 else (value.min(initial=1), value.max(initial=1))
    if least > _SMALL and most < 1 / _SMALL:
        return value
    sizes = abs(x).max(axis=-1, initial=0.0)
    exponents = np.frexp(sizes)[1]
    return np.ldexp(norm(np.ldexp(x, -exponents[..., None])), exponents) + TINY * (sizes > 0)


def dot(a: Array, b: Array) -> Any:
    """For one pair of vectors, where the method is much the quickest call, or for pairs of rows."""
    return a.dot(b) if a.ndim == 1 else np.vecdot(a, b)


def outer(slow: Array, fast: Array) -> Any:
    """The flattened outer product, for one pair of vectors or for each pair of rows."""
    if slow.ndim == 1:
        return slow[:, None].dot(fast[None]).ravel()
    product = np.empty((*slow.shape, fast.shape[1]))
    for q in range(fast.shape[1]):
        np.multiply(slow, fast[:, q, None], out=product[:, :, q])
    return product.reshape(len(slow), -1)
