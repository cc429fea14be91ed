"""Salome's MED and VTK's VTU, through meshio."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import h5py
import meshio
import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.cells.tidy import tidy
from thermalblock_rb.thermal.case.mesh.data import Block, MeshData, split_by_group
from thermalblock_rb.thermal.case.mesh.formats.attributes import choose_tags
from thermalblock_rb.thermal.case.mesh.formats.nodesets import facets_of_node_sets
from thermalblock_rb.thermal.case.mesh.shapes import VTK, Element
from thermalblock_rb.thermal.case.text import decode_legacy, read_bytes, to_utf8

MAX_TAGS = 10_000  # an array with more values numbers the cells, and not their groups

_USABLE = "use triangles, quadrilaterals, tetrahedra or hexahedra of first or second order"
_UNKNOWN_TO_MESHIO = r"[A-Z][A-Z\d]\d|PO[EG]|wedge15|pyramid13|pixel|\w+_prism|[a-z]+\d+"
# DOLFINx writes every cell as a Lagrange cell.
_BY_NODES = {
    "VTK_LAGRANGE_CURVE": ("line", "line3"),
    "VTK_LAGRANGE_TRIANGLE": ("triangle", "triangle6"),
    "VTK_LAGRANGE_QUADRILATERAL": ("quad", "quad9"),
    "VTK_LAGRANGE_TETRAHEDRON": ("tetra", "tetra10"),
    "VTK_LAGRANGE_HEXAHEDRON": ("hexahedron",),
    "polygon": ("triangle", "quad"),
}


def read_vtu(path: Path, attribute: str | None) -> MeshData:
    pieces = re.findall(rb"<Piece\s[^>]*NumberOfCells\s*=\s*.\s*(\d+)", to_utf8(read_bytes(path)))
    if len(pieces) > 1:  # meshio would silently keep the last one's cells
        raise InputError(f"it has {len(pieces)} pieces; merge them (in ParaView, Clean to Grid)")
    mesh = _read(lambda: meshio.vtu.read(path))
    if pieces and int(pieces[0]) != sum(map(len, mesh.cells)):  # meshio skips what it does not know
        raise InputError(f"it has cells of an unsupported type, such as voxels; {_USABLE}")
    found = {}
    for name, parts in mesh.cell_data.items():
        values = np.concatenate(parts)
        is_whole = values.size == len(values) and np.array_equal(values, np.rint(values))
        if is_whole and not name.startswith("vtk") and len(np.unique(values)) <= MAX_TAGS:
            found[name] = values.ravel().astype(np.int64)
    if attribute is not None and attribute not in found:
        raise InputError(
            f"it has no array '{attribute}' of up to {MAX_TAGS:,} different whole numbers on its "
            f"cells; it has {', '.join(found) or 'none'}"
        )
    tags = choose_tags(found, attribute, path.name)
    blocks: list[Block] = []
    for cells in mesh.cells:
        element, nodes = _element(cells)
        if tags is None:
            blocks.append(Block(element, nodes, ()))
        else:
            blocks += split_by_group(element, nodes, tags[: len(nodes)])
            tags = tags[len(nodes) :]
    return tidy(mesh.points.astype(float), blocks, {})


def read_med(path: Path) -> MeshData:
    """An element or a node has the number of one family, which is in any number of groups."""
    families: dict[int, tuple[str, ...]] = {}
    mesh = _read(lambda: meshio.med.read(_bare_mesh(path, families)))
    blocks = [
        block._replace(groups=families.get(int(block.groups[0]), ()))
        for cells, numbers in zip(mesh.cells, mesh.cell_data.get("cell_tags", []), strict=True)
        for block in split_by_group(*_element(cells), numbers)
    ]
    of_nodes = mesh.point_data.get("point_tags", np.empty(0, dtype=np.int64))
    sets: dict[str, list[int]] = {}
    for number in np.unique(of_nodes).tolist():
        for name in families.get(number, ()):
            sets.setdefault(name, []).append(number)
    nodes = {name: np.flatnonzero(np.isin(of_nodes, numbers)) for name, numbers in sets.items()}
    return tidy(mesh.points.astype(float), blocks + facets_of_node_sets(blocks, nodes), {})


def _bare_mesh(path: Path, families: dict[int, tuple[str, ...]]) -> io.BytesIO:
    """A copy without what meshio fails on; it fills `families` with their groups.

    That is fields, families in no group, names beyond ASCII, and cells with no family.
    """

    def note_family(_: str, item: Any) -> None:
        if "NUM" in item.attrs and "GRO/NOM" in item:
            names = (row.tobytes().partition(b"\0")[0] for row in item["GRO/NOM"][()])
            families[int(item.attrs["NUM"])] = tuple(decode_legacy(n).strip() for n in names)

    stream = io.BytesIO()
    with h5py.File(path, "r") as source, h5py.File(stream, "w") as copy:
        if len(names := list(source.get("ENS_MAA", ()))) != 1:
            raise InputError(f"it has {len(names)} meshes; export one mesh to a file")
        source.copy("ENS_MAA", copy)
        copy.create_group(f"FAS/{names[0]}")
        mesh = copy["ENS_MAA"][names[0]]
        source.get(f"FAS/{names[0]}", mesh).visititems(note_family)
        mesh.pop("FAS", None)
        for step in [mesh] if "NOE" in mesh else mesh.values():
            for cells in step["MAI"].values():
                if "FAM" not in cells:
                    cells["FAM"] = np.zeros(cells["NOD"].attrs["NBR"], dtype=np.int64)
    return stream


def _read(read: Callable[[], Any]) -> Any:
    try:
        with redirect_stderr(io.StringIO()):  # meshio prints its warnings
            return read()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # it checks little, so damage can raise anything
        word = str(error).strip("'")
        if isinstance(error, KeyError) and re.fullmatch(_UNKNOWN_TO_MESHIO, word):
            raise InputError(f"it has cells of an unsupported type ({word}); {_USABLE}") from None
        raise ValueError(f"meshio cannot read it: {word or type(error).__name__}") from None


def _element(cells: Any) -> tuple[Element, Indices]:
    for name in _BY_NODES.get(cells.type, (cells.type,)):
        if name in VTK and VTK[name].nodes == cells.data.shape[1]:
            return VTK[name], cells.data.astype(np.int64)
    raise InputError(f"it has cells of an unsupported type ({cells.type}); {_USABLE}")
