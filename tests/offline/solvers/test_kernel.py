"""The compiled inner loops, against dense algebra and exact sums."""

from fractions import Fraction

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.linalg.inner import combinations, inner, scaled_square
from thermalblock_rb.offline.linalg.matrix import distribute
from thermalblock_rb.offline.solvers.cholesky import Factor, Structure


@pytest.fixture(params=["compiled", "numpy"])
def either_kernel(request, monkeypatch):
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", request.param)
    assert bool(kernel_of("offline")) == (request.param == "compiled"), "run scripts/setup"


def definite(random, size, density):
    links = sparse.random_array((size, size), density=density, rng=random).toarray()
    links = links + links.T
    return np.diag(links.sum(axis=1) + 0.1) - links


def factor_of(matrix, n, dofs):
    upper = sparse.csr_array(np.triu(matrix[:n]))
    return Factor(Structure(upper, dofs), upper.data)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(1, 90),
    st.sampled_from([0, 1, 7, 40]),
    st.sampled_from([0, 0.01, 0.04, 0.2, 1]),
    st.integers(1, 4),
)
def test_a_bordered_factor_of_any_pattern(seed, n, border, density, sides):
    random = np.random.default_rng(seed)
    matrix, dofs = definite(random, n + border, density), random.permutation(n + 3)[:n]
    a, b = matrix[:n, :n], matrix[:n, n:]
    factor, close = factor_of(matrix, n, dofs), {"rtol": 1e-9, "atol": 1e-10}
    complement = np.triu(-b.T @ np.linalg.solve(a, b))
    np.testing.assert_allclose(factor.take_complement(), complement, **close)

    loads, y = random.normal(size=(sides, n + 3)), random.normal(size=(border, sides))
    half, x = factor.forward(loads), np.full((sides, n + 3), 7.0)
    condensed = -b.T @ np.linalg.solve(a, loads[:, dofs].T)
    np.testing.assert_allclose(half[n:, :sides], condensed, **close)
    half[n:, :sides] = y
    factor.backward(half, 0.5, x)
    right = np.full_like(x, 7.0)
    right[:, dofs] = np.linalg.solve(a, 0.5 * loads[:, dofs].T - b @ y).T
    np.testing.assert_allclose(x, right, **close)

    rough = factor.rounded()
    half = rough.forward(loads[:1])
    half[n:] = y[:, :1]
    rough.backward(half, 0.5, x[:1])
    assert abs(x - right).max() < 1e-4 * abs(right).max()


@pytest.mark.parametrize("size", [3, 60])
@pytest.mark.parametrize("pivot", [-1.0, 1e-9, np.nan])
def test_a_matrix_that_is_not_definite_is_refused(size, pivot):
    matrix = definite(np.random.default_rng(0), size, 1)
    matrix[size // 2, size // 2] = pivot
    with pytest.raises(SingularError):
        factor_of(matrix, size, np.arange(size))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7])
def test_sparse_products_are_as_accurate_as_the_bounds_assume(either_kernel, count):
    random = np.random.default_rng(count)
    dense = random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.3)
    dense[[0, 1, 12, 29]] = 0
    matrix = distribute(MPI.COMM_SELF, [sparse.csr_array(dense)])[0][0]
    x = random.normal(size=(count, 30))
    start, sizes = -0.75 * x @ dense.T, abs(x) @ abs(dense.T)  # so that all but rounding cancels
    fractions = np.vectorize(Fraction, otypes=[object])
    exact = fractions(start) + Fraction(3, 4) * (fractions(x) @ fractions(dense.T))
    long = np.longdouble
    for kinds, extended in [(2 * [float], e) for e in (False, True)] + [
        ((long, float), False),
        ((long, long), False),
    ]:
        y = start.astype(kinds[0])
        matrix.add_product(y, x.astype(kinds[1]), 0.75, extended=extended)
        errors = abs(fractions(y.astype(float)) - exact).astype(float)
        assert np.all(errors <= matrix.rounding[int(extended or kinds[0] is long)] * sizes)
    assert abs(exact).max() > 0


@pytest.mark.parametrize("n", [0, 1, 11, 12, 131, 1537, 3100])
def test_products_of_long_vectors(either_kernel, n):
    """Whole numbers, so that every order of summing is exact."""
    random = np.random.default_rng(n)
    for count, size in [(0, 2), (2, 0), (1, 1), (3, 8), (4, 9), (5, 17), (10, 4)]:
        few, many, weights = (
            random.integers(-9, 10, shape) for shape in ((count, n), (size, n), (count, size))
        )
        assert np.array_equal(inner(1.0 * few, 1.0 * many), few @ many.T)
        assert np.array_equal(combinations(1.0 * weights, 1.0 * many), weights @ many)
    assert np.array_equal(combinations(1.0 * weights[0], 1.0 * many), weights[0] @ many)
    assert scaled_square(1.0 * few[0], 1.0 * few[1]) == ((few[0] * few[1]) ** 2).sum()
