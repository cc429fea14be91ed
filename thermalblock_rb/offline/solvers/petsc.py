"""PETSc matrices and linear solvers for `Matrix` objects. Their owner must close them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal, Protocol, cast

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import SingularError, SolverError
from thermalblock_rb.offline.linalg.matrix import Layout, Matrix, Sparse
from thermalblock_rb.parallel.collective import Comm, anywhere, largest, total

# The prefixes of the PETSc options of each kind of solve.
RIESZ = "rb_riesz_"
SNAPSHOT = "rb_snapshot_"
PLAIN = "rb_plain_"
POTENTIAL = "rb_potential_"
FLUX = "rb_flux_"
_SOLVES = {
    RIESZ: "a Riesz solve",
    SNAPSHOT: "a snapshot solve",
    PLAIN: "a plain solve",
    POTENTIAL: "a solve for an enclosure's temperature",
    FLUX: "a solve for an enclosure's flux",
}
Method = Literal["direct", "multigrid"]
Options = dict[str, str | float | bool]
_MAX_ITERATIONS = 1000
_DEPENDENT = 1e-10  # a combination of modes with less than this share of their square is left out

# A factorisation by MUMPS costs this many solves, and one more for each so many flop per entry.
_SET_UP_SOLVES = 13
_FLOP_PER_SOLVED_ENTRY = 80
_MUMPS_SPARE_PERCENT = 60  # work space beyond its own estimate, ICNTL(14)
# Orderings, ICNTL(7)
_MINIMUM_FILL = 2
_METIS = 5
_AUTOMATIC = 7

# Couplings weaker than this share do not guide the coarsening of multigrid.
_HYPRE_STRENGTH_2D = 0.25
_HYPRE_STRENGTH_3D = 0.6
_GAMG_SCALAR_STRENGTH = 0.01
_GMRES_RESTART = 60

# Values of INFOG(1), from the MUMPS manual's table of errors.
_MUMPS_SINGULAR = (-6, -10, -40)
_MUMPS_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)


def has_options(prefix: str) -> bool:
    """Whether the user has set options that change the solver with this prefix."""
    passive = ("monitor", "view", "converged_reason")
    keys = PETSc.Options().getAll()
    return any(key.startswith(prefix) and not any(p in key for p in passive) for key in keys)


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, str | float | bool]) -> Iterator[None]:
    """Set the options that the user has not set, for the length of the block."""
    options = PETSc.Options(prefix)
    added = [key for key in defaults if not options.hasName(key)]
    for key in added:
        options.setValue(key, defaults[key])
    try:
        yield
    finally:
        for key in added:
            options.delValue(key)


@contextmanager
def petsc_failures(what: str, prefix: str) -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as error:  # slepc4py wraps the one in the other
        text = str(error.__cause__ or error)
        code = re.search(r"INFOG\(1\)=(-\d+)", text)
        if code is not None and int(code[1]) in _MUMPS_MEMORY:
            raise _out_of_memory(what, f"MUMPS error {code[1]}", prefix) from error
        lines = [line.split("] ", 1)[-1] for line in text.splitlines()[1:] if "() at" not in line]
        raise SolverError(f"{what} failed in PETSc: {'; '.join(lines) or error}") from error


class SumPattern:
    """The entries that any weighted sum of some terms has, and its diagonal. Not collective.

    Attributes:
        indptr, columns: The pattern, with global columns.
        slots: For each term, the places of its entries.
        diagonal: The places of the diagonal's.
    """

    def __init__(self, terms: Sequence[Matrix]) -> None:
        identity = sparse.eye_array(*terms[0].local.shape, format="csr")
        pattern = identity
        for term in terms:
            pattern = pattern + abs(term.local)
        pattern.sort_indices()
        self.indptr = pattern.indptr.astype(PETSc.IntType)
        self.columns = terms[0].layout.global_columns().astype(PETSc.IntType)[pattern.indices]
        keys = _keys(pattern)
        *self.slots, self.diagonal = (
            np.searchsorted(keys, _keys(part)).astype(pattern.indptr.dtype)
            for part in [*(term.local for term in terms), identity]
        )


class PetscMatrix:
    """scale * sum_q theta_q A_q on one fixed pattern, with a unit diagonal where not free.

    `scale` is a power of two that brings the entries near 1, because PETSc has absolute limits.
    Matrices of the same terms can share their `pattern`.
    """

    def __init__(
        self,
        terms: Sequence[Matrix],
        free: Mask,
        block_size: int = 1,
        pattern: SumPattern | None = None,
    ) -> None:
        layout = terms[0].layout
        self.layout = layout
        self._terms = [term.local for term in terms]
        self._pattern = pattern or SumPattern(terms)
        self._fixed = self._pattern.diagonal[~free]
        sizes = (layout.size, layout.global_size)
        self.mat = PETSc.Mat().createAIJ(
            (sizes, sizes),
            bsize=block_size,
            csr=(self._pattern.indptr, self._pattern.columns),
            comm=layout.comm,  # type: ignore[arg-type]
        )
        self.scale = 1.0

    def set(self, theta: Sequence[float] | Array) -> "PetscMatrix":
        pattern = self._pattern
        values = np.zeros(len(pattern.columns))
        for weight, term, slots in zip(theta, self._terms, pattern.slots, strict=False):
            values[slots] += weight * term.data
        size = float(largest(self.layout.comm, abs(values).max(initial=0.0)))
        self.scale = 2.0 ** -np.frexp(size)[1]
        values *= self.scale
        values[self._fixed] += 1.0
        self.mat.setValuesCSR(pattern.indptr, pattern.columns, values)  # type: ignore[arg-type]
        self.mat.assemble()
        return self

    def close(self) -> None:
        self.mat.destroy()


def _keys(local: Sparse) -> Indices:
    rows = np.repeat(np.arange(local.shape[0], dtype=np.int64), np.diff(local.indptr))
    return np.asarray(rows * local.shape[1] + local.indices)


class ScaledMatrix(Protocol):
    """`mat` is `scale` times the matrix that is meant."""

    mat: PETSc.Mat
    layout: Layout
    scale: float


class KrylovSolver:
    """A KSP for a matrix whose values may change. Every solve is checked for convergence."""

    def __init__(
        self,
        matrix: ScaledMatrix,
        method: Method,
        prefix: str,
        *,
        symmetric: bool,
        dimension: int,
        modes: Array | None = None,
    ) -> None:
        self.matrix = matrix
        self._prefix = prefix
        self._what = _SOLVES[prefix]
        self._defaults = solver_options(
            method,
            matrix.layout.comm,
            symmetric=symmetric,
            dimension=dimension,
            block_size=matrix.mat.getBlockSize(),
        )
        self._symmetric = symmetric
        if method == "multigrid" and modes is not None and len(modes) > 1:
            set_modes(matrix.mat, modes)
        self.ksp = PETSc.KSP().create(matrix.layout.comm)  # type: ignore[arg-type]
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(matrix.mat)
        self._x = matrix.mat.createVecRight()
        self._b = matrix.mat.createVecLeft()
        self._configured = False
        self._own_tolerance = PETSc.Options(prefix).hasName("ksp_rtol")

    def set_up(self) -> None:
        """Factorise, or build the hierarchy, for the matrix's present values."""
        if self._symmetric:  # each assembly forgets this
            self.matrix.mat.setOption(PETSc.Mat.Option.SPD, True)  # type: ignore[arg-type]
        with (
            default_options(self._prefix, self._defaults),
            petsc_failures(self._what, self._prefix),
        ):
            if not self._configured:
                self.ksp.setFromOptions()
                self._configured = True
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()

    @property
    def is_direct(self) -> bool:
        return bool(
            self.ksp.getType() == "preonly" and self.ksp.getPC().getType() in ("lu", "cholesky")
        )

    def factor_entries(self) -> float | None:
        """On all ranks, as MUMPS counted them."""
        counts = self._mumps_counts()
        return None if counts is None else counts[1]

    def solves_per_factorisation(self) -> float | None:
        """From the work that MUMPS counted: a solve streams the factor, at far fewer flop/s."""
        counts = self._mumps_counts()
        if counts is None:
            return None
        flops, entries = counts
        return float(_SET_UP_SOLVES + flops / max(entries, 1) / _FLOP_PER_SOLVED_ENTRY)

    def _mumps_counts(self) -> tuple[float, float] | None:
        """The operations of the factorisation, and the entries of the factor."""
        if not self.is_direct or self.ksp.getPC().getFactorSolverType() != "mumps":
            return None
        factor = self.ksp.getPC().getFactorMatrix()
        flops = factor.getMumpsRinfog(3)
        entries = float(factor.getMumpsInfog(29))
        factor.destroy()
        if entries < 0:  # MUMPS then counts in millions
            entries *= -1e6
        return flops, entries

    def solve(self, b: Array, rtol: float) -> Array:
        """Solve for each row of `b`."""
        if not self._own_tolerance:
            self.ksp.setTolerances(rtol=rtol, atol=0.0)
        with (
            default_options(self._prefix, self._defaults),
            petsc_failures(self._what, self._prefix),
        ):
            x = self._block(b) if len(b) > 1 and self.is_direct else np.array([*map(self._one, b)])
        if anywhere(self.matrix.layout.comm, ~np.isfinite(x)):
            raise SingularError(f"{self._what} gave values that are not finite")
        x *= self.matrix.scale
        return x

    def _one(self, b: Array) -> Array:
        self._b.array_w[:] = b
        self.ksp.solve(self._b, self._x)
        check_converged(self.ksp, self._what)
        return np.array(self._x.array_r)

    def _block(self, b: Array) -> Array:
        layout = self.matrix.layout
        sizes = ((layout.size, layout.global_size), (PETSc.DECIDE, len(b)))
        sides = [PETSc.Mat().createDense(sizes, comm=layout.comm).setUp() for _ in range(2)]  # type: ignore[arg-type]
        try:
            sides[0].getDenseArray()[:] = b.T
            for side in sides:
                side.assemble()
            self.ksp.matSolve(*sides)
            check_converged(self.ksp, self._what)
            return np.array(sides[1].getDenseArray().T, order="C")
        finally:
            for side in sides:
                side.destroy()

    def close(self) -> None:
        for item in (self.ksp, self._x, self._b):
            item.destroy()


def check_converged(ksp: PETSc.KSP, what: str) -> None:
    reason = ksp.getConvergedReason()
    if reason > 0:  # type: ignore[operator]
        return
    pc = ksp.getPC()
    check_factorised(pc, what)
    names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
    is_multigrid = pc.getType() in ("gamg", "hypre")
    mend = '. Use solver="direct" (--solver direct)' if is_multigrid else ""
    raise SolverError(
        f"{what} did not converge: {names.get(reason, reason)} after "
        f"{ksp.getIterationNumber()} iteration(s) of {ksp.getType()} with "
        f"{pc.getType()}; its PETSc options begin with -{ksp.getOptionsPrefix()}{mend}"
    )


def check_factorised(pc: PETSc.PC, what: str) -> None:
    """Raises `SingularError` only if it was the matrix that made a factorisation fail."""
    reasons = PETSc.PC.FailedReason
    reason = int(largest(pc.comm.tompi4py(), cast(int, pc.getFailedReason())))
    if not reason or pc.getType() not in ("lu", "cholesky"):
        return
    is_singular = reason in (reasons.FACTOR_STRUCT_ZEROPIVOT, reasons.FACTOR_NUMERIC_ZEROPIVOT)
    lacks_memory = reason == reasons.FACTOR_OUTMEMORY
    detail = f"PETSc's reason {reason}"
    if pc.getFactorSolverType() == "mumps":
        factor = pc.getFactorMatrix()
        code = factor.getMumpsInfog(1)
        factor.destroy()
        is_singular = code in _MUMPS_SINGULAR
        lacks_memory = code in _MUMPS_MEMORY
        detail = f"MUMPS error {code}"
    if is_singular:
        raise SingularError(f"{what} failed: its matrix is singular ({detail})")
    if lacks_memory:
        raise _out_of_memory(what, detail, pc.getOptionsPrefix())
    raise SolverError(f"{what} failed in its factorisation ({detail})")


def _out_of_memory(what: str, detail: str, prefix: str) -> SolverError:
    option = f"-{prefix}mat_mumps_icntl"
    return SolverError(
        f"{what} ran out of memory in its factorisation ({detail}): allow more with {option}_23 "
        f'(MB) or {option}_14 (per cent), use more nodes, or use solver="iterative"'
    )


def factor_options(kind: str, dimension: int, comm: Comm) -> Options:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        chosen = any(key.endswith("mat_solver_type") for key in PETSc.Options().getAll())
        if comm.size > 1 and not chosen:
            raise SolverError(
                "this PETSc has no MUMPS, which factorisations on several ranks need: use one "
                'rank, a PETSc with MUMPS, or solver="iterative" with your own coercivity bound'
            )
        return {"pc_type": kind, "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0.0}
    # Approximate minimum fill is far quicker to find in 2D; in 3D nested dissection pays.
    if dimension < 3:
        ordering = _MINIMUM_FILL
    else:
        ordering = _METIS if PETSc.Sys.hasExternalPackage("metis") else _AUTOMATIC
    return {
        "pc_type": kind,
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": _MUMPS_SPARE_PERCENT,
        "mat_mumps_icntl_7": ordering,
    }


def solver_options(
    method: Method, comm: Comm, *, symmetric: bool, dimension: int, block_size: int
) -> Options:
    if method == "direct":
        return {
            "ksp_type": "preonly",
            **factor_options("cholesky" if symmetric else "lu", dimension, comm),
        }
    options: Options = {
        "ksp_type": "cg" if symmetric else "fgmres",
        "ksp_norm_type": "unpreconditioned",
        "ksp_max_it": _MAX_ITERATIONS,
        "ksp_divtol": 1e30,  # the residual of CG can grow a long way before it falls
    }
    if block_size == 1 and PETSc.Sys.hasExternalPackage("hypre"):
        strength = _HYPRE_STRENGTH_2D if dimension < 3 else _HYPRE_STRENGTH_3D
        return {**options, "pc_type": "hypre", "pc_hypre_boomeramg_strong_threshold": strength}
    options["pc_type"] = "gamg"
    options["pc_gamg_threshold"] = _GAMG_SCALAR_STRENGTH if block_size == 1 else 0.0
    options["pc_gamg_reuse_interpolation"] = True
    if not symmetric:  # Chebyshev smoothing assumes a real spectrum
        options |= {"mg_levels_ksp_type": "gmres", "ksp_gmres_restart": _GMRES_RESTART}
    return options


def set_modes(mat: PETSc.Mat, modes: Array) -> None:
    """Give multigrid the vectors of low energy, which PETSc wants orthonormal."""
    comm = mat.comm.tompi4py()
    values, directions = np.linalg.eigh(total(comm, modes @ modes.T))
    keep = values > _DEPENDENT * values.max()
    vectors = []
    for mode in (directions[:, keep] / np.sqrt(values[keep])).T @ modes:
        vectors.append(mat.createVecRight())
        vectors[-1].array_w[:] = mode
    space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    mat.setNearNullSpace(space)
    for item in (space, *vectors):
        item.destroy()
