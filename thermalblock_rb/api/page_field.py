"""A model's basis on the visible surface, as small as a web page needs it."""

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from thermalblock_rb.errors import InputError, MissingStackError, ModelFileError
from thermalblock_rb.export.page.field import Field, Omitted
from thermalblock_rb.export.page.thinning import thinned, vertex_limit
from thermalblock_rb.online.reduced_model import ReducedModel

if TYPE_CHECKING:
    from thermalblock_rb.fem.storage.fields import FieldBasis


def page_field(model: ReducedModel, read: Callable[[], "FieldBasis"]) -> Field | Omitted:
    """Collective on the basis's ranks; only the first of them gets a field."""
    try:
        basis = read()
    except MissingStackError:
        return Omitted("it was exported without FEniCSx")
    except ModelFileError:
        return Omitted("the model's .basis file was missing or could not be read")
    except InputError:
        return Omitted("its space cannot be made from the model's files")
    if basis.space.ufl_element().is_mixed:
        return Omitted("a mixed space has no single field")
    try:
        return _on_surface(model, basis)
    except InputError as error:
        return Omitted(str(error))


def _on_surface(model: ReducedModel, basis: "FieldBasis") -> Field | Omitted:
    from thermalblock_rb.fem.compat import cell_nodes
    from thermalblock_rb.fem.spaces.dofs import as_function
    from thermalblock_rb.fem.storage.surface import Places, visible_simplices
    from thermalblock_rb.offline.linalg.collective import on_root

    space, shifts = basis.space, basis.shifts
    mesh, comm, moves = space.mesh, space.mesh.comm, shifts.fields if shifts else []
    components, width = int(np.prod(space.value_shape)), model.primal.lifted + model.size
    places = visible_simplices(mesh)
    nodes = cell_nodes(mesh)[places]
    _, firsts, local = np.unique(nodes, return_index=True, return_inverse=True)
    places = Places(places.cells.ravel()[firsts], places.corners.ravel()[firsts])
    offset = sum(comm.allgather(len(firsts))[: comm.rank])
    parts = comm.gather((places.positions(mesh), local.reshape(nodes.shape) + offset))
    x, whole = map(np.concatenate, zip(*parts or [([], [])], strict=True))
    limit = vertex_limit(width * components + len(moves) * mesh.geometry.dim)
    # Only the vertices that stay are sampled, so no rank holds the basis on all of the surface.
    kept, simplices = on_root(comm, lambda: thinned(x, whole, limit))
    if not len(simplices):
        return Omitted("the model has too many vectors for a page of this size")
    own = kept[(offset <= kept) & (kept < offset + len(firsts))] - offset
    places = Places(places.cells[own], places.corners[own])
    vectors = (
        as_function(space, row) for row in chain(basis.liftings, basis.vectors[: model.size])
    )
    tables = comm.gather(
        [
            np.reshape(list(places.values(fields)), (count, len(own), size))
            for fields, count, size in (
                (vectors, width, components),
                (moves, len(moves), mesh.geometry.dim),
            )
        ]
    )
    if tables is None:
        return Omitted("")
    values, displacements = (np.concatenate(table, axis=1) for table in zip(*tables, strict=True))
    thetas = shifts.thetas if shifts else []
    return Field(x[kept], simplices, values, displacements, thetas, len(whole))
