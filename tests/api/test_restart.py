"""Checkpoints, signals and resuming."""

import signal
import subprocess
import time

from mpi4py import MPI

import psutil
import pytest

import thermalblock_rb as rb
from thermalblock_rb.offline.runtime.signals import Interruption
from thermalblock_rb.online.storage.basisfile import scan

from launch import cli, command, environment, mpirun, succeeded
from problems import square, two_materials
from truth import assert_bounds_hold

BUILD = ("build", "--cells", 100, "--tol", 1e-9)


def start_and_wait_for_vectors(path, ranks):
    args = command(ranks, "-m", "thermalblock_rb", *BUILD, "-o", path)
    process = subprocess.Popen(
        args, env=environment(), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    )
    checkpoint = path.with_suffix(".checkpoint")
    while not (checkpoint.exists() and checkpoint.stat().st_size > 3 * 8 * 101**2):
        assert process.poll() is None
        time.sleep(0.002)
    return process


@pytest.mark.slow
def test_a_killed_run_resumes_on_other_ranks(tmp_path):
    path = tmp_path / "m.npz"
    process = start_and_wait_for_vectors(path, 2)
    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
        member.kill()
    process.wait()
    assert not path.exists()
    resumed = cli(*BUILD, "-o", path, "--resume")
    succeeded(resumed)
    assert "resuming with" in resumed.stderr
    assert "resuming with 0" not in resumed.stderr
    assert rb.load(path).stop_reason == "tolerance"
    assert sorted(p.name for p in tmp_path.iterdir()) == ["m.basis", "m.npz"]
    succeeded(cli("verify", path, "--samples", 5))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("ranks", "number"),
    [(None, signal.SIGINT), (2, signal.SIGTERM), (2, signal.SIGINT), (2, signal.SIGUSR1)],
)
def test_a_signal_ends_the_run_with_a_usable_model(tmp_path, ranks, number):
    path = tmp_path / "m.npz"
    process = start_and_wait_for_vectors(path, ranks)
    process.send_signal(number)
    status = process.wait(60)
    if ranks and number != signal.SIGUSR1 and MPI.get_vendor()[0] == "Open MPI":  # it kills them
        resumed = cli(*BUILD, "-o", path, "--resume")
        assert resumed.returncode == 0 and "resuming with 0" not in resumed.stderr
        return
    assert status == 0
    model = rb.load(path)
    assert (model.stop_reason, model.size >= 3) == ("interrupted", True)
    succeeded(cli("verify", path, "--samples", 3))


@pytest.mark.parametrize("call", ["rb.reduce(p, save_to='m.npz')", "rb.reduce(p).save('m.npz')"])
def test_a_signal_while_saving_ends_the_script_after_it(tmp_path, call):
    script = f"""
import os, signal, sys, problems, thermalblock_rb as rb
def at_the_first_rename(event, arguments):
    if event == "os.rename":
        os.kill(os.getpid(), signal.SIGTERM)
p = problems.bar(problems.square(2))
rb.reduce(p)  # compiling renames files too
sys.addaudithook(lambda e, a: "basis.new" in str(a[1:2]) and at_the_first_rename(e, a))
{call}
print("went on")
"""
    done = mpirun(None, "-c", script, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, ""), done.stderr
    assert rb.load(tmp_path / "m.npz").reconstruct({"k": 1.0}).x.array.max() > 0.4


def test_saving_long_after_one_ctrl_c_is_no_second_one(tmp_path):
    model = rb.reduce(two_materials(square(2)))
    with Interruption(MPI.COMM_WORLD) as interrupted:
        signal.raise_signal(signal.SIGINT)
        time.sleep(1.1)
        try:
            model.save(tmp_path / "m.npz")
        except KeyboardInterrupt:
            pytest.fail("the signal was raised again")
        assert interrupted()


@pytest.mark.slow
def test_a_limit_on_addresses_leaves_a_model():
    """It is large enough to be solved only to its tolerance, too."""
    script = """
import psutil, resource, problems, thermalblock_rb as rb
problem = problems.two_materials(problems.square(200))
assert rb.verify(rb.reduce(problem, tol=1e-5), samples=2).ok
for room in (300, 240):
    limit = psutil.Process().memory_info().vms + room * 10**6
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
    print(rb.reduce(problem, tol=1e-12, max_size=2000, validation=0).size)
"""
    assert min(map(int, succeeded(mpirun(None, "-c", script)).split())) >= 5


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_finished_model_extends_to_a_tighter_tolerance(tmp_path, solver):
    path, point = tmp_path / "m.npz", {"k": 0.3, "r": 20}
    first = rb.reduce(two_materials(), tol=1e-3, save_to=path, solver=solver)
    problem = two_materials()
    second = rb.reduce(problem, tol=1e-9, save_to=path, resume=True, solver=solver)
    assert second.stop_reason == "tolerance"
    assert rb.load(path).size == second.size > first.size
    assert second.truncate(first.size).solve(point).norm == pytest.approx(
        first.solve(point).norm, rel=1e-12
    )
    assert_bounds_hold(problem, second)


def test_a_checkpoint_cut_anywhere_resumes(tmp_path):
    path, checkpoint = tmp_path / "m.npz", tmp_path / "m.checkpoint"
    problem = two_materials()
    (tmp_path / "m.basis.new").mkdir()  # the save fails, and the checkpoint stays
    with pytest.raises(rb.WriteError):
        rb.reduce(problem, tol=1e-4, save_to=path)
    (tmp_path / "m.basis.new").rmdir()
    whole, records = checkpoint.read_bytes(), list(scan(checkpoint))
    assert records[-1].label["space"].startswith("dual")
    expected = rb.reduce(problem, tol=1e-4).solve({"k": 0.3, "r": 20}).outputs
    for end in (records[1].offset - 5, records[3].offset + 100, len(whole) - 1, len(whole)):
        checkpoint.write_bytes(whole[:end])
        model = rb.reduce(problem, tol=1e-4, save_to=path, resume=True)
        assert model.solve({"k": 0.3, "r": 20}).outputs == pytest.approx(expected, rel=1e-6)
        assert rb.verify(model, samples=3).ok


def test_a_save_that_dies_between_its_two_renames_is_whole(tmp_path):
    path, basis = tmp_path / "m.npz", tmp_path / "m.basis"
    problem = two_materials()
    rb.reduce(problem, tol=1e-1, save_to=path)
    earlier = basis.read_bytes()
    rb.reduce(problem, tol=1e-4, save_to=path)
    basis.rename(tmp_path / "m.basis.new")
    basis.write_bytes(earlier)
    assert rb.verify(rb.load(path), problem, samples=3).ok


def moved_node():
    s = square()
    s.mesh.geometry.x[40, 0] += 1e-9
    return two_materials(s)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (moved_node, "node coordinates"),
        (lambda: two_materials(scale=1 + 1e-9), "the operator"),
        (lambda: two_materials(load=2), "differs: the load"),
        (lambda: two_materials(high=11), "ranges"),
        (lambda: two_materials(square(10)), "number of cells"),
    ],
)
def test_a_changed_problem_is_refused(tmp_path, changed, words):
    path = tmp_path / "m.npz"
    rb.reduce(two_materials(), max_size=2, save_to=path)
    before = {p.name: p.read_bytes() for p in tmp_path.iterdir()}
    with pytest.raises(rb.ModelFileError, match=words):
        rb.reduce(changed(), save_to=path, resume=True)
    with pytest.raises(rb.ModelFileError):
        rb.verify(rb.load(path), changed())
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == before


def test_a_result_or_a_space_of_another_model_is_refused():
    model, other = (rb.reduce(two_materials(), max_size=2) for _ in range(2))
    point = {"k": 1, "r": 2}
    with pytest.raises(rb.InputError, match="another model"):
        model.reconstruct(other.solve(point))
    with pytest.raises(rb.ModelFileError, match="finite element"):
        model.reconstruct(model.solve(point), square(8, ("Lagrange", 2)).V)
    copy = model.reconstruct(model.solve(point), square().V)
    assert list(copy.x.array) == list(model.reconstruct(model.solve(point)).x.array)
