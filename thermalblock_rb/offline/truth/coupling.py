"""Weights for the equations of coupled unknowns, with which the form may become coercive.

Heat drives a displacement and not the other way. Such a system is solvable in any units, but
whether a(v, v) > 0 depends on them. Multiplying an unknown's equations by a number changes the
form and not its solution. The weights are only a guess: coercivity is confirmed afterwards.
"""

import itertools
from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.offline.assembled.affine import AffineProblem, Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import largest, total

_COUPLING = 0.5  # how strong the weighted couplings may stay; at 1 coercivity is lost
_STEPS = 6  # of power iteration
_STEP_RTOL = 1e-3  # of its solves
_MAX_GROUPS = 8  # with more, no weights are tried
_ABOVE_RADIUS = 1.05  # keeps the level above the spectral radius, so that the series converge
_SERIES_TERMS = 200
_RANDOM_POINTS = 256  # beside the corners, at which the strengths are measured
_ASYMMETRY = 1e-8  # a coupling that differs from its transpose by this share is not symmetric


def equation_weights(problem: AffineProblem, *, iterative: bool) -> Array | None:
    """A power of two for each unknown, or None if no weights are likely to help."""
    if problem.symmetric or problem.coercivity is not None:
        return None
    groups = _groups(problem)
    count = int(groups.max()) + 1
    labels = groups[problem.unknowns]
    if not 1 < count <= _MAX_GROUPS:
        return None
    own = [_within(term, labels) for term in problem.terms]
    try:
        with Truth(replace(problem, terms=own, product=None), iterative=iterative) as uncoupled:
            strengths = _strengths(problem, uncoupled.product, labels, count)
    except NotCoerciveError:
        return None
    # By Schur's test these weights bring the norm of the matrix of strengths below `level`.
    level = max(_ABOVE_RADIUS * float(abs(np.linalg.eigvals(strengths)).max()), _COUPLING)
    exponents = np.log2(_series(strengths.T / level) / _series(strengths / level))
    exponents = np.round(exponents - exponents.min())
    return 2.0 ** exponents[groups] if exponents.any() and np.isfinite(exponents).all() else None


def _series(matrix: Array) -> Array:
    """(I - matrix)^-1 1 as a sum of positive terms, which no difference of units can spoil."""
    result = np.ones(len(matrix))
    for _ in range(_SERIES_TERMS):
        result = 1 + matrix @ result
    return result


def _groups(problem: AffineProblem) -> Indices:
    """Unknowns with a symmetric coupling, like those of a displacement, must keep one weight."""
    comm = problem.comm
    labels = problem.unknowns
    count = int(largest(comm, labels.max(initial=0))) + 1
    v, w = np.random.default_rng(comm.rank).normal(size=(2, len(labels))) * problem.free
    coupled, differs = np.zeros((2, count, count), dtype=bool)
    for term, j in itertools.product(problem.terms, range(count)):
        images = [matrix @ (w * (labels == j)) for matrix in (term.matrix, term.transposed)]
        one, other = total(comm, [np.bincount(labels, v * image, count) for image in images])
        coupled[j] |= one != 0
        differs[j] |= abs(one - other) > _ASYMMETRY * abs(one)
    from scipy.sparse.csgraph import connected_components  # slow to load

    return np.asarray(connected_components(coupled & ~differs, directed=False)[1])


def _within(term: Term, labels: Indices) -> Term:
    """The term without its couplings."""
    parts = []
    for matrix in (term.matrix, term.transposed):
        local = matrix.local.copy()
        columns = matrix.layout.with_ghosts(labels)[local.indices]
        local.data *= columns == np.repeat(labels, np.diff(local.indptr))
        local.eliminate_zeros()
        parts.append(Matrix(matrix.layout, local))
    return Term(parts[0], parts[1], term.free, lambda: 0, term.summands)


def _strengths(problem: AffineProblem, product: InnerProduct, labels: Indices, count: int) -> Array:
    """[i, j]: about the largest a(w_j, v_i) / sqrt(a(v_i, v_i) a(w_j, w_j)) in the box."""
    box = problem.parameters
    comm = problem.comm
    theta = problem.operator_coefficients(
        np.vstack([corners(box, 0), box.random(_RANDOM_POINTS, 0)])
    )
    strengths = np.zeros((count, count))
    start = np.random.default_rng(comm.rank).uniform(0, 1, len(labels))

    def represented(functional: Array, group: int) -> Array:
        functional = functional * (problem.free & (labels == group))
        size = product.dual_floor(functional)
        if not size:
            return np.zeros(len(labels))
        return np.asarray(product.solve(functional[None] / size, _STEP_RTOL)[0] * problem.free)

    for term, (i, j) in itertools.product(problem.terms, itertools.permutations(range(count), 2)):
        w = start * problem.free
        for _ in range(_STEPS):
            v = represented(term.matrix @ (w * (labels == j)), i)
            w = represented(term.transposed @ v, j)
        energies = [_term_products(problem, x, y) for x, y in ((v, w), (v, v), (w, w))]
        cross, left, right = total(comm, energies) @ theta.T
        known = (left > 0) & (right > 0)
        if known.any():
            ratios = abs(cross[known]) / np.sqrt(left[known]) / np.sqrt(right[known])
            strengths[i, j] = max(strengths[i, j], ratios.max())
    return strengths


def _term_products(problem: AffineProblem, x: Array, y: Array) -> list[float]:
    """This rank's part of x . A_q y for each term."""
    return [float(x @ (term.matrix @ y)) for term in problem.terms]
