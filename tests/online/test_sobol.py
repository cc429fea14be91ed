import numpy as np
import pytest
from scipy.stats import qmc

from thermalblock_rb.online.parameters import sobol


@pytest.mark.parametrize(
    ("dimension", "exponent", "seed"), [(1, 0, 0), (2, 1, 5), (4, 9, 0), (9, 3, 2**62), (60, 12, 7)]
)
def test_the_points_are_those_of_scipy(dimension, exponent, seed):
    right = qmc.Sobol(dimension, rng=seed).random_base2(exponent)
    assert sobol._TABLE.exists()
    assert np.array_equal(sobol.sobol_points(dimension, exponent, seed), right)


def test_a_scipy_without_the_table(monkeypatch, tmp_path):
    points = sobol.sobol_points(3, 4, 1)
    monkeypatch.setattr(sobol, "_TABLE", tmp_path / "missing.npz")
    assert np.array_equal(sobol.sobol_points(3, 4, 1), points)
