"""Finding the group of a mesh that a case names."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from thermalblock_rb.files.text import is_legacy_spelling
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.outline import Group, Outline, Piece
from thermalblock_rb.thermal.case.entries.document import Entry, same_name
from thermalblock_rb.wording import suggest

TagSet = frozenset[int]

JOIN_PARTS = "make the parts share their nodes (in Gmsh, BooleanFragments or Coherence)"

_SHOWN = 60  # characters of a list that a message repeats
_ENTITIES = ("points", "curves", "surfaces", "volumes")


class GroupName(NamedTuple):
    """A group's name or number, as a case writes it."""

    word: str
    kind: str | None  # "material", "boundary", or None if it may be either


def read_group(entry: Entry, kind: str | None) -> GroupName:
    if type(entry.value) is int:
        return GroupName(str(entry.value), kind)
    if isinstance(entry.value, list) and entry.keys[0] != "regions":
        keys = {"material": ["cells"], "boundary": ["boundary"], None: ["cells", "boundary"]}[kind]
        listed = json.dumps(entry.value, ensure_ascii=False, default=str)
        listed = listed if len(listed) <= _SHOWN else "[...]"
        lines = " or ".join(f"NAME = {{ {key} = {listed} }}" for key in keys)
        raise entry.error(
            f"expected a group's name or number, not a list; join the groups under [regions], "
            f'with {lines}, and write "NAME" here'
        )
    return GroupName(entry.text("a group's name or number"), kind)


def read_groups(entry: Entry, kind: str) -> list[GroupName]:
    """One group, or a list of them."""
    if not isinstance(entry.value, list):
        return [read_group(entry, kind)]
    items = entry.items(range(1, len(entry.value) + 1), "at least one group")
    return [read_group(item, kind) for item in items]


def read_any_group(entry: Entry) -> GroupName:
    """A material or a boundary. A table such as `{ material = "a" }` says which."""
    if not isinstance(entry.value, dict):
        return read_group(entry, None)
    entry.allow("material", "boundary")
    given = entry.one_of("material", "boundary")
    return read_group(given, given.name)


def find_group(entry: Entry, name: GroupName, outline: Outline) -> Group:
    """The group with this name, or else with this number. A mistake is blamed on `entry`."""
    word = name.word
    dims = {"material": outline.dim, "boundary": outline.dim - 1}
    wanted = [dims[name.kind]] if name.kind else list(dims.values())
    named = _named(word, outline.groups)
    found = [group for group in named if group.dim in wanted]
    if not found:
        found = [group for group in _numbered(word, outline.groups) if group.dim in wanted]
    if not found:
        raise entry.error(
            f"there is no {name.kind or 'material or boundary'} '{word}'"
            f"{_hint(word, named, outline, wanted)}; {outline.listing()}"
            f"{_without_groups(outline, wanted)}"
        )
    # The mesh's own groups hide those that are built in.
    found = [group for group in found if group.origin != "built in"] or found
    if len({group.dim for group in found}) > 1:
        raise entry.error(
            f"'{word}' is both a material and a boundary; "
            f'write {entry.name} = {{ material = "{word}" }} '
            f'or {entry.name} = {{ boundary = "{word}" }}'
        )
    if strays := sum(group.strays for group in found):
        raise entry.error(
            f"'{word}' has elements that are no side of any cell ({strays} in all); put the cells "
            f"next to it in a physical group, or {JOIN_PARTS}"
        )
    # Groups of one dimension may share a name.
    return found[0]._replace(tags=frozenset().union(*(group.tags for group in found)))


def whole_body(outline: Outline) -> Group:
    return Group(outline.dim, None, "all", frozenset(outline.cell_pieces), origin="built in")


def inner_facets(outline: Outline) -> TagSet:
    """The tags of the facets that lie between two cells."""
    return frozenset(tag for tag, piece in outline.facet_pieces.items() if piece.interior)


def describe(pieces: Mapping[int, Piece], tags: Iterable[int]) -> str:
    """How many cells or facets have these tags, and where one is, for a message."""
    chosen = [pieces[tag] for tag in sorted(tags)]
    return f"({sum(piece.size for piece in chosen)} in all, one at {point_text(chosen[0].sample)})"


def _named(word: str, groups: Sequence[Group]) -> list[Group]:
    named = [group for group in groups if word and same_name(group.name or "", word.strip())]
    return named or [
        group for group in groups if is_legacy_spelling(group.name or "", word.strip())
    ]


def _numbered(word: str, groups: Sequence[Group]) -> list[Group]:
    return [group for group in groups if group.number is not None and str(group.number) == word]


def _hint(word: str, named: Sequence[Group], outline: Outline, dims: Sequence[int]) -> str:
    """What may have been meant. `named` are the groups of this name, in other dimensions."""
    if named:
        return f" (that is a group of {_ENTITIES[named[0].dim]}, and the mesh is {outline.dim}D)"
    of_contacts = [group.name or "" for group in outline.groups if group.origin == "contact"]
    for contact in of_contacts:
        faces = [f"'{name}'" for name in of_contacts if name.startswith(f"{contact}.")]
        if faces and word.startswith(f"{contact}."):
            return (
                f" (the contact '{contact}' has the faces {' and '.join(faces)}, "
                "after the groups in its between)"
            )
    names = [group.name for group in outline.groups if group.name and group.dim in dims]
    close = [name for name in names if name.casefold() == word.casefold()]
    return suggest(close[0] if close else word, names)


def _without_groups(outline: Outline, dims: Sequence[int]) -> str:
    """What to do about a mesh that has no groups of its own."""
    if any(group.dim in dims and group.origin != "built in" for group in outline.groups):
        return ""
    if outline.dim not in dims:
        return "; select a boundary by position in [regions]"
    return (
        "; no cell is in a group of the file's own: use all, or select cells in [regions] "
        "(Gmsh drops its groups if Mesh.SaveAll is set for format 2.2)"
    )
