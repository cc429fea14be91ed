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
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import largest, total

_COUPLING = 0.5  # how strong the weighted couplings may stay; at 1 coercivity is lost
_STEPS = 6  # of power iteration
_MAX_GROUPS = 8


def equation_weights(problem: AffineProblem, *, iterative: bool) -> Array | None:
    """A power of two for each unknown, or None if no weights are likely to help."""
    if problem.symmetric or problem.coercivity is not None:
        return None
    groups = _groups(problem)
    count, labels = int(groups.max()) + 1, groups[problem.unknowns]
    if not 1 < count <= _MAX_GROUPS:
        return None
    own = [_within(term, labels) for term in problem.terms]
    try:
        with Truth(replace(problem, terms=own, product=None), iterative=iterative) as uncoupled:
            strengths = _strengths(problem, uncoupled.product, labels, count)
    except NotCoerciveError:
        return None
    # By Schur's test these weights bring the norm of the matrix of strengths below `level`.
    level = max(1.05 * float(abs(np.linalg.eigvals(strengths)).max()), _COUPLING)
    exponents = np.log2(_series(strengths.T / level) / _series(strengths / level))
    exponents = np.round(exponents - exponents.min())
    return 2.0 ** exponents[groups] if exponents.any() and np.isfinite(exponents).all() else None


def _series(matrix: Array) -> Array:
    """(I - matrix)^-1 1 as a sum of positive terms, which no difference of units can spoil."""
    result = np.ones(len(matrix))
    for _ in range(200):
        result = 1 + matrix @ result
    return result


def _groups(problem: AffineProblem) -> Indices:
    """Unknowns with a symmetric coupling, like those of a displacement, must keep one weight."""
    comm, labels = problem.comm, problem.unknowns
    count = int(largest(comm, labels.max(initial=0))) + 1
    v, w = np.random.default_rng(comm.rank).normal(size=(2, len(labels))) * problem.free
    coupled, differs = np.zeros((2, count, count), dtype=bool)
    for term, j in itertools.product(problem.terms, range(count)):
        images = [matrix @ (w * (labels == j)) for matrix in (term.matrix, term.transposed)]
        one, other = total(comm, [np.bincount(labels, v * image, count) for image in images])
        coupled[j] |= one != 0
        differs[j] |= abs(one - other) > 1e-8 * abs(one)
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
    box, comm = problem.parameters, problem.comm
    theta = problem.operator_coefficients(np.vstack([corners(box, 0), box.random(256, 0)]))
    strengths = np.zeros((count, count))
    start = np.random.default_rng(comm.rank).uniform(0, 1, len(labels))

    def represented(functional: Array, group: int) -> Array:
        functional = functional * (problem.free & (labels == group))
        if not (size := product.dual_floor(functional)):
            return np.zeros(len(labels))
        return np.asarray(product.solve(functional[None] / size, 1e-3)[0] * problem.free)

    for term, (i, j) in itertools.product(problem.terms, itertools.permutations(range(count), 2)):
        w = start * problem.free
        for _ in range(_STEPS):
            v = represented(term.matrix @ (w * (labels == j)), i)
            w = represented(term.transposed @ v, j)
        pairs = [[x @ (t.matrix @ y) for t in problem.terms] for x, y in ((v, w), (v, v), (w, w))]
        cross, left, right = total(comm, pairs) @ theta.T
        if (known := (left > 0) & (right > 0)).any():
            ratios = abs(cross[known]) / np.sqrt(left[known]) / np.sqrt(right[known])
            strengths[i, j] = max(strengths[i, j], ratios.max())
    return strengths
