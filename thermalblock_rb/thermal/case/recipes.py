"""What a model stores of its case's mesh, and the way back to that mesh."""

from collections.abc import Mapping
from typing import NamedTuple

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.meshing import CaseMesh, mesh_case, refined_mesh, unpacked

_KEY = "refinement"


class Refinement(NamedTuple):
    """How a model's elements differ from those of its case file."""

    origin: str  # the digest of the case's own mesh
    steps: int  # with any, the stored mesh has all the case's groups, and its regions too
    degree: int

    @property
    def entry(self) -> dict[str, Json]:
        """Its part of a recipe's description."""
        return {_KEY: self._asdict()}


def refinement_of(description: Mapping[str, Json]) -> Refinement | None:
    match description.get(_KEY):
        case None:
            return None
        case {"origin": str(origin), "steps": int(steps), "degree": 1 | 2 as degree}:
            return Refinement(origin, steps, int(degree))
    raise ModelFileError("the case stored with the model is damaged; build the model again")


def stored_mesh(case: Case, recipe: Recipe, comm: Comm) -> CaseMesh:
    """The mesh that a model of this case was built on, without any file. Collective."""
    packed = recipe.attachment
    refinement = refinement_of(recipe.description)
    if refinement is not None and refinement.steps:
        return refined_mesh(case, unpacked(packed, comm), packed, comm)
    return mesh_case(case, lambda _: (unpacked(packed, comm), packed), comm)
