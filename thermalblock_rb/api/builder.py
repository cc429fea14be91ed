"""From a statement, through its affine problem and reduced spaces, to a model."""

import os
import platform
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar, cast

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from petsc4py import PETSc

from thermalblock_rb.api.model import Model
from thermalblock_rb.api.planning import blas_threads
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.fem.assembly.terms import assemble
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.fem.storage.checkpoint import Checkpoint
from thermalblock_rb.fem.storage.fields import FieldBasis
from thermalblock_rb.fem.storage.fingerprint import problem_fingerprint
from thermalblock_rb.offline.assembled.affine import Term
from thermalblock_rb.offline.assembled.merging import with_merged_terms
from thermalblock_rb.offline.assembled.scaling import equilibrate
from thermalblock_rb.offline.reduction import Reduction, Settings
from thermalblock_rb.offline.runtime.progress import Job, Progress
from thermalblock_rb.offline.solvers.coupling import equation_weights
from thermalblock_rb.offline.solvers.spectrum import indefiniteness
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.offline.transient.timed import TransientReduction
from thermalblock_rb.online.provenance import Provenance, StoredFingerprint
from thermalblock_rb.version import __version__

T = TypeVar("T")


class Builder:
    """An assembled problem, from which any number of models can be built."""

    def __init__(
        self,
        problem: Statement,
        progress: Progress,
        stack: ExitStack,
        iterative: bool,
        seed: int,
        interpolator: Interpolator,
        spare: float,
    ) -> None:
        self.problem, self._progress, self._stack = problem, progress, stack
        self._iterative = iterative
        self._seed = seed
        self._interpolator = interpolator
        self._spare = spare
        self._truth: Truth | None = None
        self._weights: Array | None = None
        with progress.stage("assembly"):
            self.affine = assemble(problem, interpolator)
            self.numbering = Numbering(problem.space)
            self.fingerprint = problem_fingerprint(self.affine, self.numbering)

    @property
    def truth(self) -> Truth:
        """Its vectors are in scaled units; see `AffineProblem.to_user`."""
        return self._if_coercive(lambda truth: truth)

    def weigh_equations(self, weights: Array | None) -> None:
        self._stack.close()
        self._truth, self._weights = None, weights

    def build(
        self,
        settings: Settings,
        interrupted: Callable[[], bool],
        checkpoint: Checkpoint | None = None,
    ) -> Model:
        kind = Reduction if settings.times is None else TransientReduction
        reduction = self._if_coercive(
            lambda truth: kind(truth, settings, Job(self._progress, interrupted), checkpoint)
        )
        online, space = reduction.run(self._provenance(settings))
        liftings, vectors = map(self.truth.problem.to_user, (space.liftings, space.basis.vectors))
        motion = self.problem.separated().motion
        shifts = None if motion is None else motion.shifts
        basis = FieldBasis(
            self.numbering,
            liftings,
            vectors,
            self.fingerprint,
            self.problem,
            shifts,
        )
        return Model(online, basis)

    def _if_coercive(self, step: Callable[[Truth], T]) -> T:
        """If the step finds the form not coercive, try once more with weighted equations."""
        try:
            if self._truth is None:
                with self._progress.stage("solver set-up"):
                    scaled = equilibrate(self.affine, self._weights)
                    if self._interpolator.covers_box:
                        scaled = with_merged_terms(scaled, self._is_semidefinite)
                    truth = Truth(
                        scaled, iterative=self._iterative, seed=self._seed, spare=self._spare
                    )
                    self._truth = self._stack.enter_context(truth)
            return step(self._truth)
        except NotCoerciveError:
            if self._weights is not None:
                raise
            with self._progress.stage("solver set-up"):
                weights = equation_weights(equilibrate(self.affine), iterative=self._iterative)
            if weights is None:
                raise
        self.weigh_equations(weights)
        return self._if_coercive(step)

    def _is_semidefinite(self, term: Term, sign: float) -> bool:
        return indefiniteness(term, sign, self.affine.dimension) is not None

    def _provenance(self, settings: Settings) -> Provenance:
        problem, exact = self.problem, self.fingerprint["exact"]
        energy = f"energy norm at {problem.parameters.describe(problem.reference)}".removesuffix(
            " at "
        )
        if "a" in problem.interpolated:
            energy += ", of the interpolated a"
        weights = None if self._weights is None else self._weights.tolist()
        if weights:
            energy += f", with the unknowns' equations times {', '.join(f'{w:g}' for w in weights)}"
        return Provenance(
            identity=problem.comm.bcast(os.urandom(12).hex()),
            dofs=exact["the number of dofs"],
            cells=exact["the number of cells"],
            norm=energy if problem.product is None else "the given inner product",
            reference=problem.parameters.named(problem.reference),
            units=problem.units,
            equation_weights=weights,
            held_fixed=problem.held_fixed(),
            moves=problem.displacement is not None,
            interpolated=problem.interpolated,
            interpolation_accuracy=self._interpolator.options.accuracy
            if problem.interpolated
            else None,
            certified=self.affine.is_certified,
            tolerance=float(settings.tol),
            method="pod"
            if settings.pod
            else "traditional greedy"
            if settings.traditional
            else "greedy",
            solver="iterative" if self._iterative else "direct",
            seed=int(settings.seed),
            ranks=problem.comm.size,
            versions={
                "thermalblock-rb": __version__,
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
                "numpy": np.__version__,
                "scipy": scipy.__version__,
                "python": platform.python_version(),
            },
            recipe=None if problem.recipe is None else problem.recipe.description,
            fingerprint=cast(StoredFingerprint, self.fingerprint),
        )


@contextmanager
def building(
    problem: Statement,
    progress: Progress,
    *,
    iterative: bool,
    seed: int = 0,
    interpolator: Interpolator | None = None,
    spare: float = 0.0,
) -> Iterator[Builder]:
    if interpolator is None:
        interpolator = Interpolator(problem.comm, problem.parameters, InterpolationOptions())
    with blas_threads(), ExitStack() as stack:
        yield Builder(problem, progress, stack, iterative, seed, interpolator, spare)
