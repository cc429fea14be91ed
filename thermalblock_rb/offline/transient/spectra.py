"""Confirmed bounds of the capacity against the inner product, and of the operator's skew part."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotCoerciveError, SolverError
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.coercivity.training import coercivity_bound
from thermalblock_rb.offline.linalg.matrix import Matrix, combine, distribute
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.solvers.spectrum import Spectrum
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.coercivity import GivenBound
from thermalblock_rb.online.transient.dynamics import Spectra
from thermalblock_rb.parallel.collective import largest

_WIDEST = 1e100  # between m and a, so that squares of rates stay in range
_ATTEMPTS = 40
_POWER_STEPS = 4
_POWER_RTOL = 1e-3  # of their solves
_ABOVE_ESTIMATE = 1.1  # power iteration approaches a norm from below
_STEPS_PER_OCTAVE = 4  # its result is rounded up to these, to be alike on any number of ranks
_BELOW_DIAGONAL = 0.4  # the first guess of m's least eigenvalue, as a share of its diagonal
MARGIN = 1.25  # beyond a confirmed bound, for the rounding of the test


def confirmed_spectra(truth: Truth, points: Array, stop: Callable[[], bool]) -> Spectra:
    """What the transient bound must know of m and a. The bound of m is trained at `points`."""
    problem = truth.problem
    product = truth.product
    capacity = problem.capacity
    assert capacity is not None
    if not all(term.is_symmetric for term in capacity.terms):
        raise InputError("the capacity m is not symmetric")
    own = replace(
        problem, theta_a=capacity.theta, terms=capacity.terms, product=None, coercivity=None
    )
    try:
        with Truth(own, iterative=truth.iterative) as of_capacity:
            bound = coercivity_bound(of_capacity, points, stop)
            reference = of_capacity.product.matrix
    except NotCoerciveError as error:
        where = str(error).partition("not coercive")[2].partition(":")[0]
        raise InputError(
            f"the capacity m is not positive definite{where}: every material needs a positive "
            "heat capacity, and every unknown a term in m"
        ) from None
    assert not isinstance(bound, GivenBound)

    lowest, highest = _capacity_spectrum(truth, reference)
    sizes = np.array([product.relative_size(term.row_sizes) for term in problem.terms])
    skews = np.array([_skew_norm(term, truth) for term in problem.terms])
    return Spectra(bound, lowest / MARGIN, highest * MARGIN, sizes, skews)


def _capacity_spectrum(truth: Truth, capacity: Matrix) -> tuple[float, float]:
    """Numbers with lowest D <= M <= highest X, where D is the diagonal majorant of X."""
    problem = truth.problem
    product = truth.product
    time = product.relative_size(capacity.row_sums)
    if not 1 / _WIDEST < time < _WIDEST:
        raise InputError(f"m is {time:.0e} times a: give the problem another unit of time")
    diagonal = Matrix(capacity.layout, capacity.local * 0.0).plus_diagonal(product.diagonal)
    spectrum = Spectrum([capacity, product.matrix, diagonal], problem.free, problem.dimension)
    ratios = (capacity.local.diagonal() * product.inverse_diagonal)[problem.free]
    least_ratio = -float(largest(truth.comm, -ratios.min(initial=np.inf)))
    lowest = first_that_holds(
        lambda m: spectrum.is_definite([1.0, 0.0, -m]), _BELOW_DIAGONAL * least_ratio, factor=1 / 4
    )
    highest = first_that_holds(
        lambda m: spectrum.is_definite([-1.0, m, 0.0]), _norm(capacity, product), factor=2
    )
    return lowest, highest


def first_that_holds(holds: Callable[[float], bool], value: float, *, factor: float) -> float:
    """The first of value, value * factor, ... that passes the test."""
    for _ in range(_ATTEMPTS):
        if holds(value):
            return value
        value *= factor
    raise SolverError("no bound of the spectrum of m or of the skew part of a could be confirmed")


def _norm(matrix: Matrix, product: InnerProduct) -> float:
    """A little above what power iteration finds against X."""
    v = np.random.default_rng(product.comm.rank).uniform(0, 1, len(product.free))
    norm = 0.0
    for _ in range(_POWER_STEPS):
        image = matrix @ (v * product.free / product.norms(v * product.free))
        size = float(product.dual_floor(image))
        if not size:
            break
        v = product.solve(image[None] / size, _POWER_RTOL)[0]
        norm = size * float(product.norms(v * product.free))
    if not norm:
        return 0.0
    steps = math.ceil(_STEPS_PER_OCTAVE * math.log2(_ABOVE_ESTIMATE * norm))
    return float(2 ** (steps / _STEPS_PER_OCTAVE))


def _skew_norm(term: Term, truth: Truth) -> float:
    """A bound of the skew part K against X: |K| <= k if [[k X, K], [K^T, k X]] is semidefinite."""
    if term.is_symmetric:  # only what interpolation has left out may be skew
        return truth.term_norms.of_majorant(term)
    problem = truth.problem
    layout = term.matrix.layout
    skew = combine([0.5, -0.5], [term.matrix, term.transposed]).restricted(problem.free)
    estimate = _norm(skew, truth.product)
    if not estimate:
        return 0.0
    blocks = []
    for matrix, pattern in ((skew, [[0, 1], [-1, 0]]), (truth.product.matrix, np.eye(2))):
        local = matrix.local
        content = local.data, layout.global_columns()[local.indices], local.indptr
        rows = sparse.csr_array(content, shape=(layout.size, layout.global_size))
        blocks.append(sparse.kron(rows, sparse.csr_array(pattern), format="csr"))
    doubled = [matrix for matrix, _ in distribute(truth.comm, blocks)]
    spectrum = Spectrum(doubled, np.repeat(problem.free, 2), problem.dimension)
    bound = first_that_holds(lambda k: spectrum.is_definite([1.0, k]), estimate, factor=2**0.5)
    return bound * (1 + 4 * truth.product.rounding)
