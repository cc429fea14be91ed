"""The groups `all` and `boundary`, and `[regions]`, against closed forms."""

import numpy as np
import pytest

from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.geometry.regions.selecting import selections
from thermalblock_rb.thermal.case.reader import parse_case

from samples.cases import ON_BOX, WALL, WINTER, check, load, wall_outputs
from samples.meshes import MESHES, write_msh

pytestmark = pytest.mark.filterwarnings("ignore:the mesh's .* were split")

PLATE = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
MIXED = [(3, 0, 1, 2, 5, 4), (2, 0, 2, 3, 6), (2, 0, 2, 6, 5)]


def test_the_wall_on_a_box(tmp_path):
    assert load(tmp_path, ON_BOX).solve(WINTER).outputs == pytest.approx(wall_outputs(**WINTER))


def test_mixed_cells_without_groups(tmp_path):
    write_msh(tmp_path / "plate.msh", MIXED, PLATE)
    text = """
    mesh.file = "plate.msh"
    regions = { left.boundary = "x < 1e-9", right.boundary = "x == 2", far.cells = "x > 1" }
    materials.all.conductivity = 2
    boundaries = { left.temperature = 30, right.temperature = 10 }
    outputs = { flow.heat_flow = "left", far.mean = "far", rim.mean = "boundary" }
    """
    outputs = load(tmp_path, text).solve({}).outputs
    assert outputs == pytest.approx({"flow": 20, "far": 15, "rim": 20})


def test_a_group_of_the_mesh_comes_before_a_built_in_one(tmp_path):
    text = (MESHES / "wall.msh").read_text()
    (tmp_path / "a.msh").write_text(
        text.replace('"brick"', '"all"').replace("insulation", "boundary")
    )
    case = WALL.replace("materials.brick", "materials.all").replace(".insulation", ".boundary")
    layout = check(case + 'layer.mean = "boundary"', tmp_path / "a.msh")
    assert [group.number for group in (*layout.materials, layout.outputs["layer"])] == [1, 2, 2]


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        ("x > 0.2 and y < 0.5 or z > 0.9", lambda x, y, z: (x > 0.2 and y < 0.5) or z > 0.9),
        ("x > 0.2 and (y < 0.5 or z > 0.9)", lambda x, y, z: x > 0.2 and (y < 0.5 or z > 0.9)),
        ("not(x < 0.5) and 0.1 < y <= 0.7", lambda x, y, z: x >= 0.5 and 0.1 < y <= 0.7),
        ("((x - 1)^2 + y^2 < max(z, 0.3))", lambda x, y, z: (x - 1) ** 2 + y**2 < max(z, 0.3)),
        ("(x + y) > (z) and 1 < 2", lambda x, y, z: x + y > z),
    ],
)
def test_conditions_mean_what_they_do_in_python(condition, truth):
    case = parse_case(f'mesh.file = "a.msh"\nregions.a.cells = "{condition}"', "case.toml")
    points = np.random.default_rng(0).random((200, 3))
    (region,) = selections(case.regions, 1.0)
    assert region.passes(points).tolist() == [truth(*point) for point in points]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x < 1e-9", "x < 0", r"regions.inside.boundary: this selects nothing.*to \(300, 100\)"),
        ("x < 1e-9", "x == 200", "selects nothing: no outer facet"),
        ('"x < 200"', '"x < 0.2"', "selects nothing: no cell"),
        ("x < 1e-9", "z < 1e-9", "uses z, but the mesh is 2D"),
        ("x < 1e-9", "x < k_brick", "unknown name 'k_brick'; a region is fixed"),
        ("x < 1e-9", "x = 0", "cannot read 'x = 0' as a condition"),
        ("x < 1e-9", "x < 1 && y < 1", "join comparisons with and"),
        ("x < 1e-9", "x.real < 1", "cannot read"),
        ("x < 1e-9", "(" * 200 + "x < 1" + ")" * 200, "nested 100 deep"),
        ("x < 1e-9", "x < 1 or " * 300 + "x < 1", "2000 characters"),
        ("brick = {", "left = {", "has a group 'left'; rename the region"),
        ('{ cells = "x < 200" }', '"x < 200"', "a table with the keys cells, boundary"),
        ("not x < 200", "x > 100", "two materials"),
    ],
    ids=lambda value: value[:16],
)
def test_mistakes_in_regions(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, ON_BOX.replace(old, new))
