"""Regions that join groups or take their surface, against closed forms."""

from math import pi

from mpi4py import MPI

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.problem import case_problem

from launch import cli, succeeded
from samples.cases import load, two_squares
from samples.meshes import write_msh

# Three unit squares in a row. The first two are heated, and the third is cooled at its end.
ROW = """\
mesh.box = { blocks = [3, 1], cells = [6, 2], size = [3, 1] }
parameters.p = [1, 10]
materials = { heater = { conductivity = 2, power = "p" }, rest.conductivity = 5 }
contacts.pad = { between = ["heater", "rest"], resistance = 0.5 }
boundaries.end.convection = { coefficient = 4, ambient = 20 }
[regions]
heater = { cells = ["block_0_0", "block_1_0"] }
rest = { cells = ["all"], except = "heater" }
flanks = { boundary = ["top", "bottom"] }
end = { surface = "rest", except = ["flanks"] }
free = { surface = ["heater"] }
lid = { surface = "heater", where = "y == 1" }
[outputs]
hot.max = "heater"
cold.mean = "end"
through.heat_flow = "pad"
lost.heat_flow = "end"
free.area = "free"
lid.area = "lid"
"""
_BOX = "mesh.box = { blocks = [3, 1], cells = [6, 2], size = [3, 1] }"
NUMBERED = (
    ROW.replace(_BOX, 'mesh.file = "row.msh"')
    .replace('"block_0_0", "block_1_0"', "1, 2")
    .replace('"top", "bottom"', '1, "2"')
)


def write_row(folder):
    points = [(x, y, 0) for y in (0, 1) for x in range(4)]
    cells = [(3, i, i, i + 1, i + 5, i + 4) for i in (1, 2, 3)]
    edges = [(1, 1 + top, i + 4 * top, i + 1 + 4 * top) for i in (1, 2, 3) for top in (0, 1)]
    write_msh(folder / "row.msh", [*cells, *edges, (1, 3, 2, 6)], points)


def row_outputs(p):
    cold = 20 + p / 4
    hot = cold + p / 5 + p * 0.5 + p / 2
    return {"hot": hot, "cold": cold, "through": p, "lost": -p, "free": 5, "lid": 2}


def sizes(folder, text):
    (folder / "case.toml").write_text(text)
    shown = []
    case_problem(folder / "case.toml", MPI.COMM_SELF, shown.append)
    return shown[0]


def test_joined_groups_and_surfaces(tmp_path):
    write_row(tmp_path)
    assert load(tmp_path, NUMBERED).solve({"p": 3}).outputs == pytest.approx(row_outputs(3))
    outputs = load(tmp_path, ROW.replace('hot.max = "heater"\n', "")).solve({"p": 3}).outputs
    assert outputs == pytest.approx({key: row_outputs(3)[key] for key in outputs})


def test_the_surface_of_random_blocks(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(5):
        chosen = random.random((3, 3)) < 0.5
        chosen[0, 0] = True
        names = [f"block_{i}_{j}" for i, j in np.argwhere(chosen)]
        text = f"""
        mesh.box = {{ blocks = [3, 3], cells = 3, size = [3, 6] }}
        regions.skin.surface = {names}
        materials.all.conductivity = 1
        boundaries.skin.temperature = 1
        """
        length = 2 * chosen[[0, -1]].sum() + chosen[:, [0, -1]].sum()
        assert sizes(tmp_path, text).areas == pytest.approx({"skin": length})


def test_matching_faces_in_a_contact_are_no_surface(tmp_path):
    two_squares(tmp_path, 0)
    text = """
    mesh.file = "two.msh"
    regions = { a.cells = [1], skin.surface = "a" }
    materials.all.conductivity = 1
    contacts.gap = { between = ["a", 2], conductance = 2 }
    boundaries.skin.convection = { coefficient = 1, ambient = 0 }
    """
    assert sizes(tmp_path, text).areas == pytest.approx({"skin": 3})


def test_the_axis_is_no_surface(tmp_path):
    text = """
    mesh = { box = { blocks = [1, 1], cells = 4 }, axisymmetric = true }
    regions.skin.surface = "all"
    materials.all = { conductivity = 1, power = 10 }
    boundaries.skin.temperature = 7
    outputs = { highest.max = "skin", size.area = "skin" }
    """
    assert load(tmp_path, text).solve({}).outputs == pytest.approx({"highest": 7, "size": 4 * pi})


@pytest.mark.slow
@pytest.mark.parametrize("text", [ROW, NUMBERED], ids=["box", "file"])
def test_a_model_is_built_on_two_ranks_and_restored(tmp_path, text):
    write_row(tmp_path)
    (tmp_path / "case.toml").write_text(
        text.replace("[6, 2], size = [3, 1] }", "[6, 2], size = [3, 1] }\nmesh.degree = 2")
    )
    model = tmp_path / "row.npz"
    succeeded(cli("build", tmp_path / "case.toml", "-o", model, ranks=2))
    assert rb.load(model).solve({"p": 3}).outputs == pytest.approx(row_outputs(3))
    (tmp_path / "row.msh").unlink()
    assert main(["verify", str(model)]) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1, 2]", "[1, 7]", "regions.heater.cells: there is no material '7'"),
        ("[1, 2]", "[]", "expected at least one group"),
        ("[1, 2]", "[[1, 2]]", "expected a group's name or number"),
        ("[1, 2]", "1", "or a list of groups"),
        ("[1, 2]", '"all"', "or a list of groups"),
        ("[1, 2]", '["rest"]', "only the regions above it, and 'rest'"),
        ("[1, 2]", '["heater"]', "only the regions above it, and 'heater'"),
        ("[1, 2]", '"x < 2", where = "y < 1"', "where: this goes with a list"),
        ('except = "heater"', 'except = "all"', "nothing is left after except"),
        ('["flanks"]', '["heater"]', "end.except: there is no boundary 'heater'"),
        ("y == 1", "x == 3", "nothing is left after where"),
        ("y == 1", "z == 1", "lid.where: 'z == 1' uses z"),
        ('[1, "2"]', '[1, 3], where = "x < 2"', "some of these lie inside the body"),
        ("lid = {", "3 = {", "has a group '3'"),
        ('max = "heater"', "max = [1, 2]", r"NAME = { cells = \[1, 2\] } or NAME = { boundary ="),
        (
            '["heater", "rest"]',
            '[["a", 2], 3]',
            r'\[regions\], with NAME = { cells = \["a", 2\] },',
        ),
    ],
)
def test_mistakes(tmp_path, old, new, message):
    write_row(tmp_path)
    with pytest.raises(InputError, match=message):
        load(tmp_path, NUMBERED.replace(old, new))


def test_cells_without_a_surface(tmp_path):
    text = 'mesh.box = { blocks = [3, 3], cells = 3 }\nregions.a.surface = "block_1_1"'
    with pytest.raises(InputError, match="other cells cover these on all sides"):
        load(tmp_path, text)
