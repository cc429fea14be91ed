from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from thermalblock_rb.offline.bases.gram_schmidt import Basis
from thermalblock_rb.offline.bases.residual import ResidualSpace
from thermalblock_rb.offline.linalg.matrix import distribute
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.rounding.riesz import Functionals


def laplacian(n):
    matrix = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    return matrix.toarray(), distribute(MPI.COMM_SELF, [matrix])[0][0]


def assert_orthonormal(basis, dense):
    gram = basis.vectors @ dense @ basis.vectors.T
    assert abs(gram - np.eye(basis.size)).max(initial=0) < 1e-13


def test_nearly_dependent_vectors_a_zero_and_a_duplicate():
    dense, product = laplacian(400)
    basis, t = Basis(product, 4), np.linspace(0, 1, 400)
    noise = np.random.default_rng(0).normal(size=(200, 400))
    vectors = [1 / (1 + k / 50 + t) + 1e-14 * noise[k] for k in range(200)]
    for vector in [*vectors, np.zeros(400), vectors[3]]:
        (coefficients,), (lost,) = basis.extend(vector[None].copy(), np.zeros(1))
        rest = vector - basis.expand(coefficients)
        assert np.sqrt(rest @ dense @ rest) <= lost + 1e-14 * np.sqrt(vector @ dense @ vector)
    assert basis.size >= 200
    assert_orthonormal(basis, dense)


def test_a_zero_vector_and_a_duplicate_add_nothing():
    _, product = laplacian(30)
    basis = Basis(product, 4)
    basis.extend(np.array([np.arange(30.0), np.zeros(30), np.arange(30.0)]), np.full(3, 1e-12))
    basis.extend(np.arange(30.0)[None], np.full(1, 1e-12))
    assert basis.size == 1


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(2, 25), st.integers(1, 6))
def test_blocks_of_any_rank_and_scale_are_reproduced(seed, n, width):
    random = np.random.default_rng(seed)
    dense, product = laplacian(n)
    basis = Basis(product, 2)
    for _ in range(8):
        rank = random.integers(1, width + 1)
        block = random.normal(size=(width, rank)) @ random.normal(size=(rank, n))
        block *= 10.0 ** random.integers(-12, 12, (width, 1))
        coefficients, lost = basis.extend(block.copy(), np.zeros(width))
        errors = np.linalg.norm(block - basis.expand(coefficients), axis=1)
        assert np.all(errors <= 1e-13 * np.linalg.norm(block, axis=1))
        assert np.all(lost <= 1e-14 * np.linalg.norm(block, axis=1))
    assert basis.size <= n
    assert_orthonormal(basis, dense)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-11])
def test_defects_bound_what_inexact_solves_and_dropping_leave_out(tolerance):
    dense, matrix = laplacian(60)
    random = np.random.default_rng(1)

    def sloppy(b, _):
        return np.linalg.solve(dense, b.T).T * (1 + 1e-3 * random.normal(size=b.shape))

    space = ResidualSpace(InnerProduct(matrix, np.ones(60, dtype=bool), sloppy, 0), 4)
    t = np.linspace(0, 1, 60)
    functionals = np.array([np.exp(-k * t / 4) for k in range(24)])
    for block in np.split(functionals, 6):
        space.extend(Functionals(block.copy(), np.full(4, tolerance), *np.zeros((3, 4))))
    vectors = space.basis.expand(np.eye(space.basis.size))
    np.testing.assert_allclose(vectors @ dense @ vectors.T, np.eye(len(vectors)), atol=1e-12)
    rest = functionals - space.expansions @ vectors @ dense
    true = np.sqrt(np.vecdot(rest, np.linalg.solve(dense, rest.T).T))
    assert np.all(true <= space.budget.defects + 4 * space.budget.noise)
    assert true.max() > 1e-4 * tolerance
    assert space.budget.defects.max() <= tolerance


def test_a_negligible_direction_is_left_out_and_counted():
    dense, matrix = laplacian(60)
    product = InnerProduct(matrix, np.ones(60, bool), lambda b, _: np.linalg.solve(dense, b.T).T, 0)
    a, b, c = np.random.default_rng(2).normal(size=(3, 60))
    functionals = np.array([a, b, a + b + 1e-9 * c])
    for negligible, size in ((1e-10, 3), (1e-7, 2)):
        space = ResidualSpace(product, 3)
        exact = np.full(3, 1e-13), *np.zeros((2, 3))
        space.extend(Functionals(functionals.copy(), *exact, np.full(3, negligible)))
        rest = functionals - space.basis.expand(space.expansions) @ dense
        true = np.sqrt(np.vecdot(rest, np.linalg.solve(dense, rest.T).T))
        assert space.basis.size == size
        assert np.all(true <= space.budget.defects + 4 * space.budget.noise)
    assert 1e-9 < space.budget.defects.max() < 1.001 * true.max()
