"""Confirmed bounds of the capacity against the inner product, and of the operator's skew part."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotCoerciveError, SolverError
from thermalblock_rb.offline.anchors import coercivity_bound
from thermalblock_rb.offline.assembled.affine import Term
from thermalblock_rb.offline.linalg.matrix import Matrix, combine, distribute
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.spectrum import Spectrum
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.online.coercivity import GivenBound
from thermalblock_rb.online.transient.dynamics import Spectra
from thermalblock_rb.parallel.collective import largest

_WIDEST = 1e100  # between m and a, so that squares of rates stay in range
_ATTEMPTS = 40
_POWER_STEPS = 4
MARGIN = 1.25  # beyond a confirmed bound, for the rounding of the test


def confirmed_spectra(truth: Truth, points: Array, stop: Callable[[], bool]) -> Spectra:
    problem, product, capacity = truth.problem, truth.product, truth.problem.capacity
    assert capacity is not None
    if not all(term.is_symmetric for term in capacity.terms):
        raise InputError("the capacity m is not symmetric")
    own = replace(
        problem, theta_a=capacity.theta, terms=capacity.terms, product=None, coercivity=None
    )
    try:
        with Truth(own, iterative=truth.iterative) as of_capacity:
            bound, reference = (
                coercivity_bound(of_capacity, points, stop),
                of_capacity.product.matrix,
            )
    except NotCoerciveError as error:
        where = str(error).partition("not coercive")[2].partition(":")[0]
        raise InputError(
            f"the capacity m is not positive definite{where}: every material needs a positive "
            "heat capacity, and every unknown a term in m"
        ) from None
    assert not isinstance(bound, GivenBound)

    if not 1 / _WIDEST < (time := product.relative_size(reference.row_sums)) < _WIDEST:
        raise InputError(f"m is {time:.0e} times a: give the problem another unit of time")
    diagonal = Matrix(reference.layout, reference.local * 0.0).plus_diagonal(product.diagonal)
    spectrum = Spectrum([reference, product.matrix, diagonal], problem.free, problem.dimension)
    ratios = (reference.local.diagonal() * product.inverse_diagonal)[problem.free]
    lowest = -0.4 * float(largest(truth.comm, -ratios.min(initial=np.inf)))
    lowest = first_that_holds(lambda m: spectrum.is_definite([1.0, 0.0, -m]), lowest, 1 / 4)
    highest = first_that_holds(
        lambda m: spectrum.is_definite([-1.0, m, 0.0]), _norm(reference, product), 2
    )
    rows = (t.magnitude if t.majorant is None else t.majorant.row_sums for t in problem.terms)
    sizes = np.array([product.relative_size(sums) for sums in rows])
    skews = np.array(
        [truth.majorant_norm(t) if t.is_symmetric else _skew(t, truth) for t in problem.terms]
    )
    return Spectra(bound, lowest / MARGIN, highest * MARGIN, sizes, skews)


def first_that_holds(holds: Callable[[float], bool], value: float, factor: float) -> float:
    for _ in range(_ATTEMPTS):
        if holds(value):
            return value
        value *= factor
    raise SolverError("no bound of the spectrum of m or of the skew part of a could be confirmed")


def _norm(matrix: Matrix, product: InnerProduct) -> float:
    """A little above what power iteration finds against X."""
    v, norm = np.random.default_rng(product.comm.rank).uniform(0, 1, len(product.free)), 0.0
    for _ in range(_POWER_STEPS):
        image = matrix @ (v * product.free / product.norms(v * product.free))
        if not (size := float(product.dual_floor(image))):
            break
        v = product.solve(image[None] / size, 1e-3)[0]
        norm = size * float(product.norms(v * product.free))
    return 2 ** (math.ceil(4 * math.log2(1.1 * norm)) / 4) if norm else 0.0  # alike on any ranks


def _skew(term: Term, truth: Truth) -> float:
    """|K| <= k if [[k X, K], [K^T, k X]] is semidefinite."""
    problem, layout = truth.problem, term.matrix.layout
    skew = combine([0.5, -0.5], [term.matrix, term.transposed]).restricted(problem.free)
    if not (estimate := _norm(skew, truth.product)):
        return 0.0
    blocks = []
    for matrix, pattern in ((skew, [[0, 1], [-1, 0]]), (truth.product.matrix, np.eye(2))):
        local = matrix.local
        content = local.data, layout.global_columns()[local.indices], local.indptr
        rows = sparse.csr_array(content, shape=(layout.size, layout.global_size))
        blocks.append(sparse.kron(rows, sparse.csr_array(pattern), format="csr"))
    doubled = [matrix for matrix, _ in distribute(truth.comm, blocks)]
    spectrum = Spectrum(doubled, np.repeat(problem.free, 2), problem.dimension)
    bound = first_that_holds(lambda k: spectrum.is_definite([1.0, k]), estimate, 2**0.5)
    return bound * (1 + 4 * truth.product.rounding)
