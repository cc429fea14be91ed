"""Real mpirun: the same results on any number of ranks, and clean failure."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import thermalblock_rb as rb

from launch import ROOT, cli, mpirun, pytest_on_two_ranks, succeeded

SMALL = ("--cells", 8, "--basis", 3)


@pytest.mark.slow
def test_ties_break_the_same_way_on_one_two_and_three_ranks(tmp_path):
    curves = []
    for ranks in (1, 2, 3):
        path = tmp_path / f"{ranks}.npz"
        process = cli("build", "-o", path, "--cells", 16, "--basis", 12, ranks=ranks)
        assert succeeded(process).count("Saved as") == process.stderr.count("expected memory") == 1
        model = rb.load(path)
        point = {"k00": 0.1, "k01": 0.9, "k10": 0.4, "k11": 0.7}  # no symmetry hides a swapped pick
        curves.append([model.truncate(n).solve(point).error_bound for n in range(13)])
    assert np.allclose(curves[1:], curves[0], rtol=1e-8, atol=0)
    assert "all bounds hold" in succeeded(cli("verify", path, "--samples", 3, ranks=2))


@pytest.mark.slow
def test_a_basis_from_three_ranks_opens_on_one_and_two(tmp_path):
    for ranks, action in ((3, "build"), (None, "check"), (2, "check")):
        succeeded(mpirun(ranks, "-m", "parallel.spaces", action, tmp_path))


@pytest.mark.slow
def test_four_ranks_with_three_training_points_and_other_communicators():
    assert succeeded(mpirun(4, "-m", "parallel.sparse_ranks")).startswith("[3,")


def test_the_iterative_solver_on_two_ranks(tmp_path):
    path = tmp_path / "m.npz"
    succeeded(
        cli("build", "-o", path, "--cells", 24, "--tol", 1e-7, "--solver", "iterative", ranks=2)
    )
    assert rb.load(path).stop_reason == "tolerance"
    succeeded(cli("verify", path, "--samples", 5))


@pytest.mark.parametrize("through_cli", [False, True])
@pytest.mark.slow
def test_a_failure_on_one_rank_ends_all(tmp_path, through_cli):
    args = ["build", "-o", tmp_path / "m.npz", "--cells", 8] if through_cli else []
    process = mpirun(2, "-m", "parallel.one_rank_fails", *args, timeout=90)
    assert process.returncode != 0
    assert process.stderr.count("this rank broke") == 1
    assert not (tmp_path / "m.npz").exists()


def test_an_unwritable_path_is_found_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file" / "m.npz", tmp_path):
        process = cli("build", "-o", path, ranks=2, timeout=90)
        assert process.returncode == 1
        assert process.stderr.count("cannot write") == 1
        assert "dofs" not in process.stderr


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("limit", [15_000, 60_000])  # during the checkpoints, and during the save
def test_a_full_disk_leaves_the_earlier_model_whole(tmp_path, limit):
    path = tmp_path / "m.npz"
    succeeded(cli("build", "-o", path, *SMALL))
    before = path.read_bytes(), path.with_suffix(".basis").read_bytes()
    script = (
        "import resource, sys, thermalblock_rb.cli.session;"
        "from thermalblock_rb.cli.main import main;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}));"
        "sys.exit(main(sys.argv[1:]))"
    )
    process = mpirun(2, "-c", script, "build", "-o", path, "--cells", 32, "--basis", 4, timeout=90)
    assert process.returncode == 1
    assert process.stderr.count("cannot write") == 1
    assert (path.read_bytes(), path.with_suffix(".basis").read_bytes()) == before
    assert sorted(p.name for p in tmp_path.iterdir()) == ["m.basis", "m.checkpoint", "m.npz"]


def test_the_launcher_of_another_mpi_is_detected(tmp_path):
    env = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    process = cli("build", "-o", tmp_path / "m.npz", *SMALL, env=env)
    assert (process.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "different MPI" in process.stderr


@pytest.mark.slow
def test_four_cold_starts_share_one_form_cache_and_survive_a_killed_compiler(tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def build(i):
        return succeeded(cli("build", "-o", tmp_path / f"{i}.npz", *SMALL, env=env))

    with ThreadPoolExecutor(4) as pool:
        assert len(list(pool.map(build, range(4)))) == 4
    next((tmp_path / "cache").rglob("*.c.cached")).unlink()
    build(4)


@pytest.mark.parametrize("name", ["identity", "silence", "cancellation"])
def test_the_hard_inputs_on_two_ranks(name):
    pytest_on_two_ranks(ROOT / f"tests/fem/test_{name}.py")
