"""CAD files as meshes. Each read starts Gmsh, so most tests are slow."""

import itertools
import json
import math
import os
import re
import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from module_cad.write_step import MILLIMETRE, PARTS, Step, module
from scipy.spatial.transform import Rotation

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.files import drawing_in, read_mesh
from thermalblock_rb.meshes.formats.cad.job import Job
from thermalblock_rb.meshes.formats.cad.process import run_job
from thermalblock_rb.meshes.formats.cad.step_records import Records
from thermalblock_rb.meshes.stored import pack
from thermalblock_rb.meshes.survey import survey

from launch import ROOT, cli, mpirun, succeeded

try:
    import gmsh
except (ImportError, OSError) as error:  # the extra, or a library that it loads
    if os.environ.get("CI"):
        raise
    pytest.skip(f"Gmsh cannot be loaded: {error}", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
slow = pytest.mark.slow
MODULE = ROOT / "examples/module_cad/module.step"
METRE = "(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT($,.METRE.))"
occ = gmsh.model.occ


@pytest.fixture
def save(tmp_path):
    """Writes what the test has drawn with `occ`. This process uses Gmsh as a user's may."""

    def written(name):
        occ.synchronize()
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield written
    gmsh.finalize()


def corners(data, dim, label):
    """Those of a group's cells or facets, as [element, corner, axis]."""
    keys = [key for key in data.members if key[0] == dim and label in (key[1], data.names.get(key))]
    rows = np.concatenate([data.members[key] for key in keys])
    return data.points[data.cells[rows, : dim + 1] if dim == data.shape.dim else rows]


def measure(data, dim, label):
    points = corners(data, dim, label)
    edges = points[:, 1:] - points[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / math.factorial(dim)


def box(data, dim, label):
    points = corners(data, dim, label)
    return np.array([points.min(axis=(0, 1)), points.max(axis=(0, 1))])


def bodies(data):
    return len(survey(data)[0].bodies)


def step_file(folder, step):
    path = folder / "drawn.step"
    path.write_text(step.text())
    return path


def two_blocks():
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(1, 0, 0, 2, 2, 2)


def test_the_module_is_one_body_with_the_names_of_its_parts():
    assert MODULE.read_text() == module()
    data = read_mesh(MODULE, size=10, scale=0.001)
    for name, size, copies, _ in PARTS:
        assert measure(data, 3, name) == pytest.approx(math.prod(size) * len(copies))
        assert box(data, 3, name)[0] == pytest.approx(copies[0])
    assert box(data, 2, "coolant") == pytest.approx(np.array([[-5, -5, -6], [65, 45, -6]]))
    assert bodies(data) == 1


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
@pytest.mark.quick_cases(2)
def test_touching_solids_are_joined_and_a_face_is_what_stays_free_of_it(save, suffix):
    two_blocks()
    handler = signal.getsignal(signal.SIGINT)
    data = read_mesh(save(f"a.{suffix}"), size=1)
    assert bodies(data) == 1 and not data.names
    assert [measure(data, 3, solid) for solid in (1, 2)] == pytest.approx([1, 8])
    areas = [measure(data, 2, face) for face in range(1, 13)]
    assert areas == pytest.approx([1] * 6 + [3] + [4] * 5)
    assert box(data, 2, 1)[1, 0] == 0 and box(data, 2, 8)[0, 0] == pytest.approx(3)
    assert len(gmsh.model.getEntities(2)) == 12 and signal.getsignal(signal.SIGINT) == handler


def test_info_lists_solids_and_faces(save, capsys):
    two_blocks()
    assert main(["info", str(save("a.stp")), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["unit"], facts["scale"], facts["highest"]) == ("mm", 0.001, [3, 2, 2])
    assert [solid["volume"] for solid in facts["materials"]] == pytest.approx([1, 8])
    face = facts["boundaries"][6]
    assert (face["area"], face["area_in_group"]) == pytest.approx((4, 3))
    assert face["centre"] == [1, 1, 1] and face["of"] == [2]
    assert [face["number"] for face in facts["boundaries"] if face["inner"]] == [2]


@slow
def test_info_as_text(capsys):
    assert main(["info", str(MODULE)]) == 0
    told = capsys.readouterr().out
    assert re.search(r"coolant \(5\) +3500 +\(30, 20, -6\)", told) and "scale = 0.001" in told
    assert "copper is 3, 4, with the volume 900" in told


def test_names_follow_turned_copies_in_nested_assemblies_of_several_units(tmp_path):
    turns = Rotation.random(4, rng=5).as_matrix()
    step = Step()

    def frame(origin, turn):
        return step.frame(origin, turn[:, 2], turn[:, 0])

    factor = step.add(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),{step.add(MILLIMETRE)})")
    powers = step.add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
    inch = f"(CONVERSION_BASED_UNIT('INCH',{factor})LENGTH_UNIT()NAMED_UNIT({powers}))"
    sink = step.box((10, 20, 30), {"+z": "top; it''s #1"}, "Extrude1")
    fin = step.product(r"K\X2\00FC\X0\hler a/b", [sink])
    pin = step.product("pin", [step.box((1, 1, 2), {})], inch)
    pair = [(fin, frame((0, 0, 0), turns[0])), (pin, frame((0.2, 0, 0), turns[1]))]
    inner = step.assembly("pair", pair, METRE)
    places = [((0, 0, 0), turns[2]), ((0, 30, 0), turns[3])]
    step.assembly("pin", [(inner, frame(*place)) for place in places], inch)

    data = read_mesh(step_file(tmp_path, step), size=1, scale=0.0254)
    assert measure(data, 3, "pin") == pytest.approx(4)
    assert measure(data, 3, "Kühler a/b") == pytest.approx(12000 / 25.4**3)
    assert measure(data, 3, "pair") == pytest.approx(4 + 12000 / 25.4**3)
    top = np.array(list(itertools.product((0, 10), (0, 20), [30]))) / 25.4
    placed = np.vstack([top @ (turn @ turns[0]).T + origin for origin, turn in places])
    expected = np.array([placed.min(axis=0), placed.max(axis=0)])
    assert box(data, 2, "top; it's #1") == pytest.approx(expected)


@slow
def test_the_bodies_of_one_product_have_their_own_names(tmp_path):
    step = Step()
    step.product("part", [step.box((4, 4, 4), {}, "mould"), step.box((1, 1, 1), {}, "die")])
    with pytest.warns(UserWarning, match=r"'die' \(solid 2\) is cut out of 'mould' \(solid 1\)"):
        data = read_mesh(step_file(tmp_path, step), size=4)
    assert [measure(data, 3, name) for name in ("mould", "die", "part")] == pytest.approx(
        [63, 1, 64]
    )
    assert measure(data, 2, 1) == pytest.approx(15)


def named(path, kind, names):
    """Put names into the first records of a kind, as an editor would."""
    left = iter(names)
    pattern = (
        rf"(?<== {kind}\()'[^']*'" if kind != "PRODUCT" else r"(?<== PRODUCT\()'[^']*',\s*'.*?'"
    )
    count = 2 if kind == "PRODUCT" else 1
    text = path.read_text()
    path.write_text(re.sub(pattern, lambda _: ",".join([f"'{next(left, '')}'"] * count), text))
    return path


@slow
def test_names_tell_apart_solids_with_the_same_vertices(save):
    for start in (0, math.pi):
        half = occ.addCylinder(0, 0, 0, 0, 0, 1, 1, angle=math.pi)
        occ.rotate([(3, half)], 0, 0, 0, 0, 0, 1, start)
    occ.addSphere(5, 0, 0, 1)
    occ.addCone(9, 0, 0, 0, 0, 2, 1, 0)
    path = named(save("a.step"), "PRODUCT", ["whole", "north", "south", "ball", "cone"])
    centres = {part.name: part.centre for part in drawing_in(path).parts}
    assert centres["north"][1] > 0 > centres["south"][1]
    assert (centres["ball"][0], centres["cone"][0]) == pytest.approx((5, 9))


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
@pytest.mark.quick_cases(1)
def test_a_flat_drawing_is_a_2d_mesh(save, suffix):
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.addRectangle(1, 0, 0, 2, 2)
    path = save(f"a.{suffix}")
    labels = (1, 2, 1)
    if suffix == "step":
        named(named(path, "PRODUCT", ["", "small", "large"]), "EDGE_CURVE", ["foot"])
        labels = ("small", "large", "foot")
    data = read_mesh(path, size=0.5)
    assert data.points.shape[1] == 2 and bodies(data) == 1
    assert [measure(data, 2, face) for face in labels[:2]] == pytest.approx([1, 4])
    assert box(data, 1, labels[2]) == pytest.approx(np.array([[0, 0], [1, 0]]))


@slow
@pytest.mark.parametrize(
    ("suffix", "millimetres", "metres"),
    [("step", ".MILLI.,.METRE.", "$,.METRE."), ("iges", ",2,2HMM,", ",6,1HM ,")],
)
def test_lengths_stay_in_the_files_unit_and_another_scale_is_told(
    save, suffix, millimetres, metres
):
    two_blocks()
    path = save(f"a.{suffix}")
    path.write_text(path.read_text().replace(millimetres, metres))
    with pytest.warns(UserWarning, match=r"drawn in m, .* 0.003 m long and not 3 m.*scale = 1 in"):
        data = read_mesh(path, size=1, scale=0.001)
    assert data.points.max(axis=0) == pytest.approx([3, 2, 2]) and len(data.cells) < 400


@slow
@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_curved_faces_get_enough_cells_whatever_the_size(save, suffix):
    occ.cut(
        [(3, occ.addCylinder(0, 0, 0, 0, 0, 1, 2))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 1, 1))]
    )
    path = save(f"a.{suffix}")
    assert measure(read_mesh(path, size=9), 3, 1) == pytest.approx(3 * math.pi, rel=0.015)
    curved = read_mesh(path, size=9, order=2)
    radii = np.hypot(*curved.points.T[:2])
    assert curved.cells.shape[1] == 10 and (radii.min(), radii.max()) == pytest.approx((1, 2), 1e-5)


@slow
def test_faces_with_poles_and_tips_are_sewn(save):
    occ.addSphere(0, 0, 0, 1)
    occ.addCone(5, 0, 0, 0, 0, 2, 1, 0)
    data = read_mesh(save("a.igs"), size=0.2)
    volumes = [measure(data, 3, solid) for solid in (1, 2)]
    assert volumes == pytest.approx([4 * math.pi / 3, 2 * math.pi / 3], rel=0.02)


@slow
def test_a_gap_is_closed_if_it_is_rounding_and_else_told(save):
    occ.addBox(0, 0, 0, 10, 10, 10)
    occ.addBox(10 + 1e-6, 0, 0, 10, 10, 10)
    occ.addBox(0, 0, 10.01, 5, 5, 5)
    occ.addBox(15, 0, 10, 5, 5, 0.02)  # a thin layer is no gap between its neighbours
    occ.addBox(15, 0, 10.02, 5, 5, 5)
    with pytest.warns(UserWarning, match=r"^solid 1 and solid 3 are 0.01 apart at [^;]*; if heat"):
        assert bodies(read_mesh(save("a.step"), size=10)) == 2


@slow
@pytest.mark.parametrize(
    ("suffix", "draw", "message"),
    [
        ("step", lambda: occ.addBox(0.5, 0, 0, 1, 1, 1), "solid 1 and solid 2 overlap around"),
        ("iges", lambda: occ.addBox(-1, -1, -1, 3, 3, 3), "a part or a cavity"),
        ("iges", lambda: occ.addRectangle(0, 0, 5, 1, 1), "do not close up.*export it as solids"),
    ],
)
def test_what_is_ambiguous_is_refused(save, suffix, draw, message):
    occ.addBox(0, 0, 0, 1, 1, 1)
    draw()
    with pytest.raises(InputError, match=message):
        read_mesh(save(f"a.{suffix}"))


@slow
def test_a_loose_face_is_left_out_with_a_warning(save):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addRectangle(0, 0, 5, 1, 1)
    with pytest.warns(UserWarning, match=r"belong to no solid \(1 in all\)"):
        assert read_mesh(save("a.brep"), size=1).points.max() == 1


@slow
def test_too_small_a_size_is_refused():
    with pytest.raises(InputError, match=r"size = 0.003 .* 5,000,000 cells.*default is 4.3"):
        read_mesh(MODULE, size=0.003)


@slow
def test_a_solid_that_cannot_be_meshed_gets_gmshs_reason(save):
    points = [occ.addPoint(x, y, 0) for x, y in [(0, 0), (3, 2), (3, 0), (0, 1)]]
    lines = [occ.addLine(*ends) for ends in itertools.pairwise([*points, points[0]])]
    occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, 0, 1)
    with pytest.raises(InputError, match=r"Gmsh cannot mesh solid 1 \(There are 2 intersections"):
        read_mesh(save("a.brep"), size=1)


@slow
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "ends before END-ISO"),
        (lambda text: re.sub(r"#\d+=EDGE_LOOP.*", "", text, count=1), r"record #\d+ is missing"),
        (lambda text: text.replace("DATA;", "DATA;#9999=DOCUMENT_FILE('a.stp');"), "other files"),
    ],
)
def test_an_incomplete_step_file_is_refused(tmp_path, damage, message):
    (tmp_path / "a.step").write_text(damage(MODULE.read_text()))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.step")


@slow
def test_a_crash_of_gmsh_is_an_error():
    earlier = set(psutil.Process().children())
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(read_mesh, MODULE, size=1)
        while not (workers := set(psutil.Process().children()) - earlier) and not reading.done():
            time.sleep(0.01)
        workers.pop().send_signal(signal.SIGSEGV)
        with pytest.raises(InputError, match=r"Gmsh crashed on it \(Segmentation fault"):
            reading.result()


@slow
def test_gmsh_is_stopped_at_the_limit_of_time():
    with pytest.raises(InputError, match="has not finished"):
        run_job(Job("step", 1, 0.4), MODULE.read_text(), seconds=0.5)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        (r"\X2\65E3\X0\ \X4\0001F525\X0\ \X\E9", "旣 🔥 é"),
        (r"\S\i \PE\\S\P a\\b", "é \u0430 a\\b"),
        ("two\n lines /* '' */", "two lines /* ' */"),
    ],
)
def test_the_escapes_of_names(written, name):
    records = Records(f"ISO-10303-21; /* it's; */ #1 = A ( '{written}', $ );END-ISO-10303-21;")
    assert records.fields(1).text(0) == name


def script(folder):
    return f'Printf("ran") > "{folder / "ran"}";\nPoint(1) = {{0, 0, 0}};\n'


@pytest.mark.parametrize("suffix", ["geo", "step", "brep", "iges", "msh"])
def test_a_script_is_refused_under_any_suffix(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_text(script(tmp_path))
    with pytest.raises(InputError):
        read_mesh(tmp_path / f"a.{suffix}")
    assert not (tmp_path / "ran").exists()


@slow
@pytest.mark.parametrize(
    "start", ["CASCADE Topology V1", "ISO-10303-21;", "//" + " " * 70 + "S      1"]
)
def test_a_script_behind_the_start_of_a_drawing_is_not_run(tmp_path, start):
    (tmp_path / "a.brep").write_text(f"{start}\n;{script(tmp_path)}END-ISO-10303-21;")
    with pytest.raises(InputError):
        read_mesh(tmp_path / "a.brep")
    assert not (tmp_path / "ran").exists()


def test_scripts_beside_the_drawing_and_at_home_are_not_run(save, tmp_path, monkeypatch):
    two_blocks()
    path = save("a.step")
    for name in ("a.step.opt", "a.opt", "a.geo", ".gmshrc", ".gmsh-options"):
        (tmp_path / name).write_text(script(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    read_mesh(path, size=2)
    assert not (tmp_path / "ran").exists()
    gmsh.merge(str(tmp_path / "a.geo"))
    assert (tmp_path / "ran").exists()


@slow
def test_every_run_gives_the_same_mesh(save):
    occ.addBox(0, 0, 0, 4, 4, 1)
    occ.addCylinder(2, 2, 1, 0, 0, 1, 1)
    path = save("a.step")
    assert len({pack(read_mesh(path, size=1)) for _ in range(3)}) == 1


WITHOUT_GMSH = """
import sys
sys.modules["gmsh"] = None
from thermalblock_rb.cli.main import main
sys.exit(main(sys.argv[1:]))
"""
WALL = """
[mesh]
file = "a.step"
size = 5
scale = 0.001
[parameters]
k = [1, 10]
[materials]
1 = { conductivity = "k" }
2 = { conductivity = 4 }
[boundaries]
1 = { temperature = 30 }
8 = { temperature = 10 }
[outputs]
q = { heat_flow = 8 }
"""


@slow
def test_without_gmsh_the_extra_is_named():
    told = mpirun(None, "-c", WITHOUT_GMSH, "info", MODULE).stderr
    assert ".[cad]" in told and "Traceback" not in told


@slow
def test_a_model_resumes_on_two_ranks_and_then_needs_no_drawing(save, tmp_path, capsys):
    occ.addBox(0, 0, 0, 10, 10, 10)
    occ.addBox(10, 0, 0, 20, 10, 10)
    path = save("a.step")
    (tmp_path / "case.toml").write_text(WALL)
    model = str(tmp_path / "m.npz")
    build = ["build", str(tmp_path / "case.toml"), "-o", model]
    with warnings.catch_warnings(action="ignore"):
        assert main([*build, "--basis", "1"]) == 0
    succeeded(cli(*build, "--resume", ranks=2))
    (tmp_path / "case.toml").write_text(WALL.replace("size = 5", "size = 4"))
    assert main([*build, "--resume"]) == 2
    path.unlink()
    succeeded(mpirun(None, "-c", WITHOUT_GMSH, "verify", model))
    capsys.readouterr()
    assert main(["solve", model, "k=2", "--json"]) == 0
    flow = json.loads(capsys.readouterr().out)["outputs"]["q"]
    assert abs(flow) == pytest.approx(20 * 1e-4 / (0.01 / 2 + 0.02 / 4))


PIPE = """
[mesh]
file = "a.step"
size = 5
degree = 2
[parameters]
k = [1, 10]
[materials]
1 = { conductivity = "k" }
[boundaries]
1 = { temperature = 30 }
2 = { temperature = 10 }
[outputs]
q = { heat_flow = 2 }
"""


@slow
def test_degree_2_follows_a_pipes_curves_and_a_forgotten_scale_is_told(save, tmp_path):
    occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    save("a.step")
    (tmp_path / "case.toml").write_text(PIPE)
    with pytest.warns(UserWarning, match=r"drawn in mm, but the scale is 1,.*scale = 0.001"):
        problem = rb.load_case(tmp_path / "case.toml")
    flow = rb.reduce(problem).solve({"k": 2}).outputs["q"]
    assert abs(flow) == pytest.approx(2 * math.pi * 2 * 20 / math.log(2), rel=2e-4)
