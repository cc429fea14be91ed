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


# What `metadata` has gained since the first release, which wrote none of it. Later files of
# versions 1 and 2 have some of these keys, or all.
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
    if not isinstance(metadata, dict):
        return
    missing = deepcopy(_OF_FIRST_RELEASE)
    if "interpolated" in metadata:  # only what could not yet interpolate is known to be certified
        del missing["certified"]
    for key, value in missing.items():
        metadata.setdefault(key, value)


def _shorten_metadata(header: Header) -> None:
    metadata = header["metadata"]
    assert isinstance(metadata, dict)
    if all(metadata[key] == value for key, value in _OF_FIRST_RELEASE.items()):
        for key in _OF_FIRST_RELEASE:
            del metadata[key]


def _complete_version_2(header: Header) -> None:
    _complete_metadata(header)
    dynamics = header.get("transient")
    if isinstance(dynamics, dict):
        dynamics.setdefault("leaders", [])
        dynamics.setdefault("interpolated_names", [])
        dynamics.setdefault("distortion", None)


def _remove_distortion(header: Header) -> None:
    dynamics = header.get("transient")
    if isinstance(dynamics, dict):
        del dynamics["distortion"]


def _unchanged(header: Header) -> None:
    pass


ONLY_NEW_KINDS = Migration(_unchanged, _unchanged)  # for a version that changes no existing key

# The first takes version 1 to 2, and so on. A new version is one more line.
MIGRATIONS = [
    Migration(_complete_metadata, _shorten_metadata),
    Migration(_complete_version_2, _remove_distortion),
    ONLY_NEW_KINDS,  # see storage/steady_part.py
    ONLY_NEW_KINDS,  # maxima, minima and formulas
    ONLY_NEW_KINDS,  # enclosures
]


def newest_version() -> int:
    return len(MIGRATIONS) + 1


def raise_from(version: int, header: Header) -> None:
    """Change a header of this version into one of the newest."""
    for migration in MIGRATIONS[version - 1 :]:
        migration.up(header)


def lower_to(version: int, header: Header) -> None:
    """Change a header of the newest version into one of this version."""
    if version > newest_version():
        raise TypeError(f"a record is new in version {version}, which has no migration yet")
    for migration in reversed(MIGRATIONS[version - 1 :]):
        migration.down(header)
