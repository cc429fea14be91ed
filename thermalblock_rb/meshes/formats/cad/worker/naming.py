"""Giving Gmsh's shapes the names that a STEP file has for them, by where their vertices are."""

import warnings
from collections.abc import Sequence

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.drawing import NOUNS
from thermalblock_rb.meshes.formats.cad.step_assembly import Named
from thermalblock_rb.meshes.formats.cad.worker.parts import Body, Drawn
from thermalblock_rb.meshes.formats.cad.worker.shapes import sides_of, vertices_of
from thermalblock_rb.wording import listing

# As shares of the diagonal: how far OpenCASCADE may move a vertex in mending a shape, and what
# difference between two distances is only rounding.
_MOVED = 1e-4
_ROUNDING = 1e-8


def give_names(body: Body, in_file: Sequence[Named]) -> None:
    """Name the parts and sides, before they are joined."""
    if len(in_file) > len(body.parts) and body.dim == 3:
        lost = _pair_up(in_file, body.parts, body.diagonal)[1]
        which = f"; it lacks {listing(lost)}" if lost else ""
        raise InputError(
            f"Gmsh can read only {len(body.parts)} of its {len(in_file)} solids{which}; mend "
            "them in the CAD program, and export it again"
        )
    if not any(part.names or part.sides for part in in_file):
        return

    side_of_tag = {side.pieces[0]: side for side in body.sides}
    pairs, lost = _pair_up(in_file, body.parts, body.diagonal)
    # The name of an assembly must not widen the group of a part that has the same name.
    own_names = {part.names[0] for part in in_file if part.names}
    for named, part in pairs:
        part.names = named.names[:1] + [name for name in named.names if name not in own_names]
        sides = [side_of_tag[tag] for tag in sorted(set(sides_of(body.dim, part.pieces[0])))]
        side_pairs, lost_sides = _pair_up(named.sides, sides, body.diagonal)
        lost += lost_sides
        for named_side, side in side_pairs:
            side.names += [name for name in named_side.names if name not in side.names]
    if lost:
        warnings.warn(
            f"a {NOUNS[body.dim]} or {NOUNS[body.dim - 1]} with each of these names is not found "
            f"among Gmsh's shapes, and is missing from that group: {listing(lost)}; use the "
            "numbers that `info` lists",
            stacklevel=2,
        )


def _pair_up(
    in_file: Sequence[Named], shapes: Sequence[Drawn], diagonal: float
) -> tuple[list[tuple[Named, Drawn]], list[str]]:
    """The shape for each item of the file, and the names of the items that have none.

    A shape has all vertices of its item, and perhaps more on seams. A pin's are also those of
    its sleeve, so the items with most choose first. Equal ones, such as the halves of a cylinder,
    are paired in their order.
    """
    if not in_file:
        return [], []
    from scipy.spatial import KDTree  # slow to import, and many files have no names

    trees = [KDTree(vertices_of(shape.dim, shape.pieces[0])) for shape in shapes]
    reach = _MOVED * diagonal
    lowest = np.array([tree.mins for tree in trees]) - reach
    highest = np.array([tree.maxes for tree in trees]) + reach
    is_free = np.ones(len(shapes), dtype=bool)
    pairs = []
    lost = []
    for item in sorted(in_file, key=lambda item: -len(item.vertices)):
        holds = (lowest <= item.vertices.min(axis=0, initial=np.inf)).all(axis=1)
        holds &= (highest >= item.vertices.max(axis=0, initial=-np.inf)).all(axis=1)
        ranks = []
        for index in np.flatnonzero(holds & is_free).tolist():
            distance = trees[index].query(item.vertices)[0].max(initial=0)
            if distance <= reach:
                ranks.append((distance // (_ROUNDING * diagonal), trees[index].n, index))
        if ranks:
            best = min(ranks)[-1]
            is_free[best] = False
            pairs.append((item, shapes[best]))
        else:
            lost += item.names[:1]
    return pairs, list(dict.fromkeys(lost))
