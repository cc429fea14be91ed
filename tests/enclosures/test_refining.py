"""Refining to a half width: what follows the mesh, and how a run stops and goes on."""

import re
import resource
import signal
import subprocess

import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import cli, command, environment, succeeded
from samples.cases import load

# The regions cut through cells, so on a finer mesh their conditions would select other bodies.
CASE = """
mesh = { box = { blocks = [2, 1], cells = [4, 3], size = [20, 10] }, scale = 0.001 }
parameters = { k = [1, 10], w = [8, 14] }
stretch.x = [[0, 0], [10, "w"], [20, "w + 10"]]
regions.chip.cells = "x + y < 9"
regions.rest = { cells = ["all"], except = ["chip"] }
regions.tip.boundary = "x > 19 and y < 8"
materials = { chip = { conductivity = 50, power = 20 }, rest.conductivity = "k" }
contacts.pad = { between = ["block_0_0", "block_1_0"], resistance = 1e-3 }
boundaries.tip.temperature = 20
boundaries.top.convection = { coefficient = 50, ambient = 20 }
[outputs]
chip.mean = "chip"
through.heat_flow = "pad"
volume.volume = "chip"
tip.area = "tip"
face.area = "pad"
rth.formula = "(chip - 20) / 20"
"""
AT = {"k": 2.0, "w": 12.0}


def overlap(first, second):
    return max(first[0], second[0]) <= min(first[1], second[1])


def assert_refines(coarse, fine, width):
    assert fine.tolerance_met
    assert fine.provenance.cells > coarse.provenance.cells
    before, after = coarse.solve(AT), fine.solve(AT)
    for name in ("volume", "tip", "face"):
        assert after.outputs[name] == pytest.approx(before.outputs[name], rel=1e-12)
    assert all(overlap(own, after.enclosures[name]) for name, own in before.enclosures.items())
    low, high = fine.solve(fine.parameters.named(fine.parameters.random(5000, 3))).enclosures[
        "chip"
    ]
    assert (high - low).max() / 2 <= width


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    return rb.reduce(load(tmp_path_factory.mktemp("coarse"), CASE), enclose=True)


@pytest.fixture
def paths(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return str(tmp_path / "case.toml"), str(tmp_path / "m.npz")


def test_groups_regions_and_contacts_follow(tmp_path, coarse):
    fine = rb.reduce(load(tmp_path, CASE), enclose={"rth": 0.01 / 20})
    assert_refines(coarse, fine, 0.01)
    assert fine.basis.space.ufl_element().degree == 2


def test_resuming_with_a_smaller_width_and_a_changed_case(paths, coarse, capsys, tmp_path):
    case, path = paths
    assert main(["build", case, "-o", path, "--enclose-tol", "chip=0.1"]) == 0
    steps = rb.load(path).provenance.enclosing.refinements
    assert main(["build", case, "-o", path, "--enclose-tol", "chip=0.03", "--resume"]) == 0
    said = capsys.readouterr().err
    assert f"resuming on mesh {steps}" in said
    assert f"mesh {steps + 1}: 'chip' is" in said
    assert_refines(coarse, rb.load(path), 0.03)
    assert sorted(own.name for own in tmp_path.iterdir()) == ["case.toml", "m.basis", "m.npz"]

    (tmp_path / "case.toml").write_text(CASE.replace("x + y < 9", "x + y < 7"))
    assert main(["build", case, "-o", path, "--enclose-tol", "0.03", "--resume"]) == 2
    assert "the case has changed" in capsys.readouterr().err


def test_the_forecast_of_the_dofs(paths, capsys):
    assert main(["build", paths[0], "-o", paths[1], "--enclose-tol", "chip=0.003"]) == 0
    forecasts = re.findall(r"at this rate it needs ([\d,]+)", capsys.readouterr().err)
    middle = int(forecasts[len(forecasts) // 2].replace(",", ""))
    assert 0.5 < middle / rb.load(paths[1]).provenance.dofs < 2


def test_two_tolerances_in_one_word(paths, capsys):
    assert main(["build", paths[0], "-o", paths[1], "--enclose-tol", "chip=1,rth=1"]) == 2
    assert "repeat --enclose-tol for each" in capsys.readouterr().err


def test_a_damaged_checkpoint(paths, capsys, tmp_path):
    (tmp_path / "m.mesh-checkpoint").write_bytes(b"\xff{")
    assert main(["build", paths[0], "-o", paths[1], "--enclose-tol", "1", "--resume"]) == 2
    assert "m.mesh-checkpoint: it is damaged" in capsys.readouterr().err


def test_a_width_below_rounding(tmp_path):
    text = CASE + 'top.heat_flow = "boundary"'
    with pytest.warns(rb.ToleranceWarning, match="allowance for rounding"):
        model = rb.reduce(load(tmp_path, text), enclose={"top": 1e-14})
    assert model.tolerance_met is False
    low, high = model.solve(AT).enclosures["top"]
    assert low <= -20 <= high < low + 1e-6


CHECKERBOARD = """
mesh.box = { blocks = [2, 2], cells = 2 }
regions = { a.cells = ["block_0_0", "block_1_1"], b.cells = ["block_1_0", "block_0_1"] }
materials = { a.conductivity = 400, b.conductivity = 0.2 }
boundaries = { left.temperature = 1, right.temperature = 0 }
outputs.flow.heat_flow = "left"
"""


@pytest.mark.slow
def test_conductors_that_touch_in_a_point_end_the_refinement(tmp_path):
    with pytest.warns(rb.ToleranceWarning, match=r"next to nothing at \(0\.(499|5)"):
        model = rb.reduce(load(tmp_path, CHECKERBOARD), enclose=0.1)
    assert model.provenance.dofs < 50_000
    low, high = model.solve({}).enclosures["flow"]
    assert low < (400 * 0.2) ** 0.5 < high  # by the duality of its two materials


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_run_that_is_stopped_goes_on(paths, coarse, number):
    case, path = paths
    words = ["-m", "thermalblock_rb", "build", case, "-o", path, "--enclose-tol", "chip=1e-6"]
    options = {"env": environment(), "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(None, *words), text=True, **options) as process:
        next(line for line in process.stderr if "mesh 3:" in line)
        process.send_signal(number)
        said = process.stderr.read()
    if number == signal.SIGTERM:
        assert "a signal stopped the run" in said
        stopped = rb.load(path)
        assert stopped.tolerance_met is False
        assert stopped.solve(AT).output_bounds["chip"] < 1e-3
        assert overlap(stopped.solve(AT).enclosures["chip"], coarse.solve(AT).enclosures["chip"])
    resumed = cli("build", case, "-o", path, "--enclose-tol", "chip=0.01", "--resume")
    succeeded(resumed)
    assert "resuming on mesh" in resumed.stderr
    assert "mesh 1:" not in resumed.stderr
    assert_refines(coarse, rb.load(path), 0.01)


@pytest.mark.slow
def test_memory_that_runs_out_leaves_a_usable_model(tmp_path):
    (tmp_path / "case.toml").write_text(
        """
        mesh.box = { blocks = [1, 1, 1], cells = 2 }
        materials.all = { conductivity = 1, source = 1 }
        boundaries.boundary.temperature = 0
        outputs.u.mean = "all"
        """
    )
    size = int(1.6e9)
    process = cli(
        *("build", tmp_path / "case.toml", "-o", tmp_path / "m.npz", "--enclose-tol", "1e-9"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (size, size)),
    )
    assert "NOT MET" in succeeded(process)
    assert "memory has no room" in process.stderr
    low, high = rb.load(tmp_path / "m.npz").solve({}).enclosures["u"]
    assert low <= 0.02016850 <= high < low + 1e-4  # by the sine series


@pytest.mark.slow
def test_refined_and_resumed_on_two_ranks(paths, coarse):
    case, path = paths
    assert main(["build", case, "-o", path, "--enclose-tol", "chip=0.1"]) == 0
    process = cli("build", case, "-o", path, "--enclose-tol", "chip=0.01", "--resume", ranks=2)
    succeeded(process)
    assert "resuming on mesh" in process.stderr
    assert_refines(coarse, rb.load(path), 0.01)
    assert main(["verify", path, "--samples", "2"]) == 0
