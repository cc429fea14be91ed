"""`info MESH`, cases on the meshes of other programs, and `verify --mesh`."""

import json
import re
import shutil

from mpi4py import MPI

import pytest

from thermalblock_rb.cli.main import main
from thermalblock_rb.thermal.case.problem import load_case

from launch import ROOT

SMALL = ROOT / "tests" / "data" / "meshes" / "small"
CASE = """
mesh.box = { blocks = [1, 1], cells = 4 }
parameters.k = [2, 2]
materials.all = { conductivity = "k", source = 1 }
boundaries.left.temperature = 0
outputs.mean.mean = "all"
outputs.flow.heat_flow = "left"
"""


def test_info_tells_a_mesh_from_a_model(capsys):
    assert main(["info", str(ROOT / "examples/wall/wall.msh"), "--json"]) == 0
    assert "insulation" in json.dumps(json.loads(capsys.readouterr().out))


def test_the_mesh_error_against_a_closed_form(tmp_path, capsys):
    """u = (x - x^2 / 2) / k has the mean 1 / 6, and quadratic elements are exact."""
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["build", str(tmp_path / "case.toml"), "-o", model := str(tmp_path / "m.npz")]) == 0
    capsys.readouterr()
    assert main(["verify", model, "--mesh"]) == 0
    text = capsys.readouterr().out
    value, bound, change, _ = map(float, re.search(r"(?m)^mean (.*)$", text)[1].split())
    assert change == pytest.approx(1 / 6 - value, rel=0.03) and bound < 1e-9 * change
    assert "It is an estimate, and no bound" in text and "limits: mean." in text


def heated(folder, mesh, output='mean = "all"'):
    """A unit source and unit convection warm a good conductor by its volume over its area."""
    (folder / "case.toml").write_text(
        f'mesh.file = "{SMALL / mesh}"\nparameters.q = [1, 2]\noutputs.t.{output}\n'
        'materials.all = { conductivity = 1e6, source = "q" }\n'
        "boundaries.boundary.convection = { coefficient = 1, ambient = 0 }\n"
    )
    return folder / "case.toml"


@pytest.mark.filterwarnings("ignore:the mesh's .* were split")
@pytest.mark.parametrize(
    ("mesh", "area_by_volume"),
    [
        ("collapsed.inp", 5 + 2 * 2**0.5),
        ("calculix.msh", 9 + 3 * 3**0.5),
        ("from-dolfinx.vtu", 4),
        ("series.xdmf", 4),
        pytest.param("two-arrays.vtu", 4, marks=pytest.mark.slow),
        pytest.param("lz4.vtu", 6, marks=pytest.mark.slow),
        pytest.param("string-field.vtu", 6, marks=pytest.mark.slow),
    ],
)
def test_a_heated_body_against_its_closed_form(tmp_path, mesh, area_by_volume):
    outputs = load_case(heated(tmp_path, mesh), MPI.COMM_SELF).solve({"q": 1}).outputs
    assert outputs["t"] == pytest.approx(1 / area_by_volume, abs=1e-5)


def test_one_of_several_arrays_must_be_chosen_only_for_its_groups(tmp_path, capsys):
    case = heated(tmp_path, "two-arrays.vtu", "mean = 0")
    assert main(["build", str(case), "-o", str(tmp_path / "m.npz")]) == 2
    assert "several sets of tags (damage, width)" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        ("shell-on-solid.inp", ["shells 'fin'"]),
    ],
)
def test_a_build_warns_of_what_carries_no_heat(tmp_path, capsys, mesh, words):
    assert main(["build", str(heated(tmp_path, mesh)), "-o", str(tmp_path / "m.npz")]) == 0
    told = [line for line in capsys.readouterr().err.splitlines() if ": warning: " in line]
    assert all(any(word in line for line in told) for word in words)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("part.bdf", "BEGIN BULK\nENDDATA\n", "no solid or plane elements"),
        ("part.geo", "Point(1) = {0, 0, 0};", "never run; mesh it first"),
        ("part.unv", "    -1\n  2411\n", "I-DEAS.*open it in Gmsh"),
        ("part.msh", '(0 "GAMBIT to Fluent File")\n(2 3)\n', "Fluent"),
        ("part.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("part.inp", "/PREP7\nNBLOCK,6,SOLID\n", "ANSYS"),
        ("part.txt", "*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("part.xml", '<dolfin xmlns:dolfin="a">', "legacy FEniCS"),
        ("part.med", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("part.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        ("part.e", "CDF\x05", "nccopy"),
        ("part.FCStd", "PK\x03\x04Document.xml", "export it as STEP"),
        ("case.toml", "[mesh]", "a case file; give its mesh"),
        ("part.xyz", "1 2 3", r"no known format.*Exodus \(\.e\)"),
    ],
    ids=lambda text: text[:10],
)
def test_info_names_a_format_that_is_not_read(tmp_path, capsys, name, content, message):
    (tmp_path / name).write_text(content)
    assert main(["info", str(tmp_path / name)]) == 2
    told = capsys.readouterr().err
    assert re.search(message, told) and "damaged" not in told


def test_a_model_may_have_the_suffix_of_a_mesh(tmp_path, capsys, block_model_path):
    shutil.copy(block_model_path, tmp_path / "model.g")
    assert main(["info", str(tmp_path / "model.g"), "--json"]) == 0
    assert "parameters" in json.loads(capsys.readouterr().out)
