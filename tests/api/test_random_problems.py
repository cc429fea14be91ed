import pytest

from random_problems import check


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(8))
def test_every_bound_holds(seed):
    counts, worst = check(seed)
    assert counts.total() >= 30
    assert worst["solution"] > 1e-3
