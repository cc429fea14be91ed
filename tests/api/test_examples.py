import re

import pytest

import thermalblock_rb as rb

from launch import ROOT, mpirun, succeeded

EXAMPLES = [
    ("block_3x3", 3, 1e-4),
    ("fin", 4, 1e-10),
    ("elasticity", 2, 1e-8),
    ("advection", 8, 1e-6),
]
SCRIPTS = [(name, cells) for name, cells, _ in EXAMPLES] + [("hole", 2), ("moving_source", 6)]


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize(("name", "cells", "tol"), EXAMPLES)
@pytest.mark.slow
def test_errors_lie_within_the_bounds(name, cells, tol, ranks):
    succeeded(mpirun(ranks, "-m", "parallel.example", name, cells, tol))


@pytest.mark.parametrize(("name", "cells"), SCRIPTS)
@pytest.mark.slow
def test_the_script_runs(name, cells, tmp_path):
    script = ROOT / "examples" / f"{name}.py"
    assert "all bounds hold" in succeeded(mpirun(None, script, cells, cwd=tmp_path))
    assert rb.load(tmp_path / f"{name}.npz").size > 0


@pytest.mark.slow
def test_elasticity_with_multigrid_and_rigid_body_modes():
    succeeded(mpirun(2, "-m", "parallel.example", "elasticity", 3, 1e-5, "iterative"))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("page", ["tutorial", "transient", "shapes"])
def test_the_tutorial_runs_as_printed(tmp_path, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/guides/{page}.md").read_text(), re.S)
    (tmp_path / "tutorial.py").write_text("\n".join(blocks))
    assert "all bounds hold" in succeeded(mpirun(None, "tutorial.py", cwd=tmp_path))
