"""Ties and axisymmetric elements in Abaqus and CalculiX decks."""

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey

from samples.meshes import MESHES

pytestmark = pytest.mark.filterwarnings("error", "ignore:the mesh's .* were split")

# Two bricks side by side, 2 by 1 by 1.
PART = """*Part, name=Slab
*Node
1, 0, 0, 0
2, 1, 0, 0
3, 2, 0, 0
4, 0, 1, 0
5, 1, 1, 0
6, 2, 1, 0
7, 0, 0, 1
8, 1, 0, 1
9, 2, 0, 1
10, 0, 1, 1
11, 1, 1, 1
12, 2, 1, 1
*Element, type=DC3D8, elset=both
1, 1, 2, 5, 4, 7, 8, 11, 10
2, 2, 3, 6, 5, 8, 9, 12, 11
*Nset, nset=low, generate
1, 6
*Nset, nset=every, generate
1, 12
*Surface, name=under
both, S1
*Surface, name=lid
both, S2
*Surface, name=feet, type=node
low
*End Part
"""
BRICKS = PART[PART.index("*Element") : PART.index("*Nset")]


def stack(*shifts, tie="*Tie, name=glue\nB.under, A.lid", part=PART):
    """Instances A, B... of the part, the first where it was drawn."""
    instances = [
        f"*Instance, name={name}, part=Slab\n{shift}\n*End Instance\n"
        for name, shift in zip("ABC", ["", *shifts], strict=False)
    ]
    return f"{part}*Assembly, name=All\n{''.join(instances)}{tie}\n*End Assembly\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.inp").write_text(text)
        return read_mesh(tmp_path / "a.inp")

    return read


def assert_one_body(data, nodes):
    outline, _ = survey(data)
    assert (len(data.points), len(outline.bodies), outline.contacts) == (nodes, 1, ())


@pytest.mark.parametrize(
    "tie",
    [
        "*Tie, name=glue, adjust=yes, type=SURFACE TO SURFACE\nB.under, A.lid",
        "*TIE\na.LID, b.feet",
        "*Tie, name=glue, no rotation\nB.feet, A.lid",
        "*Tie\nm, s\n*Surface, name=s\nA.both, S2\n*Surface, name=m, type=node\nB.low",
        "*Surface, name=s\nA.both\n*Surface, name=m\nB.1, S1\nB.2, S1\n*Tie\nm, s",
        "*Surface, name=s\nA.both, S2\nB.both, S1\n*Tie\ns, s",
    ],
)
def test_surfaces_of_sides_and_of_nodes_are_joined(read, tie):
    data = read(stack("0, 0, 1", tie=tie))
    assert_one_body(data, 18)
    assert len(data.members[2, "A.every"]) == 8  # a set of nodes is a boundary of outer facets


def test_a_turned_instance_and_a_chain_of_ties(read):
    turned = "0, 0, 1\n1, 0.5, 0, 1, 0.5, 1, 180"
    assert_one_body(read(stack(turned, "0, 0, 2", tie="*Tie\nB.under, A.lid\nB.lid, C.feet")), 24)


def test_a_tie_within_a_part_holds_in_each_instance(read):
    more = "*Node\n21, 1, 0, 0\n22, 1, 1, 0\n23, 1, 0, 1\n24, 1, 1, 1\n"
    apart = more + BRICKS.replace("2, 2, 3, 6, 5, 8, 9, 12, 11", "2, 21, 3, 6, 22, 23, 9, 12, 24")
    apart += "*Surface, name=p\n1, S4\n*Surface, name=q\n2, S6\n*Tie\nq, p\n"
    assert_one_body(read(stack("0, 0, 1", part=PART.replace(BRICKS, apart))), 18)


@pytest.mark.parametrize(
    "elements",
    [
        "type=DC3D6, elset=both\n1, 1, 2, 5, 7, 8, 11\n3, 1, 5, 4, 7, 11, 10\n"
        "*Element, type=DC3D8, elset=both\n2, 2, 3, 6, 5, 8, 9, 12, 11",
        "type=DC3D8, elset=both\n1, 1, 2, 5, 5, 7, 8, 11, 11\n3, 1, 5, 4, 4, 7, 11, 10, 10\n"
        "2, 2, 3, 6, 5, 8, 9, 12, 11",
    ],
    ids=["prisms", "collapsed"],
)
def test_cells_are_split_after_they_are_tied(read, elements):
    part = PART.replace(BRICKS, f"*Element, {elements}\n")
    assert_one_body(read(stack("1e-7, 0, 1.01", part=part)), 18)


@pytest.mark.parametrize(("height", "option"), [(1.05, ""), (0.95, ""), (1.6, ", pos=0.7")])
def test_secondary_nodes_cross_a_gap_within_the_tolerance(read, height, option):
    data = read(stack(f"0, 0, {height}", tie=f"*Tie{option}\nB.under, A.lid"))
    assert np.unique(data.points[:, 2]) == pytest.approx([0, 1, height + 1])
    data = read(stack(f"0, 0, {height}", tie=f"*Tie{option}\nA.lid, B.under"))
    assert np.unique(data.points[:, 2]) == pytest.approx([0, height, height + 1])


@pytest.mark.parametrize(
    ("shift", "tie", "message"),
    [
        ("0.5, 0, 1", "*Tie, name=glue\nB.under, A.lid", r"'glue' of 'B.under' and 'A.lid' has fa"),
        ("0.01, 0, 1", "*Tie\nB.feet, A.lid", r"do not match, at \(0.3.*same faces"),
        ("0, 0, 1.1", "*Tie\nB.under, A.lid", "no faces that match within .* 0.0707"),
        ("0, 0, 1.05", "*Tie, position tolerance=1.D-2\nB.under, A.lid", "within .* 0.01"),
        ("0, 0, 0.2", "*Tie, position tolerance=1\nB.under, A.lid", "do not match"),
        ("0, 0, 1", "*Tie, position tolerance=<gap>\nB.under, A.lid", "TOLERANCE '<gap>'"),
        ("0, 0, 1", "*Tie\nB.under, A.top", r"names 'top', which is no \*SURFACE"),
        ("0, 0, 1", "*Tie\nB.under", "must name two surfaces"),
    ],
)
def test_what_cannot_be_joined_is_refused_by_name(read, shift, tie, message):
    with pytest.raises(InputError, match=message):
        read(stack(shift, tie=tie))


def test_one_face_of_two_that_does_not_match_is_refused(read):
    text = stack("0, 0, 1\n*Node\n3, 1.8, 0, 0")
    with pytest.raises(InputError, match=r"do not match, at \(1\.\d+, 0\.\d+, 1\)"):
        read(text)


def test_a_small_chip_on_one_large_face_is_refused():
    with pytest.raises(InputError, match=r"\*TIE 'joint' of 'foot' and 'main' has faces that do"):
        read_mesh(MESHES / "small" / "tied.inp")


@pytest.mark.parametrize(
    ("shift", "option", "message", "nodes"),
    [
        ("1, 0, 1", "", r"leaves 1 faces of 'B.under' untied, one at \(2.5, 0.5, 1\)", 20),
        ("0, 0, 1.02", ", adjust=no", "moved by up to 0.02", 18),
        ("0, 0, 1", ", cyclic symmetry", r"no heat crosses the \*TIE of 'B.under'", 24),
    ],
)
def test_what_differs_from_the_deck_is_told(read, shift, option, message, nodes):
    with pytest.warns(UserWarning, match=message):
        assert len(read(stack(shift, tie=f"*Tie{option}\nB.under, A.lid")).points) == nodes


def test_a_tie_without_temperature_joins_nothing(read):
    assert len(read(stack("0, 0, 1", tie="*Tie, no temperature\nB.under, A.lid")).points) == 24


def test_heat_crosses_a_tie(tmp_path):
    (tmp_path / "a.inp").write_text(stack("0, 0, 1"))
    (tmp_path / "case.toml").write_text(
        """
        mesh.file = "a.inp"
        parameters.k = [1, 4]
        materials = { A.conductivity = "k", B.conductivity = 5 }
        boundaries = { "A.under".temperature = 0, "B.lid".flux = 1 }
        outputs.top = { mean = "B.lid" }
        """
    )
    solution = rb.load_case(tmp_path / "case.toml").solve({"k": 2})
    assert solution.outputs["top"] == pytest.approx(1 / 2 + 1 / 5)


SECTION = """*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 0.5, 0
6, 1, 0.5
7, 0.5, 1
8, 0, 0.5
9, 0.5, 0.5
*Element, type={}, elset=rod
1, {}
*Surface, name=skin
1, S2
"""
NODES = {3: "1, 2, 3", 4: "1, 2, 3, 4", 6: "1, 2, 3, 5, 6, 9", 8: "1, 2, 3, 4, 5, 6, 7, 8"}


@pytest.mark.parametrize(
    "kind", ["DCAX3", "DCAX4", "DCAX6", "dcax8", "DCCAX4D", "CAX4RT", "CAX6MHT", "CGAX8R", "CPS4"]
)
def test_axisymmetric_elements_say_so_also_when_stored(read, kind):
    data = read(SECTION.format(kind, NODES[int(next(filter(str.isdigit, kind)))]))
    assert data.points[data.members[1, "skin"], 0].tolist() == [[1, 1]]
    stored = unpack(pack(data))
    assert data.axisymmetric == survey(stored)[0].axisymmetric == (kind != "CPS4")
    assert (b"axisymmetric" in pack(data)) == data.axisymmetric


def test_a_tie_of_second_order_in_a_section(read):
    part = f"*Part, name=Slab\n{SECTION.format('DCAX8', NODES[8])}*Surface, name=in\n1, S4\n"
    data = read(stack("1, 0", tie="*Tie\nB.in, A.skin", part=part + "*End Part\n"))
    assert data.axisymmetric
    assert_one_body(data, 15)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("CPS3", r"mixes axisymmetric elements \(DCAX3\) with others \(CPS3\)"),
        ("SAX2", r"no plain solids \(SAX2\)"),
        ("CAXA41", r"no plain solids \(CAXA41\)"),
    ],
)
def test_other_elements_beside_axisymmetric_ones_are_refused(read, kind, message):
    with pytest.raises(InputError, match=message):
        read(SECTION.format("DCAX3", NODES[3]) + f"*Element, type={kind}\n2, 1, 3, 4\n")
