"""The grids of an XDMF file, and their arrays."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode, read_bytes

MAX_DEPTH = 20  # of collections in collections, and of references to references


class Grid(NamedTuple):
    """A <Grid> that has elements, and the file that it is in."""

    node: Node
    file: Path
    is_piece: bool  # of a collection
    is_step: bool  # the first of a series in time


def read_grids(file: Path) -> list[Grid]:
    """The grids that have elements. A series is passed over if the mesh is also beside it."""
    try:
        root = ElementTree.fromstring(decode(read_bytes(file)).lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{file.name} is not XML: {error}") from None
    grids: list[Grid] = []
    for node in root.findall("Domain/Grid"):
        grids += _leaves(Grid(node, file, is_piece=False, is_step=False), 0)
    if not grids:
        raise InputError(f"{file.name} has no <Grid> with a <Topology>; write a mesh to it")
    grids = [grid for grid in grids if not grid.is_step] or grids
    for grid in grids:
        for path in ("Topology", "Geometry", "*/DataItem"):
            for node in grid.node.findall(path):
                _follow_references(node, root)
    return grids


def _leaves(grid: Grid, depth: int) -> Iterator[Grid]:
    if depth > MAX_DEPTH:
        raise InputError(f"its collections may be nested {MAX_DEPTH} deep")
    children = grid.node.findall("Grid")
    is_collection = grid.node.get("GridType", "").lower() in ("collection", "tree")
    if not (is_collection and children):
        if grid.node.find("Topology") is not None:
            yield grid
        return
    if grid.node.get("CollectionType", "").lower() == "temporal":
        children = children[:1]
        grid = grid._replace(is_step=True)
    for child in children:
        yield from _leaves(grid._replace(node=child, is_piece=True), depth + 1)


def _follow_references(node: Node, root: Node) -> None:
    """Give a node the content of the one that it refers to."""
    for _ in range(MAX_DEPTH):
        reference = node.attrib.pop("Reference", None)
        if reference is None:
            return
        if reference == "XML":
            reference = node.text or ""
        path = reference.strip()
        try:
            target = root.find(f".{path.removeprefix('/Xdmf')}")
        except (SyntaxError, KeyError, TypeError):
            target = None
        if target is None or target is node:
            raise InputError(f"its reference to {path[:80]} cannot be followed; write it in place")
        node.attrib = node.attrib | target.attrib
        node.text = target.text
        node[:] = list(target)
    raise InputError(f"its references may be nested {MAX_DEPTH} deep")


def is_plain(parent: Node) -> bool:
    """Whether `Numbers` can read it, and it holds numbers."""
    item = parent.find("DataItem")
    if item is None or item.get("ItemType", "Uniform").lower() != "uniform":
        return False
    return item.get("Format", "XML").upper() in ("XML", "HDF") and _kind(item) != "string"


def _kind(item: Node) -> str:
    return (item.get("DataType") or item.get("NumberType") or "Float").lower()


class _StoredArray(Protocol):
    """What NumPy's arrays and HDF5's datasets have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def size(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> NDArray[np.number]: ...


class Numbers:
    """The array of a <DataItem>, of which any stretch can be read.

    Attributes:
        size: The count of all its numbers.
        width: The count of those in one row.
    """

    def __init__(self, parent: Node, file: Path) -> None:
        item = parent.find("DataItem")
        if item is None:
            raise ValueError(f"a <{parent.tag}> has no <DataItem>")
        text = (item.text or "").strip()
        layout = item.get("ItemType", "Uniform")
        storage = item.get("Format", "XML").upper() if layout.lower() == "uniform" else layout
        self._array: _StoredArray
        if storage == "XML":
            dimensions = [int(n) for n in item.get("Dimensions", "-1").split()]
            whole = parent.tag == "Topology" or "int" in _kind(item)
            self._array = np.array(text.split(), np.int64 if whole else float).reshape(dimensions)
        elif storage == "HDF":
            name, _, dataset = text.rpartition(":")
            self._array = self._open_dataset(file.parent / name, dataset)
        else:
            raise InputError(
                f"{file.name} stores its arrays as {storage}; write them as HDF5 or XML"
            )
        self.size = self._array.size
        self.width = max(math.prod(self._array.shape[1:]), 1)

    def read(self, start: int, stop: int) -> NDArray[np.number]:
        """The numbers from `start` to `stop`, counted through all rows."""
        first_row, skipped = divmod(start, self.width)
        stop_row = (stop + self.width - 1) // self.width
        try:
            rows = self._array[first_row:stop_row]
        except (OSError, RuntimeError):
            raise self._damaged from None
        return rows.ravel()[skipped:][: stop - start]

    def count(self, width: int) -> int:
        """How many rows of `width` numbers it has."""
        if self.size % width:
            raise ValueError(f"an array does not have rows of {width} numbers")
        return self.size // width

    def _open_dataset(self, file: Path, name: str) -> _StoredArray:
        import h5py  # slow to load

        if not file.is_file():
            raise InputError(
                f"its arrays are in {file}, which is missing; keep both files together"
            )
        self._damaged = ValueError(f"cannot read {name} from {file.name}")
        try:  # the file closes with its last dataset
            dataset: _StoredArray = h5py.File(file, "r")[name]
        except (OSError, KeyError, RuntimeError):
            raise self._damaged from None
        if not getattr(dataset, "shape", None):
            raise self._damaged
        return dataset
