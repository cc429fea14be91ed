"""Lower bounds of the coercivity constant, as functions of the operator's coefficients theta.

alpha(theta) is the least eigenvalue of sum_q theta_q sym(A_q) against the inner product. It is
superadditive and homogeneous in theta, and both bounds below follow from that alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.online.system import require_shapes


@dataclass
class MinTheta:
    """For terms that are semidefinite with the sign of `reference`, or skew where that is 0."""

    reference: Array
    constant: float  # bounds alpha(reference)
    slack: Array  # [q]: how far rounding can make term q indefinite

    def __post_init__(self) -> None:
        require_shapes(slack=(self.slack, self.reference.shape))
        self._active = np.flatnonzero(self.reference)
        self._factors = self.constant / self.reference[self._active]
        self._pairs = list(zip(self._active.tolist(), self._factors.tolist(), strict=True))

    def __call__(self, theta: Array) -> Any:
        if theta.ndim == 1:
            values = theta.tolist()
            least = min([values[q] * factor for q, factor in self._pairs])
        else:
            least = (theta[:, self._active] * self._factors).min(axis=1)
        return least - abs(theta).dot(self.slack)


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
        self._width = np.where(width > 0, width, 1.0)
        rows = np.vstack([np.eye(terms), -np.eye(terms), self.anchors]) * self._width
        self._lengths = abs(rows).max(axis=1)
        self._rows = rows / self._lengths[:, None]
        self._limits = np.concatenate([self.lower, -self.upper, self.values]) / self._lengths
        self._maps = [self._weight_map(cone) for cone in self.cones]

    def __call__(self, theta: Array) -> Any:
        rows = np.atleast_2d(theta)
        bound = self.from_cone(rows, [])
        for anchors, matrix in self._maps:
            bound = np.maximum(bound, self._certify(rows, rows @ matrix, anchors))
        for i in np.flatnonzero(bound <= 0):
            bound[i] = self.optimum(rows[i])[0]
        return bound if theta.ndim > 1 else bound[0]

    def from_cone(self, theta: Array, cone: list[int]) -> Array:
        anchors, matrix = self._weight_map(cone)
        return self._certify(theta, theta @ matrix, anchors)

    def optimum(self, theta: Array) -> tuple[float, list[int]]:
        """The best bound at one point, and its cone."""
        from scipy.optimize import linprog

        cost = theta * self._width
        cost /= abs(cost).max() or 1.0
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        solution = linprog(cost, -self._rows, -self._limits, bounds=(None, None), options=tight)
        cone = np.flatnonzero(solution.ineqlin.marginals).tolist() if solution.success else []
        return float(self.from_cone(theta[None], cone)[0]), cone

    def _weight_map(self, cone: list[int]) -> tuple[list[int], Array]:
        box = 2 * len(self.lower)
        keep = [i for i, row in enumerate(cone) if row >= box]
        if not keep:
            return [], np.zeros((len(self.lower), 0))
        inverse = self._width[:, None] * np.linalg.pinv(self._rows[cone]) / self._lengths[cone]
        return [cone[i] - box for i in keep], inverse[:, keep]

    def _certify(self, theta: Array, weights: Array, anchors: list[int]) -> Array:
        weights = np.maximum(weights, 0.0)
        rest = theta - weights @ self.anchors[anchors]
        bound = weights @ self.values[anchors]
        bound += np.minimum(rest * self.lower, rest * self.upper).sum(axis=1)
        magnitude = (abs(theta) + weights @ abs(self.anchors[anchors])) @ self._width
        result: Array = bound - 4 * (len(self.lower) + 2) * UNIT * magnitude
        return result


@dataclass
class GivenBound:
    """The user's own bound: entry `index` of the model's coefficients."""

    index: int


Coercivity = MinTheta | SuccessiveConstraints | GivenBound


def lower_bound(coercivity: Coercivity, theta: Array, theta_a: Array) -> Any:
    """The bound for one row, or many, of a model's coefficients; `theta_a` are the operator's."""
    return theta.T[coercivity.index] if isinstance(coercivity, GivenBound) else coercivity(theta_a)


def no_bound_at(where: str) -> NotCoerciveError:
    return NotCoerciveError(
        f"no positive lower bound of the coercivity constant is known at {where}: "
        "the problem may not be coercive there, and no error bound can be given"
    )
