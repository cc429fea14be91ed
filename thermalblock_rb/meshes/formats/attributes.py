"""Which of a file's meshes is meant, and which of its arrays holds the numbers of the groups."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.wording import listing, suggest

NO_TAGS = ""  # as an attribute: read the cells without their groups


class SeveralTagsError(InputError):
    """A file has several sets of tags, called `names`, and none was chosen."""

    names: tuple[str, ...] = ()


class SeveralMeshesError(InputError):
    """A file has several meshes, called `names`, and none of them was chosen."""

    names: tuple[str, ...] = ()


def choose_mesh(found: Collection[str], name: str | None) -> str:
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


def as_tags(values: NDArray[np.generic]) -> Indices | None:
    """None unless all values are whole numbers."""
    if values.dtype.kind not in "biuf":
        return None
    numbers = values.astype(float)
    if not ((np.abs(numbers) < 2**53) & (np.rint(numbers) == numbers)).all():
        return None
    return numbers.astype(np.int64)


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
