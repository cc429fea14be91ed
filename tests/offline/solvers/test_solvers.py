"""Each way to a full solve, on one rank and on two."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sparse
import ufl
from dolfinx import fem, mesh
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import spsolve

import thermalblock_rb as rb
from thermalblock_rb.api import planning
from thermalblock_rb.api.builder import building
from thermalblock_rb.errors import SingularError
from thermalblock_rb.offline.linalg.matrix import combine, distribute
from thermalblock_rb.offline.linalg.product import InnerProduct
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.solvers import conjugate, snapshots
from thermalblock_rb.offline.solvers.substructuring import Substructuring, interface_of
from thermalblock_rb.offline.solvers.whole import WholeSolver
from thermalblock_rb.parallel.collective import own_share

from launch import pytest_on_two_ranks
from problems import square
from truth import assert_bounds_hold

WORLD, SIDE = MPI.COMM_WORLD, 24
OWN = slice(*own_share(WORLD, SIDE**2))
FREE = np.arange(SIDE**2) % SIDE > 0


def network(inside):
    """The conductances of a square grid whose midpoints pass the test."""
    nodes = np.arange(SIDE**2).reshape(SIDE, SIDE)
    ends = np.hstack([[nodes[1:].flat, nodes[:-1].flat], [nodes[:, 1:].flat, nodes[:, :-1].flat]])
    ends = ends[:, inside(*np.mean(np.divmod(ends, SIDE), axis=1))]
    differences = sparse.eye_array(SIDE**2, format="csr")
    differences = differences[ends[0]] - differences[ends[1]]
    return sparse.csr_array(differences.T @ differences)


def chip(x, y):
    return (abs(x - 12) < 2.2) & (abs(y - 9) < 2.2)


def shared_out(matrices):
    return [m.restricted(FREE[OWN]) for m, _ in distribute(WORLD, [m[OWN] for m in matrices])]


def factors_of(terms, theta):
    parts = Substructuring(terms, FREE[OWN], interface_of(terms, FREE[OWN]), 2)
    parts.eliminate_interiors()
    return parts.factorise(theta)


def plain_solution(matrices, theta, loads):
    matrix, x = sum(t * m for t, m in zip(theta, matrices, strict=True)), np.zeros_like(loads)
    x[..., FREE] = spsolve(matrix[FREE][:, FREE].tocsc(), loads[..., FREE].T).T
    return x[..., OWN]


def test_substructuring_with_a_floating_and_a_negative_term():
    matrices = [
        network(chip),
        -network(lambda x, y: ~chip(x, y) & (y < 16)),
        network(lambda x, y: y >= 16),
    ]
    theta, loads = [1e3, -0.1, 2.0], np.random.default_rng(0).normal(size=(6, SIDE**2)) * FREE
    factors, right = factors_of(shared_out(matrices), theta), plain_solution(matrices, theta, loads)
    np.testing.assert_allclose(factors.solve(loads[:, OWN]), right, atol=1e-9)
    np.testing.assert_allclose(factors.precondition(loads[0, OWN]), right[0], atol=1e-3)


def test_a_patch_takes_a_small_term_out_of_the_steps_of_cg(monkeypatch):
    matrices = [network(chip), network(lambda x, y: ~chip(x, y))]
    terms, theta = shared_out(matrices), np.array([300.0, 1.0])
    matrix = combine([1, 1], terms)
    factors = factors_of([matrix], [1.0])
    product = InnerProduct(matrix, FREE[OWN], factors.solve, 0)
    load, steps = np.random.default_rng(0).normal(size=SIDE**2) * FREE, []
    for share in (0.08, 0):
        monkeypatch.setattr(conjugate, "_PATCH_SHARE", share)
        solver = conjugate.ConjugateGradients(terms, product, factors.precondition)
        x, count = solver.solve(theta, load[OWN], 1e-11, 100)
        np.testing.assert_allclose(x, plain_solution(matrices, theta, load), atol=1e-8)
        assert solver.solve(theta * [-1, 1], load[OWN], 1e-11, 100)[0] is None
        assert not solver.solve(theta, 0 * load[OWN], 1e-11, 100)[0].any()
        steps.append(count)
    # What is left is the chip's Schur complement, whose condition number bounds the steps of CG.
    outside = (matrices[0].diagonal() == 0)[FREE]
    inverses = [
        np.linalg.inv((t * matrices[0] + matrices[1]).toarray()[FREE][:, FREE])[outside][:, outside]
        for t in (1, theta[0])
    ]
    root = eigvalsh(*inverses)[-1] ** 0.5
    assert steps[0] <= np.log(2e11) / np.log((root + 1) / (root - 1)) + 1
    assert steps[0] < 0.7 * steps[1]
    assert solver.solve(theta, load[OWN], 1e-11, 5) == (None, 5)


@pytest.fixture(scope="module")
def plate():
    """A thin body that convects, with a small part of another material."""
    s = square(domain=mesh.create_box(WORLD, [[0, 0, 0], [1, 1, 0.1]], [12, 12, 2]))
    part, k, h = fem.Function(fem.functionspace(s.mesh, ("DG", 0))), s.c(), s.c()
    part.interpolate(lambda x: (x[0] < 1 / 6) & (x[1] < 1 / 6))
    a = (k * part + 1 - part) * s.K * s.dx + h * s.u * s.v * ufl.ds
    box = {"k": rb.Parameter(k, 0.01, 100, "log"), "h": rb.Parameter(h, 0.1, 10, "log")}
    return rb.Problem(a, part * s.v * s.dx, [], box, {"mean": s.v * s.dx})


@pytest.mark.parametrize("kernel", ["compiled", "numpy"])
def test_a_build_with_and_without_the_kernels(plate, kernel, monkeypatch):
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", kernel)
    model = rb.reduce(plate, tol=1e-9)
    assert model.stop_reason == "tolerance"
    assert assert_bounds_hold(plate, model, 5) > 0.3


@pytest.mark.parametrize("budget", [30, 0])
def test_a_thin_body_keeps_a_factor_beside_multigrid(plate, budget, monkeypatch):
    monkeypatch.setitem(planning._DIRECT_DOFS, 3, 0)
    monkeypatch.setattr("thermalblock_rb.offline.truth.riesz_solver._MULTIGRID_STEPS", budget)
    used, own = [], snapshots.ConjugateGradients.solve
    monkeypatch.setattr(conjugate.ConjugateGradients, "solve", lambda *a: used.append(1) or own(*a))
    model = rb.reduce(plate, tol=1e-6)
    assert (model.info()["solver"], model.stop_reason) == ("iterative", "tolerance")
    assert bool(used) == bool(budget)
    assert assert_bounds_hold(plate, model, 3) > 0.3


def test_that_factor_needs_room_and_is_not_made_for_iterative(plate):
    assert planning.plan_run(plate, "iterative", 10, exact_size=False).spare == 0
    for spare, fits in ((1e9, True), (1e4, False), (0.0, False)):
        with building(plate, Progress(visible=False), iterative=True, spare=spare) as builder:
            assert builder.truth.riesz_solver.shares_sweeps == fits


@pytest.mark.parametrize("counts", [[1], [5, 2, 9], [4, 4]])
def test_ranks_solve_blocks_at_parameters_of_their_own(counts):
    matrices = [network(chip), network(lambda x, y: ~chip(x, y))]
    solver = WholeSolver(shared_out(matrices), FREE[OWN])
    random = np.random.default_rng(0)
    thetas = [10 ** random.uniform(-2, 2, 2) for _ in counts]
    loads = [random.normal(size=(count, SIDE**2)) for count in counts]
    found = solver.solve_blocks(thetas, [block[:, OWN] for block in loads])
    for theta, block, solutions in zip(thetas, loads, found, strict=True):
        right = plain_solution(matrices, theta, block)
        assert solutions == pytest.approx(right, abs=1e-10 * abs(right).max())
        together = solver.solve(solver.factorise(theta), block[:, OWN])
        assert together == pytest.approx(right, abs=1e-10 * abs(right).max())


def test_all_ranks_learn_of_a_block_that_is_not_definite():
    solver = WholeSolver(shared_out([network(chip), network(lambda x, y: x > -1)]), FREE[OWN])
    loads = np.ones((1, SIDE**2))[:, OWN]
    with pytest.raises(SingularError):
        solver.solve_blocks([np.array([1.0, 1.0]), np.array([-2.0, 1.0])], [loads, loads])


@pytest.mark.skipif(WORLD.size > 1, reason="starts its own ranks")
def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "not numpy")
