"""Parts of a mesh that touch without sharing their nodes, so that no heat crosses."""

import warnings

from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.geometry.groups import (
    JOIN_PARTS,
)

_NAMED_CONTACTS = 5  # pairs of parts in one message
_MEND = f"{JOIN_PARTS}, or, if their faces match, give them one of [contacts]"


def warn_of_unjoined_parts(layout: Layout, outline: Outline) -> None:
    contacts = _contacts_text(outline, layout)
    if contacts and outline.seam is None:
        warnings.warn(
            f"parts of the mesh touch or overlap but are not joined, so no heat crosses between "
            f"{contacts}; {_MEND}",
            stacklevel=3,
        )


def check_seam(case: Case, layout: Layout, outline: Outline) -> None:
    """Refuse two bodies that each have a node at the same place."""
    if outline.seam is not None:
        contacts = _contacts_text(outline, layout)
        between = f" between {contacts}" if contacts else ""
        raise case.top["mesh"]["file"].error(
            f"two parts of the mesh touch at {point_text(outline.seam)} but are not joined, so "
            f"no heat would cross{between}; {_MEND}"
        )


def _contacts_text(outline: Outline, layout: Layout) -> str:
    texts = []
    for (one, other), place in outline.unjoined(layout.materials).items():
        who = f"two parts of '{one}'" if one == other else f"'{one}' and '{other}'"
        texts.append(f"{who} at {point_text(place)}")
    if len(texts) > _NAMED_CONTACTS:
        texts[_NAMED_CONTACTS:] = [f"{len(texts) - _NAMED_CONTACTS:,} more pairs"]
    return ", or ".join(texts)
