"""`simulate` on a plate that is heated evenly and held at `wall` on its left side."""

import csv
import io
import shutil
import xml.etree.ElementTree as ElementTree

from mpi4py import MPI

import h5py
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.cli.simulation import history_table
from thermalblock_rb.cli.simulation.curves import envelope, filled_in
from thermalblock_rb.tables.batches import BATCH_ROWS

from launch import cli, mpirun, succeeded

CASE = """
mesh = { box = { blocks = [1, 1], cells = [16, 1], size = [1, 0.0625] }, degree = 2 }
time = { resolution = 0.05, duration = 10 }
parameters = { k = [1, 2], heat_in = [0, 10], wall = [0, 5] }
materials.all = { conductivity = "k", source = "heat_in", density = 2, specific_heat = 0.5 }
boundaries.left.temperature = "wall"
outputs.tip.point = [1, 0]
"""
# From the steady state without heat, 8 units are on from 0.5 to 1.5.
PULSE = "time,heat_in,remark\n0,0,cold\n0.5,0,\n0.5,8,on\n1,8,\n1.5,8,\n1.5,0,öff\n2.25,0,\n"
FIXED = ("k=1.5", "wall=2")


def exact(x, t):
    """The Fourier series of the response to PULSE."""
    wave = (np.arange(300)[:, None] + 0.5) * np.pi
    on, off = (np.exp(-1.5 * wave**2 * np.maximum(t - start, 0)) for start in (0.5, 1.5))
    return 2 + (2 * 8 / 1.5 / wave**3 * np.sin(wave * x) * (off - on)).sum(axis=0)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plate")
    (folder / "case.toml").write_text(CASE)
    succeeded(cli("build", folder / "case.toml", "-o", folder / "plate.npz", "--tol", 1e-5))
    (folder / "case.toml").unlink()
    return folder / "plate.npz"


@pytest.fixture
def simulate(model, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, *options, fixed=FIXED, model=model):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(["simulate", str(model), *fixed, "--table", "in.csv", *map(str, options)])
        return status, *capsys.readouterr()

    return run


def columns(text):
    return {name: cells for name, *cells in zip(*csv.reader(io.StringIO(text)), strict=True)}


def numbers(text, *names):
    return [np.array(columns(text)[name], dtype=float) for name in names]


def test_a_pulse_follows_the_fourier_series(simulate, tmp_path):
    status, out, err = simulate(PULSE)
    assert (status, err) == (0, "")
    assert list(columns(out)) == ["time", "heat_in", "remark", "tip", "tip_bound"]
    assert columns(out)["remark"] == columns(PULSE)["remark"]
    times, tip, bound = numbers(out, "time", "tip", "tip_bound")
    assert tip == pytest.approx(exact(1, times), abs=1e-4)
    # The tolerance holds from `resolution` after a jump, not at the jump itself.
    assert 0 < bound[np.diff(times, prepend=-1) > 0].max() < 1e-4
    assert simulate(PULSE, "-o", "new/out.csv") == (0, "", "")
    assert (tmp_path / "new" / "out.csv").read_bytes().decode() == out


def test_verify_needs_only_the_model(model, capsys):
    assert main(["verify", str(model), "--samples", "2"]) == 0
    assert "all bounds hold" in capsys.readouterr().out


@pytest.mark.parametrize(
    "content",
    [
        PULSE.replace(",", "\t").encode("utf-16"),
        PULSE.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        "Logged in May\n\n" + PULSE.replace("time,heat_in", "Time, Heat In") + ",,\n",
    ],
    ids=["utf-16", "semicolons", "title"],
)
def test_a_spreadsheet_export_gives_the_same(simulate, content):
    assert simulate(content)[:2] == simulate(PULSE)[:2]


def test_the_options_settle_what_the_file_cannot(simulate):
    content = "time;heat_in;n\n1,000;2;ж\n".encode("cp1251")
    status, out, _ = simulate(content, "--encoding", "cp1251", "--decimal", "point")
    assert (status, columns(out)["time"], columns(out)["n"]) == (0, ["1000.0"], ["ж"])


@pytest.mark.parametrize("rows", ["7,3,1.5\n", "7,3,1.5\n7,3,1.5\n", "1.7e9,3,1.5\n1.8e9,3,1.5\n"])
def test_constant_columns_stay_at_the_steady_state(simulate, tmp_path, rows):
    status, out, _ = simulate("time,heat_in,k\n" + rows, "--plot", "p.png", fixed=["wall=2"])
    assert (status, (tmp_path / "p.png").read_bytes()[:4]) == (0, b"\x89PNG")
    assert numbers(out, "tip")[0] == pytest.approx(2 + 3 / (2 * 1.5), abs=1e-4)


def test_rows_keep_their_text_across_batches(simulate):
    times = np.arange(2 * BATCH_ROWS + 1) / 8192 + 0.5
    rows = "".join(f"{t},8,row {i}\n" for i, t in enumerate(times))
    out = simulate("time,heat_in,remark\n0.5,0,\n" + rows, "--plot", "p.png")[1]
    assert columns(out)["remark"][1:] == [f"row {i}" for i in range(len(times))]
    assert numbers(out, "tip")[0][1:] == pytest.approx(exact(1, times), abs=1e-3)


FULL_BATCH = "time,heat_in,k\n" + "1,1,1\n" * BATCH_ROWS
MISTAKES = [
    ("time,heat_in,k\n0,1,1\n\n2,1,1\n1,1,1\n", "line 5, column 1 ('time'): 1.0 follows 2.0"),
    (FULL_BATCH + "0,1,1\n", f"line {BATCH_ROWS + 2}, column 1 ('time'): 0.0 follows 1.0"),
    (FULL_BATCH + "2,1,2\n", f"line {BATCH_ROWS + 2}, column 3 ('k'): 2.0 follows 1.0"),
    ("time,heat_in,k\n0,1,1\n1,1,2\n", "'k' cannot change during a run"),
    ("time,heat_in,k\n0,11,1\n", "line 2, column 2 ('heat_in'): 11.0 is out of range"),
    ("time,heat_in,k\nnoon,1,1\n", "line 2, column 1 ('time'): 'noon' is not a number"),
    ("time,heat_in,k\n1e999,1,1\n", "line 2, column 1 ('time'): inf is out of range"),
    ("time,heat_in,k\n0,,1\n", "line 2, column 2 ('heat_in'): the cell is empty"),
    ("t,heat_in,k\n0,1,1\n", "line 1: no column for the time among 't', 'heat_in', 'k'"),
    ("time,heat_in,k,time\n0,1,1,0\n", "line 1, column 4 ('time'): column 1 is the time too"),
    ("time,heat_in\n0,1\n", "line 1: no column for k in [1, 2]"),
    ("time,heat_in,k,wall\n0,1,1,1\n", "'wall' is also given on the command line"),
    ("time,heat_in,k\n", "no rows below its header"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_with_its_place(simulate, content, message):
    status, out, err = simulate(content, fixed=["wall=2"])
    assert (status, out) == (2, "")
    assert "in.csv" in err and message in err


def test_the_limit_of_rows(simulate, monkeypatch):
    monkeypatch.setattr(history_table, "MAX_ROWS", 7)
    assert simulate(PULSE)[0] == 0
    status, _, err = simulate(PULSE + "3,0,\n")
    assert (status, "line 9: a history may have at most 7 rows" in err) == (2, True)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["-o", "in.csv"], 2, "would replace the history"),
        (["-o", "./m.npz"], 2, "would replace the model"),
        (["-o", "m.basis"], 2, "would replace the model's basis"),
        (["-o", "p.png", "--plot", "p.png"], 2, "the picture would replace the results"),
        (["-o", "u.h5", "--field", "u.xdmf"], 2, "would replace the results"),
        (["--plot", "p.txt"], 2, "must end in .png"),
        (["--field", "u.vtk"], 2, "must end in .xdmf"),
        (["--field", "u.xdmf", "--frames", 0], 2, "--frames must be from 1"),
        (["--frames", 5], 2, "--frames goes with --field"),
        (["heat=1"], 2, "did you mean 'heat_in'"),
        (["-o", "out.csv", "--plot", "in.csv/p.png"], 1, "cannot write in.csv/p.png"),
    ],
)
def test_bad_options_leave_the_files_alone(simulate, model, tmp_path, options, status, message):
    shutil.copy(model, "m.npz")
    found, out, err = simulate(PULSE, *options, model="m.npz")
    assert (found, out, message in err) == (status, "", True), err
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert files == {"in.csv": PULSE.encode(), "m.npz": model.read_bytes()}


def test_a_steady_model_is_refused(simulate, block_model_path):
    status, _, err = simulate(PULSE, model=block_model_path)
    assert (status, "is a steady model" in err) == (2, True)


def test_a_table_and_a_picture_need_no_fenics(model, tmp_path):
    (tmp_path / "in.csv").write_text(PULSE)
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['dolfinx', 'mpi4py', 'petsc4py', 'ufl', 'basix']))\n"
        "from thermalblock_rb.cli.main import main\n"
        "sys.exit(main())"
    )
    words = ["simulate", model, *FIXED, "--table", "in.csv", "--plot", "p.svg"]
    assert "tip_bound" in succeeded(mpirun(None, "-c", script, *words, cwd=tmp_path))
    picture = (tmp_path / "p.svg").read_text()
    assert all(text in picture for text in ("heat_in", "tip", "largest bound", "k = 1.5"))


def test_any_name_from_python_stays_text(simulate):
    """One lump with u' + time * u = load. As mathtext, its names would not parse."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    h, q = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    problem = rb.Problem(
        h * u * v * ufl.dx,
        q * v * ufl.dx,
        parameters={"time": rb.Parameter(h, 2, 2), "$q^$": rb.Parameter(q, 0, 9)},
        outputs={"$u_$": v * ufl.dx},
        m=u * v * ufl.dx,
    )
    rb.reduce(problem, tol=1e-3, times=(0.1, 1)).save("lump.npz")
    history = "time,$q^$\n0,0\n0,6\n1,6\n"
    status, out, _ = simulate(history, "--plot", "p.png", fixed=["time=2"], model="lump.npz")
    assert status == 0
    assert numbers(out, "$u_$")[0] == pytest.approx([0, 0, 3 * (1 - np.exp(-2))], abs=1e-9)


def test_a_picture_of_many_series_shows_the_outputs(simulate, tmp_path):
    powers = [f"p{n}" for n in range(25)]
    case = CASE.replace("heat_in = [0, 10]", ", ".join(f"{name} = [0, 1]" for name in powers))
    (tmp_path / "many.toml").write_text(case.replace('"heat_in"', f'"{" + ".join(powers)}"'))
    rb.reduce(rb.load_case(tmp_path / "many.toml"), tol=0.1).save("many.npz")
    history = f"time,{','.join(powers)}\n0{',0' * 25}\n1{',1' * 25}\n"
    status, _, err = simulate(history, "--plot", "p.svg", model="many.npz")
    assert status == 0
    assert "the first 23 of the 25 series, and 1 of the 1 outputs" in err
    assert "largest bound" in (tmp_path / "p.svg").read_text()


def test_filling_in_keeps_the_rows_and_the_jumps():
    times, load = np.array([0, 1, 1, 3.0]), np.array([0, 2, 5, 1.0])
    more, series = filled_in(times, {"load": load})
    given = np.isin(more, times)
    assert (more[given].tolist(), series["load"][given].tolist()) == ([*times], [*load])
    assert np.all((np.diff(more) >= 0) & (np.diff(more) < 0.01))
    expected = np.where(more < 1, 2 * more, 7 - 2 * more)
    assert series["load"][~given] == pytest.approx(expected[~given])


def test_thinning_a_curve_keeps_its_peaks():
    times, values = np.linspace(0, 1, 100_000), np.zeros(100_000)
    values[[12_345, 99_999]] = 5, -3
    x, low, high = envelope(times, values, values)
    assert (len(x) <= 3000, low.min(), high.max()) == (True, -3, 5)
    assert x[high.argmax()] == pytest.approx(0.12345, abs=1e-3)


@pytest.mark.parametrize(
    ("ranks", "start", "options", "times"),
    [(None, 1.7e9, [], [0, 0.5, 1, 1.5, 2.25]), (2, 0, ["--frames", 3], [0, 1, 2.25])],
)
def test_a_series_of_fields(model, tmp_path, ranks, start, options, times):
    rows = zip(*numbers(PULSE, "time", "heat_in"), strict=True)
    (tmp_path / "in.csv").write_text(
        "time,heat_in\n" + "".join(f"{start + t},{q}\n" for t, q in rows)
    )
    words = ["simulate", model, *FIXED, "--table", "in.csv", "--field", "u.xdmf", *options]
    process = cli(*words, ranks=ranks, cwd=tmp_path)
    assert succeeded(process).count("tip_bound") == 1
    assert process.stderr.count("3 of the 5 times") == bool(options)
    frames = ElementTree.parse(tmp_path / "u.xdmf").findall(".//Grid[Time]")
    assert [float(frame.find("Time").get("Value")) - start for frame in frames] == times
    with h5py.File(tmp_path / "u.h5") as file:
        x = file["Mesh/mesh/geometry"][:, 0]
        for frame, time in zip(frames, times, strict=True):
            values = file[frame.find("Attribute/DataItem").text.split(":")[1]][:, 0]
            assert values == pytest.approx(exact(x, time), abs=1e-3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "u.h5", "u.xdmf"]
