"""What a model keeps for stating its problem again."""

from thermalblock_rb.api.model import Model
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.fem.storage.fields import stored_recipe
from thermalblock_rb.parallel.collective import Comm


def recipe_of(model: Model, comm: Comm) -> Recipe | None:
    """That of its problem, or else of its file. None for a copy that has neither. Collective."""
    problem = None if model.basis is None else model.basis.problem
    if problem is not None and problem.recipe is not None:
        return problem.recipe
    return None if model.path is None else stored_recipe(comm, model, model.path)
