"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio's reader is not used: it fails on partitions, parametric nodes, legacy code pages and
Mesh.SaveAll, keeps only the first unnamed group of an entity, and confuses groups of different
dimensions that share a name.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, numbers_in, to_utf8
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, GroupKey, MeshData, split_by_group
from thermalblock_rb.meshes.rows import Numbered, leading_run
from thermalblock_rb.meshes.shapes import GMSH, Element

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r*\n|\r)")
_NAME = re.compile(r'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)
_PARAMETERS = {0: 0, 1: 1, 2: 2, 3: 0}  # of a parametric node in format 2.2, by its dimension

_Groups = dict[tuple[int, int], tuple[int, ...]]  # by an entity's dimension and tag


class _Numbers:
    """The numbers of one section, taken in turn. `types` is None for text."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self.types, self.position = types, 0
        try:
            self.content: Any = body if types else numbers_in(body)
        except ValueError:
            raise ValueError("it has text where numbers belong") from None

    def take(self, kind: str, count: int) -> Any:
        width = np.dtype(self.types[kind]).itemsize if self.types else 1
        start, self.position = self.position, self.position + count * width
        if not start <= self.position <= len(self.content):
            raise ValueError("a section is shorter than it says")
        if self.types:
            values = np.frombuffer(self.content, self.types[kind], count, start)
        else:
            values = self.content[start : self.position]
        return values.astype(float) if kind == "real" else _whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self) -> None:
        rest = self.content[self.position :]
        if len(rest.strip() if self.types else rest):
            raise ValueError("a section is longer than it says")


def parse_msh(content: bytes) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    sections = _sections(to_utf8(content))
    header = sections.get("MeshFormat", b"").split(maxsplit=3)
    if len(header) < 3:
        raise InputError("it is not a Gmsh mesh (no $MeshFormat); export one from Gmsh as .msh")
    version = header[0].decode(errors="replace")
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it has format {version}; save it as 4.1 or 2.2 (gmsh -format msh41)")
    parametric = version != "4.1" and "ParametricNodes" in sections
    if not (parametric or "Nodes" in sections) or "Elements" not in sections:
        raise InputError("it has no nodes or no elements; mesh the geometry before saving it")

    types = None
    if header[1] != b"0":
        if header[2] not in (b"4", b"8") or len(header) < 4:
            raise ValueError("its header is incomplete")
        end = "<" if header[3].startswith(b"\1") else ">"
        types = {"int": f"{end}i4", "size": f"{end}u{int(header[2])}", "real": f"{end}f8"}
    if version == "4.1":
        tags, points = _nodes_4(_Numbers(sections["Nodes"], types))
        groups = _entities(_Numbers(sections["Entities"], types)) if "Entities" in sections else {}
        if "PartitionedEntities" in sections:
            groups |= _partitions(_Numbers(sections["PartitionedEntities"], types), groups)
        blocks = list(_elements_4(_Numbers(sections["Elements"], types), groups))
    else:
        if parametric:
            tags, points = _parametric_nodes_2(sections["ParametricNodes"], types)
        else:
            tags, points = _nodes_2(sections["Nodes"], types)
        blocks = list(_elements_2(sections["Elements"], types))
    named = _NAME.findall(decode_legacy(sections.get("PhysicalNames", b"")))
    names: dict[GroupKey, str] = {(int(d), int(number)): name.strip() for d, number, name in named}
    nodes = Numbered(tags, "nodes")
    return tidy(points, [block._replace(nodes=nodes.find(block.nodes)) for block in blocks], names)


def _sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while start := _START.search(content, position):
        name, marker = start[1].decode(), b"$End" + start[1]
        end = content.find(marker, start.end())
        if end < 0:
            raise ValueError(f"it ends inside ${name}")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it has ${name} twice; save one mesh to a file")
        sections[name], position = content[start.end() : end], end + len(marker)
    return sections


def _whole(values: Any) -> Indices:
    if (
        values.dtype.kind == "f"
        and not ((np.abs(values) < 2**53) & (np.rint(values) == values)).all()
    ):
        raise ValueError("it has a fraction where a whole number belongs")
    return np.asarray(values, dtype=np.int64)


def _element(number: int) -> Element:
    if number not in GMSH:
        raise InputError(
            f"it has elements of Gmsh type {number}; mesh it with first or second order "
            "(Mesh.ElementOrder = 1 or 2)"
        )
    return GMSH[number]


def _entities(numbers: _Numbers) -> _Groups:
    groups = {}
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            groups[dim, tag] = _groups_of_entity(numbers, dim)
    numbers.finish()
    return groups


def _groups_of_entity(numbers: _Numbers, dim: int) -> tuple[int, ...]:
    numbers.take("real", 6 if dim else 3)
    # A sign gives only the entity's orientation within the group.
    groups = tuple(np.abs(numbers.take("int", numbers.one("size"))).tolist())
    if dim:
        numbers.take("int", numbers.one("size"))
    return groups


def _partitions(numbers: _Numbers, whole: _Groups) -> _Groups:
    """The groups of the entities into which partitioning has cut those of the `whole`."""
    expected, groups = numbers.one("size"), {}
    seen: set[int] = set()
    numbers.take("int", 2 * numbers.one("size"))  # ghosts, which repeat other cells
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag, parent_dim, parent = numbers.take("int", 3).tolist()
            partitions = numbers.take("int", numbers.one("size")).tolist()
            own = _groups_of_entity(numbers, dim)
            # A cut between partitions inherits the numbers of groups of another dimension.
            groups[dim, tag] = whole.get((dim, parent), own) if parent_dim == dim else ()
            seen.update(partitions if parent_dim == dim else ())
    numbers.finish()
    if len(seen) == 1 < expected:
        raise InputError(
            f"it holds one of {expected} partitions; save all in one file, without -part_split"
        )
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[Indices, Array]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dim, _, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + (dim if parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, groups: _Groups) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dim, entity, kind = numbers.take("int", 3).tolist()
        element, count = _element(kind), numbers.one("size")
        rows = numbers.take("size", count * (1 + element.nodes)).reshape(count, 1 + element.nodes)
        yield Block(element, rows[:, 1:], groups.get((dim, entity), ()))
    numbers.finish()


def _counted(body: bytes) -> tuple[int, bytes]:
    """Format 2.2 starts a section with a count in text, also in a binary file."""
    count = re.match(rb"\s*(\d{1,18})[ \t]*(?:\r*\n|\r)", body)
    if count is None:
        raise ValueError("a section does not start with its length")
    return int(count[1]), body[count.end() :]


def _nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[Indices, Array]:
    count, body = _counted(body)
    if types:
        record = np.dtype([("tag", types["int"]), ("x", types["real"], 3)])
        if count != len(body) // record.itemsize:
            raise ValueError("it has more or fewer nodes than it says")
        nodes = np.frombuffer(body, record, count)
        return nodes["tag"], nodes["x"]
    numbers = _Numbers(body, None)
    rows = numbers.take("real", 4 * count).reshape(count, 4)
    numbers.finish()
    return _whole(rows[:, 0]), rows[:, 1:]


def _parametric_nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[Indices, Array]:
    """Each node has its tag, x, y, z, its entity's dimension and tag, and its parameters."""
    count, body = _counted(body)
    rest = np.frombuffer(body, np.uint8) if types else _Numbers(body, None).content
    fixed, real, dim = (36, 8, slice(28, 32)) if types else (6, 1, slice(4, 5))
    runs = [np.empty((0, dim.start), dtype=rest.dtype)]
    while len(rest) >= fixed:
        kind = (rest[dim].view(types["int"]) if types else rest[dim])[0]
        if kind not in _PARAMETERS:
            raise ValueError("its list of nodes is broken")
        run = leading_run(rest, fixed + real * _PARAMETERS[kind], dim)
        runs.append(run[:, : dim.start])
        rest = rest[run.size :]
    rows = np.concatenate(runs)
    if types:
        return _nodes_2(b"%d\n" % count + rows.tobytes(), types)
    if len(rows) != count or len(rest):
        raise ValueError("it has more or fewer nodes than it says")
    return _whole(rows[:, 0]), rows[:, 1:]


def _elements_2(body: bytes, types: dict[str, str] | None) -> Iterator[Block]:
    left, body = _counted(body)
    numbers = _Numbers(body, types)
    rest = numbers.take("int", len(numbers.content) // (4 if types else 1))
    while len(rest):
        if len(rest) < 4 or min(rest[:3]) < 0:
            raise ValueError("its list of elements is broken")
        element, tags = _element(int(rest[0 if types else 1])), int(rest[2])
        if types:  # type, count, number of tags; then for each: its number, tags and nodes
            width = 1 + tags + element.nodes
            run = leading_run(rest, 3 + int(rest[1]) * width, slice(0, 3))
            rows = run[:, 3:].reshape(-1, width)[:, 1:]
        else:  # number, type, number of tags, tags, nodes
            run = leading_run(rest, 3 + tags + element.nodes, slice(1, 3))
            rows = run[:, 3:]
        rest, left = rest[run.size :], left - len(rows)
        physical = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        for block in split_by_group(element, rows[:, tags:], physical):
            yield block._replace(groups=()) if block.groups == (0,) else block
    if left:
        raise ValueError("it has more or fewer elements than it says")
