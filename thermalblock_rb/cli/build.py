"""The `build` and `verify` commands."""

import argparse
from typing import Any

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.mesh_error import mesh_estimate
from thermalblock_rb.api.model import load
from thermalblock_rb.api.reducing import check_limits, reduce
from thermalblock_rb.api.verification import verify
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.storage.fields import stored_recipe
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.offline.stopping import INTERRUPTED, ROUND_OFF
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.thermal.block import TRAINING, thermal_block

_PAPER_CELLS = 500  # along each side, as in the paper
_PAPER_SIZE = 35  # vectors, as in the paper
_BLOCK_MAX_SIZE = 200  # vectors, where --tol says when to stop
_SAMPLES, _MESH_SAMPLES = 20, 3
_REMARKS = {
    ROUND_OFF: "Round-off was reached: more vectors would not lower the bound.",
    INTERRUPTED: "A signal stopped the run. The model is usable, and --resume continues it.",
}


def run_build(arguments: argparse.Namespace) -> int:
    case = arguments.case
    tol, size = _limits(arguments)
    check_limits(tol or 0.0, size or 0)
    if case and (arguments.cells is not None or arguments.norm):
        raise InputError(
            "--cells and --norm are for the paper's block; a case file has its own mesh"
        )
    if case and case.resolve() == arguments.output.resolve():
        raise InputError(f"the model would replace the case file {case}: give -o another name")

    with long_run() as progress, Interruption(WORLD):
        on_root(WORLD, lambda: check_writable(arguments.output))
        with progress.stage("mesh"):
            problem = _problem_to_build(arguments)
        model = reduce(
            problem,
            tol,
            size,
            training=None if case else TRAINING,
            estimator=arguments.estimator,
            solver=arguments.solver,
            allow_sampled=arguments.allow_sampled,
            seed=arguments.seed,
            save_to=arguments.output,
            resume=arguments.resume,
            progress=progress,
        )
    if WORLD.rank == 0:
        saved = f"Saved as {arguments.output}"
        if model.tolerance_met is False:
            saved += ", with the tolerance NOT MET: see the warning above"
        print(model, _REMARKS.get(model.stop_reason, ""), saved, sep="\n")
    return 0


def _limits(arguments: argparse.Namespace) -> tuple[float | None, int | None]:
    """The tolerance and the most vectors. None leaves the choice to a case's own defaults."""
    tol, size = arguments.tol, arguments.basis
    if size is not None:
        return tol or 0.0, size  # --basis alone asks for exactly that many
    if arguments.case:
        return tol, None
    if tol is None:
        return 0.0, _PAPER_SIZE
    return tol, _BLOCK_MAX_SIZE


def _problem_to_build(arguments: argparse.Namespace) -> Problem:
    if arguments.case:
        from thermalblock_rb.thermal.case.problem import case_problem

        return case_problem(arguments.case, WORLD, _show)
    cells = _PAPER_CELLS if arguments.cells is None else arguments.cells
    return thermal_block(WORLD, cells, arguments.norm or "h1-semi")


def _show(sizes: object) -> None:
    """Before the search starts, so that a wrong selection costs no time."""
    if WORLD.rank == 0:
        print(sizes, end="\n\n", flush=True)


def run_verify(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    description: dict[str, Any] | None = model.metadata["recipe"]
    if not description or description.get("kind") not in ("block", "case"):
        raise InputError(
            f"{arguments.model} was built from forms in Python, which no file holds: "
            "call rb.verify(rb.load(path), problem) there"
        )
    with long_run() as progress:
        recipe = stored_recipe(WORLD, model, arguments.model)
        problem: Problem
        with progress.stage("mesh"):
            if description["kind"] == "case":
                from thermalblock_rb.thermal.case.problem import restore_case

                problem = restore_case(recipe, WORLD, extra_degree=int(arguments.mesh))
            else:
                problem = thermal_block(
                    WORLD, description["cells"], description["norm"], degree=1 + arguments.mesh
                )
        with progress.stage("full solves"):
            check = mesh_estimate if arguments.mesh else verify
            samples = arguments.samples
            if samples is None:
                samples = _MESH_SAMPLES if arguments.mesh else _SAMPLES
            report = check(model, problem, samples, seed=arguments.seed, progress=True)
    if WORLD.rank == 0:
        print(report)
    return 0 if report else 1
