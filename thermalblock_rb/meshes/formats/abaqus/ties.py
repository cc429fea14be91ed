"""The *TIE cards of a deck: matching faces get the same nodes, and others are refused."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import Block, point_text
from thermalblock_rb.meshes.formats.abaqus.deck import Card
from thermalblock_rb.meshes.joints import find_bodies
from thermalblock_rb.meshes.rows import are_unshared, label_padded
from thermalblock_rb.meshes.touching.faces import MATCH_FACES, Faces, match_faces, touching_place
from thermalblock_rb.parallel.communicator import SERIAL
from thermalblock_rb.parallel.routing import Slabs

_DEFAULT_TOLERANCE = 0.05  # of a main face's diagonal, as in Abaqus; CalculiX takes half of that
# With these a tie joins places that lie apart, or only some nodes.
_UNREAD = ("CYCLICSYMMETRY", "MULTISTAGE", "FLUIDPERIODIC", "FLUIDCYCLIC", "TIEDNSET")
_VERTICES = {2: 2, 3: 4}  # of a face, by the dimension; a triangle repeats its last


class Surface(NamedTuple):
    """A *SURFACE, with its nodes numbered through all parts."""

    name: str
    facets: list[Indices]  # tables of vertices
    nodes: Indices  # of a surface that is given by its nodes


class Tie(NamedTuple):
    """One line of a *TIE."""

    card: Card
    secondary: Surface
    main: Surface

    def __str__(self) -> str:
        name = f" '{self.card.options['NAME']}'" if self.card.options.get("NAME") else ""
        return f"*TIE{name} of '{self.secondary.name}' and '{self.main.name}'"


def is_read(card: Card) -> bool:
    """Whether it is a *TIE of the usual kind, between faces that lie on each other."""
    return card.keyword == "TIE" and not any(key in card.options for key in _UNREAD)


def tied_nodes(points: Array, cells: Sequence[Block], ties: Sequence[Tie]) -> Indices:
    """For each node, the one that stands for it once the ties are made.

    That is one of a main surface, onto which Abaqus too moves the secondary nodes.
    """
    faces = _outer_faces(points, cells)
    pairs = np.concatenate([_node_pairs(tie, faces) for tie in ties])
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    order = np.argsort(np.isin(np.arange(len(points)), pairs[:, 0]), kind="stable")
    places = np.argsort(order)  # secondary nodes come last, and the first of a set stays
    return np.asarray(order[find_bodies(Slabs(SERIAL, len(points)), places[pairs])][places])


def _outer_faces(points: Array, cells: Sequence[Block]) -> Faces:
    """Those of all kinds of cell, in rows of one width."""
    dim = cells[0].element.shape.dim
    corners = _VERTICES[dim]
    x = points[:, :dim]
    tables = []
    centres = []
    for element, nodes, _ in cells:
        centre = x[nodes[:, : element.shape.vertices]].mean(axis=1)
        for facet in element.shape.facets:
            middles = element.shape.nodes_on(facet, element.nodes)[len(facet) :]
            columns = [*facet, *[facet[-1]] * (corners - len(facet)), *middles]
            tables.append(nodes[:, np.take(element.order, columns)])
            centres.append(centre)
    is_outer = np.concatenate(are_unshared([rows[:, :corners] for rows in tables]))
    width = max(rows.shape[1] for rows in tables)
    padded = [np.pad(rows, ((0, 0), (0, width - rows.shape[1])), "edge") for rows in tables]
    rows = np.concatenate(padded)[is_outer]
    size = float(np.ptp(x[rows], axis=(0, 1)).max()) if len(rows) else 0.0
    faces = Faces.of(rows, x[rows], corners, np.concatenate(centres)[is_outer], size)
    return faces.take(faces.inward.any(axis=1))  # a collapsed cell has sides without an area


def _faces_on(surface: Surface, faces: Faces) -> Faces:
    vertices = faces.nodes[:, : faces.corners.shape[1]]
    own, *listed = label_padded([vertices, *surface.facets])
    is_listed = np.isin(own, np.concatenate([own[:0], *listed]))
    return faces.take(is_listed | np.isin(vertices, surface.nodes).all(axis=1))


def _node_pairs(tie: Tie, faces: Faces) -> Indices:
    """Rows of a secondary node and its main one."""
    secondary = _faces_on(tie.secondary, faces)
    main = _faces_on(tie.main, faces)
    for surface, own in ((tie.secondary, secondary), (tie.main, main)):
        if not len(own.nodes):
            warnings.warn(
                f"the deck's {tie} joins nothing, since '{surface.name}' has no outer side of a "
                "cell; heat crosses there only if the cells share their nodes already",
                stacklevel=2,
            )
            return np.zeros((0, 2), dtype=np.int64)
    tolerance = _tolerance(tie, main)
    matches = match_faces(secondary, main, tolerance)
    loose = secondary.without(matches.first)
    loose_main = main.without(matches.second)
    if place := touching_place(loose, loose_main, tolerance):
        raise InputError(
            f"its {tie} has faces that do not match, at {point_text(place)}, and only matching "
            f"faces can be joined; {MATCH_FACES}"
        )
    if not len(matches.first):
        raise InputError(
            f"its {tie} has no faces that match within the position tolerance of {tolerance:.3g}, "
            f"such as the one at {point_text(loose.centres[0])}; give a POSITION TOLERANCE that "
            f"spans the gap, or {MATCH_FACES}"
        )
    if len(loose.nodes) and len(loose_main.nodes):
        warnings.warn(
            f"the deck's {tie} leaves {len(loose.nodes):,} faces of '{tie.secondary.name}' untied, "
            f"one at {point_text(loose.centres[0])}, since they lie on no face of the other within "
            f"the position tolerance of {tolerance:.3g}",
            stacklevel=2,
        )
    if matches.gap and tie.card.options.get("ADJUST", "").upper() == "NO":
        warnings.warn(
            f"the deck's {tie} has ADJUST=NO, but its nodes are moved by up to {matches.gap:.3g} "
            "to close the gap",
            stacklevel=2,
        )
    return matches.nodes


def _tolerance(tie: Tie, main: Faces) -> float:
    """The widest gap that the tie spans."""
    text = tie.card.options.get("POSITIONTOLERANCE") or "0"
    try:
        given = float(text.lower().replace("d", "e"))
    except ValueError:
        given = np.nan
    if not 0 <= given < np.inf:
        raise InputError(
            f"its {tie} has the POSITION TOLERANCE '{text[:40]}'; give a number of 0 or more"
        )
    diagonals = np.linalg.norm(main.corners[:, :, None] - main.corners[:, None], axis=3)
    return given or _DEFAULT_TOLERANCE * float(np.median(diagonals.max(axis=(1, 2))))
