import pytest
from bars import BAR, HELD_END, TIME, load_bar

import thermalblock_rb as rb


@pytest.fixture(scope="session")
def bar_problem(tmp_path_factory):
    problem = load_bar(tmp_path_factory.mktemp("bar"), BAR + TIME)
    for constant, inverse_size in problem.derived.items():  # for the plain forms of `Exponential`
        constant.value = float(inverse_size)
    return problem


@pytest.fixture(scope="session")
def bar(bar_problem):
    return rb.reduce(bar_problem, tol=1e-5, training=rb.Sobol(4), validation=0)


@pytest.fixture(scope="session")
def steady_bar(tmp_path_factory):
    return rb.reduce(load_bar(tmp_path_factory.mktemp("bar"), BAR))


@pytest.fixture(scope="session")
def held_bar(tmp_path_factory):
    problem = load_bar(tmp_path_factory.mktemp("bar"), HELD_END + TIME)
    return rb.reduce(problem, tol=1e-5, training=rb.Sobol(4), validation=0)
