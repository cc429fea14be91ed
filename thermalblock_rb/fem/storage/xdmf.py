"""The XML of a series of fields, as VTK's XDMF 2 and XDMF 3 readers take it.

The grids and the data sets have the names that DOLFINx gives them. Each frame names the mesh's
arrays itself: DOLFINx's XInclude has a misspelt namespace, on which the XDMF 2 reader crashes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.storage.hdf5_layout import Dataset

CELLS = "/Mesh/mesh/topology"
POINTS = "/Mesh/mesh/geometry"

# XDMF's names for Lagrange cells of degree 1 and 2. It has no pyramid of 14 nodes.
CELL_NAMES = {
    "interval": ("PolyLine", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
    "prism": ("Wedge", "Wedge_18"),
    "pyramid": ("Pyramid",),
}
_ATTRIBUTE_TYPES: dict[tuple[int, ...], str] = {(1,): "Scalar", (3,): "Vector", (9,): "Tensor"}


def node_values(values: Array) -> Array:
    """Values of any shape for each node, as a Scalar, a Vector, a Tensor or else a Matrix."""
    count = len(values)
    shape = values.shape[1:]
    if shape in ((2,), (2, 2)):  # those of the plane get zeros for the third axis
        values = np.pad(values, [(0, 0)] + [(0, 1)] * len(shape))
    width = math.prod(values.shape[1:])
    if (width,) in _ATTRIBUTE_TYPES:
        return values.reshape(count, width)
    return values.reshape(count, 1, width)  # the XDMF 2 reader takes two axes for a Matrix


def frame_path(time: float) -> str:
    """The data set with the values at this time."""
    return "/Function/u/" + repr(float(time)).removesuffix(".0").replace(".", "_")


class Series(NamedTuple):
    """One mesh with values at its nodes for each of `times`. `data_file` holds the arrays."""

    data_file: str
    cell_name: str
    cells: Dataset
    points: Dataset
    values: Dataset
    times: Sequence[float]

    def datasets(self) -> dict[str, Dataset]:
        """All arrays, by their paths in the HDF5 file."""
        frames = dict.fromkeys(map(frame_path, self.times), self.values)
        return {CELLS: self.cells, POINTS: self.points, **frames}

    def xml(self) -> bytes:
        """The content of the .xdmf file."""
        root = Element("Xdmf", Version="3.0")
        domain = SubElement(root, "Domain")
        self._add_grid(domain, "mesh")
        frames = SubElement(
            domain, "Grid", Name="u", GridType="Collection", CollectionType="Temporal"
        )
        kind = _ATTRIBUTE_TYPES.get(self.values.shape[1:], "Matrix")
        for time in self.times:
            grid = self._add_grid(frames, "u")
            SubElement(grid, "Time", Value=repr(float(time)))
            attribute = SubElement(grid, "Attribute", Name="u", AttributeType=kind, Center="Node")
            self._add_item(attribute, frame_path(time), self.values)
        indent(root)
        return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"

    def _add_grid(self, parent: Element, name: str) -> Element:
        grid = SubElement(parent, "Grid", Name=name, GridType="Uniform")
        count, nodes = self.cells.shape
        topology = SubElement(
            grid,
            "Topology",
            TopologyType=self.cell_name,
            NumberOfElements=str(count),
            NodesPerElement=str(nodes),
        )
        self._add_item(topology, CELLS, self.cells)
        geometry = SubElement(grid, "Geometry", GeometryType="XYZ"[: self.points.shape[1]])
        self._add_item(geometry, POINTS, self.points)
        return grid

    def _add_item(self, parent: Element, path: str, dataset: Dataset) -> None:
        item = SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, dataset.shape)),
            NumberType="Int" if dataset.dtype == "<i8" else "Float",
            Precision="8",  # without it, readers take single precision
            Format="HDF",
        )
        # The XDMF 2 reader strips leading spaces, and takes all that is not ASCII for one.
        folder = "" if "!" <= self.data_file[0] <= "~" else "./"
        item.text = f"{folder}{self.data_file}:{path}"
