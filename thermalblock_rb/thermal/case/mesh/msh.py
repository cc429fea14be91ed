"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio's reader is not used: it fails on files saved with Mesh.SaveAll, keeps only the first
unnamed group of an entity, and confuses groups of different dimensions that share a name.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.data import Block, GroupKey, MeshData, split_by_group, tidy
from thermalblock_rb.thermal.case.mesh.rows import leading_run
from thermalblock_rb.thermal.case.mesh.shapes import GMSH, Element
from thermalblock_rb.thermal.case.text import decode, to_utf8

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r*\n|\r)")
_NAME = re.compile(r'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)


class _Numbers:
    """The numbers of one section, taken in turn. `types` is None for text."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self.types, self.position = types, 0
        try:
            self.content: Any = body if types else np.fromstring(body, sep=" ")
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
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned; save it whole, since it is split among ranks here")
    if "ParametricNodes" in sections:
        raise InputError("it has parametric nodes; save it with Mesh.SaveParametric = 0")
    if "Nodes" not in sections or "Elements" not in sections:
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
        blocks = list(_elements_4(_Numbers(sections["Elements"], types), groups))
    else:
        tags, points = _nodes_2(sections["Nodes"], types)
        blocks = list(_elements_2(sections["Elements"], types))
    named = _NAME.findall(decode(sections.get("PhysicalNames", b"")))
    names = {(int(dim), int(number)): name.strip() for dim, number, name in named}
    return tidy(points, _index_nodes(blocks, tags), names)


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


def _index_nodes(blocks: list[Block], tags: Indices) -> list[Block]:
    """Replace node tags, which may be sparse and unordered, by positions."""
    known, positions = np.unique(tags, return_index=True)
    if len(known) < len(tags):
        raise ValueError("two nodes have the same number")
    indexed = []
    for block in blocks:
        found = np.searchsorted(known, block.nodes)
        if (found == len(known)).any() or (known[found] != block.nodes).any():
            raise ValueError("an element has a node that is not listed")
        indexed.append(block._replace(nodes=positions[found]))
    return indexed


def _entities(numbers: _Numbers) -> dict[GroupKey, tuple[int, ...]]:
    groups = {}
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.take("real", 6 if dim else 3)
            # A sign gives only the entity's orientation within the group.
            groups[dim, tag] = tuple(np.abs(numbers.take("int", numbers.one("size"))).tolist())
            if dim:
                numbers.take("int", numbers.one("size"))
    numbers.finish()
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


def _elements_4(numbers: _Numbers, groups: dict[GroupKey, tuple[int, ...]]) -> Iterator[Block]:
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
