"""Mistakes that show only when a case meets its mesh. None needs DOLFINx to be found."""

import pytest

from thermalblock_rb.errors import InputError

from samples.cases import SLAB, TWO, check, two_squares
from samples.cases import WALL as TEXT
from samples.meshes import MESHES, write_msh

MATERIALS = r"the materials brick \(1\), insulation \(2\)"
HAS = rf"{MATERIALS}.* boundaries inside \(3\), outside \(4\)"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("materials.brick", "materials.brik", rf"line 10.*did you mean 'brick'.*{HAS}"),
        ("boundaries.inside", "boundaries.INSIDE", rf"line 16.*did you mean 'inside'.*{HAS}"),
        ("materials.brick", "materials.inside", r"group of curves, and the mesh is 2D"),
        ("materials.brick", "materials.9", rf"no material '9'.*{HAS}"),
        ('mean = "outside"', 'mean = "roof"', rf"line 22, outputs.surface.mean.*{HAS}"),
        ('heat_flow = "inside"', 'heat_flow = "brick"', r"line 24.*no boundary 'brick'"),
        (
            "[materials.brick]                  # physical group, by name or number\nconduct",
            "#",
            rf"cells have no material \(\d+ in all.*add \[materials.brick\].*{MATERIALS}.*all$",
        ),
        (
            "[outputs]",
            "[materials.everything]\nconductivity = 1\n[outputs]",
            r"line 21.*two materials, 'brick' and 'everything'",
        ),
        ("[outputs]", "[boundaries.3]\nflux = 1\n[outputs]", r"two conditions, 'inside' and '3'"),
        ("= 0.04", "= [1, 2, 3]", r"line 13.*one value or 2"),
        ("[0.2, 0.05]", "[0.2, 0.05, 1]", r"line 23.*2 coordinates"),
        ('"t_out"', "0", r"line 8, parameters.t_out: no material or boundary uses"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_on_the_wall(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=message):
        check(TEXT.replace(old, new), MESHES / "wall-overlapping-groups.msh")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("boundaries.outside", "boundaries.interface", r"inside the body.*one at \(0.2, "),
        ("boundaries.outside", "boundaries.skin", r"two conditions, 'inside' and 'skin'"),
        ("boundaries.outside", "boundaries.edge", r"group of curves, and the mesh is 3D"),
        ('flow = "inside"', 'flow = { through = "inside", from = "brick" }', "the outer surface"),
        ('mean = "outside"', "mean = 1", r"both a material and a boundary.*material ="),
        (", 0.02]", "]", r"3 coordinates"),
    ],
)
def test_mistakes_on_the_slab(old, new, message):
    with pytest.raises(InputError, match=message):
        check(SLAB.replace(old, new), MESHES / "slab-hex8.msh")


def test_something_must_fix_the_temperature():
    wall, heated = MESHES / "wall.msh", TEXT.replace("temperature = 20", "flux = 20")
    with pytest.raises(InputError, match=rf"no boundary fixes the temperature; give.*{HAS}"):
        check(heated.replace("convection =", "flux = 0 #"), wall)
    with pytest.raises(InputError, match="coefficient is 0 at h_out = 5; keep it above 0"):
        check(heated.replace('"h_out"', '"h_out - 5"'), wall)

    # Each of the two coefficients vanishes somewhere, but never both.
    both = heated.replace('"h_out"', '"h_out - 5"').replace(
        "flux = 20", 'convection = { coefficient = "100 - h_out", ambient = 20 }'
    )
    assert [group.name for group in check(both, wall).boundaries] == ["inside", "outside"]


def test_every_part_needs_a_boundary_of_its_own(tmp_path):
    with pytest.raises(InputError, match=r"not connected.*of 2, one at \(2.5, 0.5\).*Coherence"):
        check(TWO, two_squares(tmp_path, 1))
    layout = check(TWO + "boundaries.4.temperature = 1", two_squares(tmp_path, 1))
    assert [group.number for group in layout.boundaries] == [3, 4]


def test_parts_that_touch_must_be_joined(tmp_path):
    with pytest.raises(InputError, match=r"touch at \(1, 0\) but are not joined"):
        check(TWO + "boundaries.4.temperature = 1", two_squares(tmp_path, 0))


def test_a_boundary_must_be_made_of_sides_of_cells(tmp_path):
    with pytest.raises(InputError, match="'4' has elements that are no side of any cell"):
        check(TWO + "boundaries.4.temperature = 1", two_squares(tmp_path, 1, [(1, 4, 5, 7)]))


def test_cells_in_no_group(tmp_path):
    with pytest.raises(InputError, match=r"no cell is in a group.*SaveAll"):
        check(TWO, write_msh(tmp_path / "a.msh", [(2, 0, 1, 2, 3)]))
    elements = [(2, 1, 1, 2, 3), (2, 2, 1, 3, 4), (2, 0, 2, 5, 3), (1, 3, 1, 4)]
    with pytest.raises(InputError, match=r"no material \(1 in all.*physical group of their own"):
        check(TWO, write_msh(tmp_path / "a.msh", elements))
