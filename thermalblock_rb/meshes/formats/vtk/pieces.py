"""VTK's XML: the pieces in a .vtu file, those that a .pvtu lists, and a .pvd's first step."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element as Node

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.vtk.document import NUMBER_TYPES, Document
from thermalblock_rb.meshes.formats.vtk.grid import UNSTRUCTURED, Grid, Values, mesh_of

MAX_FILES = 10_000

_KINDS = ("Collection", "PUnstructuredGrid", "UnstructuredGrid")  # each may list the later ones
_SEARCHED = 20  # lists beside a file, in which it is looked for


def read_vtu(path: Path, attribute: str | None) -> MeshData:
    """The mesh in a .vtu, .pvtu or .pvd file."""
    grids = list(_grids(path, _KINDS, itertools.count(1)))
    if len(grids) == 1:
        _warn_if_listed(path)
    return mesh_of(grids, attribute, path.name)


def _grids(path: Path, kinds: tuple[str, ...], files: Iterator[int]) -> Iterator[Grid]:
    """The pieces in a file of one of these `kinds`, and in those that it lists.

    `files` counts the files that have been opened.
    """
    if next(files) > MAX_FILES:
        raise InputError(f"it may be in {MAX_FILES:,} files; merge its pieces in ParaView")
    document = Document(path)
    if document.kind not in kinds:
        raise InputError(f"{path.name} holds a {document.kind[:40]}; {UNSTRUCTURED}")
    for piece in document.root.findall("UnstructuredGrid/Piece"):
        if int(piece.get("NumberOfCells", "")):
            yield _grid(document, piece)
    for file in _listed(document, path):
        if not file.is_file():
            raise InputError(f"a piece is in {file}, which is missing; keep the files together")
        yield from _grids(file, kinds[kinds.index(document.kind) + 1 :], files)


def _listed(document: Document, path: Path) -> list[Path]:
    """The files that a document lists: its pieces, or those of its first step in time."""
    steps = document.root.findall("Collection/DataSet")
    first = [step for step in steps if step.get("timestep") == steps[0].get("timestep")]
    names = [step.get("file") for step in first]
    names += [piece.get("Source") for piece in document.root.findall("PUnstructuredGrid/Piece")]
    return [path.parent / name.replace("\\", "/") for name in dict.fromkeys(names) if name]


def _warn_if_listed(path: Path) -> None:
    """Warn if a .pvtu file beside this one lists it as a piece, which the piece need not tell."""
    for whole in sorted(path.parent.glob("*.pvtu"))[:_SEARCHED]:
        with suppress(InputError, ValueError):
            files = _listed(Document(whole), whole)
            if path in files and len(files) > 1:
                warnings.warn(
                    f"{path.name} is one of the {len(files):,} pieces of {whole.name}; name that "
                    "file to have the whole mesh",
                    stacklevel=2,
                )
                return


def _grid(document: Document, piece: Node) -> Grid:
    def required(path: str) -> Values:
        array = piece.find(path)
        if array is None:
            raise ValueError(f"a <Piece> has no {path}")
        return document.values(array)

    coordinates = required("Points/DataArray").reshape(int(piece.get("NumberOfPoints", "")), -1)
    points = np.zeros((len(coordinates), 3))
    points[:, : coordinates.shape[1]] = coordinates
    connectivity, ends, types = (
        required(f"Cells/DataArray[@Name='{name}']").astype(np.int64)
        for name in ("connectivity", "offsets", "types")
    )
    if len(types) != int(piece.get("NumberOfCells", "")):
        raise ValueError("it has more or fewer cells than it says")
    arrays = {}
    for array in piece.findall("CellData/*[@Name]"):
        is_scalar = array.get("NumberOfComponents", "").strip() in ("", "1")
        if is_scalar and array.get("type") in NUMBER_TYPES:
            arrays[array.attrib["Name"]] = document.values(array)
    return Grid(points, connectivity, np.append(0, ends), types, arrays)


FORMAT = MeshFormat(
    name="VTK",
    suffixes=(".vtu", ".pvtu", ".pvd"),
    signature=rb"<VTKFile",
    read=on_first_rank(lambda request: read_vtu(request.path, request.attribute)),
    takes_attribute=True,
)
