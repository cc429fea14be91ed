"""Choosing and training the coercivity lower bound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.offline.collective import largest, total
from thermalblock_rb.offline.matrix import combine
from thermalblock_rb.offline.spectrum import Spectrum
from thermalblock_rb.offline.truth import Truth
from thermalblock_rb.online.coercivity import (
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)

_SHARPNESS = 0.5  # the successive constraints aim at this share of the true constant
_MAX_ANCHORS = 100
_MAX_CONES = 200


def coercivity_bound(truth: Truth, points: Array, stop: Callable[[], bool]) -> Coercivity:
    """A lower bound that is valid everywhere, and trained to be positive at `points`."""
    problem = truth.problem
    if problem.coercivity is not None:
        return GivenBound(len(problem.coefficients.expressions) - 1)
    theta = problem.operator_coefficients(points)
    # The spectrum of |A_q| against X is at most this, so it scales every effect of rounding.
    product = truth.product
    reach = np.array([product.relative_size(t.magnitude) for t in problem.terms]) / product.lowest
    bound = _min_theta(truth, theta, reach)
    if bound is not None and np.all(bound(theta) > 0):
        return bound
    return _successive_constraints(truth, points, theta, reach, stop)


def _min_theta(truth: Truth, theta: Array, reach: Array) -> MinTheta | None:
    problem, product = truth.problem, truth.product
    default = problem.operator_coefficients(problem.reference[None])[0]
    usable = truth.weights is not None and bool(np.all(truth.weights * default > 0))
    reference = default.copy() if truth.weights is None or not usable else truth.weights.copy()
    weights = reference.copy()
    slack = np.zeros(len(reference))
    for q, term in enumerate(problem.terms):
        share = term.energy.row_sums / np.where(term.magnitude > 0, term.magnitude, 1.0)
        tau: float | None = float(largest(truth.comm, share.max(initial=0.0)))
        if tau is not None and tau <= 1024 * UNIT:
            reference[q] = 0.0  # skew: it adds no energy, whatever its coefficient
        elif np.all(theta[:, q] * reference[q] > 0):
            tau = truth.indefiniteness(q, np.sign(reference[q]))
        else:
            tau = None
        if tau is None:
            return None
        slack[q] = tau * reach[q]

    if usable or problem.product is None:
        gap = combine([*weights, -1.0], [*(t.energy for t in problem.terms), product.matrix])
        constant = 1 - product.relative_size(gap.row_sums) / product.lowest
    else:
        constant, _ = _anchor(truth, _spectrum(truth), weights, problem.reference)
    constant -= float(abs(weights) @ (slack + _rounding(reach)))
    return MinTheta(reference, float(constant), slack) if constant > 0 and reference.any() else None


def _successive_constraints(
    truth: Truth, points: Array, theta: Array, reach: Array, stop: Callable[[], bool]
) -> SuccessiveConstraints:
    """Huynh, Rozza, Sen and Patera (2007), with every eigenvalue confirmed by inertia."""
    spectrum, count = _spectrum(truth), len(reach)
    units = np.eye(count + 1)
    lower, upper = np.zeros(count), np.zeros(count)
    for q, term in enumerate(truth.problem.terms):
        scale = 0.05 * truth.product.relative_size(term.energy.row_sums)
        for sign, ends in ((1.0, upper), (-1.0, lower)):
            if (tau := truth.indefiniteness(q, -sign)) is not None:
                ends[q] = sign * tau * reach[q]
            else:
                end = spectrum.upper(sign * units[q], units[-1], scale)
                ends[q] = sign * (end + abs(end) * truth.product.rounding + _rounding(reach)[q])

    bound = SuccessiveConstraints(np.zeros((0, count)), np.zeros(0), lower, upper, [])
    cones: list[list[int]] = []
    low, high = bound.from_cone(theta, []), np.full(len(theta), np.inf)
    done = np.zeros(len(theta), dtype=bool)
    while not done.all():
        # An upper bound below zero is a witness; the eigenproblem there then refuses.
        quality = np.where(high > 0, low / np.where(high > 0, high, 1.0), -np.inf)
        i = int(np.argmin(np.where(done, np.inf, quality)))
        enough = len(cones) >= _MAX_CONES or len(bound.values) >= _MAX_ANCHORS or stop()
        if quality[i] >= _SHARPNESS or (enough and low[i] > 0):
            break
        value, cone = bound.optimum(theta[i])
        if not 0 < 1.2 * _SHARPNESS * high[i] <= value and not (enough and value > 0):
            if len(bound.values) >= 2 * _MAX_ANCHORS:
                break
            value, quotients = _anchor(truth, spectrum, theta[i], points[i])
            value -= abs(theta[i]) @ _rounding(reach)
            cone = [2 * count + len(bound.values)]
            anchors = np.vstack([bound.anchors, theta[i]])
            bound = replace(bound, anchors=anchors, values=np.append(bound.values, value))
            high = np.minimum(high, theta @ quotients)
        cones.append(cone)
        low = np.maximum(low, bound.from_cone(theta, cone))
        done[i] = True
    return replace(bound, cones=cones[:_MAX_CONES])


def _rounding(reach: Array) -> Array:
    """How far summing and factorising the terms can move an eigenvalue, for each unit of theta."""
    return (len(reach) + 8) * UNIT * reach


def _spectrum(truth: Truth) -> Spectrum:
    problem = truth.problem
    matrices = [*(term.energy for term in problem.terms), truth.product.matrix]
    return Spectrum(matrices, problem.free, problem.dimension)


def _anchor(truth: Truth, spectrum: Spectrum, theta: Array, point: Array) -> tuple[float, Array]:
    """A lower bound of alpha(theta), and each term's Rayleigh quotient at its eigenvector."""
    found = spectrum.least(np.append(theta, 0.0), np.eye(len(theta) + 1)[-1])
    if found is None:
        raise NotCoerciveError(
            f"the problem is not coercive at {truth.problem.parameters.describe(point)}: the "
            "symmetric part of the operator is not positive definite there. Narrow the ranges"
        )
    value, v = found
    energies = total(truth.comm, [v @ (term.energy @ v) for term in truth.problem.terms])
    return value * (1 - truth.product.rounding), energies / truth.product.norms(v) ** 2
