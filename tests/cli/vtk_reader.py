"""VTK's XDMF readers in a process of their own, since they crash on what they cannot read.

As a script: vtk_reader.py 2|3 OUT.npz FILE.xdmf...   It needs only NumPy and VTK.
"""

import importlib
import sys
from pathlib import Path

import numpy as np

READERS = {"2": "vtkXdmfReader", "3": "vtkXdmf3Reader"}


def grid_with_values(data):
    if not data.IsA("vtkMultiBlockDataSet"):
        return data if data.GetPointData().HasArray("u") else None
    blocks = (grid_with_values(data.GetBlock(k)) for k in range(data.GetNumberOfBlocks()))
    return next(filter(None, blocks), None)


def read(version, path):
    """The times, the values at each, and the mesh as VTK understands it."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

    reader = getattr(importlib.import_module(f"vtkmodules.vtkIOXdmf{version}"), READERS[version])()
    reader.SetFileName(str(Path(path).absolute()))  # the XDMF 3 reader needs the folder
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    values = []
    for time in times:
        reader.UpdateTimeStep(time)
        grid = grid_with_values(reader.GetOutputDataObject(0))
        values.append(vtk_to_numpy(grid.GetPointData().GetArray("u")).copy())
    cell = grid.GetCell(0)
    is_line = cell.IsA("vtkPolyLine")  # which has any number of nodes, and so no reference cell
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    return {
        "times": times,
        "values": values,
        "points": vtk_to_numpy(grid.GetPoints().GetData()).copy(),
        "cells": nodes.reshape(grid.GetNumberOfCells(), -1).copy(),
        "kind": cell.GetClassName(),
        "reference": np.reshape(
            [0, 0, 0, 1, 0, 0] if is_line else cell.GetParametricCoords(), (-1, 3)
        ),
    }


if __name__ == "__main__":
    version, target, *paths = sys.argv[1:]
    files = {Path(path).stem: read(version, path) for path in paths}
    np.savez(target, **{f"{n}/{k}": v for n, own in files.items() for k, v in own.items()})
