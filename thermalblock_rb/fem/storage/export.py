"""Fields for ParaView."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from dolfinx import fem, io

from thermalblock_rb.errors import InputError, WriteError
from thermalblock_rb.fem.compat import cell_nodes, coordinate_map
from thermalblock_rb.fem.real_types import Function, Space, new_function
from thermalblock_rb.offline.linalg.collective import on_root
from thermalblock_rb.online.storage.atomic import scratch_name, writing

_FRAME_OVERHEAD = 2**11  # bytes: a frame's XML and the header of its HDF5 data set


def check_field_name(path: Path) -> None:
    if path.suffix != ".xdmf":
        raise InputError(f"the name of the field file {path} must end in .xdmf")


def write_field(function: Function, path: Path) -> None:
    """XDMF with its HDF5 file, written in parallel. It holds the values at the mesh's nodes."""
    write_series(function.function_space, [0.0], lambda _: function, path)


def write_series(
    space: Space, times: Sequence[float], frame: Callable[[int], Function], path: Path
) -> None:
    """Like `write_field`, with `frame(i)` at `times[i]`. One frame is in memory at a time."""
    mesh = space.mesh
    nodal = nodal_function(space, coordinate_map(mesh).degree)
    # The XDMF file names its HDF5 file, so both are written under their final names elsewhere.
    folder = on_root(mesh.comm, lambda: _scratch_folder(path, space, len(times)))
    try:
        try:
            with io.XDMFFile(mesh.comm, folder / path.name, "w") as file:
                file.write_mesh(mesh)
                for index, time in enumerate(times):
                    file.write_function(sample(frame(index), nodal), time)
        except RuntimeError as error:
            raise WriteError(f"cannot write {path}: {error}") from error
        mesh.comm.Barrier()
        on_root(mesh.comm, lambda: _publish(folder, path))
    finally:
        if mesh.comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def _scratch_folder(path: Path, space: Space, frames: int) -> Path:
    # HDF5 does not survive a full disk cleanly, so look first.
    mesh, nodes = space.mesh, space.mesh.geometry.index_map().size_global
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    frame = 8 * nodes * int(np.prod(space.value_shape)) + _FRAME_OVERHEAD
    needed = 8 * (3 * nodes + cells * cell_nodes(mesh).shape[1]) + frames * frame
    with writing(path):
        if shutil.disk_usage(path.absolute().parent).free < 1.1 * needed + 2**16:
            raise WriteError(f"cannot write {path}: no space left on the device")
        (folder := scratch_name(path)).mkdir()
    return folder


def _publish(folder: Path, path: Path) -> None:
    with writing(path):
        for target in (path.with_suffix(".h5"), path):
            (folder / target.name).replace(target)


def nodal_function(space: Space, degree: int) -> Function:
    if space.ufl_element().is_mixed:
        raise InputError(
            "a mixed space has no single field: split model.reconstruct(result) in Python"
        )
    if space.ufl_element().is_quadrature or space.ufl_element().is_symmetric:
        raise InputError("quadrature elements and symmetric tensors have no values at the nodes")
    element = ("Lagrange", degree, tuple(space.value_shape))
    return new_function(fem.functionspace(space.mesh, element), "u")


def sample(function: Function, nodal: Function) -> Function:
    nodal.interpolate(function)
    nodal.x.scatter_forward()
    return nodal
