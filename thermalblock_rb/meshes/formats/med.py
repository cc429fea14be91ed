"""Salome's MED, which is HDF5.

meshio's reader is not used: it fails on several meshes, on many fields, on families in no group,
on names beyond ASCII, and on half of the cells of second order.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, Label, MeshData, split_by_group
from thermalblock_rb.meshes.formats.attributes import choose_mesh
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.nodesets import facets_of_node_sets
from thermalblock_rb.meshes.formats.common.numberings import MED_HEXAHEDRON_27, USABLE, VTK

if TYPE_CHECKING:
    import h5py

_ELEMENTS = {
    "PO1": VTK["vertex"],
    "SE2": VTK["line"],
    "SE3": VTK["line3"],
    "TR3": VTK["triangle"],
    "TR6": VTK["triangle6"],
    "QU4": VTK["quad"],
    "QU8": VTK["quad8"],
    "QU9": VTK["quad9"],
    "TE4": VTK["tetra"],
    "T10": VTK["tetra10"],
    "PY5": VTK["pyramid"],
    "P13": VTK["pyramid13"],
    "PE6": VTK["wedge"],
    "P15": VTK["wedge15"],
    "P18": VTK["wedge18"],
    "HE8": VTK["hexahedron"],
    "H20": VTK["hexahedron20"],
    "H27": MED_HEXAHEDRON_27,
}
_UNUSABLE = {"POG": "polygons", "POE": "polyhedra"}

_Families = dict[int, tuple[str, ...]]  # the groups of each


def read_med(path: Path, name: str | None) -> MeshData:
    """The mesh called `name` in a MED file, or with None its only one.

    An element or a node has the number of one family, which is in any number of groups.
    """
    import h5py  # slow to load

    try:
        with h5py.File(path, "r") as file:
            keys = {_text(key): key for key in file.get("ENS_MAA", ())}
            key = keys[choose_mesh(keys, name)]
            mesh = file["ENS_MAA"][key]
            families = _families(file.get("FAS", {}).get(key, mesh))
            # A mesh that changes in time has a group for each step.
            step = mesh if "NOE" in mesh else mesh[min(mesh)]
            if mesh.attrs.get("TYP", 0):
                raise InputError("it is a structured grid; export it as an unstructured mesh")
            coordinates = step["NOE/COO"]
            points = coordinates[()].reshape(-1, coordinates.attrs["NBR"]).T.astype(float)
            blocks = list(_blocks(step, families))
            of_nodes = _family_numbers(step["NOE"], len(points))
    except (OSError, KeyError, RuntimeError, AttributeError) as error:
        raise ValueError(f"HDF5 cannot read it: {error}") from None
    return tidy(points, blocks + facets_of_node_sets(blocks, _node_sets(of_nodes, families)), {})


def _node_sets(family_of_node: Indices, families: _Families) -> dict[Label, Indices]:
    in_group: dict[Label, list[int]] = {}
    for family in np.unique(family_of_node).tolist():
        for group in families.get(family, ()):
            in_group.setdefault(group, []).append(family)
    return {
        group: np.flatnonzero(np.isin(family_of_node, numbers))
        for group, numbers in in_group.items()
    }


def _text(name: str | bytes) -> str:
    return (name if isinstance(name, str) else decode_legacy(name.partition(b"\0")[0])).strip()


def _families(parent: "h5py.Group") -> _Families:
    families = {}

    def note(_: str, item: "h5py.HLObject") -> None:
        if "NUM" in item.attrs and "GRO/NOM" in item:
            names = (_text(row.tobytes()) for row in item["GRO/NOM"][()])
            families[int(item.attrs["NUM"])] = tuple(names)

    parent.visititems(note)
    return families


def _family_numbers(items: "h5py.Group", count: int) -> Indices:
    numbers = np.asarray(items["FAM"][()] if "FAM" in items else np.zeros(count), dtype=np.int64)
    if len(numbers) != count:
        raise ValueError("it has more or fewer numbers of families than nodes or elements")
    return numbers


def _blocks(step: "h5py.Group", families: _Families) -> Iterator[Block]:
    for kind, cells in step.get("MAI", {}).items():
        if kind not in _ELEMENTS:
            what = _UNUSABLE.get(kind, _text(kind))
            raise InputError(f"it has cells of an unsupported type ({what}); {USABLE}")
        if "DES" in cells and "NOD" not in cells:
            raise InputError("its cells list their faces; export it with nodal connectivity")
        element = _ELEMENTS[kind]
        nodes = cells["NOD"][()].reshape(element.nodes, -1).T.astype(np.int64) - 1
        for block in split_by_group(element, nodes, _family_numbers(cells, len(nodes))):
            yield block._replace(groups=families.get(int(block.groups[0]), ()))


FORMAT = MeshFormat(
    name="MED",
    suffixes=(".med", ".rmed", ".mmed"),
    signature=b"",  # that of HDF5 does not tell MED from other formats
    read=on_first_rank(lambda request: read_med(request.path, request.name)),
)
