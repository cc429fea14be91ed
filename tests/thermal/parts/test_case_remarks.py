"""What a case is told about its units, and about mistakes that real parts invite."""

import re
import warnings

from mpi4py import MPI

import pytest

from thermalblock_rb.cli.main import main
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.outline import Group, Outline
from thermalblock_rb.thermal.case.checks.units import warn_of_units
from thermalblock_rb.thermal.case.problem import case_problem
from thermalblock_rb.thermal.case.reader import parse_case

from samples.cases import load

CASE = """
mesh.box = { blocks = [2, 1], cells = 2 }
regions.side.boundary = "x == 1"
materials = { block_0_0 = { conductivity = 1, power = 1 }, block_1_0.conductivity = 1 }
contacts.pad = { between = ["block_0_0", "block_1_0"], resistance = 1 }
boundaries.side.convection = { coefficient = 1, ambient = 0 }
outputs.near.mean = "pad.block_0_0"
"""
AXISYMMETRIC = CASE + "mesh.axisymmetric = true\n"


def with_parameter(key, unit, value="p"):
    text = CASE.replace(f"{key} = 1", f'{key} = "{value}"', 1)
    return text + f'parameters.p = {{ range = [1, 2], unit = "{unit}" }}\n'


@pytest.mark.parametrize(
    ("key", "unit", "mend"),
    [
        ("power", "kW", 'write "p * 1000"'),
        ("power", "Btu/h", 'write "p * 0.29307'),
        ("resistance", "cm² K/W", 'write "p / 10000"'),
        ("resistance", "°C/W", "multiply it by the area"),
        ("resistance", "K/kW", '"p / 1000" for K/W, and multiply'),
        ("coefficient", "W/cm2K", 'write "p * 10000"'),
        ("conductivity", "W/(mm K)", 'write "p * 1000"'),
    ],
)
def test_a_parameter_in_another_unit(key, unit, mend):
    with pytest.warns(UserWarning, match=f"{key}: 'p' is in .*{re.escape(mend)}"):
        warn_of_units(parse_case(with_parameter(key, unit), "case.toml"))


@pytest.mark.parametrize(
    ("key", "unit", "value"),
    [
        *(("power", unit, "p") for unit in ("W", "watts", "W/m", "horses", "mw")),
        ("power", "mW", "p / 1000"),
        ("resistance", "m²K/W", "p"),
        ("conductivity", "W/mK", "p"),
    ],
)
def test_units_that_need_no_warning(key, unit, value):
    with warnings.catch_warnings(action="error"):
        warn_of_units(parse_case(with_parameter(key, unit, value), "case.toml"))


def test_loading_warns_of_milliwatts(tmp_path):
    with pytest.warns(UserWarning, match=r'line 4, .*power: .*write "p / 1000"'):
        load(tmp_path, with_parameter("power", "mW"))


@pytest.mark.parametrize(
    ("name", "text"), [("a.IGS", "S0000001"), ("a.brep", ""), ("a.txt", "ISO-10303-21;")]
)
def test_a_drawing_is_no_case(tmp_path, capsys, name, text):
    (tmp_path / name).write_text(text)
    assert main(["build", str(tmp_path / name), "-o", str(tmp_path / "a.npz")]) == 2
    assert "is a drawing; give a case file that names it under [mesh]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pad.block_0_0", "pad.all", "'pad' has the faces 'pad.block_0_0' and 'pad.block_1_0'"),
        ("x == 1", "r == 1", "x is the radius and y the axis"),
        ("x == 1", "z == 1", "x is the radius and y the axis"),
        ("power = 1", 'source = "z"', "x is the radius and y the axis"),
    ],
)
def test_messages(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, AXISYMMETRIC.replace(old, new))


def test_groups_are_listed_briefly():
    groups = [Group(3, number, "led", frozenset()) for number in (3, 4, 5, 6, 9)]
    groups += [Group(2, number, None, frozenset()) for number in (1, 2, *range(4, 99))]
    groups += [Group(2, None, "boundary", frozenset())]
    assert Outline(3, 1, (), (), groups, {}, {}, []).listing() == (
        "the mesh has the materials led (3 to 6, 9) and the boundaries boundary, 1, 2, 4 to 98"
    )


@pytest.mark.parametrize("text", [CASE, AXISYMMETRIC], ids=["plane", "axisymmetric"])
def test_the_sizes_of_a_plane_body_give_its_depth(tmp_path, text):
    (tmp_path / "case.toml").write_text(text)
    shown = []
    case_problem(tmp_path / "case.toml", MPI.COMM_SELF, shown.append)
    assert ("taken as 1 m deep" in str(shown[0])) == (text == CASE)
