"""The `build` command."""

import argparse

from thermalblock_rb.api.choices.enclosing import ALL_OTHERS, Enclose
from thermalblock_rb.api.choices.limits import check_limits
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.reducing import reduce
from thermalblock_rb.cli.arguments import PAPER_CELLS, PAPER_SIZE
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.offline.stopping import INTERRUPTED, ROUND_OFF
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.thermal.block import TRAINING, thermal_block

_BLOCK_MAX_SIZE = 200  # vectors, where --tol says when to stop
_REMARKS = {
    ROUND_OFF: "Round-off was reached: more vectors would not lower the bound.",
    INTERRUPTED: "A signal stopped the run. The model is usable, and --resume continues it.",
}


def run(arguments: argparse.Namespace) -> int:
    case = arguments.case
    check_limits(arguments.tol or 0.0, arguments.basis or 0)
    for_all, by_name = _tolerances("--output-tol", arguments.output_tol)
    enclose = _enclosures_asked(arguments)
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
        if for_all is not None:
            by_name = dict.fromkeys(problem.outputs, for_all) | by_name
        has_output_tols = bool(by_name or problem.build_defaults.output_tols)
        tol, size = _limits(arguments, has_output_tols=has_output_tols)
        model = reduce(
            problem,
            tol,
            size,
            output_tol=by_name or for_all,
            enclose=enclose,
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


def _limits(
    arguments: argparse.Namespace, *, has_output_tols: bool
) -> tuple[float | None, int | None]:
    """The tolerance and the most vectors. None leaves the choice to a case's own defaults."""
    tol = arguments.tol
    size = arguments.basis
    if has_output_tols:
        return tol, size
    if size is not None:
        return tol or 0.0, size  # --basis alone asks for exactly that many
    if arguments.case:
        return tol, None
    if tol is None:
        return 0.0, PAPER_SIZE
    return tol, _BLOCK_MAX_SIZE


def _tolerances(option: str, words: list[str]) -> tuple[float | None, dict[str, float]]:
    """The tolerance for all outputs, and those for single ones."""
    tolerances: dict[str, float] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.rpartition("="))
        if "=" in name and "," in name:
            raise InputError(f"{option} {word} has several tolerances: repeat {option} for each")
        if equals and not name:
            raise InputError(f"{option} {word} is not of the form T or NAME=T")
        if name in tolerances:
            raise InputError(f"{option} is given twice for {name or 'all outputs'}")
        try:
            tolerances[name] = float(text)
        except ValueError:
            raise InputError(f"{option} {word}: '{text}' is not a number") from None
    for_all = tolerances.pop("", None)
    return for_all, tolerances


def _enclosures_asked(arguments: argparse.Namespace) -> Enclose:
    for_all, by_name = _tolerances("--enclose-tol", arguments.enclose_tol)
    if for_all is not None:
        by_name = {ALL_OTHERS: for_all} | by_name
    if (by_name or arguments.enclose) and not arguments.case:
        raise InputError("enclosures need a case file; the paper's block has none")
    return by_name or bool(arguments.enclose)


def _problem_to_build(arguments: argparse.Namespace) -> Problem:
    if arguments.case:
        from thermalblock_rb.thermal.case.problem import case_problem

        return case_problem(arguments.case, WORLD, _show)
    cells = PAPER_CELLS if arguments.cells is None else arguments.cells
    return thermal_block(WORLD, cells, arguments.norm or "h1-semi")


def _show(sizes: object) -> None:
    """Print the case's sizes before the search, so that a wrong selection costs no time."""
    if WORLD.rank == 0:
        print(sizes, end="\n\n", flush=True)
