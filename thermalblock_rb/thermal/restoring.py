"""The problem that a model was built for, stated again from what the model keeps of it."""

from thermalblock_rb.api.checks.recipe import recipe_of
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.block import restore_block


def can_restore(model: Model) -> bool:
    """Whether it is of a case or of the paper's block. No file holds forms from Python."""
    return (model.provenance.recipe or {}).get("kind") in ("block", "case")


def own_problem(model: Model) -> Statement | None:
    """That of a model which `reduce` has made in this process."""
    return None if model.basis is None else model.basis.problem


def restored(model: Model, comm: Comm, *, extra_degree: int = 0) -> Problem:
    """The problem of a model that passes `can_restore`. Collective."""
    recipe = recipe_of(model, comm)
    if recipe is None:
        raise ModelFileError("this copy has no mesh: save the model before you send it")
    if recipe.description["kind"] == "case":
        from thermalblock_rb.thermal.case.problem import restore_case

        return restore_case(recipe, comm, extra_degree=extra_degree)
    return restore_block(recipe, comm, extra_degree=extra_degree)
