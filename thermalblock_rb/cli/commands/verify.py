"""The `verify` command."""

import argparse

from thermalblock_rb.api.checks.mesh_error import mesh_estimate
from thermalblock_rb.api.checks.verification import verify
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import load
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.fem.storage.fields import stored_recipe
from thermalblock_rb.thermal.block import restore_block

_SAMPLES = 20
_MESH_SAMPLES = 3  # each is a solve with elements of one degree more


def run(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    description = model.provenance.recipe
    if not description or description.get("kind") not in ("block", "case"):
        raise InputError(
            f"{arguments.model} was built from forms in Python, which no file holds: "
            "call rb.verify(rb.load(path), problem) there"
        )
    samples = arguments.samples
    if samples is None:
        samples = _MESH_SAMPLES if arguments.mesh else _SAMPLES
    check = mesh_estimate if arguments.mesh else verify
    with long_run() as progress:
        recipe = stored_recipe(WORLD, model, arguments.model)
        with progress.stage("mesh"):
            problem = _restored(recipe, extra_degree=1 if arguments.mesh else 0)
        with progress.stage("full solves"):
            report = check(model, problem, samples, seed=arguments.seed, progress=True)
    if WORLD.rank == 0:
        print(report)
    return 0 if report else 1


def _restored(recipe: Recipe, extra_degree: int) -> Problem:
    """The problem that a model was built for, from what its files hold."""
    if recipe.description["kind"] == "case":
        from thermalblock_rb.thermal.case.problem import restore_case

        return restore_case(recipe, WORLD, extra_degree=extra_degree)
    return restore_block(recipe, WORLD, extra_degree=extra_degree)
