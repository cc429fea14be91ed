"""More fields alive at once than MPI has communicators for."""

from mpi4py import MPI

import numpy as np
import pytest

import thermalblock_rb as rb

from launch import pytest_on_two_ranks
from problems import bar, square

COUNT = 1500


def assert_each_is_its_solution(fields, conductivities, lengths):
    """On the ghosts as well, after an exchange through what the fields share."""
    assert len(fields) == COUNT
    for k in (0, 700, COUNT - 1):
        fields[k].x.scatter_forward()
        x = fields[k].function_space.tabulate_dof_coordinates()[:, 0]
        right = (lengths[k] * x - x * x / 2) / conductivities[k]
        assert fields[k].x.array == pytest.approx(right, abs=1e-9)


def test_in_one_batch_and_one_by_one():
    model = rb.reduce(bar(square(3, ("Lagrange", 2))), training=rb.Sobol(4), validation=0)
    values = np.linspace(0.5, 4, COUNT)
    batch = model.reconstruct({"k": values})
    singles = [model.reconstruct({"k": k}) for k in values]
    for fields in (batch, singles):
        assert_each_is_its_solution(fields, values, np.ones(COUNT))


@pytest.mark.slow
def test_each_on_its_own_shape():
    problem = bar(square(3, ("Lagrange", 2)), displacement=lambda s: [s.k * s.x[0], 0])
    model = rb.reduce(problem, tol=1e-10, training=rb.Sobol(8), validation=0)
    values = np.linspace(0.5, 4, COUNT)
    assert_each_is_its_solution(model.reconstruct({"k": values}), values, 1 + values)


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="starts the ranks")
@pytest.mark.parametrize("which", ["one_batch", pytest.param("own_shape", marks=pytest.mark.slow)])
def test_on_two_ranks(which):
    pytest_on_two_ranks(__file__, which)
