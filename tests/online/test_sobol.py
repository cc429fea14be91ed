import numpy as np
import pytest
from scipy.stats import qmc

import thermalblock_rb as rb
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.training import training_points


def in_unit_cube(dimension, count, seed):
    cube = ParameterSpace([Range(f"x{k}", 0.0, 1.0) for k in range(dimension)])
    return training_points(cube, rb.Sobol(count), seed)


@pytest.mark.parametrize(
    ("dimension", "exponent", "seed"), [(1, 0, 0), (2, 1, 5), (4, 9, 0), (9, 3, 2**62), (60, 12, 7)]
)
def test_the_points_are_those_of_scipy(dimension, exponent, seed):
    right = qmc.Sobol(dimension, rng=seed).random_base2(exponent)
    assert np.array_equal(in_unit_cube(dimension, 2**exponent, seed), right)


@pytest.mark.filterwarnings("error")
def test_any_count_is_the_start_of_the_sequence():
    assert np.array_equal(in_unit_cube(3, 11, 1), in_unit_cube(3, 16, 1)[:11])
