"""Which of a file's arrays on the cells holds the numbers of the groups."""

from collections.abc import Mapping

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.wording import suggest


class SeveralTagsError(InputError):
    """A file has several sets of tags, called `names`, and none was chosen."""

    names: tuple[str, ...] = ()


def choose_tags(found: Mapping[str, Indices], attribute: str | None, file: str) -> Indices | None:
    if attribute is not None and attribute in found:
        return found[attribute]
    physical = [name for name in found if "physical" in name.lower()]
    if len(found) > 1 and (attribute is not None or len(physical) != 1):
        hint = f", and none is '{attribute}'{suggest(attribute, found)}" if attribute else ""
        error = SeveralTagsError(
            f"{file} has several sets of tags ({', '.join(found)}){hint}; "
            'choose one with attribute = "NAME" under [mesh]'
        )
        error.names = tuple(found)
        raise error
    return found[(physical or list(found))[0]] if found else None
