"""How the layers of `[stretch]` move the mesh."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import ufl
from ufl.core.expr import Expr

from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Mesh
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.entries.values import POSITION_ROUNDING
from thermalblock_rb.thermal.case.geometry.stretch import Stretch

_SLIVER = 1e-3  # of the thinnest cell: no node is moved further than this


def align(mesh: Mesh, stretch: Stretch, scale: float) -> None:
    """Put nodes that miss a layer's face by rounding on it, and refuse cut cells. Collective.

    The displacement is then affine on each cell to round-off, however the file was written.
    """
    comm = mesh.comm
    cells = cell_nodes(mesh)
    nodes = mesh.geometry.x[:, stretch.axis]
    reach = max(comm.allgather(abs(nodes).max(initial=0.0)))
    thinnest = min(comm.allgather(np.ptp(nodes[cells], axis=1).min(initial=np.inf)))
    for drawn in stretch.drawn:
        face = drawn * scale
        nodes[abs(nodes - face) <= min(POSITION_ROUNDING * reach, _SLIVER * thinnest)] = face
        corners = nodes[cells]
        cut = cells[(corners.min(axis=1) < face) & (corners.max(axis=1) > face)]
        centres = mesh.geometry.x[cut].mean(axis=1)[:, : mesh.geometry.dim] / scale
        firsts = comm.allgather(min(centres.tolist(), default=None))
        found = [centre for centre in firsts if centre is not None]
        if found:
            raise stretch.entry.error(
                f"{stretch.entry.name} = {drawn:g} cuts through cells, such as the one at "
                f"{point_text(min(found))}; a position as drawn must lie on faces between cells: "
                "choose another, or split the geometry there and mesh it again"
            )


def displacement(
    mesh: Mesh, stretches: Sequence[Stretch], scale: float, value: Callable[[Expression], Expr]
) -> Expr:
    """How far each point moves, in metres. `value` turns an expression into UFL.

    Each layer adds its growth times a ramp, so its cells' Jacobian holds one coefficient.
    """
    x = ufl.SpatialCoordinate(mesh)
    parts: list[Expr | float] = [0.0] * mesh.geometry.dim
    for stretch in stretches:
        axis = stretch.axis
        shift = ("-", stretch.targets[0], stretch.drawn[0])
        parts[axis] += value(("*", scale, shift))
        for growth, low, high in _growing_layers(stretch):
            start = low * scale
            across = (x[axis] - start) / (high * scale - start)
            ramp = ufl.min_value(ufl.max_value(across, 0), 1)
            parts[axis] += value(("*", scale, growth)) * ramp
    vector: Expr = ufl.as_vector(parts)
    return vector


def _growing_layers(stretch: Stretch) -> Iterator[tuple[Expression, float, float]]:
    """For each layer that moves, the growth of its thickness and its two faces as drawn."""
    for (low, start), (high, end) in pairwise(zip(stretch.drawn, stretch.targets, strict=True)):
        if (start, end) != (low, high):
            yield ("-", ("-", end, start), high - low), low, high
