"""What `build` says of the sizes that a case selects, and of the tolerance that it reached."""

import json
import re

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import ROOT, cli, succeeded

QUARTER = """
[mesh]
box = { blocks = [2, 1], cells = [4, 4], size = [40, 20] }
scale = 0.001
[parameters]
k = [1, 10]
[regions]
outside = { boundary = "not (x == 0 or y == 0)" }
[materials]
block_0_0 = { conductivity = "k", source = 1e4 }
block_1_0 = { conductivity = 2 }
[boundaries]
outside = { convection = { coefficient = 50, ambient = 20 } }
"""

PIPE = f"""
[mesh]
file = "{ROOT / "tests/data/meshes/pipe-quad9.msh"}"
[parameters]
k = [1, 10]
[materials]
pipe = {{ conductivity = "k" }}
[boundaries]
inner = {{ temperature = 0 }}
outer = {{ flux = 1 }}
"""

THIN_LAYER = """
[mesh]
box = { blocks = [2, 1], cells = [12, 8], size = [20, 20] }
scale = 0.001
[parameters]
d = { range = [0.01, 0.2], scale = "log" }
k = { range = [0.5, 10], scale = "log" }
h = { range = [10, 1e4], scale = "log" }
q = [0, 1e6]
[time]
resolution = 1e-3
duration = 1e4
[stretch]
x = [[10, 10], [20, "10 + d"]]
[regions]
spot = { boundary = "x > 19.99 and y < 5.1" }
[materials]
block_0_0 = { conductivity = 400, density = 3400, specific_heat = 1000 }
block_1_0 = { conductivity = "k", density = 3400, specific_heat = 1000 }
[boundaries]
left = { convection = { coefficient = "h", ambient = 300 } }
spot = { flux = "q" }
[outputs]
hot = { point = [20, 0] }
"""


def written(text, folder):
    (folder / "case.toml").write_text(text)
    return str(folder / "case.toml"), "-o", str(folder / "m.npz")


def built(text, folder):
    assert main(["build", *written(text, folder)]) == 0
    return rb.load(folder / "m.npz")


def sizes_in(text):
    rows = re.findall(r"(?m)^(?:  (\w+)|(left insulated)) +([\d.e+-]+)", text.partition("\n\n")[0])
    return {name or other: float(size) for name, other, size in rows}


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("ranks", [None, 2])
def test_sizes_and_a_missed_tolerance(ranks, tmp_path):
    """The region also drops the facet beside each plane of symmetry, and its area shows that."""
    done = cli("build", *written(QUARTER, tmp_path), "--tol", 1e-9, "--basis", 2, ranks=ranks)
    outside = (0.04 - 0.01) + (0.02 - 0.005)
    right = {"block_0_0": 4e-4, "block_1_0": 4e-4, "outside": outside}
    assert sizes_in(succeeded(done)) == pytest.approx(right | {"left insulated": 0.12 - outside})
    assert "62.5% of the outer surface" in done.stdout

    info = json.loads(succeeded(cli("info", tmp_path / "m.npz", "--json")))
    assert info["tolerance_met"] is False
    (warning,) = (line for line in done.stderr.splitlines() if "warning" in line)
    assert "tolerance 1e-09 was missed" in warning
    assert f"{info['training_bound']:.3g}" in warning
    assert "--basis" in warning
    assert "NOT MET" in done.stdout.splitlines()[-1]


@pytest.mark.parametrize("options", [["--tol", "1e-3"], ["--basis", "2"]])
def test_no_warning_if_nothing_was_missed(options, tmp_path, capsys):
    assert main(["build", *written(QUARTER, tmp_path), *options]) == 0
    said = capsys.readouterr()
    assert "warning" not in said.err
    assert "NOT MET" not in said.out


def test_sizes_of_curved_cells(tmp_path, capsys):
    """A quarter of a pipe's wall, of radii 10 and 20."""
    built(PIPE, tmp_path)
    right = {"pipe": 75 * np.pi, "inner": 5 * np.pi, "outer": 10 * np.pi, "left insulated": 20}
    assert sizes_in(capsys.readouterr().out) == pytest.approx(right, rel=1e-4)


def test_separate_bodies_are_listed(tmp_path, capsys):
    case = f"""
    mesh.file = "{ROOT / "tests/data/meshes/die-on-plate.msh"}"
    parameters.k = [1, 10]
    materials = {{ plate.conductivity = "k", die = {{ conductivity = 1, source = 1 }} }}
    boundaries.boundary.convection = {{ coefficient = 1, ambient = 0 }}
    """
    assert main(["build", *written(case, tmp_path), "--basis", "1"]) == 0
    assert re.search(r"between 2 separate bodies: \((die|plate)\), \(", capsys.readouterr().out)


@pytest.mark.slow
def test_a_thin_stretched_layer_meets_its_tolerance(tmp_path):
    model = built(THIN_LAYER, tmp_path)
    assert model.stop_reason == "tolerance"
    run = model.simulate([0, 0, 1e-3, 1e4], {"d": 0.2, "k": 0.5, "h": 1e4, "q": [0, 1e6, 1e6, 1e6]})
    assert run.output_bounds["hot"][2] < 1e-3 * (run.outputs["hot"][3] - 300)
    assert main(["verify", str(tmp_path / "m.npz"), "--samples", "5"]) == 0


@pytest.mark.slow
def test_weak_couplings_on_a_board_meet_the_tolerance(tmp_path):
    """Real shifts alone leave the couplings between far chips just above it."""
    assert built((ROOT / "tests/data/cases/board.toml").read_text(), tmp_path).info()[
        "tolerance_met"
    ]


@pytest.mark.slow
def test_a_power_module_has_one_resistance_in_kelvin_and_in_celsius(tmp_path):
    folder = ROOT / "tests/data/cases"
    mesh = ROOT / "examples/module/module.msh"
    case = (folder / "module.toml").read_text().replace("module.msh", str(mesh))
    rises = []
    for coolant in (20, 293.15):
        model = built(case.replace("ambient = 20", f"ambient = {coolant}"), tmp_path)
        rises.append(
            model.simulate([0, 0, 1e3], {"power": [0, 1, 1]}).outputs["junction"] - coolant
        )
    np.testing.assert_allclose(rises[0][0], 0, atol=1e-7)
    np.testing.assert_allclose(*rises, atol=1e-6)
