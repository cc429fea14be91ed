"""The finest mesh so far, kept beside the model that is being built. All is collective.

The file is a line of JSON, and then the mesh as a model stores it.
"""

import json
from pathlib import Path

import numpy as np

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.fem.storage.fields import stored_recipe
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.online.storage.modelfile import beside, read_model
from thermalblock_rb.parallel.collective import Comm, on_root, together
from thermalblock_rb.parallel.routing import gather_rows

_SUFFIX = ".mesh-checkpoint"


def keep_mesh(comm: Comm, model: Path, recipe: Recipe) -> None:
    whole = gather_rows(comm, np.frombuffer(recipe.attachment, np.uint8))

    def write() -> None:
        with replacing(beside(model, _SUFFIX)) as stream:
            stream.write(json.dumps(recipe.description).encode() + b"\n")
            stream.write(whole.data)

    on_root(comm, write)


def forget_mesh(comm: Comm, model: Path) -> None:
    on_root(comm, lambda: beside(model, _SUFFIX).unlink(missing_ok=True))


def kept_mesh(comm: Comm, model: Path) -> Recipe | None:
    """That of the run which was cut short, or else of the model, if there is one."""
    path = beside(model, _SUFFIX)
    if not on_root(comm, path.exists):
        return _saved_mesh(comm, model) if on_root(comm, model.exists) else None
    description = {}
    attachment = b""
    with together(comm):
        if comm.rank == 0:
            try:
                line, _, attachment = path.read_bytes().partition(b"\n")
                description = dict(json.loads(line))
            except (OSError, ValueError, TypeError, RecursionError):
                message = f"cannot resume from {path}: it is damaged. Build anew, without resuming"
                raise ModelFileError(message) from None
    return Recipe(comm.bcast(description), attachment)


def _saved_mesh(comm: Comm, model: Path) -> Recipe:
    with together(comm):
        online = OnlineModel(read_model(model))
    return stored_recipe(comm, online, model)
