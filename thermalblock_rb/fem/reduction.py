"""`reduce`: from a problem to a certified model."""

import math
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from petsc4py import PETSc

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, NotCoerciveError
from thermalblock_rb.fem.affine import assemble
from thermalblock_rb.fem.checkpoint import Checkpoint
from thermalblock_rb.fem.fields import FieldBasis
from thermalblock_rb.fem.fingerprint import problem_fingerprint
from thermalblock_rb.fem.numbering import Numbering
from thermalblock_rb.fem.planning import blas_threads, plan_run
from thermalblock_rb.fem.problem import Problem
from thermalblock_rb.model import Model
from thermalblock_rb.offline.collective import on_root
from thermalblock_rb.offline.coupling import equation_weights
from thermalblock_rb.offline.greedy import INTERRUPTED
from thermalblock_rb.offline.progress import Progress
from thermalblock_rb.offline.reduction import Reduction, Settings
from thermalblock_rb.offline.scaling import equilibrate
from thermalblock_rb.offline.signals import Interruption
from thermalblock_rb.offline.truth import Truth
from thermalblock_rb.online.files import PathLike, check_writable
from thermalblock_rb.online.training import Grid, Sobol, Training, training_points
from thermalblock_rb.version import __version__

MAX_BASIS = 2000
T = TypeVar("T")


def reduce(
    problem: Problem,
    tol: float = 1e-8,
    max_size: int = 100,
    *,
    training: Training = None,
    validation: int = 512,
    method: str = "greedy",
    estimator: str = "stable",
    solver: str = "auto",
    dual_tol: float | None = None,
    seed: int = 0,
    save_to: PathLike | None = None,
    resume: bool = False,
    progress: bool | Progress = False,
) -> Model:
    """Build a model whose error bound is at most `tol` times the solution's norm. Collective.

    With `save_to` the run keeps a checkpoint and ends by saving the model there; `resume`
    continues from that checkpoint or model. docs/api.md describes the other arguments.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"reduce needs a Problem, not a {type(problem).__name__}")
    check_limits(tol, max_size)
    _check_options(method, estimator, validation, dual_tol, seed)
    if resume and save_to is None:
        raise InputError("resume needs save_to, the path of the model")
    comm = problem.comm
    shown = (
        progress
        if isinstance(progress, Progress)
        else Progress(visible=progress and comm.rank == 0)
    )
    if save_to is not None:
        on_root(comm, lambda: check_writable(save_to))

    pod = method == "pod"
    if pod and training is None:  # each point costs a full solve
        training = Sobol(min(max(2 * max_size, 16), 128))
    points = training_points(problem.parameters, training, seed)
    settings = Settings(
        tol, max_size, points, validation, pod, estimator == "traditional", dual_tol, seed
    )
    if not isinstance(training, Grid | Sobol | None) and len(points) < max_size:
        settings = replace(settings, max_size=len(points), limit_reason="training set exhausted")
    plan = plan_run(
        problem, solver, settings.max_size, exact_size=tol == 0, extra=pod * len(points)
    )
    if plan.max_size < settings.max_size:
        settings = replace(settings, max_size=plan.max_size, limit_reason="memory limit")
    shown.say(plan.message)

    with Interruption(comm) as interrupted, ExitStack() as stack:
        builder = stack.enter_context(building(problem, shown, iterative=plan.iterative, seed=seed))
        checkpoint = None
        if save_to is not None:
            with shown.stage("checkpoints"):
                checkpoint = Checkpoint(
                    save_to, builder.numbering, builder.fingerprint, resume=resume
                )
            stack.enter_context(closing(checkpoint))
            if resume:
                shown.say(f"resuming with {checkpoint.restored_size} stored basis vectors")
        model = builder.build(settings, interrupted, checkpoint)
        if save_to is not None and checkpoint is not None:
            with shown.stage("saving"):
                model.save(save_to)
            if model.stop_reason != INTERRUPTED:  # else it still holds the duals' vectors
                checkpoint.finish()
    if progress is True:
        shown.say(shown.timing())
    if model.stop_reason == INTERRUPTED and not isinstance(progress, Progress):
        warnings.warn(f"a signal stopped the reduction at {model.size} vectors", stacklevel=2)
    return model


class Builder:
    """An assembled problem, from which any number of models can be built."""

    def __init__(
        self, problem: Problem, progress: Progress, stack: ExitStack, iterative: bool, seed: int
    ) -> None:
        self.problem, self._progress, self._stack = problem, progress, stack
        self._iterative, self._seed = iterative, seed
        self._truth: Truth | None = None
        self._weights: Array | None = None
        with progress.stage("assembly"):
            self.affine = assemble(problem)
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
        reduction = self._if_coercive(
            lambda truth: Reduction(truth, settings, self._progress, interrupted, checkpoint)
        )
        online, space = reduction.run(self._metadata(settings))
        liftings, vectors = map(self.truth.problem.to_user, (space.liftings, space.basis.vectors))
        basis = FieldBasis(self.numbering, liftings, vectors, self.fingerprint, self.problem)
        return Model.wrap(online, basis, None)

    def _if_coercive(self, step: Callable[[Truth], T]) -> T:
        """If the step finds the form not coercive, try once more with weighted equations."""
        try:
            if self._truth is None:
                with self._progress.stage("solver set-up"):
                    scaled = equilibrate(self.affine, self._weights)
                    truth = Truth(scaled, iterative=self._iterative, seed=self._seed)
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

    def _metadata(self, settings: Settings) -> dict[str, Any]:
        problem, exact = self.problem, self.fingerprint["exact"]
        energy = f"energy norm at {problem.parameters.describe(problem.reference)}".removesuffix(
            " at "
        )
        weights = None if self._weights is None else self._weights.tolist()
        if weights:
            energy += f", with the unknowns' equations times {', '.join(f'{w:g}' for w in weights)}"
        return {
            "id": problem.comm.bcast(os.urandom(12).hex()),
            "dofs": exact["the number of dofs"],
            "cells": exact["the number of cells"],
            "norm": energy if problem.product is None else "the given inner product",
            "reference": problem.parameters.named(problem.reference),
            "equation_weights": weights,
            "held_fixed": problem.held_fixed(),
            "tolerance": float(settings.tol),
            "method": "pod"
            if settings.pod
            else "traditional greedy"
            if settings.traditional
            else "greedy",
            "solver": "iterative" if self._iterative else "direct",
            "seed": int(settings.seed),
            "ranks": problem.comm.size,
            "versions": {
                "thermalblock-rb": __version__,
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
                "numpy": np.__version__,
                "scipy": scipy.__version__,
                "python": platform.python_version(),
            },
            "recipe": problem.recipe and problem.recipe.description,
            "fingerprint": self.fingerprint,
        }


@contextmanager
def building(
    problem: Problem, progress: Progress, *, iterative: bool, seed: int = 0
) -> Iterator[Builder]:
    with blas_threads(), ExitStack() as stack:
        yield Builder(problem, progress, stack, iterative, seed)


def check_limits(tol: float, max_size: int) -> None:
    if not isinstance(tol, int | float | np.floating) or not 0 <= tol < math.inf:
        raise InputError(f"the tolerance must be a number that is not negative, not {tol!r}")
    if not isinstance(max_size, int | np.integer) or not 0 <= max_size <= MAX_BASIS:
        raise InputError(
            f"the basis size must be a whole number from 0 to {MAX_BASIS}, not {max_size!r}"
        )


def _check_options(
    method: str, estimator: str, validation: int, dual_tol: float | None, seed: int
) -> None:
    if method not in ("greedy", "pod"):
        raise InputError(f"method is 'greedy' or 'pod', not {method!r}")
    if estimator not in ("stable", "traditional"):
        raise InputError(f"estimator is 'stable' or 'traditional', not {estimator!r}")
    for name, value, limit in (("validation", validation, 10**6), ("seed", seed, 2**63)):
        if not isinstance(value, int | np.integer) or not 0 <= value <= limit:
            raise InputError(f"{name} must be a whole number from 0 to {limit:,}, not {value!r}")
    if dual_tol is not None:
        check_limits(dual_tol, 0)
