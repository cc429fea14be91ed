import functools
import gc
import importlib.metadata
import os
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling forms is most of the tests' time, and the meshes are too small for -O2 to pay.
os.environ["XDG_CONFIG_HOME"] = os.path.join(os.path.dirname(__file__), "data", "config")

from mpi4py import MPI  # noqa: F401  (before any test imports DOLFINx)

import pytest
from hypothesis import settings

from launch import cli, succeeded

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# For each form, setuptools reads the metadata of every installed package three times.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`quick_cases(n)` marks all but the first n cases of a test as slow."""
    seen = Counter()
    for item in items:
        marker = item.get_closest_marker("quick_cases")
        if marker is not None and item.get_closest_marker("slow") is None:
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # the libraries and the collected tests stay, so collections need not visit them


@pytest.fixture(scope="session")
def block_model_path(tmp_path_factory):
    """The paper's block on 40 x 40 cells with 35 vectors, built by the command line."""
    path = tmp_path_factory.mktemp("block") / "block.npz"
    succeeded(cli("build", "-o", path, "--cells", 40, "--basis", 35))
    return path


@pytest.fixture
def options():
    from petsc4py import PETSc

    database = PETSc.Options()
    yield database
    for key in database.getAll():
        if key.startswith("rb_"):
            del database[key]
