"""What `read_mesh` needs to know about a format."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.meshes.data import MeshData, from_first_rank
from thermalblock_rb.parallel.communicator import Communicator


class MeshRequest(NamedTuple):
    """The arguments of `read_mesh`. A reader passes over those that its format has no use for."""

    path: Path
    facets: Path | None
    attribute: str | None
    name: str | None
    size: float | None = None
    order: int = 1
    scale: float | None = None


Reader = Callable[[MeshRequest, Communicator], MeshData]


class MeshFormat(NamedTuple):
    """How to recognise and read the files of one format.

    Attributes:
        name: What messages call the format.
        suffixes: In lower case, with the usual one first.
        signature: A regular expression that is found near a file's start, or empty if none is.
        read: The collective reader. It raises ValueError for a damaged file, and InputError for
            one that cannot be used.
        takes_attribute: Whether a file may have several sets of tags to choose from.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    read: Reader
    takes_attribute: bool = False


def has_signature(head: bytes, signature: bytes) -> bool:
    """Whether the first bytes of a file show this signature. An empty one never shows."""
    return bool(signature and re.search(signature, head))


def on_first_rank(read: Callable[[MeshRequest], MeshData]) -> Reader:
    """A collective reader for a format that can only be read from start to end."""

    def read_collectively(request: MeshRequest, comm: Communicator) -> MeshData:
        return from_first_rank(comm, lambda: read(request))

    return read_collectively
