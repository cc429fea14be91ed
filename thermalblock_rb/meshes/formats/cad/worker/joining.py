"""Joining the parts where they touch, so that their meshes share nodes."""

import math
import warnings
from collections import defaultdict

import gmsh

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.formats.cad.drawing import MEASURES, NOUNS
from thermalblock_rb.meshes.formats.cad.worker.parts import Body, Drawn
from thermalblock_rb.meshes.formats.cad.worker.shapes import (
    bounded_by,
    centre_of,
    measure_of,
    refusing,
    remove_loose,
)
from thermalblock_rb.wording import listing

TOUCHING = 1e-6  # of the diagonal: a narrower gap is the rounding of an export, and is closed
_SAME_MEASURE = 1e-6  # relative
_LOST = 1e-2  # the share by which the pieces may miss a volume, which is only a quadrature


def join(body: Body, *, is_sewn: bool) -> None:
    """Cut parts and sides into pieces that they share, and leave each the pieces of its group."""
    if len(body.parts) == 1:
        return
    # The sides are listed too, since Gmsh reports the pieces only of what it is given.
    drawn = body.sides + body.parts
    gmsh.option.setNumber("Geometry.ToleranceBoolean", TOUCHING * body.diagonal)
    with refusing(f"cannot join its {NOUNS[body.dim]}s", "mend them in the CAD program"):
        # Or else a side that keeps its tag would keep its old edges in Gmsh's own model.
        gmsh.model.removeEntities(gmsh.model.getEntities()[::-1])
        _, pieces = gmsh.model.occ.fragment([(item.dim, item.pieces[0]) for item in drawn], [])
        gmsh.model.occ.synchronize()
        for dim in reversed(range(body.dim)):
            remove_loose(dim)
    for item, shapes in zip(drawn, pieces, strict=True):
        item.pieces = sorted({tag for dim, tag in shapes if dim == item.dim})
        _check_whole(item, body)
    _settle_overlaps(body, is_sewn=is_sewn)
    for side in body.sides:
        side.pieces = _group_of(side, body)


def is_outer(dim: int, side: int) -> bool:
    return len(bounded_by(dim, side)) == 1


def _check_whole(item: Drawn, body: Body) -> None:
    """OpenCASCADE may lose a piece without an error."""
    left = sum(measure_of(item.dim, piece) for piece in item.pieces)
    sliver = TOUCHING * body.diagonal**item.dim if item.dim < body.dim else 0.0
    if not math.isclose(left, item.measure, rel_tol=_LOST, abs_tol=sliver):
        raise InputError(
            f"Gmsh loses some of {item} in joining it to the others; it may be open, cut itself "
            "or be far too thin: mend it in the CAD program"
        )


def _settle_overlaps(body: Body, *, is_sewn: bool) -> None:
    """What lies in several parts goes to the smallest, as a pin in a plate without a hole."""
    claims: dict[int, list[Drawn]] = defaultdict(list)
    for part in sorted(body.parts, key=lambda part: part.measure):
        for piece in part.pieces:
            claims[piece].append(part)
    overlaps = {}
    for piece, (owner, *others) in claims.items():
        for other in others:
            place = point_text(body.position(centre_of(body.dim, piece)))
            if math.isclose(owner.measure, other.measure, rel_tol=_SAME_MEASURE):
                raise InputError(
                    f"{owner} and {other} overlap around {place}, and have the same "
                    f"{MEASURES[body.dim]}; remove one, or subtract it from the other"
                )
            if is_sewn and all(other in claims[own] for own in owner.pieces):
                raise InputError(
                    f"it has only faces, which do not tell whether {owner} around {place} is a "
                    f"part or a cavity in {other}; export it as solids, best in STEP"
                )
            overlaps[owner.number, other.number] = f"{owner} is cut out of {other} around {place}"
    for part in body.parts:
        part.pieces = [piece for piece in part.pieces if claims[piece][0] is part]
        if not part.pieces:
            raise InputError(f"smaller {NOUNS[body.dim]}s fill all of {part}; remove it")
    if overlaps:
        warnings.warn(
            f"{NOUNS[body.dim]}s overlap, and the smaller one gets what they share: "
            f"{listing(list(overlaps.values()), '; ')}",
            stacklevel=2,
        )


def _group_of(side: Drawn, body: Body) -> list[int]:
    """The pieces that are left open to the outside, or all if the side is wholly covered."""
    of_parts = {piece for number in side.parts for piece in body.parts[number - 1].pieces}
    own = [piece for piece in side.pieces if of_parts.intersection(bounded_by(side.dim, piece))]
    return [piece for piece in own if is_outer(side.dim, piece)] or own
