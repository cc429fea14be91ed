"""Files of every released format version open whole. Never write these files again."""

import json
import shutil

import numpy as np
import pytest

import thermalblock_rb as rb

from launch import ROOT
from problems import released_problems

FOLDER = ROOT / "tests/data/format-1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", ANSWERS)
def test_version_1(name, tmp_path):
    path = shutil.copytree(FOLDER, tmp_path / "copy") / f"{name}.npz"
    model, problem = rb.load(path), released_problems()[name]
    result = model.solve(ANSWERS[name]["parameters"])
    for key, expected in ANSWERS[name].items():
        assert getattr(result, key) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert rb.verify(model, problem, samples=3).ok
    assert rb.reduce(problem, tol=1e-6, save_to=path, resume=True).stop_reason == "tolerance"


def test_a_class_can_be_renamed_without_changing_the_format(tmp_path):
    model = rb.load(FOLDER / "min-theta.npz")
    cls = type(model.coercivity)
    name, cls.__name__ = cls.__name__, "Renamed"
    try:
        model.save(tmp_path / "m.npz")
    finally:
        cls.__name__ = name
    with np.load(tmp_path / "m.npz") as new, np.load(FOLDER / "min-theta.npz") as old:
        assert json.loads(new["header"].item()) == json.loads(old["header"].item())
