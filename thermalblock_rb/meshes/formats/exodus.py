"""Exodus II: blocks, side sets and node sets. SciPy reads classic netCDF, and h5py netCDF-4.

meshio's reader is not used: it drops the side sets and the blocks' numbers and names.
"""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, read_bytes
from thermalblock_rb.meshes.cells.middles import likeliest
from thermalblock_rb.meshes.cells.tidy import tidy
from thermalblock_rb.meshes.data import Block, GroupKey, Label, MeshData
from thermalblock_rb.meshes.formats.nodesets import facets_of_node_sets
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.shapes import EXODUS, FACETS, USABLE, VTK, Element, digits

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
_OF_THE_MESH = ("coord", "connect", "eb_", "ss_", "ns_", "elem_ss", "side_ss", "node_ns")
_PIECE = re.compile(r"\.(\d+)\.\d+$")  # the number of ranks, and the rank
_SHELL_FACES = 2  # sides of a shell that come before its edges


class _Variable(NamedTuple):
    values: NDArray[np.generic]
    element_type: str


class _Cells(NamedTuple):
    block: Block
    kind: str
    start: int  # elements are numbered through all blocks


_Variables = Mapping[str, _Variable]


def read_exodus(path: Path) -> MeshData:
    """Raises ValueError for a damaged file, and InputError for one that cannot be used."""
    variables = _variables(path)
    if (piece := _PIECE.search(path.name)) and int(piece[1]) > 1:
        warnings.warn(
            f"by its name, {path.name} is one of {piece[1]} pieces of a mesh; join them with epu",
            stacklevel=2,
        )
    points = _points(variables)
    names: dict[GroupKey, str] = {}
    cells: list[_Cells] = []
    start = 0
    for index, number, name in _entries(variables, "eb", "connect"):
        stored, kind = variables[f"connect{index}"]
        nodes = stored.astype(np.int64) - 1
        element = _element(kind, nodes, points)
        cells.append(_Cells(Block(element, nodes, (number,)), kind, start))
        names[element.shape.dim, number] = name
        start += len(nodes)
    blocks = [own.block for own in cells]
    dim = max((block.element.shape.dim for block in blocks), default=0)
    # A block of facets and a side set may have the same number.
    blocks = [b._replace(groups=(_block_label(b, names),)) if _dim(b) < dim else b for b in blocks]
    _warn_of_shells([str(b.groups[0]) for b in blocks if 0 < _dim(b) < dim], dim)
    names = {key: name for key, name in names.items() if key[0] == dim}

    side_sets = {}
    for index, number, name in _entries(variables, "ss", "elem_ss"):
        columns = (variables[f"{column}_ss{index}"].values for column in ("elem", "side"))
        side_sets[number] = np.column_stack(list(columns)).astype(np.int64) - 1
        names[dim - 1, number] = name
    blocks += _facets(cells, side_sets, dim, points.shape[1])

    # A node set with a side set's name, or with its number and no other name, is its copy.
    node_sets: dict[Label, Indices] = {}
    of_sides = {names[dim - 1, number] for number in side_sets} - {""}
    for index, number, name in _entries(variables, "ns", "node_ns"):
        if name not in of_sides and (name or number not in side_sets):
            label = name if number in side_sets else number
            node_sets[label] = variables[f"node_ns{index}"].values.astype(np.int64) - 1
            names[dim - 1, label] = name
    return tidy(points, blocks + facets_of_node_sets(blocks, node_sets), names)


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
    """Only those of the mesh are read, since results may be far larger."""
    magic = read_bytes(path, 4)
    if magic == b"CDF\x05":
        raise InputError("it is netCDF of the kind CDF-5; convert it: nccopy -k nc4 OLD.e NEW.e")
    try:
        if magic.startswith(b"CDF"):
            with path.open("rb") as stream, warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of its map, after a failure
                with netcdf_file(stream, mmap=True) as classic:
                    return {
                        key: _Variable(own.data.copy(), _text(getattr(own, "elem_type", b"")))
                        for key, own in classic.variables.items()
                        if key.startswith(_OF_THE_MESH)
                    }
        with h5py.File(path, "r") as file:
            return {
                key: _Variable(file[key][()], _text(file[key].attrs.get("elem_type", b"")))
                for key in file
                if key.startswith(_OF_THE_MESH)
            }
    except (OSError, KeyError, RuntimeError, AttributeError) as error:
        raise ValueError(f"it is no whole netCDF file: {error}") from None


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
        if (element := EXODUS[name]).nodes == nodes.shape[-1]:
            # VTK's older writer keeps VTK's order of the nodes.
            return likeliest([element, VTK.get(name, element)], points, nodes)
    raise InputError(f"it has elements of an unsupported type ({kind[:20]}); {USABLE}")


def _facets(
    cells: list[_Cells], side_sets: Mapping[int, Indices], dim: int, axes: int
) -> list[Block]:
    """A side set has rows of an element and its side, both counted from 0."""
    if not side_sets:
        return []
    rows = np.concatenate(list(side_sets.values()))
    numbers = np.repeat(list(side_sets), [len(own) for own in side_sets.values()])
    block_of = np.searchsorted([own.start for own in cells], rows[:, 0], side="right") - 1
    if (rows < 0).any():
        raise ValueError("a side set has an element or a side below 1")
    skips_faces = _triangles_are_shells(cells, rows[:, 1], block_of, dim, axes)
    blocks, on_faces = [], set()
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
                    vertices = _SIDES[element.shape.name][side - _SHELL_FACES * is_shell]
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
    """Among three axes the format makes them shells, but many writers count only their edges."""
    plain = [
        k for k, own in enumerate(cells) if own.kind.upper().rstrip("36") in ("TRI", "TRIANGLE")
    ]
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
