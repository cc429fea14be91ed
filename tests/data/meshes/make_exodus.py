"""Writes wall-netcdf4.e, the wall of slab-tet10.msh as Exodus II. It needs meshio and netCDF4."""

from pathlib import Path

import meshio
import netCDF4
import numpy as np

HERE = Path(__file__).parent
SIDES = [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]]

source = meshio.gmsh.read(HERE / "slab-tet10.msh")
cells = np.unique(source.get_cells_type("tetra10"), axis=0)
x = source.points[:, 0]
blocks = [cells[x[cells].mean(axis=1) < 0.2], cells[x[cells].mean(axis=1) > 0.2]]

with netCDF4.Dataset(HERE / "wall-netcdf4.e", "w") as file:

    def add(name, values):
        values = np.asarray(values)
        axes = [file.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
        variable = file.createVariable(name, values.dtype, axes)
        variable[:] = values
        return variable

    for axis, values in zip("xyz", source.points.T, strict=True):
        add(f"coord{axis}", values)
    for kind, numbers, names in (
        ("eb", [1, 2], ["brick", "insulation"]),
        ("ss", [3, 4], ["inside", "outside"]),
    ):
        add(f"{kind}_prop1", numbers)
        add(f"{kind}_names", np.array(names, "S33").view("S1").reshape(-1, 33))
    for k, (block, end) in enumerate(zip(blocks, (0, 0.3), strict=True), 1):
        add(f"connect{k}", block + 1).elem_type = "TETRA10"
        element, side = np.nonzero(np.isclose(x[np.vstack(blocks)[:, SIDES]], end).all(axis=2))
        add(f"elem_ss{k}", element + 1)
        add(f"side_ss{k}", side + 1)
