"""Reading `[contacts]`: pairs of groups of cells between which the temperature jumps."""

from collections.abc import Sequence
from typing import NamedTuple

from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.thermal.case.entries.document import Entry, same_name
from thermalblock_rb.thermal.case.entries.intervals import find_not_positive
from thermalblock_rb.thermal.case.entries.values import Values
from thermalblock_rb.thermal.case.geometry.groups import GroupName, describe, find_group, read_group

MAX_CONTACTS = 200


class Contact(NamedTuple):
    """A `[contacts.NAME]` table."""

    entry: Entry
    between: tuple[GroupName, GroupName]
    conductance: Expression | None  # per area; None if the contact is perfect, and has no jump

    @property
    def side_names(self) -> list[str]:
        """What outputs call its two faces."""
        return [f"{self.entry.name}.{group.word}" for group in self.between]


class Joint(NamedTuple):
    """A contact in a mesh. Its two faces have tags too, which are negative, unlike the mesh's."""

    contact: Contact
    first: Group
    second: Group
    first_face: int
    second_face: int


def read_contacts(table: Entry, values: Values) -> list[Contact]:
    entries = table.children()
    if len(entries) > MAX_CONTACTS:
        raise table.error(f"a case may have {MAX_CONTACTS} contacts")
    return [_contact(entry, values) for entry in entries]


def _contact(entry: Entry, values: Values) -> Contact:
    entry.allow("between", "resistance", "conductance")
    items = entry["between"].items([2], 'two groups of cells, such as ["base", "plate"]')
    first, second = (read_group(item, "material") for item in items)
    given = entry.one_of("resistance", "conductance")
    value = values.read(given, "not negative", noun=f"contact {given.name}", uniform=True)
    if given.name == "conductance":
        return Contact(entry, (first, second), value)
    found = find_not_positive(value, values.ranges)
    if found and names_in(value):
        raise given.error(
            f"a contact resistance that varies must be positive, but is {found}; start its range "
            "at a value too small to matter, such as 1e-7 m² K/W, or write 0 for a perfect contact"
        )
    return Contact(entry, (first, second), None if found else ("/", 1.0, value))


def find_joints(contacts: Sequence[Contact], outline: Outline) -> list[Joint]:
    """Each contact with its two groups of cells, which must have no cell in common."""
    joints = []
    for number, contact in enumerate(contacts):
        entry = contact.entry["between"]
        first, second = (find_group(entry, name, outline) for name in contact.between)
        if shared := first.tags & second.tags:
            raise entry.error(
                f"cells are in both groups {describe(outline.cell_pieces, shared)}; "
                "give one group for each side of the contact"
            )
        joints.append(Joint(contact, first, second, -2 * number - 1, -2 * number - 2))
    return joints


def with_faces(outline: Outline, joints: Sequence[Joint]) -> Outline:
    """The outline that outputs see, in which contacts and their faces are groups of facets."""
    dim = outline.dim - 1
    faces = []
    for joint in joints:
        names = [joint.contact.entry.name, *joint.contact.side_names]
        tags = [joint.first_face, joint.first_face, joint.second_face]
        for name, tag in zip(names, tags, strict=True):
            faces.append(Group(dim, None, name, frozenset([tag]), origin="contact"))
    # A group that a contact hides is still known by its number.
    hidden = [group for joint in joints for group in namesakes(joint.contact, outline)]
    groups = [group._replace(name=None) if group in hidden else group for group in outline.groups]
    known = [group for group in groups if group.name is not None or group.number is not None]
    return outline._replace(groups=known + faces)


def namesakes(contact: Contact, outline: Outline) -> list[Group]:
    """The mesh's groups of facets that have the name of the contact, or of one of its faces."""
    names = [contact.entry.name, *contact.side_names]
    return [
        group
        for group in outline.groups
        if group.dim == outline.dim - 1
        and any(same_name(name, group.name or str(group.number)) for name in names)
    ]
