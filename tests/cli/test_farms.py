"""Launchers that give each rank a command of its own, and stacks that do not fit."""

import os
import shlex
import stat
import subprocess
import sys

import pytest

from thermalblock_rb.fem.kernels.cache import private_cache

from launch import MPIRUN, cli, environment, succeeded

FIXED = ["k01=1", "k10=0.4", "k11=1"]


def farm(folder, model, *tasks):
    start = [sys.executable, "-m", "thermalblock_rb", "solve", str(model), *FIXED]
    cases = "".join(f"{k}) exec {shlex.join([*start, *task])};; " for k, task in enumerate(tasks))
    words = ["-n", "2", "sh", "-c", f"case $PMI_RANK$OMPI_COMM_WORLD_RANK in {cases} esac"]
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 120}
    return subprocess.run([MPIRUN, *words], cwd=folder, env=environment(), **options)


def test_each_rank_solves_its_table(block_model_path, tmp_path):
    for name, k in (("a", 0.2), ("b", 0.7)):
        (tmp_path / f"{name}.csv").write_text(f"k00\n{k}\n")
    tasks = [["--table", f"{name}.csv", "-o", f"{name}.out"] for name in "ab"]
    succeeded(farm(tmp_path, block_model_path, *tasks))
    assert "\n0.2," in (tmp_path / "a.out").read_text()
    assert "\n0.7," in (tmp_path / "b.out").read_text()


def test_a_later_rank_prints_its_answer_and_its_mistake(block_model_path, tmp_path):
    text = succeeded(farm(tmp_path, block_model_path, ["k00=0.2"], ["k00=0.7", "--json"]))
    assert "error bound" in text and '"k00": 0.7' in text
    done = farm(tmp_path, block_model_path, ["k00=0.2"], ["k00=7"])
    assert done.returncode and "k00 = 7.0 is out of range" in done.stderr


@pytest.mark.slow
def test_each_rank_writes_its_field(block_model_path, tmp_path):
    tasks = [[f"k00={k}", "--field", f"{k}.xdmf"] for k in (0.2, 0.7)]
    assert succeeded(farm(tmp_path, block_model_path, *tasks)).count("error bound") == 2
    for k in (0.2, 0.7):
        assert f'Dimensions="{41**2} 1"' in (tmp_path / f"{k}.xdmf").read_text()
    same = ["k00=0.2", "--field", "together.xdmf"]
    assert succeeded(farm(tmp_path, block_model_path, same, same)).count("error bound") == 1


@pytest.mark.parametrize(
    ("module", "text", "words"),
    [
        ("dolfinx", "__version__ = '0.8.0'", "this is DOLFINx 0.8.0; use one of 0.9, 0.10, 0.11"),
        ("slepc4py", "raise ImportError('No module named slepc4py')", "No module named slepc4py"),
    ],
)
def test_another_stack_is_refused_in_one_line(tmp_path, module, text, words):
    (tmp_path / f"{module}.py").write_text(text)
    done = cli("build", "-o", "m.npz", cwd=tmp_path)
    assert done.returncode == 1 and words in done.stderr and done.stderr.count("\n") == 1


def test_a_form_cache_is_private(tmp_path):
    usual = tmp_path / "mine" / "fenics"
    assert private_cache(usual) == usual / "thermalblock-rb"
    assert stat.S_IMODE(private_cache(usual).stat().st_mode) == 0o700
    (planted := tmp_path / "planted" / "fenics").mkdir(parents=True)
    (planted / "thermalblock-rb").symlink_to(tmp_path)
    (tmp_path / "a file").touch()
    unfit = [planted, tmp_path / "a file" / "fenics"]
    if os.getuid() == 0:
        (others := tmp_path / "others" / "fenics").mkdir(parents=True)
        os.chown(others, 12345, -1)
        unfit.append(others)
    assert {private_cache(path).name for path in unfit} == {f"thermalblock-rb-{os.getuid()}"}
