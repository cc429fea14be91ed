"""Medit's .mesh and .meshb, as Gmsh, Mmg and FreeFEM write them. A group is a reference number.

meshio's reader is not used: it fails on keywords that it does not know, and on second order.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import Number, decode, numbers_in, read_bytes
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, MeshData, split_by_group
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.numberings import VTK, as_gmsh_numbers
from thermalblock_rb.meshes.shapes import Element

# Each keyword has a code in a binary file.
_DIMENSION = 3
_VERTICES = 4
_END = 54
_ELEMENTS = {
    "edges": (5, VTK["line"]),
    "triangles": (6, VTK["triangle"]),
    "quadrilaterals": (7, VTK["quad"]),
    "tetrahedra": (8, VTK["tetra"]),
    "prisms": (9, VTK["wedge"]),
    "hexahedra": (10, VTK["hexahedron"]),
    "pyramids": (49, VTK["pyramid"]),
    "edgesp2": (25, VTK["line3"]),
    "trianglesp2": (24, VTK["triangle6"]),
    "tetrahedrap2": (30, VTK["tetra10"]),
}
_SPELLINGS = {"hexaedra": "hexahedra", "pentahedra": "prisms", "quadrangles": "quadrilaterals"}
_UNUSABLE = re.compile(r"(?:triangles|quadrilaterals|tetrahedra|prisms|hexahedra|pyramids)[pq]\d")
_UNUSABLE_CODES = (27, 33, *range(86, 92), *range(96, 104))  # the same, in a binary file
_ORDERS = "mesh it with first order, or with triangles or tetrahedra of second"

_COMMENT = re.compile(r"#.*")
_KEYWORD = re.compile(r"^[ \t]*([A-Za-z]\w+)", re.MULTILINE)

_Table = tuple[Element, Indices]  # each row ends with the reference
_Content = tuple[Array | None, list[_Table]]


def read_medit(path: Path) -> MeshData:
    """The mesh in a Medit file, text or binary."""
    content = read_bytes(path)
    is_binary = content[:4] in (b"\1\0\0\0", b"\0\0\0\1")
    points, tables = _from_binary(content) if is_binary else _from_text(decode(content))
    if points is None:
        raise InputError("it has no Vertices; give a Medit file with a mesh")
    blocks: list[Block] = []
    for element, rows in tables:
        blocks += split_by_group(element, rows[:, :-1] - 1, rows[:, -1])
    return tidy(points, blocks, {})


def _from_text(text: str) -> _Content:
    points = None
    tables: list[_Table] = []
    _, *parts = _KEYWORD.split(_COMMENT.sub("", text))
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        keyword = _SPELLINGS.get(word.lower(), word.lower())
        if _UNUSABLE.fullmatch(keyword) and keyword not in _ELEMENTS:
            raise InputError(f"it has elements of an unsupported type ({word}); {_ORDERS}")
        if keyword == "vertices":
            vertices = _rows(word, body, np.float64)
            if vertices.shape[1] not in (3, 4):
                raise ValueError("its Vertices do not have two or three coordinates")
            points = vertices[:, :-1]
        elif keyword in _ELEMENTS:
            rows = _rows(word, body, np.int64)
            if len(rows):
                _, element = _ELEMENTS[keyword]
                tables.append((_with_nodes(element, rows.shape[1] - 1, word), rows))
    return points, tables


def _with_nodes(element: Element, nodes: int, keyword: str) -> Element:
    """The element that a section lists. Gmsh writes second order under the keywords of first."""
    if element.nodes == nodes:
        return element
    found = as_gmsh_numbers(element.shape, nodes)
    if not found:
        raise InputError(f"its {keyword} have {nodes} nodes; {_ORDERS}")
    return found[0]


def _rows(keyword: str, body: str, kind: type[Number]) -> NDArray[Number]:
    """The rows of a section, which starts with their number."""
    try:
        numbers = numbers_in(body.strip().replace("D", "E"), kind)
        count = int(numbers[0])
        return numbers[1:].reshape(count, -1 if numbers[0] else 0)
    except (ValueError, IndexError):
        raise ValueError(f"its {keyword} are not as many rows of numbers as it says") from None


def _from_binary(content: bytes) -> _Content:
    order = "<" if content[0] else ">"
    version = int(np.frombuffer(content, f"{order}i4", 1, 4)[0])
    if not 1 <= version <= 4:
        raise InputError(f"it has version {version} of Medit's format; save it as text")
    real = np.dtype(f"{order}f{4 if version == 1 else 8}")
    whole = np.dtype(f"{order}i{8 if version == 4 else 4}")
    by_code = dict(_ELEMENTS.values())
    points = None
    dim = 3
    tables: list[_Table] = []
    for code, start in _sections(content, order, version):
        if code == _DIMENSION:
            dim = int(np.frombuffer(content, f"{order}i4", 1, start)[0])
        elif code in _UNUSABLE_CODES:
            raise InputError(f"it has elements of an unsupported type (code {code}); {_ORDERS}")
        elif code == _VERTICES or code in by_code:
            count = int(np.frombuffer(content, whole, 1, start)[0])
            start += whole.itemsize
            if code == _VERTICES:
                record = np.dtype([("x", real, (dim,)), ("reference", whole)])
                points = np.frombuffer(content, record, count, start)["x"].astype(float)
            else:
                width = by_code[code].nodes + 1
                rows = np.frombuffer(content, whole, count * width, start).reshape(-1, width)
                tables.append((by_code[code], rows.astype(np.int64)))
    return points, tables


def _sections(content: bytes, order: str, version: int) -> Iterator[tuple[int, int]]:
    """The code of each keyword, and where its data starts. Each tells where the next one is."""
    head = np.dtype([("code", f"{order}i4"), ("next", f"{order}i{8 if version > 2 else 4}")])
    position = 8  # after the mark of the byte order, and the version
    while position and position != len(content):
        if np.frombuffer(content, head["code"], 1, position)[0] == _END:
            return
        code, following = np.frombuffer(content, head, 1, position)[0].item()
        if following != 0 and following <= position:
            raise ValueError("its keywords do not follow each other")
        yield code, position + head.itemsize
        position = following


FORMAT = MeshFormat(
    name="Medit",
    suffixes=(".mesh", ".meshb"),
    signature=rb"(?m)^[ \t]*MeshVersionFormatted",
    read=on_first_rank(lambda request: read_medit(request.path)),
)
