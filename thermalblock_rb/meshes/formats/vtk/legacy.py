"""VTK's legacy format, text or binary, of any version."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode, numbers_in, read_bytes
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.vtk.grid import UNSTRUCTURED, Grid, Values, mesh_of

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4"},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
# Of the sections that give only a name and a type.
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}

_HEADER = re.compile(rb"\s*# *vtk DataFile.*\n(?:.*\n)\s*(ASCII|BINARY)\s", re.IGNORECASE)
_LINE = re.compile(rb"\s*(.*)\n?")
_METADATA = re.compile(rb"\s*METADATA\s.*?(?:\n[ \t\r]*\n(?!\s*INFORMATION)|\Z)", re.DOTALL)
_BINARY = re.compile(rb".*\n.*\n\s*BINARY\s", re.IGNORECASE)


def read_legacy(path: Path, attribute: str | None) -> MeshData:
    """The mesh in a legacy .vtk file."""
    stream = _Stream(read_bytes(path))
    mesh: dict[str, Values] = {}
    of_cells: dict[str, Values] = {}
    owner = ""  # whether the arrays that follow are on cells or on points
    count = 0  # of those cells or points
    while words := stream.words():
        keyword = words[0].upper()
        match keyword:
            case "DATASET":
                if words[1].upper() != "UNSTRUCTURED_GRID":
                    raise InputError(f"it holds a {words[1][:40]}; {UNSTRUCTURED}")
            case "POINTS":
                mesh[keyword] = stream.values(3 * int(words[1]), words[2])
            case "CELLS":
                mesh["OFFSETS"], mesh[keyword] = _cells(stream, int(words[1]), int(words[2]))
            case "CELL_TYPES":
                mesh[keyword] = stream.values(int(words[1]), "int")
            case "CELL_DATA" | "POINT_DATA":
                owner = keyword
                count = int(words[1])
            case _:
                arrays = _section(stream, words, count)
                if owner == "CELL_DATA":
                    of_cells |= {name: own for name, own in arrays.items() if len(own) == count}
    if not {"POINTS", "CELLS", "CELL_TYPES"} <= set(mesh):
        raise InputError("it has no points or no cells; mesh it in 2D or 3D before saving it")
    cells, offsets, types = (mesh[k].astype(np.int64) for k in ("CELLS", "OFFSETS", "CELL_TYPES"))
    points = mesh["POINTS"].astype(float).reshape(-1, 3)
    return mesh_of([Grid(points, cells, offsets, types, of_cells)], attribute, path.name)


class _Stream:
    """Lines of words, and the arrays between them."""

    def __init__(self, content: bytes) -> None:
        if not _BINARY.match(content.lstrip()):
            content = decode(content).replace("\xa0", " ").encode()
        header = _HEADER.match(content)
        if header is None:
            raise ValueError("it does not start with the three lines of a VTK file")
        self._content = content
        self._position = header.end()
        self.is_binary = header[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """The words of the next line that has any."""
        if metadata := _METADATA.match(self._content, self._position):
            self._position = metadata.end()
        line = _LINE.match(self._content, self._position)
        assert line is not None
        self._position = line.end()
        return decode(line[1]).split()

    def is_at(self, word: str) -> bool:
        pattern = re.compile(rb"\s*" + word.encode(), re.IGNORECASE)
        return bool(pattern.match(self._content, self._position))

    def values(self, count: int, kind: str) -> Values:
        """The next `count` values of VTK's type `kind`. Strings and bits are skipped."""
        kind = kind.lower()
        if count < 0:
            raise ValueError("an array has a negative length")
        if kind in ("string", "utf8_string"):
            for _ in range(count):
                self._skip_string()
        elif kind == "bit" and self.is_binary:
            self._take((count + 7) // 8)
        elif kind == "bit":
            self._text_values(count)
        elif kind not in _TYPES:
            raise InputError(f"it has an array of the type '{kind[:20]}'; save it as .vtu")
        elif self.is_binary:
            stored = np.dtype(f">{_TYPES[kind]}")
            return np.frombuffer(self._take(count * stored.itemsize), stored)
        else:
            return self._text_values(count)
        return np.empty(0)

    def _take(self, length: int) -> bytes:
        start = self._position
        self._position += length
        if self._position > len(self._content):
            raise ValueError("it ends inside an array")
        return self._content[start : self._position]

    def _text_values(self, count: int) -> Values:
        words = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self._content, self._position)
        if words is None:
            raise ValueError("it ends inside an array")
        self._position = words.end()
        return numbers_in(words[0].strip(), np.float64)

    def _skip_string(self) -> None:
        """Skip a line of text, or in binary a string that starts with its length."""
        if not self.is_binary:
            self._position = self._content.index(b"\n", self._position) + 1
            return
        first = self._take(1)[0]
        # The two highest bits tell whether the length takes 8, 4, 2 or 1 bytes.
        size_code, leading_bits = divmod(first, 64)
        rest = self._take((8 >> size_code) - 1)
        self._take(int.from_bytes(bytes([leading_bits]) + rest, "big"))


def _cells(stream: _Stream, count: int, size: int) -> tuple[Values, Values]:
    """The offsets and the connectivity. Before version 5, each cell's length precedes it."""
    if stream.is_at("OFFSETS"):
        offsets = stream.values(count, stream.words()[1])
        return offsets, stream.values(size, stream.words()[1])
    numbers = stream.values(size, "int").astype(np.int64)
    starts = _starts(numbers)
    return np.append(0, np.cumsum(numbers[starts])), np.delete(numbers, starts)


def _starts(numbers: Indices) -> Indices:
    """Where each cell starts, in a list where its length precedes its nodes."""
    starts = []
    position = 0
    while position < len(numbers):
        starts.append(position)
        position += 1 + max(numbers.item(position), 0)
    return np.array(starts, dtype=np.int64)


def _section(stream: _Stream, words: list[str], count: int) -> dict[str, Values]:
    """Read one section of data on `count` points or cells. Gives those arrays that may be tags."""
    colours = "unsigned_char" if stream.is_binary else "float"
    keyword = words[0].upper()
    match keyword:
        case "FIELD":
            arrays = {}
            for _ in range(int(words[2])):
                name, *layout = stream.words()
                if name != "NULL_ARRAY":
                    length = int(layout[0]) * int(layout[1])
                    arrays[unquote(name)] = stream.values(length, layout[2])
            return arrays
        case "SCALARS":
            if stream.is_at("LOOKUP_TABLE"):
                stream.words()
            components = int(words[3]) if words[3:] else 1
            return {unquote(words[1]): stream.values(count * components, words[2])}
        case "COLOR_SCALARS":
            stream.values(count * int(words[2]), colours)
        case "LOOKUP_TABLE":
            stream.values(4 * int(words[2]), colours)
        case "TEXTURE_COORDINATES":
            stream.values(count * int(words[2]), words[3])
        case _ if keyword in _COMPONENTS:
            stream.values(count * _COMPONENTS[keyword], words[2])
        case _:
            raise ValueError(f"it has '{words[0][:40]}' where a keyword belongs")
    return {}


FORMAT = MeshFormat(
    name="legacy VTK",
    suffixes=(".vtk",),
    signature=rb"(?i)\A\s*# *vtk DataFile",
    read=on_first_rank(lambda request: read_legacy(request.path, request.attribute)),
    takes_attribute=True,
)
