"""Eigenvalue bounds: SLEPc finds them, and the inertia of a factorisation confirms them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

import numpy as np
from petsc4py import PETSc

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.errors import SingularError, SolverError
from thermalblock_rb.offline.assembled.terms import Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.runtime.memory import require_factorisation
from thermalblock_rb.offline.solvers.petsc import (
    PetscMatrix,
    SumPattern,
    check_factorised,
    default_options,
    factor_options,
    petsc_failures,
)
from thermalblock_rb.parallel.collective import anywhere, largest

PREFIX = "rb_eigen_"
_EIGEN_RTOL = 2e-3  # a rough eigenvalue will do, since inertia confirms the bound
_RESTARTS = 200
# For an estimate that only starts a search by inertia. More would cost more than the search.
_FEW_RESTARTS = 30
_FIRST_STEP = 0.005  # above an estimate, as a share of it
_GROWTH = 4  # of that step, each time that it falls short
_MAX_STEPS = 40
_SHARPNESS = 0.02  # of a bound that has to be found by bisection
_TRIED_SHARES = (0.995, 0.97, 0.8, 0.5, 0.1, 0.01)  # of an estimated least eigenvalue, in turn
# Shares of a row's magnitude, by which a semidefinite term may seem indefinite:
_SLIGHT_SHIFT = 16 * UNIT
_DOMINANCE_DEFICIT = 64 * UNIT  # in the test of diagonal dominance
_LARGEST_SHIFT = 1024 * UNIT
_EXTENDED_ROUNDING = 64 * float(np.finfo(np.longdouble).eps)  # of that test's own sums


class Spectrum:
    """Questions about weighted sums of symmetric `matrices` on the free dofs."""

    def __init__(self, matrices: Sequence[Matrix], free: Mask, dimension: int) -> None:
        self._matrices = matrices
        self._free = free
        self._comm = matrices[0].layout.comm
        self._options = factor_options("cholesky", dimension, self._comm)
        entries = sum(matrix.local.nnz for matrix in matrices) // len(matrices)
        require_factorisation(self._comm, len(free), entries, dimension)
        self._pattern = SumPattern(matrices)

    def _matrix(self, free: Mask) -> closing[PetscMatrix]:
        return closing(PetscMatrix(self._matrices, free, pattern=self._pattern))

    def is_definite(self, weights: Sequence[float] | Array) -> bool:
        """Sylvester's law of inertia: L D L^T has no pivot that is negative or zero."""
        with self._matrix(self._free) as matrix, ExitStack() as stack:
            mat = matrix.set(weights).mat
            diagonal = mat.getDiagonal()
            stack.callback(diagonal.destroy)
            if anywhere(self._comm, diagonal.array_r <= 0):
                return False
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # type: ignore[arg-type]
            pc = PETSc.PC().create(self._comm)  # type: ignore[arg-type]
            stack.callback(pc.destroy)
            pc.setOptionsPrefix(PREFIX)
            pc.setOperators(mat)
            # MUMPS counts all pivots only with its parallel root node off and its zero test on.
            options = self._options | {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1}
            # A definite matrix needs no pivoting, and another would exhaust the work space by it.
            options["mat_mumps_cntl_1"] = 0.0
            with default_options(PREFIX, options), petsc_failures("a factorisation", PREFIX):
                pc.setFromOptions()
                pc.setUp()
                try:
                    check_factorised(pc, "the test of definiteness")
                except SingularError:
                    return False
                factor = pc.getFactorMatrix()
                stack.callback(factor.destroy)
                negative, zero, _ = factor.getInertia()
            return not anywhere(self._comm, negative + zero)

    def _extreme(
        self, top: Array, bottom: Array, restarts: int, *, by_magnitude: bool = False
    ) -> tuple[float, Array] | None:
        """The largest eigenvalue, roughly, and its vector; None if the iteration is too slow.

        The `bottom` sum must be definite.
        """
        from slepc4py import SLEPc

        with ExitStack() as stack:
            # Zero rows on top keep the fixed dofs' eigenvalues at 0.
            everywhere = np.ones_like(self._free)
            a = stack.enter_context(self._matrix(everywhere))
            a.set(top)
            b = stack.enter_context(self._matrix(self._free))
            b.set(bottom)
            b.mat.setOption(PETSc.Mat.Option.SPD, True)  # type: ignore[arg-type]
            eps = SLEPc.EPS().create(self._comm)
            vector = a.mat.createVecRight()
            stack.callback(eps.destroy)
            stack.callback(vector.destroy)
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(a.mat, b.mat)
            eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            which = SLEPc.EPS.Which
            eps.setWhichEigenpairs(which.LARGEST_MAGNITUDE if by_magnitude else which.LARGEST_REAL)
            eps.setTolerances(_EIGEN_RTOL, restarts)
            options = {f"st_{k}": v for k, v in self._options.items()}
            with (
                default_options(PREFIX, options),
                petsc_failures("an eigenvalue solve", f"{PREFIX}st_"),
            ):
                eps.setFromOptions()
                eps.solve()
                if eps.getConverged() < 1:
                    return None
                value = eps.getEigenpair(0, vector).real
            return value * b.scale / a.scale, np.asarray(vector.array_r * self._free)

    def least(self, weights: Array, product: Array, margin: float) -> tuple[float, Array] | None:
        """A confirmed lower bound of the least eigenvalue and its vector; None up to `margin`."""
        if not self.is_definite(weights - margin * product):
            return None
        found = self._extreme(product, weights, _RESTARTS)
        if found is None:
            raise SolverError(f"an eigenvalue solve did not converge (options -{PREFIX}*)")
        inverse, vector = found
        for share in _TRIED_SHARES:
            if self.is_definite(weights - share / inverse * product):
                return share / inverse, vector
        return None

    def upper(self, weights: Array, product: Array, scale: float) -> float:
        """A confirmed upper bound of the eigenvalues, whose size is at least about `scale`."""
        # The shift keeps the wanted eigenvalue away from 0, where no relative test converges.
        shifted = weights + scale * product
        # Where the other end is far larger, as with minus a mass matrix, it may still not converge.
        found = self._extreme(shifted, product, _FEW_RESTARTS)

        def is_above(bound: float) -> bool:
            return self.is_definite(bound * product - shifted)

        return _least_confirmed(is_above, None if found is None else found[0], scale) - scale

    def estimated_radius(self, weights: Array, product: Array) -> float | None:
        """About the largest magnitude of an eigenvalue, which is not confirmed; None if unknown."""
        found = self._extreme(weights, product, _FEW_RESTARTS, by_magnitude=True)
        return None if found is None else abs(found[0])

    def radius(self, weights: Array, product: Array, signs: Sequence[float], scale: float) -> float:
        """A confirmed bound of the eigenvalues times each of `signs`, of at least about `scale`.

        Only the end of the spectrum with the larger magnitude is looked for, which is the easy one.
        """
        estimate = self.estimated_radius(weights, product)

        def is_above(bound: float) -> bool:
            return all(self.is_definite(bound * product - sign * weights) for sign in signs)

        return _least_confirmed(is_above, estimate, scale)


def _least_confirmed(holds: Callable[[float], bool], estimate: float | None, scale: float) -> float:
    """About the least value, from `estimate` or else from zero, for which a monotone test holds.

    The test alone proves the result. An estimate only saves tests, which are factorisations.
    """
    low = 0.0 if estimate is None else estimate
    step = _FIRST_STEP * max(abs(low), scale)
    for _ in range(_MAX_STEPS):
        high = low + step
        if holds(high):
            break
        low = high
        step *= _GROWTH
    else:
        raise SolverError("no upper bound of a term's spectrum could be confirmed")
    while high - low > _SHARPNESS * max(abs(high), scale):
        middle = (low + high) / 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return float(high)


def indefiniteness(term: Term, sign: float, dimension: int) -> float | None:
    """A tau of the size of rounding with sign sym(A) + tau D_A semidefinite, or else None."""
    energy = term.energy
    comm = term.matrix.layout.comm
    size = np.where(term.magnitude > 0, term.magnitude, 1.0)
    diagonal = sign * energy.local.diagonal()
    # Diagonal dominance. The sums are in extended precision, or their rounding would dominate.
    sums = abs(energy.local).astype(np.longdouble) @ np.ones(energy.local.shape[1], np.longdouble)
    deficit = float(largest(comm, ((sums - abs(diagonal) - diagonal) / size).max(initial=0.0)))
    if deficit <= _DOMINANCE_DEFICIT:
        return deficit + UNIT + _EXTENDED_ROUNDING
    if anywhere(comm, diagonal < -_LARGEST_SHIFT * size):
        return None
    if term.pointwise_sign() == sign:
        return _SLIGHT_SHIFT
    shift = Matrix(energy.layout, energy.local * 0.0).plus_diagonal(size * term.free)
    spectrum = Spectrum([energy, shift], term.free & (term.magnitude > 0), dimension)
    for tau in (_SLIGHT_SHIFT, _LARGEST_SHIFT):
        if spectrum.is_definite([sign, tau]):
            return 2 * tau
    return None
