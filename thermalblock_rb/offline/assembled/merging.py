"""Fewer terms for the same operator, where coefficients or matrices are linearly dependent."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.terms import Merger, Term
from thermalblock_rb.offline.linalg.matrix import Matrix, combine
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.enclosure import Cells
from thermalblock_rb.online.parameters.expression import Expression, from_json, rounding_of, times
from thermalblock_rb.online.parameters.identities import Relations, linear_relations
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import anywhere, largest, total

_SAMPLES = 192  # random points at which the coefficients are compared
_SAME = 16 * UNIT  # a relation among matrices holds to this share of each row's magnitude
_CANCELS = 1e3  # no merge may make an error of a coefficient or of a row this many times larger,
_VANISHED = 1e-6  # or leave less than this share of what was added up in a term,
_LOOSEST = 16  # nor is one made if the cells leave the operator's size this uncertain
# These only propose relations, which are confirmed afterwards:
_RANK_CUTOFF = 1e-11  # for the pivots of the sampled coefficients
_INDEPENDENT = 1e-9  # a matrix is kept if this share of its image's square is new
_NO_PART = 1e-22  # and has no part in a relation where it gives less than this share

Semidefinite = Callable[[Term, float], bool]  # of a term, with this sign


class Sum(NamedTuple):
    """sum_q theta_q A_q."""

    theta: list[Expression]
    terms: list[Term]


def with_merged_terms(problem: AffineProblem, is_semidefinite: Semidefinite) -> AffineProblem:
    """The problem with shorter sums for a and m, where that is safe.

    docs/theory/mathematics.md says how the rounding of a merge is counted.
    """
    capacity = problem.capacity
    mergers: list[Merger] = []

    def merged(given: Sum) -> Sum:
        if len(given.terms) < 2 or any(term.majorant is not None for term in given.terms):
            return given
        result, merger = _Merging(given, problem.parameters, is_semidefinite).run()
        if merger is not None:
            mergers.append(merger)
        return result

    a = merged(Sum(problem.theta_a, problem.terms))
    if capacity is not None:
        m = merged(Sum(capacity.theta, capacity.terms))
        capacity = replace(capacity, theta=m.theta, terms=m.terms)
    if not mergers:
        return problem
    return replace(problem, theta_a=a.theta, terms=a.terms, capacity=capacity, mergers=mergers)


class _Merging:
    """Shortens one sum: by relations among its coefficients, then among its matrices."""

    def __init__(self, given: Sum, box: ParameterSpace, is_semidefinite: Semidefinite) -> None:
        self._given = given
        self._box = box
        self._is_semidefinite = is_semidefinite
        self._comm = given.terms[0].matrix.layout.comm
        count = max(_SAMPLES, 2 * len(given.terms))
        self._points = np.vstack([corners(box, 0), box.random(count, 0)])
        self._values = self._sampled(given.theta)
        self._cells = Cells(box, given.theta)
        self._remainders: list[tuple[Expression, Array]] = []  # a theta, and the row sums left out

    def run(self) -> tuple[Sum, Merger | None]:
        given = self._given
        cells = self._cells
        errors = np.zeros((len(cells.points[0]), len(given.terms)))
        result = self._by_matrices(self._by_coefficients(given, errors))
        if len(result.terms) == len(given.terms) or not self._can_be_stored(result.theta):
            return given, None
        # What is lost counts at its largest in each cell, and what is left at its least.
        least, most = cells.sizes(result.theta)
        _, before = cells.sizes(given.theta)
        sizes = largest(self._comm, [term.magnitude.max(initial=0.0) for term in result.terms])
        if not (np.isfinite(before).all() and np.all(most @ sizes <= _LOOSEST * (least @ sizes))):
            return given, None
        terms = self._with_summands(result.terms, least, before)
        if terms is None:
            return given, None
        errors += len(given.terms) ** 0.5 * before  # of the sums that merging makes
        return Sum(result.theta, terms), Merger(given.terms, before, errors, terms, least)

    @cached_property
    def _allows_min_theta(self) -> bool:
        """Whether each given term is skew, or semidefinite with its coefficient's one sign."""
        return all(
            _is_skew(term) or (sign != 0 and self._is_semidefinite(term, sign))
            for term, sign in zip(self._given.terms, _signs(self._values), strict=True)
        )

    def _can_be_stored(self, thetas: list[Expression]) -> bool:
        try:
            return all(from_json(theta, self._box.names) == theta for theta in thetas)
        except ValueError:  # nested too deep
            return False

    def _sampled(self, theta: list[Expression]) -> Array:
        return Coefficients(theta, self._box)(self._points)

    def _by_coefficients(self, given: Sum, errors: Array) -> Sum:
        """theta_j = sum_k c_k theta_k puts c_k A_j into term k. `errors` gets what that misses."""
        values = self._values
        # Pivoting on columns of unit sum takes the corners of their cone first, so that c >= 0.
        columns = values / (abs(values).sum(axis=0) + TINY)
        triangle, order = scipy.linalg.qr(columns, mode="r", pivoting=True)
        order, diagonal = self._comm.bcast((order.tolist(), abs(np.diag(triangle))))
        rank = int(np.sum(diagonal > _RANK_CUTOFF * diagonal[0]))
        if rank == len(order):
            return given
        points = np.vstack(self._cells.points)
        near = Coefficients(given.theta, self._box)(points)
        named = self._box.named(points)
        roundings = np.transpose(
            [rounding_of(theta, named) + np.zeros(len(points)) for theta in given.theta]
        )
        order = [k for k in order if self._cells.is_regular(given.theta[k])]
        parts = {k: [(1.0, term)] for k, term in enumerate(given.terms)}
        for j, c in linear_relations(given.theta, order, rank, self._box).items():
            others = list(c)
            factors = np.array(list(c.values()))
            error = abs(near[:, j] - near[:, others] @ factors) / UNIT + roundings[:, j]
            error += (roundings + abs(near))[:, others] @ abs(factors)
            is_stable = error.max() <= _CANCELS * abs(near[:, j]).max()
            if is_stable and not self._spoils_min_theta(j, c, values):
                errors[:, j] = error.reshape(-1, len(errors)).max(axis=0)
                for k, factor in c.items():
                    parts[k].append((factor, given.terms[j]))
                del parts[j]
        terms = [_combined(own) for own in parts.values()]
        if any(map(_has_vanished, terms, parts.values())):
            errors[:] = 0.0
            return given
        return Sum([given.theta[k] for k in parts], terms)

    def _by_matrices(self, given: Sum) -> Sum:
        """A_j = sum_k c_k A_k puts c_k theta_j into term k."""
        terms = given.terms
        values = self._sampled(given.theta)
        parts = {k: [theta] for k, theta in enumerate(given.theta)}
        for j, c in _matrix_relations(terms).items():
            factors = [-1.0, *c.values()]
            own = [terms[k] for k in (j, *c)]
            rest = combine(factors, [term.matrix for term in own]).row_sums
            sizes = np.abs(factors) @ [term.magnitude for term in own]
            if anywhere(self._comm, rest > _SAME * sizes) or self._spoils_min_theta(j, c, values):
                continue
            self._remainders.append((given.theta[j], rest / UNIT + terms[j].summands))
            for k, factor in c.items():
                parts[k].append(times(factor, given.theta[j]))
            del parts[j]
        return Sum([_added(own) for own in parts.values()], [terms[k] for k in parts])

    def _spoils_min_theta(self, j: int, c: dict[int, float], values: Array) -> bool:
        """The min-theta bound needs semidefinite terms, and is worth more than a shorter sum."""
        signs = _signs(values)
        is_positive = all(signs[j] * factor * signs[k] > 0 for k, factor in c.items())
        return not is_positive and self._allows_min_theta

    def _with_summands(
        self, terms: list[Term], weights: Array, given_weights: Array
    ) -> list[Term] | None:
        """Each row keeps the rounding of all that went into it; None if that cancels too far."""
        given = self._given.terms
        sizes = np.array([np.maximum(t.matrix.row_sums, t.transposed.row_sums) for t in terms])
        before = np.array([term.magnitude for term in given])
        lost = np.array([*(t.summands for t in given), *(rows for _, rows in self._remainders)])
        _, of_remainders = self._cells.sizes([theta for theta, _ in self._remainders])
        thetas = np.hstack([given_weights, of_remainders])
        shares = np.zeros(sizes.shape[1])
        for theta, weight in zip(thetas, weights, strict=True):
            now = weight @ sizes + TINY
            earlier = theta[: len(given)] @ before
            with np.errstate(over="ignore"):
                cancelled = np.where(earlier > 2 * now, earlier, 0.0)
                shares = np.maximum(shares, (theta @ lost + cancelled) / now)
        if anywhere(self._comm, shares > _CANCELS):
            return None
        return [replace(t, summands=shares * size) for t, size in zip(terms, sizes, strict=True)]


def _has_vanished(term: Term, parts: list[tuple[float, Term]]) -> bool:
    """Whether its parts cancel. The errors of their cells' shapes do not, and would dwarf it."""
    added = sum(abs(factor) * part.matrix.row_sums for factor, part in parts)
    own = [np.max(rows, initial=0.0) for rows in (term.matrix.row_sums, added)]
    left, before = largest(term.matrix.layout.comm, own)
    return bool(left < _VANISHED * before)


def _is_skew(term: Term) -> bool:
    return not anywhere(term.matrix.layout.comm, term.energy.row_sums > _SAME * term.magnitude)


def _signs(values: Array) -> list[float]:
    """The sign of each column, or 0 if it has both or is zero."""
    is_nonnegative = (values >= 0).all(axis=0)
    is_nonpositive = (values <= 0).all(axis=0)
    signs = np.where(is_nonnegative == is_nonpositive, 0.0, np.where(is_nonnegative, 1.0, -1.0))
    return list(map(float, signs))


def _matrix_relations(terms: list[Term]) -> Relations:
    """Candidates, from the products with a random vector. Terms of few entries are kept first."""
    comm = terms[0].matrix.layout.comm
    size = len(terms[0].free)
    probe = np.random.default_rng(comm.rank).uniform(-1, 1, size)
    units = largest(comm, [term.magnitude.max(initial=0.0) for term in terms]) + TINY
    images = np.array([term.matrix @ probe for term in terms]) / units[:, None]
    images /= sum(term.magnitude / unit for term, unit in zip(terms, units, strict=True)) + TINY
    gram = total(comm, images @ images.T)
    kept: list[int] = []
    found: Relations = {}
    entries = total(comm, [term.matrix.local.nnz for term in terms])
    for j in np.argsort(entries, kind="stable").tolist():
        normal = gram[np.ix_(kept, kept)]
        c = np.linalg.solve(normal, gram[kept, j])
        if gram[j, j] - c @ gram[kept, j] > _INDEPENDENT * gram[j, j]:
            kept.append(j)
            continue
        for _ in range(2):  # the normal equations lose half the digits
            c += np.linalg.solve(normal, total(comm, images[kept] @ (images[j] - c @ images[kept])))
        matters = c * c * np.diag(normal) > _NO_PART * gram[j, j]
        own = {k: float(c[i] * units[j] / units[k]) for i, k in enumerate(kept) if matters[i]}
        if own:
            found[j] = own
    result: Relations = comm.bcast(found)
    return result


def _combined(parts: list[tuple[float, Term]]) -> Term:
    if len(parts) == 1:
        return parts[0][1]
    factors = [factor for factor, _ in parts]
    terms = [term for _, term in parts]

    def pair(pairs: list[tuple[Matrix, Matrix]]) -> tuple[Matrix, Matrix]:
        """The combination of matrices, and that of their transposes."""
        matrix = combine(factors, [own for own, _ in pairs])
        is_symmetric = all(own is other for own, other in pairs)
        return matrix, matrix if is_symmetric else combine(factors, [other for _, other in pairs])

    def sign() -> int:
        signs = {int(np.sign(factor)) * term.pointwise_sign() for factor, term in parts}
        return signs.pop() if len(signs) == 1 else 0

    perturbations = [term.geometry_perturbation for term in terms if term.geometry_perturbation]
    return Term(
        *pair([(term.matrix, term.transposed) for term in terms]),
        terms[0].free,
        sign,
        np.abs(factors) @ [term.summands for term in terms],
        geometry_perturbation=pair(perturbations) if perturbations else None,
    )


def _added(parts: list[Expression]) -> Expression:
    """Pairwise, since expressions may be nested only so deep."""
    half = len(parts) // 2
    return ("+", _added(parts[:half]), _added(parts[half:])) if half else parts[0]
