"""Warnings of what carries heat in a deck, but is no part of the mesh that is read from it."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from thermalblock_rb.meshes.formats.abaqus.deck import Card, fields
from thermalblock_rb.meshes.formats.abaqus.part import Part
from thermalblock_rb.meshes.formats.abaqus.tables import CONDUCTORS
from thermalblock_rb.meshes.formats.abaqus.ties import is_read
from thermalblock_rb.wording import listing

_TEMPERATURE = ("11", "0")  # as a degree of freedom; CalculiX takes either
_THERMAL_CONSTRAINTS = ("TIE", "LINEAR", "QUADRATIC", "BILINEAR", "C BIQUAD")
_FLAT_KINDS = {1: "trusses", 2: "shells"}


def warn_of_links(cards: Sequence[Card]) -> None:
    """Warn of the contacts, constraints and special ties that would carry heat between parts."""
    links = dict.fromkeys(link for card in cards for link in _links(card))
    if links:
        warnings.warn(
            f"of the deck's constraints and contact only a plain *TIE is read, so no heat crosses "
            f"{listing(list(links))}; make the parts share their nodes (in Abaqus/CAE, merge the "
            "instances)",
            stacklevel=2,
        )


def left_out_types(cards: Sequence[Card]) -> list[str]:
    """The types of the beams, gaps and the like."""
    kinds = (card.option("TYPE").upper() for card in cards if card.keyword == "ELEMENT")
    return list(dict.fromkeys(kind for kind in kinds if re.match(CONDUCTORS, kind)))


def warn_of_conductors(cards: Sequence[Card], parts: Iterable[Part], dim: int) -> None:
    """Warn of shells, trusses and beams that conduct in the deck, and of unequal thicknesses.

    A section makes a shell or a truss a conductor. Without one it only marks a boundary.
    """
    left_out = dict.fromkeys(f"elements {kind}" for kind in left_out_types(cards))
    thicknesses: dict[float, str] = {}
    for part in parts:
        for section in part.sections:
            name = section.options.get("ELSET", "")
            for own in _dimensions(part, name):
                if own < dim:
                    left_out[f"{_FLAT_KINDS[own]} '{name}'"] = None
                elif own == 2 and not any(table.is_axisymmetric for table in part.elements):
                    thicknesses.setdefault(_thickness(section), name)
    if left_out:
        warnings.warn(
            f"the deck's {listing(list(left_out))} conduct and hold no heat here, since only its "
            f"{dim}D elements are cells; mesh such parts in {dim}D",
            stacklevel=2,
        )
    if len(thicknesses) > 1:
        sections = [f"{thickness:g} in '{name}'" for thickness, name in thicknesses.items()]
        warnings.warn(
            f"the deck's sections differ in thickness ({listing(sections)}), but a 2D case has "
            "one; scale each material's values by its thickness, or mesh it in 3D",
            stacklevel=2,
        )


def _links(card: Card) -> list[str]:
    match card.keyword:
        case "TIE" | "CONTACTPAIR" if not is_read(card):
            keyword = "*TIE" if card.keyword == "TIE" else "*CONTACT PAIR"
            pairs = (" and ".join(f"'{name}'" for name in line[:2]) for line in card.lines())
            return [f"the {keyword} of {pair}" for pair in pairs]
        case "CONTACT":
            return ["its general *CONTACT"]
        case "EMBEDDEDELEMENT":
            return ["its *EMBEDDED ELEMENT"]
        case "MPC" if any(line[0].upper() in _THERMAL_CONSTRAINTS for line in card.lines()):
            return ["its *MPC"]
        case "EQUATION" if _has_temperature(card):
            return ["its *EQUATION of temperatures"]
    return []


def _has_temperature(equation: Card) -> bool:
    """Whether a term is a temperature. Each has a node, a degree of freedom and a factor."""
    return any(dof in _TEMPERATURE for line in equation.lines() for dof in line[1::3])


def _dimensions(part: Part, name: str) -> list[int]:
    """The dimensions below 3 that the elements in a set have."""
    members = part.members("ELSET", name)
    if members is None:
        return []
    dimensions = set()
    for element, rows, _ in part.elements:
        if element.shape.dim < 3 and np.isin(rows[:, 0], members).any():
            dimensions.add(element.shape.dim)
    return sorted(dimensions)


def _thickness(section: Card) -> float:
    try:
        return float(fields(section.data)[0].lower().replace("d", "e"))
    except (IndexError, ValueError):
        return 1.0  # the default of both programs
