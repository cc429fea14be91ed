"""XDMF with tags, as DOLFINx and meshio write it. meshio itself reads only files of one grid."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np
from scipy.spatial import KDTree

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.data import Block, MeshData, split_by_group, tidy
from thermalblock_rb.thermal.case.mesh.rows import leading_run
from thermalblock_rb.thermal.case.mesh.shapes import XDMF, Element
from thermalblock_rb.thermal.case.text import decode, read_bytes
from thermalblock_rb.wording import suggest

_BY_NAME = {name: element for names, element in XDMF.values() for name in names}


def read_xdmf(path: Path, facets: Path | None = None, attribute: str | None = None) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    points = None
    blocks: list[Block] = []
    for file in [path] if facets is None else [path, facets]:
        renumber = None
        for grid in _grids(file):
            # A grid of tags has no geometry: it refers to that of the mesh before it.
            if (geometry := grid.find("Geometry")) is not None:
                own = _points(geometry, file)
                points = own if points is None else points
                renumber = None if np.array_equal(own, points) else _match(own, points)
            for block in _blocks(grid, file, attribute):
                if renumber is not None:
                    block = block._replace(nodes=renumber[block.nodes])
                    if (block.nodes < 0).any():
                        raise InputError(
                            f"{file.name} has elements of another mesh; write both from one mesh"
                        )
                blocks.append(block)
    if points is None:
        raise InputError("it has no <Geometry>; name the file with the mesh, not that of its tags")
    return tidy(points, blocks, {})


def _grids(file: Path) -> list[Node]:
    try:
        root = ElementTree.fromstring(decode(read_bytes(file)).lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{file.name} is not XML: {error}") from None
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError(f"{file.name} has no <Grid> with a <Topology>; write a mesh to it")
    return grids


def _array(parent: Node, file: Path) -> Any:
    item = parent.find("DataItem")
    if item is None:
        raise ValueError(f"a <{parent.tag}> has no <DataItem>")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        dimensions = [int(n) for n in item.get("Dimensions", "-1").split()]
        kind = item.get("DataType") or item.get("NumberType") or "Float"
        whole = parent.tag == "Topology" or "int" in kind.lower()
        return np.array(text.split(), dtype=np.int64 if whole else float).reshape(dimensions)
    if storage != "HDF":
        raise InputError(f"{file.name} stores its arrays as {storage}; write them as HDF5 or XML")
    try:
        import h5py
    except ImportError:
        raise InputError("reading its HDF5 arrays needs h5py: pip install h5py") from None
    name, _, dataset = text.rpartition(":")
    heavy = file.parent / name
    if not heavy.is_file():
        raise InputError(f"its arrays are in {heavy}, which is missing; keep both files together")
    try:
        with h5py.File(heavy, "r") as stored:
            return np.asarray(stored[dataset][()])
    except (OSError, KeyError, RuntimeError):
        raise ValueError(f"cannot read {dataset} from {heavy.name}") from None


def _points(geometry: Node, file: Path) -> Array:
    layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if layout not in ("XY", "XYZ"):
        raise InputError(f"{file.name} has a geometry of type {layout}; write it as XY or XYZ")
    given = _array(geometry, file).reshape(-1, len(layout))
    points = np.zeros((len(given), 3))
    points[:, : len(layout)] = given
    return points


def _match(own: Array, points: Array) -> Indices:
    """For each of a second file's nodes, the mesh's node at that place, or -1."""
    distance, nearest = KDTree(points).query(own)
    return np.where(distance <= 1e-9 * np.ptp(points, axis=0).max(), nearest, -1)


def _blocks(grid: Node, file: Path, attribute: str | None) -> Iterator[Block]:
    runs = list(_topology(grid.findall("Topology")[0], file))
    tags = _tags(grid, file, attribute)
    if tags is not None and len(tags) != sum(len(nodes) for _, nodes in runs):
        raise ValueError("it has more or fewer tags than elements")
    for element, nodes in runs:
        if tags is None:
            yield Block(element, nodes, ())
        else:
            yield from split_by_group(element, nodes, tags[: len(nodes)])
            tags = tags[len(nodes) :]


def _topology(topology: Node, file: Path) -> Iterator[tuple[Element, Indices]]:
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    unknown = InputError(
        f"{file.name} has elements of an unsupported type ({kind}); use triangles, "
        "quadrilaterals, tetrahedra or hexahedra of first or second order"
    )
    if kind.lower() not in (*_BY_NAME, "mixed"):
        raise unknown
    numbers = _array(topology, file).astype(np.int64).ravel()
    if kind.lower() != "mixed":
        element = _BY_NAME[kind.lower()]
        yield element, numbers.reshape(-1, element.nodes)
        return
    while len(numbers):
        if numbers[0] not in XDMF:
            raise unknown
        element = XDMF[int(numbers[0])][1]
        header = 2 if numbers[0] <= 2 else 1  # points and lines also give their length
        run = leading_run(numbers, header + element.nodes, slice(0, header))
        yield element, run[:, header:]
        numbers = numbers[run.size :]


def _tags(grid: Node, file: Path, attribute: str | None) -> Indices | None:
    found: dict[str, Indices] = {}
    for node in grid.findall("Attribute"):
        if node.get("Center") == "Cell":
            values = _array(node, file)
            if values.size == len(values) and np.array_equal(values, np.rint(values)):
                found[node.get("Name", "")] = values.ravel().astype(np.int64)
    if attribute in found:
        return found[attribute]
    physical = [name for name in found if "physical" in name.lower()]
    if len(found) > 1 and (attribute is not None or len(physical) != 1):
        hint = f", and none is '{attribute}'{suggest(attribute, found)}" if attribute else ""
        raise InputError(
            f"{file.name} has several sets of tags ({', '.join(found)}){hint}; "
            'choose one with attribute = "NAME" under [mesh]'
        )
    return found[(physical or list(found))[0]] if found else None
