"""Input decks of Abaqus, CalculiX and Nastran: what they mean, and what cannot be kept of them."""

import itertools
import subprocess
import tracemalloc

import numpy as np
import pytest

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import read_mesh
from thermalblock_rb.meshes.shapes import digits
from thermalblock_rb.meshes.survey import survey

from exported import require
from samples.meshes import CUBE, MESHES, assert_straight_cells, groups_of, size_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:the mesh's .* were split")

SMALL = MESHES / "small"
STRIP = (SMALL / "abbreviated.inp").read_text()
SHELL = (SMALL / "shell-edges.inp").read_text()
TIED = (SMALL / "tied.inp").read_text()
FIN = (SMALL / "shell-on-solid.inp").read_text()


def saved(folder, text, name="a.inp"):
    (folder / name).write_text(text)
    return folder / name


def lines(rows):
    return "".join(f"{k}, {', '.join(map(str, row))}\n" for k, row in enumerate(rows, 1))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GEN\n", "GEN\n"),
        (",GEN\n", ",\n generate\n"),
        (",GEN\n", ",\n** a comment\nUNSORTED,\nGene\n"),
        ("*ELSET,ELSET=copper", "*els, els = copper"),
        ("*NSET,NSET=top", "* N SET,\n ns=top"),
        ("*ELEMENT,TYPE=", "*Elem,\n ty="),
        ("*NODE\n", "*NOD\n1, 55, 55\n"),  # the last position counts
        ("1,5,1\n", "1,3\n4\n5,5\n"),
        ("1,5,1\n", "1,5,2\n2,5,2\n"),
        ("*NSET,NSET=left\n1,8", "*NSET,NSET=gx\n1,8\n*NSET,NSET=left,\ngx"),
        ("*NODE\n", "*SURF,NAME=left,TYPE=NOD\nleft\n*NSET,NSET=top,GEN\n8,9\n*NODE\n"),
        ("*NSET,NSET=right", "*INCL,\n INP=more.inp\n*NSET,NSET=right"),
        ("7,14\n", "7,14\n*NODE PRINT,NSET=top\nNT\n*ELEMENT OUTPUT\nHFL\n*EL FILE\nHFL\n"),
    ],
    ids=lambda text: text[:14],
)
def test_keywords_cut_short_continued_or_out_of_order(tmp_path, old, new):
    assert old in STRIP
    saved(tmp_path, "*NSET,NSET=right\n7\n", "more.inp")
    groups = groups_of(saved(tmp_path, STRIP.replace(old, new)))
    assert [groups[name]["count"] for name in ("copper", "top", "left", "right")] == [5, 6, 1, 1]
    assert (groups["copper"]["highest"], groups["all"]["highest"]) == ([5, 1], [6, 1])


def test_a_misspelt_parameter_of_a_set_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'copper' has the unknown parameter GENRATE.*'GENERATE'"):
        read_mesh(saved(tmp_path, STRIP.replace("copper,GEN", "copper,GENRATE")))


def test_a_range_far_longer_than_the_mesh_takes_no_memory(tmp_path):
    text = f"*NODE\n{lines([(0, 0), (1, 0), (0, 1)])}*ELEMENT, TYPE=DC2D3\n1, 1, 2, 3\n"
    text += "*NSET, NSET=rim, GENERATE\n1, 99000000\n*NSET, NSET=odd, GENERATE\n1, 99999999999, 2\n"
    groups_of(SMALL / "abbreviated.inp")  # whatever is loaded late is not counted
    tracemalloc.start()
    groups = groups_of(saved(tmp_path, text))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (groups["rim"]["count"], groups["odd"]["highest"]) == (3, [0, 1])
    assert peak < 2**20


def test_sets_that_repeat_the_mesh_too_often_are_refused(tmp_path):
    text = f"*NODE\n{lines([(0, 0)] * 20_000)}*NSET, NSET=a, GENERATE\n" + "1, 20000\n" * 5001
    with pytest.raises(InputError, match="100,000,000 members"):
        read_mesh(saved(tmp_path, text))


def test_a_truss_of_three_nodes_has_its_middle_node_second():
    groups = groups_of(SMALL / "quadratic-edges.inp")
    for name, x in (("left", 0), ("right", 1)):
        assert (groups[name]["strays"], groups[name]["lowest"]) == (0, [x, 0])
        assert groups[name]["highest"] == [x, 1]


def test_calculix_counts_the_edges_of_a_shell_from_s3(tmp_path):
    with pytest.warns(UserWarning, match="'bottom', 'right' are read as CalculiX counts"):
        groups = groups_of(SMALL / "shell-edges.inp")
    assert (groups["bottom"]["highest"], groups["right"]["lowest"]) == ([2, 0], [2, 0])
    assert groups == groups_of(saved(tmp_path, SHELL.replace(",S3", ",E1").replace("1,S4", "1,E2")))
    # No other dialect has an S6, so nothing is in doubt.
    sure = groups_of(saved(tmp_path, f"{SHELL}*SURFACE,NAME=left\n1,S6\n"))
    assert (sure["bottom"], sure["left"]["highest"]) == (groups["bottom"], [0, 1])
    plane = groups_of(saved(tmp_path, SHELL.replace("TYPE=S4", "TYPE=CPS4")))
    assert plane["bottom"]["lowest"] == [0, 1]


@pytest.mark.parametrize("side", ["S1", "S2", "SPOS", "SNEG"])
def test_the_face_of_a_shell_is_no_edge(tmp_path, side):
    text = SHELL.replace("1,S3", f"1,{side}").replace("1,S4", "1,E2")
    with pytest.warns(UserWarning, match="faces of elements .* 'bottom' are left out"):
        assert "bottom" not in groups_of(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ("*TIE, MULTISTAGE\nfoot, main", r"no heat crosses the \*TIE of 'foot' and 'main'"),
        ("*Contact Pa, interaction=a\nfoot, main", r"\*CONTACT PAIR of 'foot' and 'main'"),
        ("*Contact\n*Contact Inclusions, ALL EXTERIOR", r"general \*CONTACT"),
        ("*Embedded Element\nchip", r"\*EMBEDDED ELEMENT"),
        ("*MPC\nTIE, 9, 5", r"\*MPC"),
        ("*EQUATION\n2\n9, 11, 1., 5, 11, -1.", r"\*EQUATION of temperatures"),
    ],
    ids=lambda text: text[:10],
)
def test_ties_and_contact_are_named(tmp_path, link, message):
    with pytest.warns(UserWarning, match=message):
        read_mesh(saved(tmp_path, TIED.replace("*TIE, NAME=joint\nfoot, main", link)))


def test_what_joins_only_displacements_is_passed_over(tmp_path):
    more = "*EQUATION\n2\n11, 1, 1., 5, 1, -1.\n*ELEMENT, TYPE=SPRINGA\n3, 9, 5"
    data = read_mesh(saved(tmp_path, TIED.replace("*TIE, NAME=joint\nfoot, main", more)))
    assert len(data.cells) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6,7,10,9", "6,7,10,9", "shells 'fin' conduct and hold no heat"),
        ("6,7,10,9", "5,6,7,8", "shells 'fin' conduct"),  # a coating
        ("DS4, ELSET=fin\n2, 6,7,10,9", "DC1D2, ELSET=fin\n2, 6, 9", "trusses 'fin'"),
        ("DS4, ELSET=fin\n2, 6,7,10,9", "B31, ELSET=fin\n2, 6, 9", "elements B31"),
        ("DS4, ELSET=fin", "DS4", r"shell or surface elements beside its hexahedra \(1 in all"),
    ],
    ids=lambda text: text[:12],
)
def test_shells_and_wires_beside_solids_are_named(tmp_path, old, new, message):
    with pytest.warns(UserWarning, match=message):
        read_mesh(saved(tmp_path, FIN.replace(old, new)))


def test_a_shell_with_no_section_only_marks_a_boundary(tmp_path):
    text = FIN.replace("6,7,10,9", "5,6,7,8").partition("*SHELL")[0]
    assert groups_of(saved(tmp_path, text))["fin"]["lowest"] == [0, 0, 1]


def test_plane_sections_of_different_thickness_are_named(tmp_path):
    text = STRIP + "*ELSET,ELSET=tip\n6\n*SOLID SECTION,ELSET=copper\n,\n*SOLID SEC,ELSET=tip\n"
    assert len(read_mesh(saved(tmp_path, text + "1.\n")).cells) == 6
    with pytest.warns(UserWarning, match=r"thickness \(1 in 'copper', 0.2 in 'tip'\)"):
        read_mesh(saved(tmp_path, text + "0.2\n"))


def test_numbers_after_an_elements_last_node(tmp_path):
    """Five rows of six numbers would also pass for six rows of five."""
    rows = [(k, k + 1, k + 8, k + 7, "99,") for k in range(1, 6)]
    text = STRIP.partition("*ELEMENT")[0] + f"*ELEMENT, TYPE=CPS4\n{lines(rows)}"
    with pytest.warns(UserWarning, match="CPS4 list more than 4 nodes"):
        assert groups_of(saved(tmp_path, text))["boundary"]["count"] == 12


# A cube from collapsed bricks, by the vertices of CUBE; 8 is its centre.
COLLAPSED = {
    "prisms": ["01224566", "02334677"],
    "pyramids": [f"{face}8888" for face in ("0123", "7654", "0451", "1562", "2673", "3740")],
    "tetrahedra": [f"0{a}{b}{b}6666" for a, b in ("12", "23", "37", "74", "45", "51")],
}
EDGES = np.array(digits("01 12 23 30 45 56 67 74 04 15 26 37"))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", COLLAPSED)
def test_collapsed_bricks_fill_a_cube(tmp_path, kind, order):
    """Each brick is turned at random, so that neighbours repeat different nodes of a face."""
    rng, corners = np.random.default_rng(0), np.array([*CUBE, (0.5, 0.5, 0.5)])
    pairs = list(itertools.combinations_with_replacement(range(9), 2))
    points = corners[pairs].mean(axis=1) @ rng.normal(size=(3, 3))
    volume = abs(np.linalg.det(points[[pairs.index((k, k)) for k in (1, 3, 4)]]))
    turns = np.array([[1, 2, 3, 0, 5, 6, 7, 4], [3, 2, 6, 7, 0, 1, 5, 4]])
    for _ in range(4):
        rows = []
        for brick in COLLAPSED[kind]:
            vertices = np.array(list(map(int, brick)))
            for turn in rng.choice(turns, 7):
                vertices = vertices[turn]
            spans = [*zip(vertices, vertices, strict=True), *vertices[EDGES]][: 12 * order - 4]
            rows.append([1 + pairs.index(tuple(sorted(span))) for span in spans])
        text = f"*NODE, NSET=nodes\n{lines(points)}*ELEMENT, TYPE=DC3D{len(rows[0])}, ELSET=cube\n"
        data = read_mesh(saved(tmp_path, f"{text}{lines(rows)}*SURFACE, NAME=free\ncube\n"))
        outline, tags = survey(data)
        assert_straight_cells(data)
        assert size_of(data, data.cells[:, :4]) == pytest.approx(volume)
        assert (len(outline.bodies), len(tags.facets), outline.contacts) == (1, 12, ())
        assert len(data.members[2, "free"]) == len(data.members[2, "nodes"]) == 12


def test_collapsed_quadrilaterals(tmp_path):
    text = f"*NODE\n{lines(CUBE[:4])}*ELEMENT, TYPE=DC2D4, ELSET=a\n1, 1, 2, 3, 3\n2, 1, 1, 3, 4\n"
    with pytest.warns(UserWarning, match="split into triangles, since some are collapsed"):
        groups = groups_of(saved(tmp_path, f"{text}*SURFACE, NAME=s\na, S3\n"))
    assert [groups[name]["count"] for name in ("a", "boundary", "s")] == [2, 4, 1]
    with pytest.raises(InputError, match="folded"):
        read_mesh(saved(tmp_path, f"{text}3, 2, 2, 3, 3\n"))


@pytest.mark.slow
@pytest.mark.parametrize("side", ["S3", "S4", "S5", "S6"])
def test_the_edges_of_a_shell_against_calculix(tmp_path, side):
    """A flux on the side warms its two nodes most."""
    text = SHELL.partition("*SURFACE")[0] + f"*SURFACE,NAME=hot\n1,{side}\n*SURFACE,NAME=b\n1,S6\n"
    text += "*MATERIAL,NAME=m\n*CONDUCTIVITY\n1e-3\n*DENSITY\n1.\n*SPECIFIC HEAT\n1.\n"
    text += "*SHELL SECTION,ELSET=plate,MATERIAL=m\n0.1\n*INITIAL CONDITIONS,TYPE=TEMPERATURE\n"
    text += "Nall,0.\n*STEP\n*HEAT TRANSFER,DIRECT\n1.,1.\n*DFLUX\nhot,S,1.\n"
    path = saved(tmp_path, text + "*NODE PRINT,NSET=Nall\nNT\n*END STEP\n")
    subprocess.run(
        [require("ccx", "calculix-ccx"), "a"], cwd=tmp_path, check=True, capture_output=True
    )
    temperatures = np.loadtxt((tmp_path / "a.dat").read_text().strip().splitlines()[-4:])[:, 1]
    assert set(read_mesh(path).members[1, "hot"][0]) == set(np.argsort(temperatures)[2:])


NASTRAN = """\
SOL 153
CEND
TITLE = a strip, with an angle and an offset after the nodes
BEGIN BULK
$ small, free, tabbed and large fields
GRID           1              0.      0.      0.
grid,2,,1.5-3
GRID\t3\t\t1.5D-3\t.2+1\t0.
GRID*                  4                              0.             2.0*A
*A                    0.
INCLUDE 'more
  .bdf'
CQUAD4         1       7       1       2       3       4     45.      0.
                              .1      .1      .1      .1
CQUAD4,2,8,2,5,6,3,,,+
+,,,.1,.1,.1,.1
CROD           3       9       1       4
PSHELL         7       1      .1
PSHELL         8       1     1-1
ENDDATA
GRID,7,5
"""


def nastran(folder, text):
    saved(folder, "GRID,5,0,3.-3,0.,0.\nGRID,6,,3.E-3,+2.,-0.\n", "more.bdf")
    return saved(folder, text, "a.dat")


def test_nastran_in_every_kind_of_field(tmp_path):
    groups = groups_of(nastran(tmp_path, NASTRAN))
    assert [groups[k]["highest"] for k in (7, 8, 9)] == [[0.0015, 2], [0.003, 2], [0, 2]]
    controls, bulk = NASTRAN.split("BEGIN")
    saved(tmp_path, f"BEGIN{bulk}", "bulk.bdf")
    assert groups_of(nastran(tmp_path, f"{controls}include bulk.bdf\n")) == groups


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDDATA", "PROD,9,1,.01\nENDDATA", "beams of PROD 9 carry no heat"),
        ("ENDDATA", "BGSET,1,2,3\nENDDATA", "BGSET carry no heat"),
        ("     1-1", "      .2", "differ in thickness"),
    ],
    ids=lambda text: text[:8],
)
def test_what_nastran_decks_lose_is_named(tmp_path, old, new, message):
    with pytest.warns(UserWarning, match=message):
        read_mesh(nastran(tmp_path, NASTRAN.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("grid,2,,", "grid,2,4,", "coordinate system 4"),
        ("ENDDATA", "GRDSET,,3\nENDDATA", "coordinate system 3"),
        ("ENDDATA", "=,*1,=\nENDDATA", "repeats cards"),
        ("ENDDATA", "BEGIN SUPER=1\nENDDATA", "superelements"),
        ("CQUAD4,", "CQUADX,", r"unsupported type \(CQUADX\)"),
        ("CQUAD4,2,8,2,5,6,3,,", "CQUAD8,2,8,2,5,6,3,1,", "CQUAD8 2 does not have 4 or 8 nodes"),
        ("2,5,6,3", "2,5,66,3", "no GRID"),
        ("'more\n  .bdf'", "a.dat", "include itself"),
    ],
    ids=lambda text: text[:8],
)
def test_nastran_decks_that_cannot_be_used(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"cannot use.*{message}"):
        read_mesh(nastran(tmp_path, NASTRAN.replace(old, new)))
