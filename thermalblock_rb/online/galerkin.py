"""The reduced problem, equation (4), for one query or many."""

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrf, dgetrs, dposv, dpotrf, dpotrs

from thermalblock_rb.arrays import Array, Indices, outer

# Up to this size LAPACK's cost per call outweighs its speed, and one Cholesky
# factorisation that runs across the whole batch is faster.
_ACROSS_SIZE = 48
_ACROSS_BATCH = 48  # the number of queries from which that pays,
_ACROSS_PER_ROW = 4  # or this many for each row of a small matrix


class Galerkin:
    """Solves for the coefficients of the basis vectors.

    The first `lifted` trial vectors are liftings, and have prescribed coefficients.
    """

    def __init__(self, matrices: Array, loads: Array, lifted: int, *, symmetric: bool) -> None:
        j = lifted
        self.lifted = lifted
        self.size = loads.shape[1] - j
        self._operator = AffineMatrix(matrices[:, j:, j:], symmetric=symmetric)
        self._loads = loads[:, j:].copy()
        self._lifts = matrices[:, j:, :j].transpose(2, 0, 1).reshape(j * len(matrices), self.size)

    def solve(self, theta_a: Array, theta_f: Array, theta_g: Array) -> Array:
        """The coefficients of all trial vectors, from those of operator, loads and liftings."""
        load = theta_f.dot(self._loads)
        if not self.lifted:
            return self._operator.solve(theta_a, load)
        load -= outer(theta_g, theta_a).dot(self._lifts)
        return np.concatenate((theta_g, self._operator.solve(theta_a, load)), axis=-1)


class Factorisation:
    """One matrix, for any number of right-hand sides; raises LinAlgError if it is singular."""

    def __init__(self, matrix: Array, *, symmetric: bool) -> None:
        """By Cholesky's method or, where that fails, by LU."""
        self._factors = matrix
        self._pivots: Indices | None = None
        if not matrix.size:
            return
        if symmetric:
            self._factors, info = dpotrf(matrix, lower=True)
            if info == 0:
                return
        self._factors, self._pivots, info = dgetrf(matrix)
        if info:
            raise np.linalg.LinAlgError("singular reduced matrix")

    def solve(self, b: Array) -> Array:
        """For each row of `b`."""
        x: Array
        if not b.size:
            return b
        if self._pivots is None:
            x, _ = dpotrs(self._factors, b.T, lower=True)
        else:  # SciPy shifts the pivots in place during the call, so threads cannot share them
            x, _ = dgetrs(self._factors, self._pivots.copy(), b.T)
        return x.T


class AffineMatrix:
    """Solves sum_q theta_q A_q x = b; raises LinAlgError if the matrix is singular."""

    def __init__(self, terms: Array, *, symmetric: bool) -> None:
        self.size = terms.shape[-1]
        self.symmetric = symmetric
        # Column-major, so that LAPACK works in place.
        self._columns = terms.transpose(0, 2, 1).reshape(len(terms), -1).copy()

    def solve(self, theta: Array, b: Array) -> Array:
        """One system, or one for each row of `theta` and `b`."""
        n = self.size
        if n == 0:
            return b
        if theta.ndim == 1:
            return self._one(theta, b)
        is_batch = len(b) >= min(_ACROSS_BATCH, _ACROSS_PER_ROW * n)
        if self.symmetric and n <= _ACROSS_SIZE and is_batch:
            x = self._across(theta, b)
            if np.isfinite(x).all():
                return x
        return np.array([self._one(t, row) for t, row in zip(theta, b, strict=True)]).reshape(-1, n)

    def factorised(self, theta: Array) -> Factorisation:
        """For many systems with these coefficients."""
        matrix = theta.dot(self._columns).reshape(self.size, self.size).T
        return Factorisation(matrix, symmetric=self.symmetric)

    def _one(self, theta: Array, b: Array) -> Array:
        """By Cholesky's method or, where that fails, by LU."""
        n = self.size
        x: Array
        if self.symmetric:  # arguments by place are quicker: these are `lower` and `overwrite_a`
            _, x, info = dposv(theta.dot(self._columns).reshape(n, n).T, b, 1, 1)
            if info == 0:
                return x
        _, _, x, info = dgesv(theta.dot(self._columns).reshape(n, n).T, b, 1)
        if info:
            raise np.linalg.LinAlgError("singular reduced matrix")
        return x

    def _across(self, theta: Array, b: Array) -> Array:
        """Left-looking Cholesky with the batch as the fast axis; b rides along as a last row."""
        n = self.size
        terms = self._columns.reshape(-1, n, n)
        theta = np.ascontiguousarray(theta.T)
        factor = np.empty((n, n + 1, len(b)))  # [column, row, query]
        factor[:, n] = b.T
        with np.errstate(all="ignore"):
            for j in range(n):
                column = factor[j, j:]
                np.dot(terms[:, j, j:].T, theta, out=column[:-1])
                column -= np.einsum("kib,kb->ib", factor[:j, j:], factor[:j, j])
                column *= 1 / np.sqrt(column[0])
            x = np.empty((n, len(b)))
            for j in reversed(range(n)):
                known = np.einsum("ib,ib->b", factor[j, j + 1 : n], x[j + 1 :])
                x[j] = (factor[j, n] - known) / factor[j, j]
        return np.ascontiguousarray(x.T)
