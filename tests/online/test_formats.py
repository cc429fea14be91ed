"""Files of every released format version open whole. Never write these files again."""

import json
import shutil

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import ROOT
from problems import released_problems
from released import FORMAT_2_FORMS

FOLDER = ROOT / "tests/data/format-1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
FOLDER_2 = ROOT / "tests/data/format-2"
ANSWERS_2 = json.loads((FOLDER_2 / "answers.json").read_text())
FOLDER_5 = ROOT / "tests/data/format-5"


@pytest.mark.parametrize("name", ANSWERS)
def test_version_1(name, tmp_path):
    path = shutil.copytree(FOLDER, tmp_path / "copy") / f"{name}.npz"
    model, problem = rb.load(path), released_problems()[name]
    result = model.solve(ANSWERS[name]["parameters"])
    for key, expected in ANSWERS[name].items():
        assert getattr(result, key) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert rb.verify(model, problem, samples=3).ok
    assert rb.reduce(problem, tol=1e-6, save_to=path, resume=True).stop_reason == "tolerance"


@pytest.mark.parametrize("name", ANSWERS_2)
def test_version_2_answers_as_when_it_was_written(name):
    model, stored = rb.load(FOLDER_2 / f"{name}.npz"), ANSWERS_2[name]
    result = model.solve(stored["steady"]["parameters"])
    for key, expected in stored["steady"].items():
        if expected is None:  # an unsymmetric form has no energy bound
            assert getattr(result, key) is None
        else:
            assert getattr(result, key) == pytest.approx(expected, rel=1e-7, abs=1e-10)

    field = model.reconstruct(result)
    assert field.x.array.min() == pytest.approx(stored["field"]["lowest"])
    assert field.x.array.max() == pytest.approx(stored["field"]["highest"])
    assert field.function_space.mesh.geometry.x.max(0) == pytest.approx(stored["field"]["reach"])

    assert ("run" in stored) == name.startswith("transient")
    if "run" in stored:
        run = model.simulate(stored["run"]["times"], stored["run"]["values"])
        for output, values in stored["run"]["outputs"].items():
            assert run.outputs[output] == pytest.approx(values, rel=1e-9, abs=1e-10)
            bounds = stored["run"]["output_bounds"][output]
            assert run.output_bounds[output] == pytest.approx(bounds, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("name", FORMAT_2_FORMS)
def test_version_2_from_forms_verifies_and_resumes(name, tmp_path):
    path = shutil.copytree(FOLDER_2, tmp_path / "copy") / f"{name}.npz"
    model, problem = rb.load(path), FORMAT_2_FORMS[name]()
    assert rb.verify(model, problem, samples=2).ok
    options = {"times": model.info()["times"], "training": rb.Sobol(4), "validation": 0}
    resumed = rb.reduce(problem, tol=1e-2, save_to=path, resume=True, **options)
    assert resumed.stop_reason == "tolerance"
    assert resumed.size >= model.size


@pytest.mark.parametrize("name", ["stretched", "transient-case"])
def test_version_2_from_a_case_verifies_and_resumes(name, tmp_path):
    folder = shutil.copytree(FOLDER_2, tmp_path / "copy")
    shutil.copytree(ROOT / "tests/data/meshes", tmp_path / "meshes")
    path, case = str(folder / f"{name}.npz"), str(folder / f"{name}.toml")
    assert main(["verify", path, "--samples", "2"]) == 0
    assert main(["build", case, "-o", path, "--tol", "1e-3", "--resume"]) == 0
    assert rb.load(path).stop_reason == "tolerance"
    assert main(["verify", path, "--samples", "2"]) == 0


def test_version_3_answers_as_when_it_was_written_and_verifies():
    path = ROOT / "tests/data/format-3/distorted.npz"
    run = rb.load(path).simulate([0, 10], {"d": 0.15, "q": [0, 1e4]})
    assert run.outputs["hot"][1] == pytest.approx(315.37088111321935, rel=1e-10)
    assert run.output_bounds["hot"][1] == pytest.approx(0.0861044, rel=1e-3)
    assert main(["verify", str(path), "--samples", "2"]) == 0


def test_version_4_answers_as_when_it_was_written_and_verifies():
    path = ROOT / "tests/data/format-4/shared.npz"
    model = rb.load(path)
    at_rest = model.solve({"d": 0.15, "q": 5e3})
    assert at_rest.outputs["hot"] == pytest.approx(312.68749669344635, rel=1e-12)
    assert at_rest.output_bounds == pytest.approx({"hot": 3.318093e-6, "out": 2.64945e-8}, rel=1e-4)
    run = model.simulate([0, 10], {"d": 0.15, "q": [0, 1e4]})
    assert run.outputs["hot"][1] == pytest.approx(315.3673908124022, rel=1e-10)
    assert main(["verify", str(path), "--samples", "2"]) == 0


def test_version_5_answers_as_when_it_was_written():
    result = rb.load(FOLDER_5 / "formulas.npz").solve({"k": 2.0, "q": 5e3})
    assert list(result.outputs) == ["u", "hot", "rth", "cold", "out"]
    outputs = [169.2804275826, 49.53678739712, 5.907357479424e-3, 48.0185366424, -34.59219802626]
    bounds = [5.399018e-2, 9.417439e-3, 1.883488e-6, 9.417439e-3, 1.756887e-6]
    assert list(result.outputs.values()) == pytest.approx(outputs, rel=1e-11)
    assert list(result.output_bounds.values()) == pytest.approx(bounds, rel=1e-4)
    assert result.locations["cold"] == pytest.approx([20, 10])

    run = rb.load(FOLDER_5 / "formulas-in-time.npz").simulate([0, 10], {"k": 2, "q": [1e3, 1e4]})
    assert run.outputs["hot"][1] == pytest.approx(26.73361309704614, rel=1e-10)
    assert run.outputs["u"][1] == pytest.approx(1485.0868108811806, rel=1e-9)
    assert run.output_bounds["rth"] == pytest.approx([6.2066e-4, 4.7627e-4], rel=1e-3)
    assert run.output_bounds["u"][0] == np.inf  # the resistance starts at 0
    assert run.locations["hot"][1] == pytest.approx([20, 0])


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", ["formulas", "formulas-in-time"])
def test_version_5_verifies_and_resumes(name, tmp_path):
    folder = shutil.copytree(FOLDER_5, tmp_path / "copy")
    path, case = str(folder / f"{name}.npz"), str(folder / f"{name}.toml")
    assert main(["verify", path, "--samples", "2"]) == 0
    assert main(["build", case, "-o", path, "--tol", "1e-3", "--resume"]) == 0
    assert rb.load(path).stop_reason == "tolerance"


def test_version_6_answers_as_when_it_was_written_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-6", tmp_path / "copy")
    path, case = str(folder / "enclosed.npz"), str(folder / "enclosed.toml")
    first = rb.load(path).solve({"k": 2.0, "q": 5e3}).enclosures
    assert first["hot"] == pytest.approx((51.92298469858484, 51.92462983758888), rel=1e-11)
    assert first["rth"] == pytest.approx((0.006384596939716786, 0.006384925967517959), rel=1e-10)
    assert first["through"] == pytest.approx((-37.39937370326197, -37.3963808308292), rel=1e-11)
    assert main(["verify", path, "--samples", "2"]) == 0
    assert main(["build", case, "-o", path, "--enclose-tol", "hot=0.002", "--resume"]) == 0
    low, high = rb.load(path).solve({"k": 2.0, "q": 5e3}).enclosures["hot"]
    assert first["hot"][0] < low < high < first["hot"][1]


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
