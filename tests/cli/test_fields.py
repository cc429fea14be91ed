"""The files of `--field`, as VTK's two XDMF readers see them, and on a disk that fills."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx
import h5py
import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh

from thermalblock_rb.cli.main import main
from thermalblock_rb.fem.storage.export import write_field, write_series

from exported import missing
from launch import cli, command, environment, mpirun, succeeded

# A rod of any length between two temperatures, which is heated evenly.
CASE = """
mesh = { box = { blocks = [1, 1], cells = [16, 2], size = [1, 0.25] }, degree = 2 }
time = { resolution = 0.05, duration = 10 }
parameters = { length = [1, 2], heat = [0, 10] }
stretch.x = [[0, 0], [1, "length"]]
materials.all = { conductivity = 1, source = "heat", density = 1, specific_heat = 1 }
boundaries.left.temperature = 2
outputs.mean.mean = "all"
"""
TIMES = [0, 0.25, 1, 3]
START = 1.7e9  # as a logger counts
HISTORY = f"time,heat\n{START},0\n" + "".join(f"{START + t},8\n" for t in TIMES)
SOLVE = ["solve", "rod.npz", "length=1.5", "heat=8"]
SIMULATE = ["simulate", "rod.npz", "length=1.5", "--table", "in.csv"]

CELLS = {
    ("interval", 1): "vtkPolyLine",
    ("interval", 2): "vtkQuadraticEdge",
    ("triangle", 1): "vtkTriangle",
    ("triangle", 2): "vtkQuadraticTriangle",
    ("triangle", 3): "vtkQuadraticTriangle",
    ("quadrilateral", 1): "vtkQuad",
    ("quadrilateral", 2): "vtkBiQuadraticQuad",
    ("tetrahedron", 1): "vtkTetra",
    ("tetrahedron", 2): "vtkQuadraticTetra",
    ("hexahedron", 1): "vtkHexahedron",
    ("hexahedron", 2): "vtkTriQuadraticHexahedron",
    ("prism", 1): "vtkWedge",
    ("prism", 2): "vtkBiQuadraticQuadraticWedge",
    ("pyramid", 1): "vtkPyramid",
    ("pyramid", 2): "vtkPyramid",
}
if dolfinx.__version__.startswith("0.9."):  # it crashes when it creates such a mesh
    del CELLS["prism", 2]
# Which of the field's components VTK must show; -1 is a zero.
SHAPES = {(2,): [0, 1, -1], (4,): [0, 1, 2, 3], (2, 2): [0, 1, -1, 2, 3, -1, -1, -1, -1]}
NAMES = ["a b", " a", "Übung", "温度", "<a&b>"]


def exact(x, t):
    """The Fourier series of the rod of length 1.5, with a source of 8 from time 0."""
    wave = (np.arange(300)[:, None] + 0.5) * np.pi / 1.5
    return 2 + (16 / 1.5 / wave**3 * np.sin(wave * x) * -np.expm1(-(wave**2) * t)).sum(axis=0)


def bent(x):
    """The places of points of a reference cell, [point, axis]."""
    return x + 0.1 * x[:, ::-1] ** 2


def on_one_cell(cell, degree, shape=()):
    """Component k of the field is k + 1 times a linear function of the place."""
    axes = len(basix.topology(basix.CellType[cell])) - 1
    element = basix.ufl.element("Lagrange", cell, degree, shape=(axes,))
    x = bent(element.basix_element.points)
    domain = mesh.create_mesh(MPI.COMM_SELF, np.arange(len(x))[None], x=x, e=ufl.Mesh(element))
    function = fem.Function(fem.functionspace(domain, ("Lagrange", degree, shape)))
    function.interpolate(lambda x: np.outer(1 + np.arange(np.prod(shape)), linear(x.T)))
    return function


def linear(points):
    return points @ [1.0, 2.0, 4.0] + 1 / 3


def with_a_model(folder, case):
    (folder / "case.toml").write_text(case)
    (folder / "in.csv").write_text(HISTORY)
    words = ["build", folder / "case.toml", "-o", folder / "rod.npz", "--tol", 1e-4]
    assert main(list(map(str, words))) == 0
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the model of the rod, and its history."""
    return with_a_model(tmp_path_factory.mktemp("rod"), CASE)


@pytest.fixture(scope="module")
def fine(tmp_path_factory):
    """The same, with frames that are larger than a block of the disk."""
    return with_a_model(tmp_path_factory.mktemp("fine"), CASE.replace("[16, 2]", "[64, 16]"))


@pytest.fixture(scope="module")
def files(folder, tmp_path_factory):
    """The folder with all fields that the readers get."""
    files = tmp_path_factory.mktemp("fields")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main([*SOLVE, "--field", str(files / "steady.xdmf")]) == 0
        assert main([*SIMULATE, "--field", str(files / "series.xdmf")]) == 0
    succeeded(cli(*SIMULATE, "--field", files / "parallel.xdmf", ranks=2, cwd=folder))
    for cell, degree in CELLS:
        write_field(on_one_cell(cell, degree), files / f"{cell}{degree}.xdmf")
    for shape in SHAPES:
        write_field(on_one_cell("triangle", 1, shape), files / f"{shape}.xdmf")
    for name in NAMES:
        write_field(on_one_cell("triangle", 1), files / f"{name}.xdmf")
    return files


@pytest.fixture(scope="module", params=["2", "3"])
def grids(request, files, tmp_path_factory):
    """What the reader of this version of XDMF finds in each file, by its stem.

    VTK's wheel has only the reader of XDMF 2. VTK_PYTHON names a Python whose VTK has both.
    """
    python = os.environ.get("VTK_PYTHON", sys.executable)
    if subprocess.run([python, "-c", f"import vtkmodules.vtkIOXdmf{request.param}"]).returncode:
        if request.param == "3" and "VTK_PYTHON" not in os.environ:
            pytest.skip("this VTK has no XDMF 3 reader: run scripts/check-xdmf3")
        missing(f"{python} has no VTK with the reader of XDMF {request.param}")
    target = tmp_path_factory.mktemp("vtk") / "found.npz"
    script = Path(__file__).with_name("vtk_reader.py")
    words = [python, "-I", script, request.param, target, *files.glob("*.xdmf")]
    done = subprocess.run(words, capture_output=True, text=True, errors="replace")
    assert (done.returncode, done.stderr) == (0, "")
    grids = {}
    with np.load(target) as found:
        for key, array in found.items():
            stem, name = key.split("/")
            setattr(grids.setdefault(stem, SimpleNamespace()), name, array)
    return grids


def test_a_steady_field_on_the_stretched_body(grids):
    grid = grids["steady"]
    x = grid.points[:, 0]
    assert (len(x), x.max()) == (17 * 3, pytest.approx(1.5, rel=1e-15))
    assert grid.values[0] == pytest.approx(2 + 4 * x * (3 - x), rel=1e-5)


@pytest.mark.parametrize("stem", ["series", "parallel"])
def test_each_time_of_a_series(grids, stem):
    grid = grids[stem]
    assert (grid.times - START).tolist() == TIMES
    for time, values in zip(TIMES, grid.values, strict=True):
        assert values == pytest.approx(exact(grid.points[:, 0], time), abs=2e-3)
    # The cells tile the rod, and each has nodes of its own place.
    extents = np.ptp(grid.points[grid.cells], axis=1)
    assert np.allclose(extents, [1.5 / 16, 0.125, 0])
    assert len(np.unique(np.sort(grid.cells), axis=0)) == len(grid.cells) in (32, 64)
    assert len(np.unique(grid.cells)) == len(grid.points) == 17 * 3


@pytest.mark.parametrize(("cell", "degree"), CELLS)
def test_each_node_of_a_curved_cell_is_where_vtk_expects_it(grids, cell, degree):
    grid = grids[f"{cell}{degree}"]
    axes = len(basix.topology(basix.CellType[cell])) - 1
    assert grid.kind == CELLS[cell, degree]
    places = grid.points[grid.cells[0], :axes]
    assert places == pytest.approx(bent(grid.reference[:, :axes]), abs=1e-14)
    assert grid.values[0] == pytest.approx(linear(grid.points), rel=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_vectors_and_tensors(grids, shape):
    grid = grids[str(shape)]
    assert grid.values[0] == pytest.approx(np.outer(linear(grid.points), np.add(SHAPES[shape], 1)))


@pytest.mark.parametrize("name", NAMES)
def test_names_of_files(grids, name):
    grid = grids[name]
    assert grid.values[0] == pytest.approx(linear(grid.points))


@pytest.mark.parametrize("letter", ":|\\\n")
def test_a_name_that_the_readers_would_crash_on_is_refused(folder, monkeypatch, capsys, letter):
    monkeypatch.chdir(folder)
    assert main([*SOLVE, "--field", f"12{letter}30.xdmf"]) == 2
    assert f"{letter!r} in its name" in capsys.readouterr().err


def test_dolfinx_reads_the_mesh_back(files):
    with io.XDMFFile(MPI.COMM_SELF, files / "parallel.xdmf", "r") as file:
        assert np.ptp(file.read_mesh().geometry.x, axis=0) == pytest.approx([1.5, 0.25, 0])


def test_the_nodes_keep_each_bit(tmp_path):
    function = on_one_cell("hexahedron", 2)
    write_field(function, tmp_path / "u.xdmf")
    with h5py.File(tmp_path / "u.h5") as file:
        written = file["Mesh/mesh/geometry"][:]
    assert sorted(written.tolist()) == sorted(function.function_space.mesh.geometry.x.tolist())


@pytest.mark.slow
def test_a_long_series_keeps_each_frame(tmp_path):
    """HDF5 then reads back some of what it has written."""
    function = on_one_cell("triangle", 1)

    def frame(index):
        function.x.array[:] = index
        return function

    write_series(function.function_space, range(5000), frame, tmp_path / "u.xdmf")
    with h5py.File(tmp_path / "u.h5") as file:
        assert all(np.allclose(file[f"Function/u/{k}"], k, rtol=1e-14) for k in range(5000))


# MPI needs larger files of its own, so the limit is set after it has started.
WITH_SMALL_FILES = """
import resource, sys
import thermalblock_rb.cli.session
from thermalblock_rb.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), int(sys.argv[1])))
sys.exit(main(sys.argv[2:]))
"""


def assert_one_message(process, cause):
    (line,) = process.stderr.splitlines()
    assert process.returncode == 1
    assert line.startswith("thermalblock-rb: error: cannot write") and cause in line.lower()


@pytest.mark.parametrize(
    ("words", "ranks", "limit"),
    [
        (SIMULATE, None, 6000),
        (SOLVE, 2, 6000),
        pytest.param(SIMULATE, 2, 6000, marks=pytest.mark.slow),
        pytest.param(SOLVE, None, 500, marks=pytest.mark.slow),
    ],
)
def test_a_write_that_fails_keeps_the_earlier_files(folder, tmp_path, words, ranks, limit):
    earlier = {"u.xdmf": "earlier", "u.h5": "its data"}
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    field = ["--field", tmp_path / "u.xdmf"]
    process = mpirun(ranks, "-c", WITH_SMALL_FILES, limit, *words, *field, cwd=folder)
    assert_one_message(process, "file too large")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


# Another program takes all that is left of the disk, after the first frame has been made.
WHILE_THE_DISK_FILLS = """
import contextlib, pathlib, sys
import thermalblock_rb.cli.session as session
from thermalblock_rb.cli.main import main
from thermalblock_rb.fem.storage import export

def sample(*arguments, sample=export.sample):
    if session.WORLD.rank == 0:
        with contextlib.suppress(OSError):
            pathlib.Path(sys.argv[-1]).with_name("other").write_bytes(bytes(2**21))
    return sample(*arguments)

export.sample = sample
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize(("size", "left"), [("64k", []), ("1m", ["other"])])
def test_a_disk_that_is_too_small_or_fills(fine, tmp_path, ranks, size, left):
    """On a small file system that only this test sees."""
    private = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run([*private, "mount", "-t", "tmpfs", "none", tmp_path]).returncode:
        pytest.skip("this user cannot mount a file system of their own")
    script = f'mount -t tmpfs -o size={size} none "$0"; "$@" >/dev/null; s=$?; ls -A "$0"; exit $s'
    words = [*SIMULATE, "--field", tmp_path / "u.xdmf"]
    run = command(ranks, "-c", WHILE_THE_DISK_FILLS, *words)
    process = subprocess.run(
        [*private, "sh", "-c", script, tmp_path, *run],
        cwd=fine,
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert_one_message(process, "no space left")
    assert process.stdout.split() == left
