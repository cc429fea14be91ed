"""Short sums of exponentials that follow step responses. Many curves are fitted at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask

DEFAULT_TERMS = 5
MAX_TERMS = 12  # more than any datasheet has; they would be hard to tell apart

_FITTED_TIMES = 48  # about so many are fitted, though the error is taken at all
_MAX_STEPS = 200
_SETTLED = 1e-3  # a fit ends with a step that takes less than this share off its squares
_DAMPING = (1e-9, 1e-2, 1e6)  # the least, the first, and the one at which a fit ends
_DAMPING_FACTOR = 5.0
_LONGEST_STEP = 1.5  # in a logarithm or a share; beyond it, the linearisation says little
_END_WEIGHT = 10.0  # of the steady state, so that little is left to correct in the sum
_RIDGE = 2e-3  # on the shares of a coupling, which would otherwise grow large and cancel
_LEAST_SHARE = 1e-4  # of its final value: below this, a curve's weight grows no more
# A fit is started once for each: the shares of the rise at the least and the largest time constant.
_START_LEVELS = ((0.003, 0.9), (0.03, 0.95), (0.15, 0.7))
_LEAST_SPACING = 0.5  # between the logarithms of the time constants at the start
_REACH = (1e-2, 1e6)  # time constants stay within these factors of the first and the last time


class Foster(NamedTuple):
    """A Foster table: Zth(t) is about the sum of R_i (1 - exp(-t / tau_i)).

    Attributes:
        resistances: The R_i, which sum to the thermal resistance. For a source's own temperature
            they all have its sign. A coupling starts late, so some of its R_i are negative.
        time_constants: The tau_i, rising.
        error: The largest difference from the curve at its times. It is measured, and no bound.
        relative_error: The largest such difference over the curve's value at that time, for a
            source's own temperature. A coupling has None, since it starts from nothing.
    """

    resistances: Array
    time_constants: Array
    error: float
    relative_error: float | None


def foster_tables(
    times: Array, curves: Array, ends: Array, is_own: Mask, terms: int
) -> list[Foster]:
    """A table for each row of `curves`, whose steady values are `ends`."""
    sizes = np.where(is_own, ends, np.maximum(abs(curves).max(axis=1), abs(ends)))
    divisors = np.where(sizes == 0, 1.0, sizes)
    chosen = np.unique(np.linspace(0, len(times) - 1, _FITTED_TIMES).round().astype(int))
    targets = np.column_stack([curves[:, chosen], ends]) / divisors[:, None]
    shares, taus = _Fits(times[chosen], targets, is_own, terms).run()

    # What the sum misses is spread over the terms by their sizes, which keeps their signs.
    missing = targets[:, -1:] - shares.sum(axis=1, keepdims=True)
    totals = abs(shares).sum(axis=1, keepdims=True)
    shares += missing * abs(shares) / np.where(totals > 0, totals, 1.0)
    tables = []
    for curve, r, tau, own in zip(curves, shares * sizes[:, None], taus, is_own, strict=True):
        errors = abs(-np.expm1(-times[:, None] / tau) @ r - curve)
        relative = float((errors / abs(curve)).max()) if own else None
        order = np.argsort(tau)
        tables.append(Foster(r[order], tau[order], float(errors.max()), relative))
    return tables


class _Fits:
    """Levenberg and Marquardt's method on each row of `targets`, whose last entry is steady.

    The unknowns are the terms' shares and the logarithms of their time constants. Where the shares
    must be positive, their logarithms are taken too. SciPy would fit one curve at a time, which
    takes minutes for the thousands of couplings on a board.
    """

    def __init__(self, times: Array, targets: Array, is_positive: Mask, terms: int) -> None:
        self._times = times
        self._targets = targets
        self._is_positive = is_positive[:, None]
        self._terms = terms
        self._limits = np.log(times[[0, -1]] * _REACH)
        # Halfway between the absolute error and the relative one, which matters for short pulses.
        relative = np.maximum(abs(targets), _LEAST_SHARE) ** -0.5
        self._weights = np.where(self._is_positive, relative, 1.0)
        self._weights[:, -1] = _END_WEIGHT
        self._ridges = np.where(self._is_positive, 0.0, _RIDGE)

    def run(self) -> tuple[Array, Array]:
        """[curve, term]: the shares and the time constants, of the best fit among the starts."""
        xs, squares = zip(*map(self._descend, self._starts()), strict=True)
        rows = np.arange(len(self._targets))
        x = np.array(xs)[np.argmin(squares, axis=0), rows]
        return self._shares(x, rows), np.exp(x[:, self._terms :])

    def _descend(self, x: Array) -> tuple[Array, Array]:
        """The nearest minimum of each curve, and its sum of squares."""
        least, first, most = _DAMPING
        rows = np.arange(len(x))
        damping = np.full(len(x), first)
        squares, gradients, normals = self._linearised(x, rows)
        for _ in range(_MAX_STEPS):
            damped = normals[rows] + damping[rows, None, None] * np.eye(x.shape[1])
            steps = np.linalg.solve(damped, -gradients[rows, :, None])[..., 0]
            steps /= np.maximum(abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
            tried = x[rows] + steps
            tried[:, self._terms :] = tried[:, self._terms :].clip(*self._limits)
            found = self._linearised(tried, rows)
            is_better = found[0] < squares[rows]
            is_settled = is_better & (found[0] > (1 - _SETTLED) * squares[rows])
            for kept, new in zip((x, squares, gradients, normals), (tried, *found), strict=True):
                kept[rows[is_better]] = new[is_better]
            factors = np.where(is_better, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR)
            damping[rows] = np.maximum(damping[rows] * factors, least)
            rows = rows[~is_settled & (damping[rows] < most)]
            if not len(rows):
                break
        return x, squares

    def _starts(self) -> Iterator[Array]:
        """Time constants that are spread evenly, from the curve's first rise to its last."""
        count = self._terms
        risen = np.maximum.accumulate(abs(self._targets[:, :-1]), axis=1)
        equal = np.full((len(risen), count), 1 / count)
        shares = np.where(self._is_positive, np.log(equal), equal * self._targets[:, -1:])
        for levels in _START_LEVELS:
            reached = (risen[:, :, None] < levels).sum(axis=1)
            first, last = np.log(self._times[np.minimum(reached, len(self._times) - 1)]).T
            # Equal time constants would never part.
            first = np.minimum(first, last - _LEAST_SPACING * (count - 1))
            logs = np.linspace(last, first, count, axis=1)
            yield np.hstack([shares, logs.clip(*self._limits)])

    def _shares(self, x: Array, rows: Indices) -> Array:
        shares = x[:, : self._terms].copy()
        return np.exp(shares, out=shares, where=self._is_positive[rows])

    def _linearised(self, x: Array, rows: Indices) -> tuple[Array, Array, Array]:
        """For these curves: the sum of squares, J^T r and J^T J."""
        terms = self._terms
        weights = self._weights[rows, None]
        shares = self._shares(x, rows)
        ages = np.exp(-x[:, terms:, None]) * self._times
        left = np.exp(-ages)
        jacobian = np.zeros((len(x), 2 * terms, len(self._times) + 1))
        jacobian[:, :terms] = 1.0
        jacobian[:, :terms, :-1] -= left
        jacobian[:, terms:, :-1] = -shares[:, :, None] * ages * left
        jacobian *= weights
        misfits = shares[:, None] @ jacobian[:, :terms] - weights * self._targets[rows, None]
        jacobian[:, :terms] *= np.where(self._is_positive[rows], shares, 1.0)[:, :, None]

        ridges = self._ridges[rows] ** 2
        squares = (misfits**2).sum(axis=(1, 2)) + (ridges * shares**2).sum(axis=1)
        gradients = (jacobian @ misfits.mT)[..., 0]
        gradients[:, :terms] += ridges * shares
        normals = jacobian @ jacobian.mT
        normals[:, range(terms), range(terms)] += ridges
        return squares, gradients, normals
