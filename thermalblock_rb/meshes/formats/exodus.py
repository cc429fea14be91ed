"""Exodus II: blocks, side sets and node sets. SciPy reads classic netCDF, and h5py netCDF-4.

meshio's reader is not used: it drops the side sets and the blocks' numbers and names.
"""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, read_bytes
from thermalblock_rb.meshes.cells.middles import likeliest
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, GroupKey, Label, MeshData
from thermalblock_rb.meshes.formats.common.format import MeshFormat, on_first_rank
from thermalblock_rb.meshes.formats.common.nodesets import facets_of_node_sets
from thermalblock_rb.meshes.formats.common.numberings import EXODUS, USABLE, VTK
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.shapes import FACETS, Element, digits

# By the first three letters of a block's type.
_FAMILIES = {
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line line3"),
    "TRI": "triangle triangle6",
    "QUA": "quad quad8 quad9",
    "SHE": "line triangle triangle6 quad quad8 quad9",
    "TET": "tetra tetra10",
    "PYR": "pyramid pyramid13 pyramid14",
    "WED": "wedge wedge15 wedge18",
    "HEX": "hexahedron hexahedron20 hexahedron27",
}
# A quadrilateral's vertices are row by row.
_SIDES = {
    "triangle": digits("01 12 20"),
    "quadrilateral": digits("01 12 23 30"),
    "tetrahedron": digits("013 123 032 021"),
    "pyramid": digits("014 124 234 043 0132"),
    "prism": digits("0134 1245 2053 021 345"),
    "hexahedron": digits("0145 1256 2367 3074 0132 4576"),
}
# How the names of the variables that describe the mesh start.
_OF_THE_MESH = ("coord", "connect", "eb_", "ss_", "ns_", "elem_ss", "side_ss", "node_ns")
_PIECE = re.compile(r"\.(\d+)\.\d+$")  # the number of ranks, and the rank
_SHELL_FACES = 2  # sides of a shell that come before its edges
_SHOWN_TYPE = 20  # characters of an element's type that a message quotes


class _Variable(NamedTuple):
    values: NDArray[np.generic]
    element_type: str


class _Cells(NamedTuple):
    block: Block
    kind: str
    start: int  # elements are numbered through all blocks


_Variables = Mapping[str, _Variable]


def read_exodus(path: Path) -> MeshData:
    """The mesh in an Exodus II file."""
    variables = _variables(path)
    _warn_if_piece(path)
    points = _points(variables)
    cells, names = _element_blocks(variables, points)
    dim = max((_dim(entry.block) for entry in cells), default=0)

    blocks = []
    for block, _, _ in cells:
        if _dim(block) < dim:  # it goes by name, since a side set may have the same number
            block = block._replace(groups=(_block_label(block, names),))
        blocks.append(block)
    _warn_of_shells([str(block.groups[0]) for block in blocks if 0 < _dim(block) < dim], dim)
    names = {key: name for key, name in names.items() if key[0] == dim}

    side_sets, side_names = _side_sets(variables)
    blocks += _facets(cells, side_sets, dim, points.shape[1])
    node_sets, node_names = _node_sets(variables, side_names)
    for label, name in [*side_names.items(), *node_names.items()]:
        names[dim - 1, label] = name
    return tidy(points, blocks + facets_of_node_sets(blocks, node_sets), names)


def _warn_if_piece(path: Path) -> None:
    piece = _PIECE.search(path.name)
    if piece and int(piece[1]) > 1:
        warnings.warn(
            f"by its name, {path.name} is one of {piece[1]} pieces of a mesh; join them with epu",
            stacklevel=2,
        )


def _element_blocks(
    variables: _Variables, points: Array
) -> tuple[list[_Cells], dict[GroupKey, str]]:
    """The blocks of elements of any dimension, and their names."""
    cells = []
    names: dict[GroupKey, str] = {}
    start = 0
    for index, number, name in _entries(variables, "eb", "connect"):
        stored, kind = variables[f"connect{index}"]
        nodes = stored.astype(np.int64) - 1
        element = _element(kind, nodes, points)
        cells.append(_Cells(Block(element, nodes, (number,)), kind, start))
        names[element.shape.dim, number] = name
        start += len(nodes)
    return cells, names


def _side_sets(variables: _Variables) -> tuple[dict[int, Indices], dict[int, str]]:
    """Each side set as rows of an element and its side, both counted from 0, and their names."""
    sets: dict[int, Indices] = {}
    names = {}
    for index, number, name in _entries(variables, "ss", "elem_ss"):
        elements = variables[f"elem_ss{index}"].values
        sides = variables[f"side_ss{index}"].values
        sets[number] = np.column_stack([elements, sides]).astype(np.int64) - 1
        names[number] = name
    return sets, names


def _node_sets(
    variables: _Variables, side_names: Mapping[int, str]
) -> tuple[dict[Label, Indices], dict[Label, str]]:
    """The node sets that are no copies of side sets, and their names.

    A copy has a side set's name, or its number and no other name.
    """
    sets: dict[Label, Indices] = {}
    names: dict[Label, str] = {}
    taken = set(side_names.values())
    for index, number, name in _entries(variables, "ns", "node_ns"):
        is_copy = name in taken if name else number in side_names
        if not is_copy:
            label = name if number in side_names else number
            sets[label] = variables[f"node_ns{index}"].values.astype(np.int64) - 1
            names[label] = name
    return sets, names


def _dim(block: Block) -> int:
    return block.element.shape.dim


def _block_label(block: Block, names: Mapping[GroupKey, str]) -> str:
    (number,) = block.groups
    return names[_dim(block), number] or f"block_{number}"


def _warn_of_shells(labels: list[str], dim: int) -> None:
    if labels:
        warnings.warn(
            f"the blocks of shells or beams ({', '.join(labels)}) conduct and hold no heat here, "
            f"since only {dim}D elements are cells; mesh such parts in {dim}D",
            stacklevel=2,
        )


def _variables(path: Path) -> _Variables:
    """The variables that describe the mesh. Results are not read, since they may be far larger."""
    magic = read_bytes(path, 4)
    if magic == b"CDF\x05":
        raise InputError("it is netCDF of the kind CDF-5; convert it: nccopy -k nc4 OLD.e NEW.e")
    try:
        return _classic_variables(path) if magic.startswith(b"CDF") else _hdf5_variables(path)
    except (OSError, KeyError, RuntimeError, AttributeError) as error:
        raise ValueError(f"it is no whole netCDF file: {error}") from None


def _classic_variables(path: Path) -> _Variables:
    from scipy.io import netcdf_file  # slow to load

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of its memory map, after a failure
        with netcdf_file(stream, mmap=True) as file:
            return {
                key: _Variable(stored.data.copy(), _text(getattr(stored, "elem_type", b"")))
                for key, stored in file.variables.items()
                if key.startswith(_OF_THE_MESH)
            }


def _hdf5_variables(path: Path) -> _Variables:
    import h5py  # slow to load

    with h5py.File(path, "r") as file:
        return {
            key: _Variable(file[key][()], _text(file[key].attrs.get("elem_type", b"")))
            for key in file
            if key.startswith(_OF_THE_MESH)
        }


def _text(stored: str | bytes) -> str:
    text = stored if isinstance(stored, str) else decode_legacy(stored.partition(b"\0")[0])
    return text.strip()


def _points(variables: _Variables) -> Array:
    if "coord" in variables:
        return variables["coord"].values.T.astype(float)
    axes = [variables[key].values for key in ("coordx", "coordy", "coordz") if key in variables]
    if not axes:
        raise InputError("it has no coordinates; give an Exodus II file with a mesh")
    return np.column_stack(axes).astype(float)


def _entries(variables: _Variables, kind: str, content: str) -> Iterator[tuple[int, int, str]]:
    """The index, the number and the name of each block or set that is not empty."""
    numbers, names = (variables.get(f"{kind}_{part}") for part in ("prop1", "names"))
    texts = [] if names is None else [_text(row.tobytes()) for row in names.values]
    listed = [] if numbers is None else numbers.values.tolist()
    count = sum(key.startswith(content) for key in variables)
    for index, number, name in itertools.zip_longest(
        range(1, max(count, len(listed)) + 1), listed, texts
    ):
        if f"{content}{index}" in variables:
            # Some writers leave the numbers out, or do not make them distinct.
            is_numbered = number is not None and len(set(listed)) == len(listed)
            yield index, int(number) if is_numbered else index, name or ""


def _element(kind: str, nodes: Indices, points: Array) -> Element:
    for name in _FAMILIES.get(kind[:3].upper(), "").split():
        element = EXODUS[name]
        if element.nodes == nodes.shape[-1]:
            # VTK's older writer keeps VTK's order of the nodes.
            return likeliest([element, VTK.get(name, element)], points, nodes)
    raise InputError(f"it has elements of an unsupported type ({kind[:_SHOWN_TYPE]}); {USABLE}")


def _facets(
    cells: list[_Cells], side_sets: Mapping[int, Indices], dim: int, axes: int
) -> list[Block]:
    """The facets that the side sets name, in a mesh of dimension `dim` with `axes` coordinates."""
    if not side_sets:
        return []
    rows = np.concatenate(list(side_sets.values()))
    numbers = np.repeat(list(side_sets), [len(own) for own in side_sets.values()])
    block_of = np.searchsorted([own.start for own in cells], rows[:, 0], side="right") - 1
    if (rows < 0).any():
        raise ValueError("a side set has an element or a side below 1")
    skips_faces = _triangles_are_shells(cells, rows[:, 1], block_of, dim, axes)
    blocks = []
    on_faces = set()
    for index, chosen in indices_by_label(block_of).items():
        (element, nodes, _), kind, start = cells[index]
        is_shell = "SHELL" in kind.upper() or (skips_faces and element.shape.is_simplex)
        for side, of_side in indices_by_label(rows[chosen, 1]).items():
            for number, own in indices_by_label(numbers[chosen[of_side]]).items():
                members = nodes[rows[chosen[of_side[own]], 0] - start]
                if element.shape.dim < dim:  # a shell on a solid is a facet itself
                    is_face = side < _SHELL_FACES
                    blocks.append(Block(element, members if is_face else members[:0], (number,)))
                elif is_shell and side < _SHELL_FACES:
                    on_faces.add(number)
                else:
                    facet = side - _SHELL_FACES if is_shell else side
                    vertices = _SIDES[element.shape.name][facet]
                    blocks.append(Block(FACETS[len(vertices)], members[:, vertices], (number,)))
    if on_faces:
        warnings.warn(
            "the boundaries of a 2D case are edges, so the faces of shells in the side sets "
            f"{', '.join(map(str, sorted(on_faces)))} are left out",
            stacklevel=2,
        )
    return blocks


def _triangles_are_shells(
    cells: list[_Cells], sides: Indices, block_of: Indices, dim: int, axes: int
) -> bool:
    """Whether the sides of the plain triangles are counted as a shell's, with two faces first.

    Among three axes the format makes them shells, but many writers count only their edges.
    """
    families = [entry.kind.upper().rstrip("36") for entry in cells]
    plain = [k for k, family in enumerate(families) if family in ("TRI", "TRIANGLE")]
    used = set(sides[np.isin(block_of, plain)].tolist())
    if dim == 3 or axes == 2 or not used:
        return False
    if max(used) > 2:
        return True
    if len(used) < 3:
        warnings.warn(
            "the sides 1 to 3 of the file's triangles are read as their edges, though on shells 1 "
            "and 2 are faces; check the boundaries with `info`, or export it with two coordinates",
            stacklevel=2,
        )
    return False


FORMAT = MeshFormat(
    name="Exodus",
    suffixes=(".e", ".exo", ".ex2", ".exii", ".g", ".gen"),
    signature=rb"(?s)\ACDF[\x01\x02\x05].*num_nodes",
    read=on_first_rank(lambda request: read_exodus(request.path)),
)
