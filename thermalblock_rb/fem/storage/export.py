"""Fields for ParaView."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError, WriteError
from thermalblock_rb.fem.compat import cell_nodes, coordinate_map
from thermalblock_rb.fem.real_types import Function, Space, new_function
from thermalblock_rb.fem.spaces.cut import cut_like
from thermalblock_rb.fem.storage import xdmf
from thermalblock_rb.fem.storage.hdf5_layout import Dataset, Layout
from thermalblock_rb.fem.storage.vectorfile import opened_on_root
from thermalblock_rb.files.atomic import replacing, writing
from thermalblock_rb.offline.linalg.slabs import Bytes, stream_to_root
from thermalblock_rb.parallel.collective import on_root


def check_field_name(path: Path) -> None:
    """Refuses a name under which ParaView could not open the field."""
    if path.suffix != ".xdmf":
        raise InputError(f"the name of the field file {path} must end in .xdmf")
    # XDMF has no escapes for these, and its readers take them for parts of a path.
    if unfit := [letter for letter in path.name if letter in ":|\\" or not letter.isprintable()]:
        raise InputError(f"ParaView cannot open a field file with {unfit[0]!r} in its name: {path}")


def write_field(function: Function, path: Path) -> None:
    """XDMF with its HDF5 file, which holds the values at the mesh's nodes. Collective."""
    write_series(function.function_space, [0.0], lambda _: function, path)


def write_series(
    space: Space, times: Sequence[float], frame: Callable[[int], Function], path: Path
) -> None:
    """Like `write_field`, with `frame(i)` at `times[i]`. One frame is in memory at a time."""
    mesh = space.mesh
    cell_names = xdmf.CELL_NAMES[mesh.topology.cell_name()]
    degree = min(coordinate_map(mesh).degree, len(cell_names))
    nodal = nodal_function(space, degree)
    cells = _own_cells(nodal.function_space)
    points = _own_points(nodal.function_space)
    cell_count = mesh.topology.index_map(mesh.topology.dim).size_global
    node_count = nodal.function_space.dofmap.index_map.size_global
    data_path = path.with_suffix(".h5")
    series = xdmf.Series(
        data_file=data_path.name,
        cell_name=cell_names[degree - 1],
        cells=Dataset((cell_count, cells.shape[1]), "<i8"),
        points=Dataset((node_count, points.shape[1]), "<f8"),
        values=Dataset((node_count, *_own_values(nodal).shape[1:]), "<f8"),
        times=times,
    )
    layout = on_root(mesh.comm, lambda: Layout(series.datasets()))
    with opened_on_root(mesh.comm, _replacing_both(path, data_path, series, layout)) as stream:

        def put(name: str, rows: Array | Indices) -> None:
            def write(_: int, pieces: Iterator[Bytes]) -> None:
                assert stream is not None
                with writing(data_path):
                    stream.seek(layout.offsets[name])
                    stream.writelines(pieces)

            stream_to_root(mesh.comm, rows, write)

        put(xdmf.CELLS, cells)
        put(xdmf.POINTS, points)
        for index, time in enumerate(times):
            put(xdmf.frame_path(time), _own_values(sample(frame(index), nodal)))


@contextmanager
def _replacing_both(
    path: Path, data_path: Path, series: xdmf.Series, layout: Layout
) -> Iterator[BinaryIO]:
    """The HDF5 file, ready for its arrays. Neither file is replaced before both are whole."""
    xml = series.xml()
    needed = len(xml) + layout.size
    with replacing(path) as description, replacing(data_path) as data:
        free = shutil.disk_usage(data.name).free
        if free < needed:  # a long series need not fill the disk to find out
            raise WriteError(
                f"cannot write {path}: no space left on the device "
                f"({needed / 1e6:,.2f} MB are needed, and {free / 1e6:,.2f} MB are free)"
            )
        with writing(path):
            description.write(xml)
            description.flush()
            os.fsync(description.fileno())
        layout.write_metadata(data)
        yield data


def _own_cells(space: Space) -> Indices:
    """[cell, node]: global numbers of the space's nodes, in VTK's order."""
    topology = space.mesh.topology
    nodes = space.dofmap.list[: topology.index_map(topology.dim).size_local]
    nodes = nodes[:, np.argsort(cell_perm_vtk(topology.cell_type, nodes.shape[1]))]
    numbers = space.dofmap.index_map.local_to_global(nodes.ravel())
    return np.asarray(numbers, dtype=np.int64).reshape(nodes.shape)


def _own_points(space: Space) -> Array:
    """[node, axis], with two axes at least."""
    geometry = space.mesh.geometry
    nodes = cell_nodes(space.mesh)
    points = np.array(space.tabulate_dof_coordinates(), dtype=np.float64)
    if nodes.shape == space.dofmap.list.shape:  # these are the mesh's nodes, so copy them unrounded
        points[space.dofmap.list] = geometry.x[nodes]
    return points[: space.dofmap.index_map.size_local, : max(geometry.dim, 2)]


def _own_values(nodal: Function) -> Array:
    space = nodal.function_space
    count = space.dofmap.index_map.size_local
    values = nodal.x.array[: count * space.dofmap.bs]
    return xdmf.node_values(values.reshape(count, *space.value_shape))


def nodal_function(space: Space, degree: int) -> Function:
    """A Lagrange Function that can hold the values of this space's fields at the nodes.

    Where they can jump, it has a value for each side. Collective.
    """
    if space.ufl_element().is_mixed:
        raise InputError(
            "a mixed space has no single field: split model.reconstruct(result) in Python"
        )
    if space.ufl_element().is_quadrature or space.ufl_element().is_symmetric:
        raise InputError("quadrature elements and symmetric tensors have no values at the nodes")
    element = ("Lagrange", degree, tuple(space.value_shape))
    return new_function(cut_like(fem.functionspace(space.mesh, element), space), "u")


def sample(function: Function, nodal: Function) -> Function:
    """`nodal`, filled with the function's values. Collective."""
    nodal.interpolate(function)
    nodal.x.scatter_forward()
    return nodal
