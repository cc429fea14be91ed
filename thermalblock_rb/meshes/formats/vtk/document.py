"""One of VTK's XML files, and the arrays in it: text, base64 or raw, and perhaps compressed."""

import base64
import bisect
import lzma
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, numbers_in, read_bytes, to_utf8
from thermalblock_rb.meshes.formats.vtk.grid import Values

NUMBER_TYPES = (
    *(f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)),
    *("Float32", "Float64"),
)

_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
_LZ4_RATIO = 255  # the most that it can compress


def _from_zlib(block: bytes, size: int) -> bytes:
    try:
        return zlib.decompressobj().decompress(block, size)
    except zlib.error as error:
        raise ValueError(error) from None


def _from_lzma(block: bytes, size: int) -> bytes:
    try:
        return lzma.LZMADecompressor().decompress(block, size)
    except lzma.LZMAError as error:
        raise ValueError(error) from None


def _from_lz4(block: bytes, size: int) -> bytes:
    import lz4.block  # type: ignore[import-untyped]

    try:
        return bytes(lz4.block.decompress(block, min(size, _LZ4_RATIO * len(block))))
    except lz4.block.LZ4BlockError as error:
        raise ValueError(error) from None


_EXPANDERS = {
    "vtkZLibDataCompressor": _from_zlib,
    "vtkLZMADataCompressor": _from_lzma,
    "vtkLZ4DataCompressor": _from_lz4,
}


class Document:
    """A parsed file, whose `kind` is its type of data set."""

    def __init__(self, path: Path) -> None:
        text = to_utf8(read_bytes(path))
        self._appended = b""
        if found := _APPENDED.search(text):  # what follows need not be XML
            self._appended = text[found.end() :].rpartition(b"</AppendedData>")[0]
            text = text[: found.end(1)] + b"</AppendedData></VTKFile>"
        try:
            self.root = ElementTree.fromstring(decode_legacy(text).lstrip())
        except ElementTree.ParseError as error:
            raise ValueError(f"{path.name} is not XML: {error}") from None
        self.kind = self.root.get("type", self.root.tag)
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._word = self._type(self.root.get("header_type", "UInt32"))
        # An appended array ends where the next one starts.
        offsets = [node.get("offset", "").strip() for node in self.root.iter()]
        starts = {int(offset) for offset in offsets if offset}
        self._starts = sorted({*starts, len(self._appended)})

    def values(self, array: Node) -> Values:
        """All numbers of a <DataArray>, in one row."""
        kind = self._type(array.get("type", ""))
        storage = array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).strip()
        if storage == "ascii":
            return numbers_in(text, np.float64)
        if storage == "binary":
            stored = _from_base64(text.encode())
        else:
            start = int(array.get("offset", ""))
            stored = self._appended[start : self._starts[bisect.bisect(self._starts, start)]]
            if self.root.find("AppendedData[@encoding='raw']") is None:
                stored = _from_base64(stored)
        return np.frombuffer(self._content(stored), kind)

    def _type(self, name: str) -> np.dtype[np.generic]:
        if name not in NUMBER_TYPES:
            raise ValueError(f"an array of its mesh has the type '{name[:20]}'")
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _content(self, stored: bytes) -> bytes:
        """The bytes of an array, after a header with their length or that of each block."""
        first = int(np.frombuffer(stored, self._word, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return stored[self._word.itemsize :][:first]
        if compressor not in _EXPANDERS:
            raise InputError(f"it is compressed by {compressor}; save it with ZLib, LZ4 or LZMA")
        header = np.frombuffer(stored, self._word, 3 + first)
        _, size, _, *lengths = header.tolist()
        blocks = []
        start = header.nbytes
        for length in lengths:
            blocks.append(_EXPANDERS[compressor](stored[start : start + length], max(size, 1)))
            start += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """Decode text in which the header and the data may each have their own padding."""
    runs = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(map(base64.b64decode, runs))
