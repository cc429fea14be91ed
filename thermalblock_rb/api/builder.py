"""From a statement, through its affine problem and reduced spaces, to a model."""

import math
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TypeVar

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
from thermalblock_rb.offline.reductors.context import BuildContext
from thermalblock_rb.offline.reductors.interface import Reductor
from thermalblock_rb.offline.reductors.kinds import reductor_for
from thermalblock_rb.offline.reductors.settings import Settings
from thermalblock_rb.offline.runtime.progress import Job, Progress
from thermalblock_rb.offline.solvers.spectrum import indefiniteness
from thermalblock_rb.offline.truth.coupling import equation_weights
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.provenance import Provenance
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
        self.problem = problem
        self._progress = progress
        self._stack = stack
        self._iterative = iterative
        self._seed = seed
        self._interpolator = interpolator
        self._spare = spare
        self._truth: Truth | None = None
        self._weights: Array | None = None
        with progress.stage("assembly"):
            self.affine = assemble(problem, interpolator)
            self.numbering = Numbering(problem.space)
            self.fingerprint = problem_fingerprint(
                self.affine, self.numbering, problem, interpolator.options.accuracy
            )

    @property
    def truth(self) -> Truth:
        """The full-order model. Its vectors are in scaled units; see `AffineProblem.to_user`."""
        return self._if_coercive(lambda truth: truth)

    def weigh_equations(self, weights: Array | None) -> None:
        """From now on, multiply each unknown's equations by its weight."""
        self._stack.close()
        self._truth = None
        self._weights = weights

    def widen_norm(self) -> None:
        """From now on, the default inner product has the energy at the corners of the box too."""
        self._stack.close()
        self._truth = None
        self.affine = replace(self.affine, has_wide_norm=True)

    def build(
        self,
        settings: Settings,
        interrupted: Callable[[], bool],
        checkpoint: Checkpoint | None = None,
        *,
        reductor: Reductor | None = None,
    ) -> Model:
        """Run `reductor`, or else the one that the problem has without `times`."""
        if reductor is None:
            reductor = reductor_for(self.problem)
        job = Job(self._progress, interrupted)
        context = self._if_coercive(lambda truth: BuildContext(truth, settings, job, checkpoint))
        online, space = reductor.run(context, self._provenance(settings))
        liftings = context.problem.to_user(space.liftings)
        vectors = context.problem.to_user(space.basis.vectors)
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
        return Model(replace(online, formulas=self.problem.completion.formulas), basis)

    def _if_coercive(self, step: Callable[[Truth], T]) -> T:
        """If the step finds the form not coercive, try once more with weighted equations."""
        try:
            if self._truth is None:
                self._truth = self._stack.enter_context(self._new_truth())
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

    def _new_truth(self) -> Truth:
        with self._progress.stage("solver set-up"):
            scaled = equilibrate(self.affine, self._weights)
            if self._interpolator.covers_box:
                scaled = with_merged_terms(scaled, self._is_semidefinite)
            return Truth(scaled, iterative=self._iterative, seed=self._seed, spare=self._spare)

    def _is_semidefinite(self, term: Term, sign: float) -> bool:
        return indefiniteness(term, sign, self.affine.dimension) is not None

    def _provenance(self, settings: Settings) -> Provenance:
        problem = self.problem
        exact = self.fingerprint["exact"]
        accuracy = self._interpolator.options.accuracy if problem.interpolated else None
        return Provenance(
            identity=problem.comm.bcast(os.urandom(12).hex()),
            dofs=exact["the number of dofs"],
            cells=exact["the number of cells"],
            norm=self._norm_name(),
            reference=problem.parameters.named(problem.reference),
            units=problem.units,
            equation_weights=None if self._weights is None else self._weights.tolist(),
            has_wide_norm=self.affine.has_wide_norm or None,
            held_fixed=problem.held_fixed(),
            moves=problem.displacement is not None,
            interpolated=problem.interpolated,
            interpolated_names=self.affine.interpolated_names or None,
            interpolation_accuracy=accuracy,
            certified=self.affine.is_certified,
            tolerance=float(settings.tol) if settings.tol < math.inf else 0.0,
            method=settings.method,
            solver="iterative" if self._iterative else "direct",
            seed=int(settings.seed),
            ranks=problem.comm.size,
            versions=_versions(),
            recipe=None if problem.recipe is None else problem.recipe.description,
            fingerprint=self.fingerprint,
        )

    def _norm_name(self) -> str:
        problem = self.problem
        if problem.product is not None:
            return "the given inner product"
        reference = problem.parameters.describe(problem.reference)
        name = f"energy norm at {reference}" if reference else "energy norm"
        if self.affine.has_wide_norm:
            name += ", plus the mean energy at the corners of the ranges"
        if "a" in problem.interpolated:
            name += ", of the interpolated a"
        if self._weights is not None:
            weights = ", ".join(f"{weight:g}" for weight in self._weights)
            name += f", with the unknowns' equations times {weights}"
        return name


def _versions() -> dict[str, str]:
    vendor, numbers = MPI.get_vendor()
    return {
        "thermalblock-rb": __version__,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}.{}.{}".format(vendor, *numbers),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "python": platform.python_version(),
    }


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
    """A `Builder` whose solvers are freed after the block. For `spare`, see `Truth`."""
    if interpolator is None:
        interpolator = Interpolator(problem.comm, problem.parameters, InterpolationOptions())
    with blas_threads(), ExitStack() as stack:
        yield Builder(problem, progress, stack, iterative, seed, interpolator, spare)
