"""Seeded cases, with every kind of value and boundary, against spectral elements."""

from mpi4py import MPI

import pytest

from launch import pytest_on_two_ranks
from random_cases import check


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("seed", [2, 8, 20, 18, *range(100, 107), 116])
def test_enclosures_hold(tmp_path, seed):
    assert check(seed, tmp_path, points=2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 14, 23])
def test_enclosures_hold_on_shared_meshes(tmp_path, seed):
    assert check(seed, tmp_path, points=2, comm=MPI.COMM_WORLD)


@pytest.mark.slow
def test_the_same_on_two_ranks():
    pytest_on_two_ranks(__file__, "shared_meshes")
