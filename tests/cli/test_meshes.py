"""`info MESH` and `verify --mesh`."""

import json
import re

import pytest

from thermalblock_rb.cli.main import main

from launch import ROOT

CASE = """
mesh.box = { blocks = [1, 1], cells = 4 }
parameters.k = [2, 2]
materials.all = { conductivity = "k", source = 1 }
boundaries.left.temperature = 0
outputs.mean.mean = "all"
outputs.flow.heat_flow = "left"
"""


def test_info_tells_a_mesh_from_a_model(capsys):
    assert main(["info", str(ROOT / "examples/wall/wall.msh"), "--json"]) == 0
    assert "insulation" in json.dumps(json.loads(capsys.readouterr().out))


def test_the_mesh_error_against_a_closed_form(tmp_path, capsys):
    """u = (x - x^2 / 2) / k has the mean 1 / 6, and quadratic elements are exact."""
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["build", str(tmp_path / "case.toml"), "-o", model := str(tmp_path / "m.npz")]) == 0
    capsys.readouterr()
    assert main(["verify", model, "--mesh"]) == 0
    text = capsys.readouterr().out
    value, bound, change, _ = map(float, re.search(r"(?m)^mean (.*)$", text)[1].split())
    assert change == pytest.approx(1 / 6 - value, rel=0.03) and bound < 1e-9 * change
    assert "It is an estimate, and no bound" in text and "limits: mean." in text
