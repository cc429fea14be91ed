"""Cases from Python: `rb.reduce(rb.load_case(path))` builds what the command `build` does."""

import shutil

from mpi4py import MPI

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import ROOT, mpirun

WALL = ROOT / "examples" / "wall" / "case.toml"
WINTER = {"k_brick": 1.0, "h_out": 25.0, "t_out": -5.0}

ROD = """
mesh.box = { blocks = [1, 1], cells = [6, 1] }
parameters = { h = [1, 2], q = [0, 1] }
time = { resolution = 0.5, duration = 20 }
materials.all = { conductivity = 1, density = 2, specific_heat = 3, source = "q" }
boundaries.right.convection = { coefficient = "h", ambient = 0 }
outputs.average.mean = "all"
"""

WITHOUT_DOLFINX = """
import sys
sys.modules["dolfinx"] = sys.modules["ufl"] = None  # so importing them fails
import thermalblock_rb as rb
for name in ("Problem", "load_case"):
    try:
        getattr(rb, name)
    except rb.Error as error:
        print(repr(error))
"""


@pytest.fixture
def rod(tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    return tmp_path / "rod.toml"


def built_both_ways(case, folder):
    assert main(["build", str(case), "-o", str(folder / "command.npz")]) == 0
    by_command, in_python = rb.load(folder / "command.npz"), rb.reduce(rb.load_case(case))
    np.testing.assert_array_equal(in_python.history, by_command.history)
    assert in_python.info()["tolerance_met"] is True
    return by_command, in_python


def test_a_steady_case_gives_the_model_of_the_command(tmp_path):
    by_command, in_python = built_both_ways(WALL, tmp_path)
    assert in_python.info()["tolerance"] == by_command.info()["tolerance"] == 1e-6
    first, second = by_command.solve(WINTER), in_python.solve(WINTER)
    assert (first.outputs, first.output_bounds) == (second.outputs, second.output_bounds)
    assert rb.verify(in_python, samples=2)
    assert rb.verify(by_command, rb.load_case(str(WALL)), samples=2)


def test_a_transient_case_gives_the_model_of_the_command(rod, tmp_path):
    by_command, in_python = built_both_ways(rod, tmp_path)
    assert in_python.info()["tolerance"] == by_command.info()["tolerance"] == 1e-3
    assert tuple(in_python.info()["times"]) == (0.5, 20)
    step = [0, 0, 1, 20], {"h": 1.5, "q": [0, 1, 1, 1]}
    first, second = by_command.simulate(*step), in_python.simulate(*step)
    np.testing.assert_array_equal(first.outputs["average"], second.outputs["average"])
    np.testing.assert_array_equal(first.output_bounds["average"], second.output_bounds["average"])


def test_arguments_take_the_place_of_the_defaults(rod):
    problem = rb.load_case(rod, MPI.COMM_SELF)
    info = rb.reduce(problem, tol=1e-9, max_size=2, times=(1, 2), validation=0).info()
    assert (info["tolerance"], info["basis_size"], tuple(info["times"])) == (1e-9, 2, (1, 2))
    assert problem.build_defaults.times == (0.5, 20)
    assert rb.Problem.build_defaults.times is None


def test_the_command_verifies_a_model_saved_from_python_without_its_files(tmp_path):
    folder = shutil.copytree(WALL.parent, tmp_path / "wall")
    rb.reduce(rb.load_case(folder / "case.toml")).save(tmp_path / "first.npz")
    shutil.rmtree(folder)
    rb.load(tmp_path / "first.npz").save(tmp_path / "second.npz")
    for name in ("first.npz", "second.npz"):
        assert main(["verify", str(tmp_path / name), "--samples", "2"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.toml"], "cannot read nowhere.toml: No such file"),
        ([WALL.parent], "cannot read .*wall: Is a directory"),
        ([WALL.with_name("wall.msh")], "is a mesh; give a case file"),
        ([None], "give the name of a file, not None"),
        ([{"mesh": {}}], "give the name of a file"),
        ([WALL, 2], "comm must be an MPI communicator"),
        ([WALL, MPI.COMM_NULL], "comm must be an MPI communicator"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(rb.InputError, match=message):
        rb.load_case(*arguments)


def test_without_dolfinx_it_says_what_to_install_as_a_problem_does():
    of_problem, of_case = mpirun(None, "-c", WITHOUT_DOLFINX).stdout.splitlines()
    assert of_case == of_problem
    assert "`fem` extra" in of_case
