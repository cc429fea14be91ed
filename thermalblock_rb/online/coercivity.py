"""Lower bounds of the coercivity constant, as functions of the operator's coefficients theta.

alpha(theta) is the least eigenvalue of sum_q theta_q sym(A_q) against the inner product. It is
superadditive and homogeneous in theta, and the bounds below follow from that alone.
"""

from dataclasses import dataclass

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Indices, PerQuery, require_shapes
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.online.misfits import Misfits, equal, within

_WORK = 2**16  # entries in one intermediate array, so that it stays in cache
_MIXING = 0.2  # the share of the operator that `split` gives up for a better multiple of X
_SPLIT_ROUNDING = 8 * UNIT  # by this share `split` lowers its parts, to cover their rounding
_LINPROG_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass
class MinTheta:
    """The min-theta bound: alpha(theta) >= alpha(reference) min_q theta_q / reference_q.

    It is for terms that are semidefinite with the sign of `reference`, or skew where that is 0.
    """

    reference: Array
    constant: float  # bounds alpha(reference)
    slack: Array  # [q]: how far rounding can make term q indefinite

    def __post_init__(self) -> None:
        require_shapes(slack=(self.slack, self.reference.shape))
        self._active = np.flatnonzero(self.reference)
        self._factors = self.constant / self.reference[self._active]
        self._pairs = list(zip(self._active.tolist(), self._factors.tolist(), strict=True))

    def __call__(self, theta: Array) -> PerQuery:
        if theta.ndim == 1:  # plain floats are quicker for one query
            values = theta.tolist()
            least = min([values[q] * factor for q, factor in self._pairs])
        else:
            least = (theta[:, self._active] * self._factors).min(axis=1)
        bound: PerQuery = least - abs(theta).dot(self.slack)
        return bound

    def upper_bound(self, theta: Array) -> float:
        """A bound of the largest eigenvalue, where X is the operator at the reference point."""
        return _max_theta(theta, self.reference, self.constant, self.slack)

    def misfits(self, place: str, terms: int, coefficients: int) -> Misfits:
        yield from equal(f"the shape of {place}.reference", self.reference.shape, (terms,))
        if not self.reference.any():
            yield f"{place}.reference is zero"


@dataclass
class SuccessiveConstraints:
    """The successive constraint method in its dual form.

    Any weights w >= 0 give a valid bound: write theta = w . anchors + s, bound the first part by
    w . values and the rest by the terms' spectra. So neither the tolerance of a linear
    programme nor a poor choice of w can make the bound wrong. Each cone lists the constraints
    that were active at a training point, and gives w by one small product.
    """

    anchors: Array  # [j, q]
    values: Array  # [j]: bounds alpha(anchors[j])
    lower: Array  # [q]: bounds the spectrum of term q from below
    upper: Array
    cones: list[list[int]]  # rows of [identity; -identity; anchors]

    def __post_init__(self) -> None:
        count, terms = self.anchors.shape
        require_shapes(
            values=(self.values, (count,)),
            lower=(self.lower, (terms,)),
            upper=(self.upper, (terms,)),
        )
        # Columns and rows of unit size keep the programme independent of the units.
        width = np.maximum(abs(self.lower), abs(self.upper))
        self.widths = np.where(width > 0, width, 1.0)
        rows = np.vstack([np.eye(terms), -np.eye(terms), self.anchors]) * self.widths
        self._lengths = abs(rows).max(axis=1)
        self._rows = rows / self._lengths[:, None]
        self._limits = np.concatenate([self.lower, -self.upper, self.values]) / self._lengths
        # All cones side by side, padded with zero weights; the first has no anchor at all.
        maps = [self.weight_map(cone) for cone in [[], *self.cones]]
        most = max(len(anchors) for anchors, _ in maps)
        self._members = np.zeros((len(maps), most), dtype=int)
        self._maps = np.zeros((len(maps), terms, most))
        for k, (anchors, matrix) in enumerate(maps):
            self._members[k, : len(anchors)] = anchors
            self._maps[k, :, : len(anchors)] = matrix

    def __call__(self, theta: Array) -> PerQuery:
        """From the stored cones or, where those give nothing positive, a linear programme."""
        rows = np.atleast_2d(theta)
        bound = self.from_cones(rows)
        for i in np.flatnonzero(bound <= 0):
            bound[i], _ = self.optimum(rows[i])
        return bound if theta.ndim > 1 else bound[0]

    def upper_bound(self, theta: Array) -> float:
        """A bound of the largest eigenvalue, from the terms' spectra."""
        return float(np.maximum(theta * self.lower, theta * self.upper).sum())

    def misfits(self, place: str, terms: int, coefficients: int) -> Misfits:
        yield from equal(f"the width of {place}.anchors", self.anchors.shape[1], terms)
        for cone in self.cones:
            yield from within(f"{place}.cones", cone, range(2 * terms + len(self.values)))

    def from_cones(self, theta: Array) -> Array:
        """The best of the stored cones for each row, which needs no linear programme."""
        step = max(_WORK // self._maps.shape[0] // theta.shape[1], 1)
        bounds = []
        for start in range(0, max(len(theta), 1), step):
            part = theta[start : start + step]
            bounds.append(self._certify(part, part @ self._maps, self._members).max(axis=0))
        return np.hstack(bounds)

    def from_cone(self, theta: Array, cone: list[int]) -> Array:
        """The bound that one cone gives for each row."""
        return self.from_weight_map(theta, *self.weight_map(cone))

    def from_weight_map(self, theta: Array, anchors: list[int], matrix: Array) -> Array:
        """The same, from the cone's `weight_map`."""
        return self._certify(theta, theta @ matrix, np.array(anchors, dtype=int))

    def optimum(self, theta: Array) -> tuple[float, list[int]]:
        """The best bound at one point, and its cone."""
        from scipy.optimize import linprog

        cost = theta * self.widths
        cost /= abs(cost).max() or 1.0
        solution = linprog(
            cost, -self._rows, -self._limits, bounds=(None, None), options=_LINPROG_OPTIONS
        )
        cone = np.flatnonzero(solution.ineqlin.marginals).tolist() if solution.success else []
        return float(self.from_cone(theta[None], cone)[0]), cone

    def weight_map(self, cone: list[int]) -> tuple[list[int], Array]:
        """The cone's anchors, and the matrix that takes theta to their weights."""
        first_anchor = 2 * len(self.lower)
        keep = [i for i, row in enumerate(cone) if row >= first_anchor]
        if not keep:
            return [], np.zeros((len(self.lower), 0))
        inverse = self.widths[:, None] * np.linalg.pinv(self._rows[cone]) / self._lengths[cone]
        return [cone[i] - first_anchor for i in keep], inverse[:, keep]

    def _certify(self, theta: Array, weights: Array, anchors: Indices) -> Array:
        """The bound for any weights of these anchors, less the rounding of its sums."""
        weights = np.maximum(weights, 0.0)
        rest = theta - weights @ self.anchors[anchors]
        bound = (weights @ self.values[anchors][..., None])[..., 0]
        bound += np.minimum(rest * self.lower, rest * self.upper).sum(axis=-1)
        magnitude = (abs(theta) + weights @ abs(self.anchors[anchors])) @ self.widths
        result: Array = bound - 4 * (len(self.lower) + 2) * UNIT * magnitude
        return result


@dataclass
class AnchoredMinTheta:
    """The best of min-theta from several anchors, and of successive constraints if there are any.

    The first anchor is the reference point, and has the sign with which each term is
    semidefinite, or 0 for a skew term.
    """

    anchors: Array  # [j, q]
    values: Array  # [j]: bounds alpha(anchors[j])
    slack: Array  # [q]: as in MinTheta
    indefiniteness: Array  # [q]: the tau_q with which sign_q A_q + tau_q D_q is semidefinite
    scales: Array  # [q]: about the largest eigenvalue of term q; no bound rests on it
    constraints: SuccessiveConstraints | None

    def __post_init__(self) -> None:
        count, terms = self.anchors.shape
        require_shapes(
            values=(self.values, (count,)),
            slack=(self.slack, (terms,)),
            indefiniteness=(self.indefiniteness, (terms,)),
            scales=(self.scales, (terms,)),
        )
        self.signs = np.sign(self.anchors[0])
        absent = self.anchors == 0
        self._factors = self.values[:, None] / np.where(absent, np.inf, self.anchors)
        self._blanks = np.where(absent, np.inf, 0.0)  # keeps an absent term out of the minimum

    def __call__(self, theta: Array) -> PerQuery:
        least = (theta[..., None, :] * self._factors + self._blanks).min(axis=-1).max(axis=-1)
        has_right_signs = (theta * self.signs).min(axis=-1) >= 0
        min_theta: PerQuery = least * has_right_signs - abs(theta).dot(self.slack)
        if self.constraints is None:
            return min_theta
        rows = np.atleast_2d(theta)
        bound: Array = np.maximum(min_theta, self.constraints.from_cones(rows))
        unknown = bound <= 0
        if unknown.any():
            bound[unknown] = self.constraints(rows[unknown])
        return bound if theta.ndim > 1 else bound[0]

    def upper_bound(self, theta: Array) -> float:
        """A bound of the largest eigenvalue, where X is the operator at the reference point."""
        return _max_theta(theta, self.anchors[0], self.values[0], self.slack)

    def misfits(self, place: str, terms: int, coefficients: int) -> Misfits:
        yield from equal(f"the width of {place}.anchors", self.anchors.shape[1], terms)
        if not self.anchors.any(axis=1).all():
            yield f"one of {place}.anchors is zero"
        if self.constraints is not None:
            yield from self.constraints.misfits(f"{place}.constraints", terms, coefficients)

    def split(self, theta: Array, coercivity: Array) -> tuple[Array, Array]:
        """For each row: m and eta >= 0 with A >= m X + sum_q eta_q (sign_q A_q + tau_q D_q).

        m is not positive where that is not known.
        """
        least = (theta * self._factors[0] + self._blanks[0]).min(axis=1) * (1 - _SPLIT_ROUNDING)
        surplus = theta * self.signs - np.outer(least / self.values[0], abs(self.anchors[0]))
        floor = least - abs(theta).dot(self.slack)
        # A mean with A >= coercivity X, where another anchor knows better than the first.
        share = _MIXING * np.clip(1 - floor / coercivity, 0.0, 1.0)
        floor = np.where(least >= 0, floor + share * (coercivity - floor), 0.0)
        return floor, (1 - _SPLIT_ROUNDING - share)[:, None] * np.maximum(surplus, 0.0)


@dataclass
class GivenBound:
    """The user's own bound: entry `index` of the model's coefficients."""

    index: int

    def misfits(self, place: str, terms: int, coefficients: int) -> Misfits:
        yield from within(f"{place}.index", [self.index], range(coefficients))


Coercivity = MinTheta | AnchoredMinTheta | SuccessiveConstraints | GivenBound


def lower_bound(coercivity: Coercivity, theta: Array, theta_a: Array) -> PerQuery:
    """The bound for one row, or many, of a model's coefficients; `theta_a` are the operator's."""
    if isinstance(coercivity, GivenBound):
        given: PerQuery = theta.T[coercivity.index]
        return given
    return coercivity(theta_a)


def _max_theta(theta: Array, reference: Array, least: float, slack: Array) -> float:
    """The counterpart of min-theta, for one row.

    The eigenvalues at `reference` are one but for rounding, and `least` bounds them from below.
    """
    active = reference != 0
    most = (theta[active] / reference[active]).max()
    return float(most * (2 - least + abs(reference) @ slack) + abs(theta) @ slack)


def no_bound_at(where: str) -> NotCoerciveError:
    return NotCoerciveError(
        f"no positive lower bound of the coercivity constant is known at {where}: "
        "the problem may not be coercive there, and no error bound can be given"
    )
