"""Cases that several tests share, their closed forms, and ways to load and check them."""

import shutil

from mpi4py import MPI

import thermalblock_rb as rb
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.thermal.case.checks.parameters import check_parameters
from thermalblock_rb.thermal.case.layout import lay_out
from thermalblock_rb.thermal.case.reader import parse_case

from launch import ROOT
from samples.meshes import MESHES, write_msh

WALL = (ROOT / "examples" / "wall" / "case.toml").read_text()
WINTER = {"k_brick": 1.0, "h_out": 25.0, "t_out": -10.0}
SLAB = WALL.replace("[0.2, 0.05]", "[0.2, 0.05, 0.02]")

REGIONS = """
[regions]
brick = { cells = "x < 200" }
insulation = { cells = "not x < 200" }
inside = { boundary = "x < 1e-9" }
outside = { boundary = "x >= 300" }
"""
_BOX = "box = { blocks = [1, 2], cells = [6, 2], size = [300, 100] }\nscale = 0.001"
ON_BOX = WALL.replace('file = "wall.msh"', _BOX).replace("[0.2, 0.05]", "[200, 50]") + REGIONS

TWO = """
mesh.file = "two.msh"
materials = { 1.conductivity = 1, 2.conductivity = 1 }
boundaries.3.temperature = 0
"""


def load(folder, text, mesh=None):
    if mesh:
        shutil.copy(MESHES / mesh, folder / "wall.msh")
    (folder / "case.toml").write_text(text)
    return rb.load_case(folder / "case.toml", MPI.COMM_SELF)


def wall_outputs(k_brick, h_out, t_out):
    flux = (20 - t_out) / (0.2 / k_brick + 0.1 / 0.04 + 1 / h_out)
    return {"surface": t_out + flux / h_out, "joint": 20 - flux * 0.2 / k_brick, "loss": 0.1 * flux}


def check(text, mesh):
    case = parse_case(text, "case.toml")
    layout = lay_out(case, survey(read_mesh(mesh))[0])
    check_parameters(case)
    return layout


def two_squares(path, gap, extra=()):
    points = [
        (x + shift, y, 0) for shift in (0, 1 + gap) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))
    ]
    elements = [(3, 1, 1, 2, 3, 4), (3, 2, 5, 6, 7, 8), (1, 3, 1, 4), (1, 4, 6, 7), *extra]
    return write_msh(path / "two.msh", elements, points)
