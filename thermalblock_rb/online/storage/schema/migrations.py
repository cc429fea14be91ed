"""How each version of the header differs from the one before it.

A file is raised to the newest version before it is read, so only that version has a schema. A
model is written in the oldest version that can hold it, so that older releases read all they can.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

from thermalblock_rb.files.json_data import Json

Header = dict[str, Json]


class Migration(NamedTuple):
    """Both functions change the header in place.

    `up` may meet a damaged header, and leaves it to the schema to name the damage. `down` only
    meets one that needs nothing of the newer version.
    """

    up: Callable[[Header], None]
    down: Callable[[Header], None]


# What the first release left out of `metadata`. It could not interpolate, so all that it built is
# certified. Later releases write version 1 too, and then with these keys.
_OF_FIRST_RELEASE: Header = {
    "units": {"parameters": {}, "outputs": {}, "field_name": "", "field": ""},
    "equation_weights": None,
    "held_fixed": None,
    "moves": False,
    "interpolated": [],
    "interpolation_accuracy": None,
    "certified": True,
    "coercivity_anchors": 1,
}


def _complete_metadata(header: Header) -> None:
    metadata = header.get("metadata")
    if isinstance(metadata, dict) and metadata.keys().isdisjoint(_OF_FIRST_RELEASE):
        metadata.update(deepcopy(_OF_FIRST_RELEASE))


def _shorten_metadata(header: Header) -> None:
    metadata = header["metadata"]
    assert isinstance(metadata, dict)
    if all(metadata[key] == value for key, value in _OF_FIRST_RELEASE.items()):
        for key in _OF_FIRST_RELEASE:
            del metadata[key]


def _add_distortion(header: Header) -> None:
    dynamics = header.get("transient")
    if isinstance(dynamics, dict):
        dynamics.setdefault("distortion", None)


def _remove_distortion(header: Header) -> None:
    dynamics = header.get("transient")
    if isinstance(dynamics, dict):
        del dynamics["distortion"]


# The first takes version 1 to 2, and so on. A new version is one more line.
MIGRATIONS = [
    Migration(_complete_metadata, _shorten_metadata),
    Migration(_add_distortion, _remove_distortion),
]


def newest_version() -> int:
    return len(MIGRATIONS) + 1


def raise_from(version: int, header: Header) -> None:
    """Change a header of this version into one of the newest."""
    for migration in MIGRATIONS[version - 1 :]:
        migration.up(header)


def lower_to(version: int, header: Header) -> None:
    """Change a header of the newest version into one of this version."""
    for migration in reversed(MIGRATIONS[version - 1 :]):
        migration.down(header)
