"""Starting real processes, with and without mpirun."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)


def command(ranks, *python_args):
    """`ranks=None` runs without a launcher."""
    launcher = [] if ranks is None else [MPIRUN, "-n", str(ranks)]
    return [*launcher, sys.executable, *map(str, python_args)]


def environment(extra=None):
    paths = os.pathsep.join(str(ROOT / name) for name in (".", "tests", "examples"))
    return {**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1", **(extra or {})}


def mpirun(ranks, *python_args, env=None, timeout=300, **options):
    if (ranks or 1) > os.cpu_count():  # MPICH's waiting ranks then leave the cores to the others
        env = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", **(env or {})}
    return subprocess.run(
        command(ranks, *python_args),
        env=environment(env),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def cli(*args, ranks=None, **options):
    return mpirun(ranks, "-m", "thermalblock_rb", *args, **options)


def succeeded(process):
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def pytest_on_two_ranks(path, selection=""):
    options = ["-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-k", selection]
    succeeded(mpirun(2, "-m", "pytest", *options, path))
