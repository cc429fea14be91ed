"""The container of the basis and checkpoint files: a row of named, checksummed records.

Records are only ever appended, and one that was cut short is ignored, so a checkpoint stays
valid wherever a run is killed. Nothing here communicates. docs/reference/files.md has the layout.
"""

import json
import os
import shutil
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.files.atomic import PathLike, replacing, writing
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.storage.modelfile import beside, read_model, write_model

MAGIC = b"thermalblock-rb basis 1\n"
_HEAD = struct.Struct("<IQ")  # the lengths of the label and of the data
_TAIL = struct.Struct("<I")  # CRC-32 of both
_MAX_LABEL = 2**26  # bytes; a longer one is damage
_PIECE = 2**22  # bytes that are read at a time for a checksum

Label = Mapping[str, Json]


class Record(NamedTuple):
    label: Label
    offset: int
    length: int


def write_record(
    stream: BinaryIO, label: Label, length: int, pieces: Iterable[bytes | NDArray[np.uint8]]
) -> None:
    text = json.dumps(label).encode()
    stream.write(_HEAD.pack(len(text), length) + text)
    checksum = zlib.crc32(text)
    for piece in pieces:
        data = piece if isinstance(piece, bytes) else piece.data
        stream.write(data)
        checksum = zlib.crc32(data, checksum)
    stream.write(_TAIL.pack(checksum))
    stream.flush()


def scan(path: Path, *, check: bool = True) -> Iterator[Record]:
    """The records up to the first that is incomplete or, if they are checked, damaged."""
    try:
        with path.open("rb") as stream:
            if stream.read(len(MAGIC)) != MAGIC:
                raise ModelFileError(f"{path} is not a basis file that this release can read")
            size = os.fstat(stream.fileno()).st_size
            while record := _next_record(stream, size, check):
                yield record
    except OSError as error:
        raise ModelFileError(f"cannot read {path}: {error.strerror}") from None


def _next_record(stream: BinaryIO, size: int, check: bool) -> Record | None:
    head = stream.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    label_length, length = _HEAD.unpack(head)
    offset = stream.tell() + label_length
    if not 0 < label_length <= _MAX_LABEL or offset + length + _TAIL.size > size:
        return None
    text = stream.read(label_length)
    checksum = zlib.crc32(text)
    if check:
        for start in range(0, length, _PIECE):
            checksum = zlib.crc32(stream.read(min(_PIECE, length - start)), checksum)
        if stream.read(_TAIL.size) != _TAIL.pack(checksum):
            return None
    stream.seek(offset + length + _TAIL.size)
    try:
        return Record(dict(json.loads(text)), offset, length)
    except (ValueError, TypeError, RecursionError):
        return None


def read_bytes(path: Path, record: Record, start: int = 0, length: int | None = None) -> bytes:
    with path.open("rb") as stream:
        stream.seek(record.offset + start)
        return stream.read(record.length if length is None else length)


def find_basis(path: PathLike, identity: str) -> Path:
    """The basis file of the model at `path`, whose id is `identity`."""
    final = beside(path, ".basis")
    staged = beside(path, ".basis.new")
    if staged.is_file() and _identity(staged) == identity:
        return staged
    if not final.exists():
        raise ModelFileError(
            f"the basis {final} is missing: fields, verify and resume need it beside the model"
        )
    found = _identity(final)
    if found != identity:
        cause = "is damaged" if found is None else f"belongs to another model than {path}"
        raise ModelFileError(f"the basis {final} {cause}")
    return final


def _identity(path: Path) -> str | None:
    first = next(scan(path), None)
    return None if first is None else str(first.label.get("id"))


@contextmanager
def saving(model: ReducedModel, path: PathLike) -> Iterator[BinaryIO]:
    """A stream for the basis; the pair replaces the earlier model and basis as one.

    Renaming the model file is the commit. Until the staged basis takes its final name just
    after, `find_basis` knows it by its id.
    """
    final = beside(path, ".basis")
    staged = beside(path, ".basis.new")
    with writing(final), suppress(ModelFileError):
        if staged.exists() and find_basis(path, read_model(path).provenance.identity) == staged:
            staged.replace(final)
    with replacing(staged) as stream:
        yield stream
    try:
        write_model(model, path)
    except Exception:
        staged.unlink(missing_ok=True)
        raise
    with writing(final):
        staged.replace(final)


def copy_with_basis(model: ReducedModel, origin: Path | None, path: PathLike) -> None:
    """Save a loaded model, with its basis if that is at hand."""
    source = None
    with suppress(ModelFileError):
        source = None if origin is None else find_basis(origin, model.provenance.identity)
    if source is None or source.resolve() == beside(path, ".basis").resolve():
        write_model(model, path)
        return
    with saving(model, path) as stream, source.open("rb") as original:
        shutil.copyfileobj(original, stream)
