"""Meshing the joined parts."""

import re
import signal
import warnings

import gmsh
import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.drawing import MEASURES
from thermalblock_rb.meshes.formats.cad.job import MESH
from thermalblock_rb.meshes.formats.cad.worker.parts import Body, Drawn
from thermalblock_rb.meshes.formats.cad.worker.shapes import measure_of, refusing, sides_of, tags_of
from thermalblock_rb.meshes.formats.common.numberings import GMSH
from thermalblock_rb.wording import listing

MAX_CELLS = 5_000_000  # Gmsh meshes on one core, and needs some GB for these

_ALONG_DIAGONAL = {2: 50, 3: 20}  # cells of the default size, by the dimension
_PER_CUBE = {2: 2.3, 3: 4.6}  # Gmsh's cells in a square or a cube whose edge is their size
_PER_TURN = 24  # cells round a circle; such a polygon lacks 1.1% of its area
_FINEST = 0.01  # of the size: curvature asks for no less, since at a cone's tip it has no end
_RETRIES = 4  # of a face whose edges cross; each doubles the work, and Gmsh's own 10 can take hours
_MISFIT = 0.02  # the share by which a part's cells may miss its volume without a warning
# Of the processor, for one step of meshing: each is over ten times what Gmsh usually needs.
_LEAST_SECONDS = 20
_SECONDS_PER_CELL = 1e-3
_SECONDS_PER_NODE = 2e-2
_SECONDS_PER_FACE = 0.5
_COMPLAINT = re.compile(r"(?:^Warning:|^Error:|:-\() *(.*)")  # in Gmsh's log
_QUOTED = 3  # complaints
_MEND = "try a smaller size, or mend or simplify the drawing there"


def default_size(body: Body) -> float:
    """In the drawing's units, with two digits so that a person can write it down."""
    return float(f"{body.diagonal / body.per_unit / _ALONG_DIAGONAL[body.dim]:.2g}")


def write_mesh(body: Body, size: float, order: int) -> None:
    """Save a mesh in the drawing's units, with a numbered group for each part and side."""
    largest = min(size * body.per_unit, body.diagonal)
    _check_count(body, size)
    expected = sum(_PER_CUBE[dim] * _total(dim) / largest**dim for dim in range(2, body.dim + 1))
    if not _is_curved():
        order = 1
    options = {
        "MeshSizeMax": largest,
        "MeshSizeMin": _FINEST * largest,
        "MeshSizeFromCurvature": _PER_TURN,
        "MeshSizeFromPoints": 0,  # or else corners get a tenth of the diagonal at most
        "ScalingFactor": 1 / body.per_unit,
        "MaxRetries": _RETRIES,
        "Binary": 1,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    with refusing("cannot mesh it", _MEND):
        _generate(body, expected)
        if order == 2:
            gmsh.model.mesh.setOrder(2)
            _straighten_folded(body.dim)
        _warn_of_misfits(body)
        for item in body.parts + body.sides:
            if item.pieces:
                gmsh.model.addPhysicalGroup(item.dim, item.pieces, item.number)
        gmsh.write(MESH)


def _check_count(body: Body, size: float) -> None:
    """Refuse a size that gives too many cells, in the volume or on the faces of thin parts."""
    smallest = 0.0
    for dim in range(2, body.dim + 1):
        measure = _total(dim) / body.per_unit**dim
        smallest = max(smallest, (_PER_CUBE[dim] * measure / MAX_CELLS) ** (1 / dim))
    if size < smallest:
        raise InputError(
            f"size = {size:g} would give more than the {MAX_CELLS:,} cells that a drawing may "
            f"have; give more than {smallest:.3g}, in the drawing's units, where the default is "
            f"{default_size(body):g}, or mesh it yourself"
        )


def _total(dim: int) -> float:
    return sum(measure_of(dim, tag) for tag in tags_of(dim))


def _generate(body: Body, expected: float) -> None:
    """Mesh edges, faces and solids in turn. On a bad face Gmsh may go on for ever.

    So each step has a timer, whose signal ends this process. The nodes so far stand for the
    cells that curves and small features add to those `expected`.
    """
    for dim in range(1, body.dim + 1):
        nodes = gmsh.option.getNumber("Mesh.NbNodes")
        seconds = _LEAST_SECONDS + _SECONDS_PER_CELL * expected + _SECONDS_PER_NODE * nodes
        signal.setitimer(signal.ITIMER_PROF, seconds + _SECONDS_PER_FACE * len(tags_of(2)))
        gmsh.model.mesh.generate(dim)
        if dim > 1:
            _check_filled(body, dim)
    signal.setitimer(signal.ITIMER_PROF, 0)


def _is_curved() -> bool:
    """Whether any edge bends, or any face does between straight edges."""
    kinds = {gmsh.model.getType(dim, tag) for dim in (1, 2) for tag in tags_of(dim)}
    return not kinds <= {"Line", "Plane"}


def _cells_of(part: Drawn) -> list[int]:
    blocks = (gmsh.model.mesh.getElements(part.dim, piece)[1] for piece in part.pieces)
    return [cell for of_piece in blocks for block in of_piece for cell in block.tolist()]


def _check_filled(body: Body, dim: int) -> None:
    """Gmsh only warns of a face or a solid that it leaves empty."""
    for part in body.parts:
        tags = part.pieces
        if dim < part.dim:
            tags = [side for piece in part.pieces for side in sides_of(part.dim, piece)]
        if not all(len(gmsh.model.mesh.getElementTypes(dim, tag)) for tag in tags):
            said = [found[1] for found in map(_COMPLAINT.search, gmsh.logger.get()) if found]
            reason = "; ".join(list(dict.fromkeys(said))[:_QUOTED]) or "it gives no reason"
            raise InputError(f"Gmsh cannot mesh {part} ({reason}); {_MEND}")


def _straighten_folded(dim: int) -> None:
    """Give straight edges to the cells that a curved face has folded, as in a thin wall."""
    mesh = gmsh.model.mesh
    (kind,), (cells,), (listed,) = mesh.getElements(dim)
    element = GMSH[kind]
    shape = element.shape
    nodes = listed.reshape(len(cells), -1)[:, element.order]
    is_straight = np.zeros(len(cells), dtype=bool)
    # Straightening a cell may fold its neighbour.
    while (folded := (mesh.getElementQualities(cells, "minSJ") <= 0) & ~is_straight).any():
        is_straight |= folded
        for row in nodes[folded]:
            corners = np.array([mesh.getNode(node)[0] for node in row[: shape.vertices]])
            for node, ends in zip(row[shape.vertices :], shape.middles, strict=True):
                mesh.setNode(node, corners[list(ends)].mean(axis=0), [])


def _warn_of_misfits(body: Body) -> None:
    misfits = []
    for part in body.parts:
        meshed = np.abs(gmsh.model.mesh.getElementQualities(_cells_of(part), "volume")).sum()
        share = meshed / sum(measure_of(part.dim, piece) for piece in part.pieces)
        if abs(share - 1) > _MISFIT:
            misfits.append(f"{part} has {share:.1%}")
    if misfits:
        warnings.warn(
            f"the mesh follows curves too roughly: {listing(misfits)} of its "
            f"{MEASURES[body.dim]} as drawn; give a smaller size, or degree = 2",
            stacklevel=2,
        )
