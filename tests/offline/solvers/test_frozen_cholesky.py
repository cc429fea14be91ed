"""The hand-written Cholesky factorisation stays as it is, and within its memory."""

import hashlib
import subprocess
import sys
import sysconfig

import pytest

from exported import require
from launch import ROOT, environment

KERNEL = ROOT / "thermalblock_rb/offline/kernel"
FROZEN = "82d295c4bda24ddf"

# Makes the build in argv[1] the package's kernel.
PRELUDE = """
import importlib.util, sys
name = "thermalblock_rb.offline.kernel._module"
spec = importlib.util.spec_from_file_location(name, sys.argv[1])
sys.modules[name] = module = importlib.util.module_from_spec(spec)
from thermalblock_rb.compiled import kernel_of
assert kernel_of("offline") is module
"""
ITS_TESTS = """
import pytest
sys.exit(pytest.main(["-q", "-x", "-s", "-p", "no:cacheprovider", "-p", "no:xdist", sys.argv[2]]))
"""
# Nested dissection of a cube gives deep trees and large fronts, which small matrices do not.
A_CUBE = """
from mpi4py import MPI
import numpy as np, scipy.sparse as sparse
from thermalblock_rb.offline.solvers.cholesky import Factor, Structure, nested_dissection
line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(17, 17))
matrix = sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))
order = nested_dissection(matrix, carefully=True)
upper = sparse.triu(matrix[order][:, order], format="csr")
structure = Structure(upper, order)
structure.stack -= int(sys.argv[2])
factor = Factor(structure, upper.data)
for sides in (1, 3, 4):
    b = np.random.default_rng(sides).normal(size=(sides, 17**3))
    x = np.empty_like(b)
    factor.backward(factor.forward(b), 1.0, x)
    assert abs(x @ matrix - b).max() < 1e-12
"""


def digest(paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def test_its_source_has_not_changed():
    sources = [KERNEL / f"{name}.c" for name in ("symbolic", "numeric", "sweeps")]
    assert digest(sources)[:16] == FROZEN, "it is frozen: see docs/development.md"


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    """Runs a script with a kernel that has the sanitizers for addresses and undefined behaviour."""
    require("gcc")
    built = tmp_path_factory.mktemp("sanitized") / "_module.so"
    flags = ["-O1", "-shared", "-fPIC", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags += [f"-I{sysconfig.get_path('include')}"]
    flags += [f"-DRB_DIGEST=0x{digest(sorted(KERNEL.glob('*.c')))[:15]}"]
    subprocess.run(["gcc", *flags, KERNEL / "module.c", "-o", built], check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    extra = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}

    def run(script, argument):
        words = [sys.executable, "-c", PRELUDE + script, built, str(argument)]
        return subprocess.run(words, env=environment(extra), capture_output=True, text=True)

    return run


@pytest.mark.slow
def test_random_patterns_under_the_sanitizers(sanitized):
    done = sanitized(ITS_TESTS, ROOT / "tests/offline/solvers/test_kernel.py")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_cube_under_the_sanitizers(sanitized):
    done = sanitized(A_CUBE, 0)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_sanitizer_sees_a_stack_that_is_one_entry_short(sanitized):
    assert "heap-buffer-overflow" in sanitized(A_CUBE, 1).stderr
