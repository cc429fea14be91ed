"""The command line on the paper's block."""

import json
import os
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree

import h5py
import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.online.storage.modelfile import write_model

from launch import ROOT, cli, command, environment, succeeded

POINT = ["k00=0.1", "k01=1", "k10=0.4", "k11=1"]


def run(capsys, *args):
    status = main([str(arg) for arg in args])
    return status, *capsys.readouterr()


def test_solve_and_info(block_model_path, capsys):
    status, out, _ = run(capsys, "solve", block_model_path, *POINT[:2], "--json", *POINT[2:])
    result = json.loads(out)
    assert (status, list(result)) == (
        0,
        ["parameters", "error_bound", "norm", "outputs", "output_bounds", "enclosures"],
    )
    assert result["outputs"]["mean"] == pytest.approx(0.07877458170338714, rel=1e-10)
    assert "0.07877458170" in run(capsys, "solve", block_model_path, *POINT)[1]
    info = json.loads(run(capsys, "info", block_model_path, "--json")[1])
    assert (info["basis_size"], info["dofs"], info["cells"], info["outputs"]) == (
        35,
        1681,
        3200,
        ["mean"],
    )
    assert (info["format_version"], info["solver"], info["seed"]) == (1, "direct", 0)
    assert {"dolfinx", "petsc", "thermalblock-rb"} <= set(info["versions"])


@pytest.mark.parametrize("ranks", [None, 2])
def test_field_and_plot(block_model_path, tmp_path, ranks):
    field, plot = tmp_path / "u.xdmf", tmp_path / "u.png"
    out = succeeded(
        cli(
            "solve",
            block_model_path,
            *POINT,
            "--json",
            "--field",
            field,
            "--plot",
            plot,
            ranks=ranks,
        )
    )
    assert json.loads(out)["norm"] > 0
    link = ElementTree.parse(field).find(".//Attribute/DataItem").text
    with h5py.File(tmp_path / link.split(":")[0]) as file:
        values, x = file[link.split(":")[1]][:, 0], file["Mesh/mesh/geometry"][:]
    assert values.max() == pytest.approx(0.25186205927519295, rel=1e-10)
    assert np.all(x[values.argmax()] < 0.5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["u.h5", "u.png", "u.xdmf"]


def test_verify_reports_through_its_status(block_model_path, tmp_path, capsys):
    status, out, _ = run(capsys, "verify", block_model_path, "--samples", 3)
    assert (status, "all bounds hold" in out) == (0, True)
    model = rb.load(block_model_path).truncate(5)
    model.save(tmp_path / "m.npz")
    model.primal.residual *= 0.01
    write_model(model.reduced, tmp_path / "m.npz")
    assert run(capsys, "verify", tmp_path / "m.npz", "--samples", 3)[0] == 1


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--cells", 7], "even"),
        (["--cells", 0], "at least 2"),
        (["--cells", 10000000], "memory"),
        (["--basis", -1], "basis size"),
        (["--tol", "nan"], "tolerance"),
    ],
)
def test_bad_sizes_are_refused(tmp_path, capsys, args, words):
    status, out, err = run(capsys, "build", "-o", tmp_path / "m.npz", *args)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert words in err


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["k00=7"], "k00 = 7.0 is out of range: k00 in [0.1, 1]"),
        (["k00=0,5"], "not a number: give k00 in [0.1, 1]"),
        (["k00"], "NAME=VALUE"),
        (["k00=1", "k00=1"], "twice"),
        (["k00=1", "--plot", "u.txt"], ".png"),
        (["k00=1", "--field", "u.txt"], ".xdmf"),
    ],
)
def test_bad_queries_are_refused(block_model_path, capsys, args, words):
    status, out, err = run(capsys, "solve", block_model_path, *POINT[1:], *args)
    assert (status, out) == (2, "")
    assert words in err


def test_an_unreachable_tolerance_is_reported(tmp_path, capsys):
    status, out, err = run(capsys, "build", "-o", tmp_path / "m.npz", "--cells", 8, "--tol", 1e-30)
    assert (status, "Round-off was reached" in out) == (0, True)
    assert all(words in err for words in ("expected memory", "greedy", "snapshots"))


@pytest.mark.parametrize("option", ["ksp_max_it", "rb_riesz_ksp_max_it", "rb_snapshot_ksp_max_it"])
def test_one_iteration_gives_an_error_and_no_model(tmp_path, option):
    model = tmp_path / "m.npz"
    process = cli(
        "build",
        "-o",
        model,
        "--cells",
        20,
        "--solver",
        "iterative",
        env={"PETSC_OPTIONS": f"-{option} 1"},
    )
    assert (process.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "did not converge" in process.stderr


def test_a_missing_foreign_or_damaged_basis(block_model_path, tmp_path, capsys):
    model, basis = tmp_path / "m.npz", tmp_path / "m.basis"
    whole = block_model_path.with_suffix(".basis").read_bytes()
    run(capsys, "build", "-o", model, "--cells", 40, "--basis", 1)
    foreign = basis.read_bytes()
    shutil.copy(block_model_path, model)
    flipped = whole[:-999] + bytes([whole[-999] ^ 1]) + whole[-998:]
    for content, words in [
        (foreign, "another model"),
        (whole[:-9], "cut short"),
        (flipped, "damaged"),
        (None, "missing"),
    ]:
        basis.write_bytes(content) if content else basis.unlink()
        status, _, err = run(capsys, "verify", model)
        assert (status, words in err) == (2, True)
    assert run(capsys, "solve", model, *POINT)[0] == 0


def test_a_reader_that_has_left_is_no_crash(block_model_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = command(None, "-u", "-m", "thermalblock_rb", "verify", block_model_path, "--samples", 1)
    process = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, env=environment())
    os.close(writing)
    assert process.returncode == 1
    assert b"PETSC ERROR" not in process.stderr


def test_a_name_that_an_ascii_locale_cannot_print(tmp_path):
    text = (ROOT / "examples/wall/wall.msh").read_text().replace("brick", "Kühler")
    (tmp_path / "wall.msh").write_text(text, encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "K\\xfchler" in succeeded(cli("info", tmp_path / "wall.msh", env=ascii_only))
