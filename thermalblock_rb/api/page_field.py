"""A model's basis on the visible surface, as small as a web page needs it."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError, MissingStackError, ModelFileError
from thermalblock_rb.export.field import Field, Omitted
from thermalblock_rb.export.page.thinning import thinned, vertex_limit
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.training import corners

if TYPE_CHECKING:
    from thermalblock_rb.fem.real_types import Function
    from thermalblock_rb.fem.storage.fields import FieldBasis
    from thermalblock_rb.fem.storage.surface import Places

# The search for vertices that may be the hottest
_PEAK_POINTS = 32  # random parameters, and at most as many corners
_PEAK_DEPTH = 8  # vertices for each of these
_PEAK_SHARE = 0.05  # of a page's vertices, at most
_GUIDES = 8  # solutions whose looks the thinning keeps


class _Samples(NamedTuple):
    """The trial vectors and the displacements at some vertices."""

    positions: Array  # [vertex, axis]
    values: Array  # [trial vector, vertex, component]
    displacements: Array  # [k, vertex, axis]

    def take(self, chosen: Mask) -> "_Samples":
        return _Samples(*(array[..., chosen, :] for array in self))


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
        with basis.as_built():
            return _on_surface(model, basis)
    except InputError as error:
        return Omitted(str(error))


def _on_surface(model: ReducedModel, basis: "FieldBasis") -> Field | Omitted:
    from thermalblock_rb.fem.spaces.cut import is_cut
    from thermalblock_rb.fem.storage.surface import heights_of, peaks, visible_simplices
    from thermalblock_rb.parallel.collective import on_root

    mesh = basis.space.mesh
    shifts = basis.shifts
    comm = mesh.comm
    places, local = visible_simplices(mesh).distinct(basis.space)
    count = len(places.cells)
    counts = comm.allgather(count)
    offset = sum(counts[: comm.rank])
    limit = vertex_limit(_numbers_per_vertex(model, basis))
    most_peaks = int(_PEAK_SHARE * limit)
    guides = islice(_solutions(model, basis), _GUIDES if sum(counts) > limit - most_peaks else 0)
    heights = [heights_of(values) for values in places.values(guides)]
    columns = np.reshape(heights, (len(heights), count)).T
    parts = comm.gather((places.positions(mesh), local + offset, columns))
    if parts is None:  # on all ranks but the first
        parts = [([], [], [])]
    x, whole, fields = map(np.concatenate, zip(*parts, strict=True))
    # Only the vertices that stay are sampled, so no rank holds the basis on all of the surface.
    kept, simplices = on_root(comm, lambda: thinned(x, whole, fields, limit - most_peaks))
    if not len(simplices):
        return Omitted("its surface has too many separate pieces for a page")
    own = kept[(offset <= kept) & (kept < offset + count)] - offset
    drawn = _sampled(model, basis, places.take(own))
    highest = peaks(basis.space, _solutions(model, basis), most_peaks, _PEAK_DEPTH)
    loose = _sampled(model, basis, highest)
    if drawn is None or loose is None:
        return Omitted("")
    # The hottest place may be inside the body, or be lost in thinning.
    if not is_cut(basis.space):  # else a vertex that is drawn may be that of the cooler side
        loose = loose.take(~_is_among(loose.positions, drawn.positions))
    is_inside = ~_is_among(loose.positions, x) & (mesh.topology.dim == 3)
    return Field(
        positions=np.concatenate([drawn.positions, loose.positions]),
        simplices=simplices,
        values=np.concatenate([drawn.values, loose.values], axis=1),
        displacements=np.concatenate([drawn.displacements, loose.displacements], axis=1),
        thetas=shifts.thetas if shifts else [],
        simplices_in_all=len(whole),
        inside=len(kept) + np.flatnonzero(is_inside),
    )


def _numbers_per_vertex(model: ReducedModel, basis: "FieldBasis") -> int:
    numbers = model.steady.primal.width * int(np.prod(basis.space.value_shape))
    if basis.shifts:
        numbers += len(basis.shifts.fields) * basis.space.mesh.geometry.dim
    return numbers


def _sampled(model: ReducedModel, basis: "FieldBasis", places: "Places") -> _Samples | None:
    """The basis at all ranks' places, on the first rank. Collective."""
    from thermalblock_rb.fem.spaces.dofs import as_function

    space = basis.space
    mesh = space.mesh
    positions = places.positions(mesh)
    rows = chain(basis.liftings, basis.vectors[: model.size])
    values = list(places.values(as_function(space, row) for row in rows))
    moves = list(places.values(basis.shifts.fields if basis.shifts else []))
    shape = (len(values), len(positions), int(np.prod(space.value_shape)))
    own = (positions, np.reshape(values, shape), np.reshape(moves, (len(moves), *positions.shape)))
    parts = mesh.comm.gather(own)
    if parts is None:
        return None
    return _Samples(*(np.concatenate(part, axis=-2) for part in zip(*parts, strict=True)))


def _solutions(model: ReducedModel, basis: "FieldBasis") -> Iterator["Function"]:
    """At corners of the parameters' box and within it. Collective."""
    box = model.parameters
    some_corners = np.random.default_rng(0).permutation(corners(box, 0))[:_PEAK_POINTS]
    for point in np.vstack([box.random(_PEAK_POINTS, 0), some_corners]):
        try:
            coefficients = model.steady.coefficients(point)
        except InputError:
            continue  # the page has no answer there either
        yield basis.function(coefficients)


def _is_among(positions: Array, others: Array) -> Mask:
    """Which rows of `positions` are also rows of `others`."""
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(row) in known for row in positions.tolist()], dtype=bool)
