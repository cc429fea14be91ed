"""Choosing and training the coercivity lower bound."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import Error, InputError, NotCoerciveError, SolverError
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.coercivity.cover import Cover
from thermalblock_rb.offline.linalg.matrix import combine
from thermalblock_rb.offline.solvers.spectrum import Spectrum
from thermalblock_rb.offline.truth.model import Truth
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
_ENOUGH = 1 / 3
_ENOUGH_IF_ITERATIVE = 1 / 100
# Otherwise anchors, and then successive constraints, are added until it reaches these.
_ANCHORED_SHARE = 0.7
_CONSTRAINTS_SHARE = 0.5
_CONE_MARGIN = 1.2  # a linear programme that beats that share by this factor spares an anchor
_MAX_MIN_THETA_ANCHORS = 24
_MAX_ANCHORS = 100  # up to twice as many are made where the bound is not yet positive
_MAX_CONES = 200
# Where those leave points without a positive bound, outer anchors follow:
_OUTER_SHARE = 0.1  # of the true constant, which they are to reach
_OUTER_STEP = 0.5  # each changes the energy at its point by up to this share, so it is coercive
_MAX_WITH_OUTER = 1000  # anchors in all, and cones
_POWER_STEPS = 4
_POWER_RTOL = 1e-3  # of their solves: any vector gives an upper bound
_SKEW = 1024 * UNIT  # a term is skew if its symmetric part is below this share of each row
_LEAST_END = 0.05  # an end of a spectrum is sharp only above this share of the term's row sums


def coercivity_bound(truth: Truth, points: Array, stop: Callable[[], bool]) -> Coercivity:
    """A lower bound that is valid everywhere, and trained to be positive and sharp at `points`."""
    problem = truth.problem
    if problem.coercivity is not None and problem.is_operator_interpolated:
        warnings.warn("a is interpolated, so `coercivity` is not used", stacklevel=2)
    elif problem.coercivity is not None:
        return GivenBound(len(problem.coefficients.expressions) - 1)
    return _Training(truth, points, stop).best_bound()


def described(bound: Coercivity) -> tuple[str, int]:
    """The name of the bound's method and the number of its anchors, as a model records them."""
    match bound:
        case GivenBound():
            return "given by the user", 1
        case MinTheta():
            return "min-theta", 1
        case SuccessiveConstraints():
            return "successive constraints", len(bound.values)
        case AnchoredMinTheta():
            if bound.constraints is None:
                return "min-theta", len(bound.values)
            return "min-theta and successive constraints", len(bound.constraints.values)


def _with_anchor(bound: SuccessiveConstraints, theta: Array, value: float) -> SuccessiveConstraints:
    anchors = np.vstack([bound.anchors, theta])
    return replace(bound, anchors=anchors, values=np.append(bound.values, value))


class _Training:
    """Keeps a lower and an upper bound of the coercivity constant at each point."""

    def __init__(self, truth: Truth, points: Array, stop: Callable[[], bool]) -> None:
        self._truth = truth
        self._points = points
        self._stop = stop
        self._terms = truth.problem.terms
        self._product = truth.product
        self._theta = truth.problem.operator_coefficients(points)
        # The spectrum of |A_q| against X is at most this, so it scales every effect of rounding.
        sizes = [self._product.relative_size(term.magnitude) for term in self._terms]
        self._reach = np.array(sizes) / self._product.lowest
        # How far summing and factorising the terms can move an eigenvalue, for each unit of theta.
        self._rounding = (len(sizes) + 8) * UNIT * self._reach
        self._rounding += UNIT * truth.term_norms.distortion * truth.term_norms.of_terms
        self._rounding += [truth.term_norms.of_majorant(term) for term in self._terms]
        self._low: Array = np.full(len(points), -np.inf)
        self._high = np.full(len(points), np.inf)

    def best_bound(self) -> Coercivity:
        bound = self._min_theta()
        if bound is None:
            return self._constraints_alone()
        self._low = np.asarray(bound(self._theta))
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
        problem = self._truth.problem
        product = self._product
        if problem.is_operator_interpolated:
            return None
        weights = problem.energy_weights()
        is_sum = problem.product is None  # whether X = sum_q weights_q sym(A_q)
        of_product = self._truth.product_form.weights
        if of_product is not None and np.all(np.sign(of_product) * weights > 0):
            weights = of_product
            is_sum = True
        reference = weights.copy()
        taus = np.zeros(len(weights))
        for q, term in enumerate(self._terms):
            taus[q] = self._symmetric_share(term)
            if taus[q] <= _SKEW:
                reference[q] = 0.0  # it adds no energy, whatever its coefficient
                continue
            tau = self._semidefinite_shift(q, np.sign(reference[q]))
            if tau is None:
                return None
            taus[q] = tau

        slack = taus * self._reach
        if is_sum:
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

    def _symmetric_share(self, term: Term) -> float:
        """The largest share of a row that belongs to the term's symmetric part."""
        shares = term.energy.row_sums / np.where(term.magnitude > 0, term.magnitude, 1.0)
        return float(largest(self._truth.comm, shares.max(initial=0.0)))

    def _semidefinite_shift(self, q: int, sign: float) -> float | None:
        """See `Semidefiniteness.shift`. None also if the coefficient does not keep this sign."""
        if not (sign and np.all(self._theta[:, q] * sign >= 0)):
            return None
        return self._truth.semidefiniteness.shift(q, sign)

    def _is_shown_sharp(self, share: float) -> bool:
        """Whether the bound is at least this share of the constant at all points.

        Vectors that put their energy into one term each can show that without a factorisation.
        """
        problem = self._truth.problem
        product = self._product
        if self._quality().min() >= share:
            return True
        # First come unit vectors: for each term, the dof where it is strongest against X.
        diagonals = np.array([term.energy.local.diagonal() for term in self._terms])
        diagonals = diagonals[:, problem.free] / product.matrix.local.diagonal()[problem.free]
        own = diagonals[:, np.argmax(abs(diagonals), axis=1)].T if diagonals.size else []
        for rows in problem.comm.allgather(own):
            for quotients in rows:
                self._high = np.minimum(self._high, self._theta @ quotients)
        for term in self._terms:
            v = np.random.default_rng(problem.comm.rank).uniform(0, 1, len(problem.free))
            for _ in range(_POWER_STEPS):
                if self._quality().min() >= share:
                    return True
                image = term.energy @ v
                size = product.dual_floor(image)
                if size:
                    v = product.solve(image[None] / size, _POWER_RTOL)[0] * problem.free
                    self._witness(v)
        return bool(self._quality().min() >= share)

    def _improved(self, bound: AnchoredMinTheta) -> AnchoredMinTheta:
        """With anchors where it is worst, and successive constraints if those are not enough."""
        done = np.zeros(len(self._low), dtype=bool)
        try:
            while len(bound.values) < _MAX_MIN_THETA_ANCHORS and not (done.all() or self._stop()):
                i = self._worst(done)
                if self._quality()[i] >= _ANCHORED_SHARE:
                    break
                theta = self._theta[i] * (bound.signs != 0)
                value = self._anchor(theta, self._points[i]) - abs(theta) @ bound.slack
                done[i] = True
                if value > max(self._low[i], 0.0):
                    anchors = np.vstack([bound.anchors, theta])
                    bound = replace(bound, anchors=anchors, values=np.append(bound.values, value))
                    self._low = np.asarray(bound(self._theta))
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
        theta = self._theta
        count = len(self._terms)
        bound = SuccessiveConstraints(anchors, values, *self._spectra(), [])
        cones: list[list[int]] = []
        self._low = np.maximum(self._low, bound.from_cone(theta, []))
        done = np.zeros(len(theta), dtype=bool)
        while not done.all():
            i = self._worst(done)
            enough = len(cones) >= _MAX_CONES or len(bound.values) >= _MAX_ANCHORS or self._stop()
            if self._quality()[i] >= _CONSTRAINTS_SHARE or (enough and self._low[i] > 0):
                break
            value, cone = bound.optimum(theta[i])
            is_good = 0 < _CONE_MARGIN * _CONSTRAINTS_SHARE * self._high[i] <= value
            if not is_good and not (enough and value > 0):
                if len(bound.values) >= 2 * _MAX_ANCHORS:
                    break
                cone = [2 * count + len(bound.values)]
                bound = _with_anchor(bound, theta[i], self._anchor(theta[i], self._points[i]))
            cones.append(cone)
            self._low = np.maximum(self._low, bound.from_cone(theta, cone))
            done[i] = True
        return replace(bound, cones=cones[:_MAX_CONES])

    def _constraints_alone(self) -> SuccessiveConstraints:
        """Without min-theta, nothing else keeps the bound positive between the points."""
        bound = self._successive_constraints(np.zeros((0, len(self._terms))), np.zeros(0))
        if not np.all(self._low > 0) and not self._stop():
            bound = self._with_outer_anchors(bound)
        is_positive = np.all(self._low > 0)
        if not is_positive and self._stop():
            raise Error(
                "a signal stopped the build before it had a coercivity bound at its training "
                "points, so there is no model yet"
            )
        if self._truth.problem.is_moved and not is_positive:
            _warn_of_gaps("its anchors have run out. Narrow the ranges")
        elif self._truth.problem.is_moved:
            # The stored cones stay, since a query without a positive one solves for the best.
            bound = replace(self._covering(bound), cones=bound.cones)
        return bound

    def _with_outer_anchors(self, bound: SuccessiveConstraints) -> SuccessiveConstraints:
        """Goes on where anchors at the points themselves reach too few of their neighbours."""
        theta = self._theta
        cones = list(bound.cones)
        bound = replace(bound, cones=[])
        self._low = bound.from_cone(theta, [])
        best = np.full(len(theta), -1)  # the cone that gives each point its bound

        def note(k: int) -> None:
            values = bound.from_cone(theta, cones[k])
            best[values > np.maximum(self._low, 0.0)] = k
            self._low = np.maximum(self._low, values)

        for k in range(len(cones)):
            note(k)
        done = np.zeros(len(theta), dtype=bool)
        while not (done.all() or self._stop()):
            i = self._worst(done)
            if self._quality()[i] >= _OUTER_SHARE:
                break
            value, cone = bound.optimum(theta[i])
            if not 0 < _CONE_MARGIN * _OUTER_SHARE * self._high[i] <= value:
                mended = self.beyond(bound, theta[i], self._points[i])
                if mended is not None:
                    bound = mended
                    _, cone = bound.optimum(theta[i])
                elif not value > 0:
                    break
            cones.append(cone)
            note(len(cones) - 1)
            done[i] = True
        kept = np.unique(best[best >= 0])[-_MAX_WITH_OUTER:]
        return replace(bound, cones=[cones[k] for k in kept])

    def beyond(
        self, bound: SuccessiveConstraints, theta: Array, point: Array
    ) -> SuccessiveConstraints | None:
        """See `OuterAnchors`. Where none is found beyond the point, it is an anchor itself."""
        if len(bound.values) >= _MAX_WITH_OUTER:
            return None
        outer = self.beyond_vertex(bound, theta)
        return outer or _with_anchor(bound, theta, self._anchor(theta, point))

    def beyond_vertex(
        self, bound: SuccessiveConstraints, theta: Array
    ) -> SuccessiveConstraints | None:
        """With an anchor beyond theta, as seen from the others.

        Then theta lies between anchors, where the terms' spectra cost nothing.
        """
        if len(bound.values) >= _MAX_WITH_OUTER:
            return None
        if not self._spectrum.is_definite([*theta, -abs(theta) @ self._rounding]):
            return None
        members, weights = bound.weight_map(bound.optimum(theta)[1])
        rest = theta - np.maximum(theta @ weights, 0.0) @ bound.anchors[members]
        if not rest.any():
            return None
        radius = self._spectrum.estimated_radius(np.append(rest, 0.0), np.append(theta, 0.0))
        if not radius:
            return None
        anchor = theta + _OUTER_STEP / radius * rest
        value = self._least(anchor)
        return _with_anchor(bound, anchor, value) if value is not None and value > 0 else None

    def _covering(self, bound: SuccessiveConstraints) -> SuccessiveConstraints:
        """With the anchors that make it positive in the whole box, or else with a warning."""
        cover = Cover(self._truth.problem, bound, self)
        try:
            if cover.prove(self._stop) or self._stop():
                return cover.bound
            cause = "that takes too many steps. Narrow the ranges, or vary fewer parameters"
        except (InputError, SolverError) as error:
            cause = str(error)
        _warn_of_gaps(cause)
        return cover.bound

    def _spectra(self) -> tuple[Array, Array]:
        """The confirmed lower and upper ends of each term's spectrum."""
        lower = np.zeros(len(self._terms))
        upper = np.zeros(len(self._terms))
        for q, term in enumerate(self._terms):
            scale = _LEAST_END * self._product.relative_size(term.energy.row_sums)
            upper[q] = self._largest_eigenvalue(q, 1.0, scale)
            lower[q] = -self._largest_eigenvalue(q, -1.0, scale)
        return lower, upper

    def _largest_eigenvalue(self, q: int, sign: float, scale: float) -> float:
        """A confirmed upper bound of the spectrum of sign sym(A_q) against X."""
        if self._terms[q].majorant is not None:
            return float(self._rounding[q])
        tau = self._truth.semidefiniteness.shift(q, -sign)
        if tau is not None:
            return float(tau * self._reach[q])
        units = np.eye(len(self._terms) + 1)
        end = self._spectrum.upper(sign * units[q], units[-1], scale)
        return float(end + abs(end) * self._product.rounding + self._rounding[q])

    def _quality(self) -> Array:
        """At each point, the lower bound as a share of the upper one."""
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
        """`_least` for the coefficients at a point, which is refused if it is not coercive."""
        value = self._least(theta)
        if value is None:
            raise self._not_coercive_at(point)
        return value

    def _least(self, theta: Array) -> float | None:
        """A confirmed lower bound of alpha(theta). Its eigenvector lowers the upper bounds."""
        margin = float(abs(theta) @ self._rounding)
        found = self._spectrum.least(np.append(theta, 0.0), np.eye(len(theta) + 1)[-1], margin)
        if found is None:
            return None
        value, vector = found
        self._witness(vector)
        return float(value * (1 - self._product.rounding) - margin)

    def _not_coercive_at(self, point: Array) -> NotCoerciveError:
        problem = self._truth.problem
        advice = "Narrow the ranges"
        if problem.is_operator_interpolated:
            advice += ", or lower tol to interpolate a more finely"
        return NotCoerciveError(
            f"the problem is not coercive at {problem.parameters.describe(point)}: "
            "the symmetric part of the operator is not positive definite there, "
            f"to working precision. {advice}"
        )

    def _witness(self, v: Array) -> None:
        """Any Rayleigh quotient lies above the coercivity constant."""
        energies = total(self._truth.comm, [v @ (term.energy @ v) for term in self._terms])
        self._high = np.minimum(self._high, self._theta @ energies / self._product.norms(v) ** 2)


def _warn_of_gaps(cause: str) -> None:
    warnings.warn(
        "the error bounds hold, but a query may be refused, since the coercivity bound is not "
        f"shown to be positive everywhere in the ranges: {cause}",
        stacklevel=3,
    )
