"""Choosing and training the coercivity lower bound."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import InputError, NotCoerciveError, SolverError
from thermalblock_rb.offline.linalg.matrix import combine
from thermalblock_rb.offline.solvers.spectrum import Spectrum
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.energy import CONTRAST
from thermalblock_rb.parallel.collective import largest, total

# Shares of the true constant. Min-theta from the reference point alone is kept if it reaches the
# first everywhere, or the second where factorisations are what the user wants to avoid.
_ENOUGH, _ENOUGH_IF_ITERATIVE = 1 / 3, 1 / 100
_ANCHORED_AIM, _CONSTRAINTS_AIM = 0.7, 0.5
_MAX_MIN_THETA_ANCHORS = 24
_MAX_ANCHORS = 100
_MAX_CONES = 200
_POWER_STEPS = 4


def coercivity_bound(truth: Truth, points: Array, stop: Callable[[], bool]) -> Coercivity:
    """A lower bound that is valid everywhere, and trained to be positive and sharp at `points`."""
    problem = truth.problem
    if problem.coercivity is not None and problem.is_operator_interpolated:
        warnings.warn("a is interpolated, so `coercivity` is not used", stacklevel=2)
    elif problem.coercivity is not None:
        return GivenBound(len(problem.coefficients.expressions) - 1)
    return _Training(truth, points, stop).best_bound()


class _Training:
    """Keeps a lower and an upper bound of the coercivity constant at each point."""

    def __init__(self, truth: Truth, points: Array, stop: Callable[[], bool]) -> None:
        self._truth, self._points, self._stop = truth, points, stop
        self._terms, self._product = truth.problem.terms, truth.product
        self._theta = truth.problem.operator_coefficients(points)
        # The spectrum of |A_q| against X is at most this, so it scales every effect of rounding.
        sizes = [self._product.relative_size(term.magnitude) for term in self._terms]
        self._reach = np.array(sizes) / self._product.lowest
        # How far summing and factorising the terms can move an eigenvalue, for each unit of theta.
        self._rounding = (len(sizes) + 8) * UNIT * self._reach
        self._rounding += UNIT * truth.distortion * truth.norms
        self._rounding += [truth.majorant_norm(term) for term in self._terms]
        self._low, self._high = np.full(len(points), -np.inf), np.full(len(points), np.inf)

    def best_bound(self) -> Coercivity:
        if (bound := self._min_theta()) is None:
            return self._successive_constraints(np.zeros((0, len(self._terms))), np.zeros(0))
        self._low = bound(self._theta)
        enough = _ENOUGH_IF_ITERATIVE if self._truth.iterative else _ENOUGH
        if not self._is_shown_sharp(enough):
            bound = self._improved(bound)
        contrast = (abs(self._theta) * bound.scales).max(axis=1) > CONTRAST * self._low
        is_plain = len(bound.values) == 1 and bound.constraints is None
        if is_plain and not (self._truth.problem.symmetric and contrast.any()):
            return MinTheta(bound.anchors[0], float(bound.values[0]), bound.slack)
        return bound

    def _min_theta(self) -> AnchoredMinTheta | None:
        """From the reference point, if each term is skew or semidefinite with its theta's sign."""
        truth, problem, product = self._truth, self._truth.problem, self._product
        if problem.is_operator_interpolated:
            return None
        default = problem.operator_coefficients(problem.reference[None])[0]
        usable = truth.weights is not None and bool(np.all(np.sign(truth.weights) * default > 0))
        weights = default if truth.weights is None or not usable else truth.weights
        reference, taus = weights.copy(), np.zeros(len(weights))
        for q, term in enumerate(self._terms):
            share = term.energy.row_sums / np.where(term.magnitude > 0, term.magnitude, 1.0)
            tau: float | None = float(largest(truth.comm, share.max(initial=0.0)))
            if tau is not None and tau <= 1024 * UNIT:
                reference[q] = 0.0  # skew: it adds no energy, whatever its coefficient
            elif reference[q] and np.all(self._theta[:, q] * np.sign(reference[q]) >= 0):
                tau = truth.indefiniteness(q, np.sign(reference[q]))
            else:
                tau = None
            if tau is None:
                return None
            taus[q] = tau

        slack = taus * self._reach
        if usable or problem.product is None:
            gap = combine([*weights, -1.0], [*(t.energy for t in self._terms), product.matrix])
            constant = 1 - product.relative_size(gap.row_sums) / product.lowest
            constant -= abs(weights) @ self._rounding
        else:
            constant = self._anchor(weights, problem.reference)
        constant -= abs(weights) @ slack
        if not (constant > 0 and reference.any()):
            return None
        sizes = [product.relative_size(term.energy.row_sums) for term in self._terms]
        scales = np.maximum(sizes, constant / np.where(reference == 0, np.inf, abs(reference)))
        return AnchoredMinTheta(reference[None], np.array([constant]), slack, taus, scales, None)

    def _is_shown_sharp(self, share: float) -> bool:
        """By vectors that put their energy into one term each, which needs no factorisation."""
        problem, product = self._truth.problem, self._product
        if self._quality().min() >= share:
            return True
        diagonals = np.array([term.energy.local.diagonal() for term in self._terms])
        diagonals = diagonals[:, problem.free] / product.matrix.local.diagonal()[problem.free]
        own = diagonals[:, np.argmax(abs(diagonals), axis=1)].T if diagonals.size else []
        for quotients in (row for rows in problem.comm.allgather(own) for row in rows):
            self._high = np.minimum(self._high, self._theta @ quotients)
        for term in self._terms:
            v = np.random.default_rng(problem.comm.rank).uniform(0, 1, len(problem.free))
            for _ in range(_POWER_STEPS):
                if self._quality().min() >= share:
                    return True
                image = term.energy @ v
                if size := product.dual_floor(image):
                    v = product.solve(image[None] / size, 1e-3)[0] * problem.free
                    self._witness(v)
        return bool(self._quality().min() >= share)

    def _improved(self, bound: AnchoredMinTheta) -> AnchoredMinTheta:
        """With anchors where it is worst, and successive constraints if those are not enough."""
        done = np.zeros(len(self._low), dtype=bool)
        try:
            while len(bound.values) < _MAX_MIN_THETA_ANCHORS and not (done.all() or self._stop()):
                if self._quality()[i := self._worst(done)] >= _ANCHORED_AIM:
                    break
                theta = self._theta[i] * (bound.signs != 0)
                value, done[i] = (
                    self._anchor(theta, self._points[i]) - abs(theta) @ bound.slack,
                    True,
                )
                if value > max(self._low[i], 0.0):
                    anchors, values = np.vstack([bound.anchors, theta]), [*bound.values, value]
                    bound = replace(bound, anchors=anchors, values=np.array(values))
                    self._low = bound(self._theta)
                elif not self._low[i] > 0:
                    break
            if self._quality().min() < _ENOUGH:
                constraints = self._successive_constraints(bound.anchors, bound.values)
                bound = replace(bound, constraints=constraints)
        except (InputError, SolverError) as error:
            if not np.all(bound(self._theta) > 0):
                raise
            if not isinstance(error, NotCoerciveError):  # that would only be rounding here
                warnings.warn(f"the error bounds hold, but could be tighter: {error}", stacklevel=2)
        return bound

    def _successive_constraints(self, anchors: Array, values: Array) -> SuccessiveConstraints:
        """Huynh, Rozza, Sen and Patera (2007), with every eigenvalue confirmed by inertia."""
        theta, count = self._theta, len(self._terms)
        bound = SuccessiveConstraints(anchors, values, *self._spectra(), [])
        cones: list[list[int]] = []
        self._low = np.maximum(self._low, bound.from_cone(theta, []))
        done = np.zeros(len(theta), dtype=bool)
        while not done.all():
            i = self._worst(done)
            enough = len(cones) >= _MAX_CONES or len(bound.values) >= _MAX_ANCHORS or self._stop()
            if self._quality()[i] >= _CONSTRAINTS_AIM or (enough and self._low[i] > 0):
                break
            value, cone = bound.optimum(theta[i])
            is_good = 0 < 1.2 * _CONSTRAINTS_AIM * self._high[i] <= value
            if not is_good and not (enough and value > 0):
                if len(bound.values) >= 2 * _MAX_ANCHORS:
                    break
                cone = [2 * count + len(bound.values)]
                values = np.append(bound.values, self._anchor(theta[i], self._points[i]))
                bound = replace(bound, anchors=np.vstack([bound.anchors, theta[i]]), values=values)
            cones.append(cone)
            self._low = np.maximum(self._low, bound.from_cone(theta, cone))
            done[i] = True
        return replace(bound, cones=cones[:_MAX_CONES])

    def _spectra(self) -> tuple[Array, Array]:
        """The confirmed lower and upper ends of each term's spectrum."""
        count, product = len(self._terms), self._product
        units = np.eye(count + 1)
        lower, upper = np.zeros(count), np.zeros(count)
        for q, term in enumerate(self._terms):
            scale = 0.05 * product.relative_size(term.energy.row_sums)
            for sign, ends in ((1.0, upper), (-1.0, lower)):
                if term.majorant is not None:
                    ends[q] = sign * self._rounding[q]
                elif (tau := self._truth.indefiniteness(q, -sign)) is not None:
                    ends[q] = sign * tau * self._reach[q]
                else:
                    end = self._spectrum.upper(sign * units[q], units[-1], scale)
                    ends[q] = sign * (end + abs(end) * product.rounding + self._rounding[q])
        return lower, upper

    def _quality(self) -> Array:
        # An upper bound below zero is a witness; the eigenproblem there then refuses.
        positive = self._high > 0
        finite = np.where(np.isfinite(self._low), self._low, -1.0)
        return np.where(positive, finite / np.where(positive, self._high, 1.0), -np.inf)

    def _worst(self, done: Mask) -> int:
        return int(np.argmin(np.where(done, np.inf, self._quality())))

    @cached_property
    def _spectrum(self) -> Spectrum:
        problem = self._truth.problem
        matrices = [*(term.energy for term in self._terms), self._product.matrix]
        return Spectrum(matrices, problem.free, problem.dimension)

    def _anchor(self, theta: Array, point: Array) -> float:
        """A confirmed lower bound of alpha(theta). Its eigenvector lowers the upper bounds."""
        margin = float(abs(theta) @ self._rounding)
        found = self._spectrum.least(np.append(theta, 0.0), np.eye(len(theta) + 1)[-1], margin)
        if found is None:
            raise NotCoerciveError(
                f"the problem is not coercive at {self._truth.problem.parameters.describe(point)}: "
                "the symmetric part of the operator is not positive definite there, "
                "to working precision. Narrow the ranges"
                + ", or lower tol to interpolate a more finely"
                * self._truth.problem.is_operator_interpolated
            )
        self._witness(found[1])
        return float(found[0] * (1 - self._product.rounding) - margin)

    def _witness(self, v: Array) -> None:
        """Any Rayleigh quotient lies above the coercivity constant."""
        energies = total(self._truth.comm, [v @ (term.energy @ v) for term in self._terms])
        self._high = np.minimum(self._high, self._theta @ energies / self._product.norms(v) ** 2)
