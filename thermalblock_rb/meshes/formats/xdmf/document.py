"""The grids of an XDMF file, and their arrays."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode, read_bytes

MAX_DEPTH = 20  # of collections in collections, and of references to references


class Grid(NamedTuple):
    node: Node
    file: Path
    is_piece: bool  # of a collection
    is_step: bool  # the first of a series in time


def read_grids(file: Path) -> list[Grid]:
    """Those that have elements. A series is passed over if the mesh is also given beside it."""
    try:
        root = ElementTree.fromstring(decode(read_bytes(file)).lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{file.name} is not XML: {error}") from None
    grids = [
        grid
        for node in root.findall("Domain/Grid")
        for grid in _leaves(Grid(node, file, is_piece=False, is_step=False), 0)
    ]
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
        children, grid = children[:1], grid._replace(is_step=True)
    for child in children:
        yield from _leaves(grid._replace(node=child, is_piece=True), depth + 1)


def _follow_references(node: Node, root: Node) -> None:
    """Give a node the content of the one that it refers to."""
    for _ in range(MAX_DEPTH):
        if (reference := node.attrib.pop("Reference", None)) is None:
            return
        path = ((node.text or "") if reference == "XML" else reference).strip()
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


class Numbers:
    """The array of a <DataItem>, of which any stretch can be read."""

    def __init__(self, parent: Node, file: Path) -> None:
        item = parent.find("DataItem")
        if item is None:
            raise ValueError(f"a <{parent.tag}> has no <DataItem>")
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if (layout := item.get("ItemType", "Uniform")).lower() != "uniform":
            storage = layout
        self._array: Any
        if storage == "XML":
            dimensions = [int(n) for n in item.get("Dimensions", "-1").split()]
            whole = parent.tag == "Topology" or "int" in _kind(item)
            self._array = np.array(text.split(), np.int64 if whole else float).reshape(dimensions)
        elif storage == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            if not (heavy := file.parent / name).is_file():
                raise InputError(
                    f"its arrays are in {heavy}, which is missing; keep both files together"
                )
            self._damaged = ValueError(f"cannot read {dataset} from {heavy.name}")
            try:  # the file closes with its last dataset
                self._array = h5py.File(heavy, "r")[dataset]
            except (OSError, KeyError, RuntimeError):
                raise self._damaged from None
            if not getattr(self._array, "shape", None):
                raise self._damaged
        else:
            raise InputError(
                f"{file.name} stores its arrays as {storage}; write them as HDF5 or XML"
            )
        self.size: int = self._array.size
        self.width = max(math.prod(self._array.shape[1:]), 1)

    def read(self, start: int, stop: int) -> Any:
        """Counted through all rows."""
        first = start // self.width
        try:
            rows = self._array[first : -(-stop // self.width)]
        except (OSError, RuntimeError):
            raise self._damaged from None
        return rows.ravel()[start - first * self.width :][: stop - start]

    def count(self, width: int) -> int:
        if self.size % width:
            raise ValueError(f"an array does not have rows of {width} numbers")
        return self.size // width
