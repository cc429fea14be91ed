"""The commands that need the mesh, on a stored model whose mesh is no longer its case's."""

import json

from mpi4py import MPI

import h5py
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from samples.heated_strip import POINT, WORDS, exact_outputs, write_case

HALF_WIDTH = 2e-3
FIRST_CELLS = 16


@pytest.fixture(scope="module", params=["box", "file"])
def refined(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    case = write_case(folder, from_file=request.param == "file")
    path = folder / "strip.npz"
    assert main(["build", str(case), "-o", str(path), "--enclose-tol", str(HALF_WIDTH)]) == 0
    assert rb.load(path).provenance.cells > FIRST_CELLS
    return path


@pytest.fixture
def printed(refined, capsys):
    def run(command, *words):
        capsys.readouterr()
        assert main([command, str(refined), *map(str, words)]) == 0
        return capsys.readouterr()

    return run


def test_info(printed):
    assert "0.002 K in hot; 0.002 in loss, met after" in printed("info").out
    described = json.loads(printed("info", "--json").out, parse_constant=pytest.fail)
    assert described["enclosed"] == ["hot", "loss"] and described["tolerance_met"] is True
    assert described["enclosing"]["refinements"] > 0


def test_a_picture_and_a_field(refined, printed, tmp_path):
    files = ["--plot", tmp_path / "u.png", "--field", tmp_path / "u.xdmf"]
    out, err = printed("solve", *WORDS, "--json", *files)
    low, high = json.loads(out)["enclosures"]["hot"]
    assert low <= exact_outputs(**POINT)["hot"] <= high <= low + 2 * HALF_WIDTH
    assert "note" not in err and (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File(tmp_path / "u.h5") as data:
        assert len(data["Mesh/mesh/topology"]) == rb.load(refined).provenance.cells


def test_verify(refined, printed):
    assert "all bounds hold" in printed("verify", "--samples", 2).out
    case = rb.load_case(refined.with_name("case.toml"), MPI.COMM_SELF)
    assert rb.verify(rb.load(refined), case, samples=2).ok


def test_the_meshs_error(refined, printed):
    model = rb.load(refined)
    result = model.solve(POINT)
    found = rb.estimate_mesh_error(model, POINT)
    assert {
        name: (own.low, own.high) for name, own in found.enclosures.items()
    } == result.enclosures
    # Degree 2 is exact here: q (1/4 + r/2) at the contact, and a parabola in the heater.
    exact = 2 * (1 / 4 + 0.2 / 2) + 2 * (0.5**2 - 0.1**2) / (2 * 0.5)
    assert result.outputs["probe"] + found.estimates["probe"].change == pytest.approx(exact)
    for own in rb.estimate_mesh_error(model).enclosures["hot"], found.enclosures["hot"]:
        assert (own.low, own.high) == model.solve(own.parameters).enclosures["hot"]

    low, _, high = printed("solve", *WORDS).out.split()[1:4]
    assert f"[{low}, {high}]" in printed("verify", "--mesh", *WORDS).out
