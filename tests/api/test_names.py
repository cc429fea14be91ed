"""What importing the package and stating a problem do to the process."""

import pytest

import thermalblock_rb as rb

from launch import mpirun, succeeded

HOOK = """
import sys
from mpi4py import MPI
from problems import square, two_materials

two_materials(square(2, comm=MPI.COMM_SELF))
assert sys.excepthook is sys.__excepthook__
two_materials(square(2))
assert (sys.excepthook is sys.__excepthook__) == (MPI.COMM_WORLD.size == 1)
"""


def test_dir_shows_the_public_names_and_nothing_else():
    assert dir(rb) == sorted(rb.__all__)
    assert all(getattr(rb, name) for name in dir(rb))
    assert {"Problem", "load", "SolverError"} < set(dir(rb))
    assert not {"importlib", "online", "errors", "Any"} & set(dir(rb))


@pytest.mark.parametrize("ranks", [None, 2])
def test_only_a_problem_on_several_ranks_installs_an_exception_hook(ranks):
    succeeded(mpirun(ranks, "-c", HOOK))
