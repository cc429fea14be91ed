"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio's reader is not used: it fails on partitions, parametric nodes, legacy code pages and
Mesh.SaveAll, keeps only the first unnamed group of an entity, and confuses groups of different
dimensions that share a name.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, numbers_in, read_bytes, to_utf8
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, GroupKey, MeshData, split_by_group
from thermalblock_rb.meshes.formats.attributes import are_whole
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.numberings import GMSH
from thermalblock_rb.meshes.rows import Numbered, leading_run
from thermalblock_rb.meshes.shapes import Element

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r*\n|\r)")
_NAME = re.compile(r'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)
_VERSIONS = ("2", "2.0", "2.1", "2.2", "4.1")
_PARAMETERS = {0: 0, 1: 1, 2: 2, 3: 0}  # of a parametric node in format 2.2, by its dimension

_Groups = dict[tuple[int, int], tuple[int, ...]]  # by an entity's dimension and tag


class _Types(NamedTuple):
    """NumPy's codes for the numbers in a binary file."""

    integer: str
    size: str
    real: str


class _Section(ABC):
    """The numbers of one section, taken in turn. Gmsh has ints, sizes and reals."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._position = 0

    @abstractmethod
    def ints(self, count: int) -> Indices: ...

    @abstractmethod
    def sizes(self, count: int) -> Indices: ...

    @abstractmethod
    def reals(self, count: int) -> Array: ...

    @abstractmethod
    def all_ints(self) -> Indices:
        """The whole of a section that has nothing else."""

    @abstractmethod
    def _has_more(self) -> bool: ...

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def finish(self) -> None:
        if self._has_more():
            raise ValueError("a section is longer than it says")

    def _advance(self, length: int) -> slice:
        start = self._position
        self._position += length
        if not start <= self._position <= self._length:
            raise ValueError("a section is shorter than it says")
        return slice(start, self._position)


class _TextSection(_Section):
    def __init__(self, body: bytes) -> None:
        self._numbers = _text_numbers(body)
        super().__init__(len(self._numbers))

    def ints(self, count: int) -> Indices:
        return _whole(self._numbers[self._advance(count)])

    def sizes(self, count: int) -> Indices:
        return self.ints(count)

    def reals(self, count: int) -> Array:
        return self._numbers[self._advance(count)].copy()

    def all_ints(self) -> Indices:
        return self.ints(self._length)

    def _has_more(self) -> bool:
        return self._position < self._length


class _BinarySection(_Section):
    def __init__(self, body: bytes, types: _Types) -> None:
        super().__init__(len(body))
        self._body = body
        self._types = types

    def ints(self, count: int) -> Indices:
        return np.asarray(self._take(self._types.integer, count), dtype=np.int64)

    def sizes(self, count: int) -> Indices:
        return np.asarray(self._take(self._types.size, count), dtype=np.int64)

    def reals(self, count: int) -> Array:
        return self._take(self._types.real, count).astype(float)

    def all_ints(self) -> Indices:
        return self.ints(self._length // np.dtype(self._types.integer).itemsize)

    def _has_more(self) -> bool:
        return bool(self._body[self._position :].strip())

    def _take(self, code: str, count: int) -> NDArray[np.number]:
        span = self._advance(count * np.dtype(code).itemsize)
        return np.frombuffer(self._body, code, count, span.start)


def _section(body: bytes, types: _Types | None) -> _Section:
    return _TextSection(body) if types is None else _BinarySection(body, types)


def _text_numbers(body: bytes) -> Array:
    try:
        return numbers_in(body, np.float64)
    except ValueError:
        raise ValueError("it has text where numbers belong") from None


def parse_msh(content: bytes) -> MeshData:
    """The mesh in the bytes of a .msh file."""
    sections = _sections(to_utf8(content))
    header = sections.get("MeshFormat", b"").split(maxsplit=3)
    if len(header) < 3:
        raise InputError("it is not a Gmsh mesh (no $MeshFormat); export one from Gmsh as .msh")
    version = header[0].decode(errors="replace")
    if version not in _VERSIONS:
        raise InputError(f"it has format {version}; save it as 4.1 or 2.2 (gmsh -format msh41)")
    has_nodes = "Nodes" in sections or (version != "4.1" and "ParametricNodes" in sections)
    if not has_nodes or "Elements" not in sections:
        raise InputError("it has no nodes or no elements; mesh the geometry before saving it")

    read = _read_version_4 if version == "4.1" else _read_version_2
    tags, points, blocks = read(sections, _binary_types(header))
    named = _NAME.findall(decode_legacy(sections.get("PhysicalNames", b"")))
    names: dict[GroupKey, str] = {(int(d), int(number)): name.strip() for d, number, name in named}
    nodes = Numbered(tags, "nodes")
    return tidy(points, [block._replace(nodes=nodes.find(block.nodes)) for block in blocks], names)


def _binary_types(header: list[bytes]) -> _Types | None:
    """The types of a binary file, or None for text.

    The header has the version, 0 for text, the bytes of a size, and in binary the int 1.
    """
    if header[1] == b"0":
        return None
    if header[2] not in (b"4", b"8") or len(header) < 4:
        raise ValueError("its header is incomplete")
    order = "<" if header[3].startswith(b"\1") else ">"
    return _Types(integer=f"{order}i4", size=f"{order}u{int(header[2])}", real=f"{order}f8")


class _Content(NamedTuple):
    """Nodes and elements, where the blocks name the nodes by their tags."""

    tags: Indices
    points: Array
    blocks: list[Block]


def _read_version_4(sections: dict[str, bytes], types: _Types | None) -> _Content:
    tags, points = _nodes_4(_section(sections["Nodes"], types))
    groups = _entities(_section(sections["Entities"], types)) if "Entities" in sections else {}
    if "PartitionedEntities" in sections:
        groups |= _partitions(_section(sections["PartitionedEntities"], types), groups)
    return _Content(tags, points, list(_elements_4(_section(sections["Elements"], types), groups)))


def _read_version_2(sections: dict[str, bytes], types: _Types | None) -> _Content:
    is_parametric = "ParametricNodes" in sections
    count, body = _counted(sections["ParametricNodes" if is_parametric else "Nodes"])
    if types is None:
        read_text = _parametric_text_nodes_2 if is_parametric else _text_nodes_2
        tags, points = read_text(count, body)
    else:
        read_binary = _parametric_binary_nodes_2 if is_parametric else _binary_nodes_2
        tags, points = read_binary(count, body, types)
    return _Content(tags, points, list(_elements_2(sections["Elements"], types)))


def _sections(content: bytes) -> dict[str, bytes]:
    """The content of each section, by its name."""
    sections: dict[str, bytes] = {}
    position = 0
    while start := _START.search(content, position):
        name = start[1].decode()
        marker = b"$End" + start[1]
        end = content.find(marker, start.end())
        if end < 0:
            raise ValueError(f"it ends inside ${name}")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it has ${name} twice; save one mesh to a file")
        sections[name] = content[start.end() : end]
        position = end + len(marker)
    return sections


def _whole(values: Array) -> Indices:
    if not are_whole(values):
        raise ValueError("it has a fraction where a whole number belongs")
    return values.astype(np.int64)


def _element(number: int) -> Element:
    if number not in GMSH:
        raise InputError(
            f"it has elements of Gmsh type {number}; mesh it with first or second order "
            "(Mesh.ElementOrder = 1 or 2)"
        )
    return GMSH[number]


def _entities(numbers: _Section) -> _Groups:
    """The physical groups of each point, curve, surface and volume."""
    groups = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            tag = int(numbers.ints(1)[0])
            groups[dim, tag] = _groups_of_entity(numbers, dim)
    numbers.finish()
    return groups


def _groups_of_entity(numbers: _Section, dim: int) -> tuple[int, ...]:
    numbers.reals(6 if dim else 3)  # its bounding box, or a point's position
    # A sign gives only the entity's orientation within the group.
    groups = tuple(np.abs(numbers.ints(numbers.size())).tolist())
    if dim:
        numbers.ints(numbers.size())  # the entities that bound it
    return groups


def _partitions(numbers: _Section, whole: _Groups) -> _Groups:
    """The groups of the entities into which partitioning has cut those of the `whole`."""
    expected = numbers.size()
    groups = {}
    seen: set[int] = set()
    numbers.ints(2 * numbers.size())  # ghosts, which repeat other cells
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            tag, parent_dim, parent = numbers.ints(3).tolist()
            partitions = numbers.ints(numbers.size()).tolist()
            own = _groups_of_entity(numbers, dim)
            if parent_dim == dim:
                groups[dim, tag] = whole.get((dim, parent), own)
                seen.update(partitions)
            else:  # a cut between partitions inherits the numbers of groups of another dimension
                groups[dim, tag] = ()
    numbers.finish()
    if len(seen) == 1 and expected > 1:
        raise InputError(
            f"it holds one of {expected} partitions; save all in one file, without -part_split"
        )
    return groups


def _nodes_4(numbers: _Section) -> tuple[Indices, Array]:
    tags: list[Indices] = [np.empty(0, dtype=np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dim, _, parametric = numbers.ints(3).tolist()
        count = numbers.size()
        width = 3 + (dim if parametric else 0)
        tags.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Section, groups: _Groups) -> Iterator[Block]:
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, kind = numbers.ints(3).tolist()
        element = _element(kind)
        count = numbers.size()
        rows = numbers.sizes(count * (1 + element.nodes)).reshape(count, 1 + element.nodes)
        yield Block(element, rows[:, 1:], groups.get((dim, entity), ()))
    numbers.finish()


def _counted(body: bytes) -> tuple[int, bytes]:
    """The count with which format 2.2 starts a section, as text even in binary, and the rest."""
    count = re.match(rb"\s*(\d{1,18})[ \t]*(?:\r*\n|\r)", body)
    if count is None:
        raise ValueError("a section does not start with its length")
    return int(count[1]), body[count.end() :]


def _text_nodes_2(count: int, body: bytes) -> tuple[Indices, Array]:
    numbers = _TextSection(body)
    rows = numbers.reals(4 * count).reshape(count, 4)
    numbers.finish()
    return _whole(rows[:, 0]), rows[:, 1:]


def _binary_nodes_2(count: int, body: bytes, types: _Types) -> tuple[Indices, Array]:
    record = np.dtype([("tag", types.integer), ("x", types.real, 3)])
    if count != len(body) // record.itemsize:
        raise ValueError("it has more or fewer nodes than it says")
    nodes = np.frombuffer(body, record, count)
    return nodes["tag"], nodes["x"]


def _parametric_text_nodes_2(count: int, body: bytes) -> tuple[Indices, Array]:
    """Each node has its tag, x, y, z, its entity's dimension and tag, and its parameters."""
    dim_at = slice(4, 5)
    fixed = 6  # numbers before the parameters
    rest = _text_numbers(body)
    runs = [np.empty((0, dim_at.start))]
    while len(rest) >= fixed:
        run = leading_run(rest, fixed + _parameter_count(rest[dim_at][0]), dim_at)
        runs.append(run[:, : dim_at.start])
        rest = rest[run.size :]
    rows = np.concatenate(runs)
    if len(rows) != count or len(rest):
        raise ValueError("it has more or fewer nodes than it says")
    return _whole(rows[:, 0]), rows[:, 1:]


def _parametric_binary_nodes_2(count: int, body: bytes, types: _Types) -> tuple[Indices, Array]:
    """The same records as in text, of ints with 4 bytes and reals with 8."""
    dim_at = slice(28, 32)
    fixed = 36  # bytes before the parameters
    rest = np.frombuffer(body, np.uint8)
    runs = [np.empty((0, dim_at.start), dtype=np.uint8)]
    while len(rest) >= fixed:
        parameters = _parameter_count(rest[dim_at].view(types.integer)[0])
        run = leading_run(rest, fixed + 8 * parameters, dim_at)
        runs.append(run[:, : dim_at.start])
        rest = rest[run.size :]
    return _binary_nodes_2(count, np.concatenate(runs).tobytes(), types)


def _parameter_count(dim: int) -> int:
    if dim not in _PARAMETERS:
        raise ValueError("its list of nodes is broken")
    return _PARAMETERS[dim]


def _elements_2(body: bytes, types: _Types | None) -> Iterator[Block]:
    left, body = _counted(body)
    rest = _section(body, types).all_ints()
    while len(rest):
        if len(rest) < 4 or min(rest[:3]) < 0:
            raise ValueError("its list of elements is broken")
        tags = int(rest[2])
        if types is None:  # number, type, number of tags, tags, nodes
            element = _element(int(rest[1]))
            run = leading_run(rest, 3 + tags + element.nodes, slice(1, 3))
            rows = run[:, 3:]
        else:  # type, count, number of tags; then for each: its number, tags and nodes
            element = _element(int(rest[0]))
            width = 1 + tags + element.nodes
            run = leading_run(rest, 3 + int(rest[1]) * width, slice(0, 3))
            rows = run[:, 3:].reshape(-1, width)[:, 1:]
        rest = rest[run.size :]
        left -= len(rows)
        physical = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        for block in split_by_group(element, rows[:, tags:], physical):
            yield block._replace(groups=()) if block.groups == (0,) else block
    if left:
        raise ValueError("it has more or fewer elements than it says")


FORMAT = MeshFormat(
    name="Gmsh",
    suffixes=(".msh", ".msh2", ".msh4", ".msh22", ".msh41"),
    signature=rb"\$MeshFormat",
    read=on_first_rank(lambda request: parse_msh(read_bytes(request.path))),
)
