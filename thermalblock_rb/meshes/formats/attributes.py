"""Which of a file's meshes is meant, and which of its arrays holds the numbers of the groups."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.wording import listing, suggest

NO_TAGS = ""  # as an attribute: read the cells without their groups

_EXACT_INTEGERS = 2**53  # below this, a float holds every whole number


class SeveralTagsError(InputError):
    """A file has several sets of tags, called `names`, and none was chosen."""

    names: tuple[str, ...] = ()


class SeveralMeshesError(InputError):
    """A file has several meshes, called `names`, and none of them was chosen."""

    names: tuple[str, ...] = ()


def choose_mesh(found: Collection[str], name: str | None) -> str:
    """The mesh called `name`, or with None the only one, among the names that were `found`."""
    if not found:
        raise InputError("it has no mesh; export one to it")
    if name is None and len(found) == 1:
        return next(iter(found))
    if name is not None and name in found:
        return name
    hint = "" if name is None else f", and none is '{name}'{suggest(name, found)}"
    error = SeveralMeshesError(
        f"it has the meshes {listing(list(found))}{hint}; "
        'choose one with name = "NAME" under [mesh]'
    )
    error.names = tuple(found)
    raise error


def are_whole(numbers: Array) -> bool:
    """Whether all of these floats stand exactly for whole numbers."""
    return bool(((np.abs(numbers) < _EXACT_INTEGERS) & (np.rint(numbers) == numbers)).all())


def as_tags(values: NDArray[np.generic]) -> Indices | None:
    """The values as integers, or None unless all are whole numbers."""
    if values.dtype.kind not in "biuf":
        return None
    numbers = values.astype(float)
    return numbers.astype(np.int64) if are_whole(numbers) else None


def choose_tags(found: Collection[str], attribute: str | None, file: str) -> str | None:
    """One of the names that were `found`, or None if there are to be no groups."""
    if attribute == NO_TAGS or not found:
        return None
    if attribute in found:
        return attribute
    physical = [name for name in found if "physical" in name.lower()]
    if len(found) > 1 and (attribute is not None or len(physical) != 1):
        hint = f", and none is '{attribute}'{suggest(attribute, found)}" if attribute else ""
        error = SeveralTagsError(
            f"{file} has several sets of tags ({', '.join(found)}){hint}; "
            'choose one with attribute = "NAME" under [mesh]'
        )
        error.names = tuple(found)
        raise error
    return (physical or list(found))[0]
