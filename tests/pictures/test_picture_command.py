"""`solve --plot` and `--section` on cases, whose drawings have units, materials and layers."""

import matplotlib
import numpy as np
import pytest
from looking import Picture
from PIL import Image

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import cli, succeeded

# 10,000 W/m² flow down through two layers. The lower, of conductivity 1, is d mm thick.
LAYERS = """
mesh = { box = { blocks = [1, 1, 2], cells = [2, 2, 4], size = [12, 8, 4] }, scale = 0.001 }
parameters.d = { range = [1, 4], unit = "mm" }
stretch.z = [[0, 0], [2, "d"], [4, "d + 2"]]
materials.block_0_0_0.conductivity = 1
materials.block_0_0_1.conductivity = 4
boundaries.bottom.temperature = 20
boundaries.top.flux = 1e4
outputs.top = { mean = "top", unit = "°C" }
outputs.joint = { max = "block_0_0_0", unit = "°C" }
"""

CONTACT = """
mesh.box = { blocks = [2, 1], cells = 4 }
parameters.r = [1, 2]
materials.all.conductivity = 1
contacts.joint = { between = ["block_0_0", "block_1_0"], resistance = "r" }
boundaries.left.temperature = 0
boundaries.right.flux = 1
"""


def assert_alike(first, second):
    one, two = (np.asarray(Image.open(path), dtype=int) for path in (first, second))
    # The numbers on isotherms, and a mark on a uniform face, may move.
    assert (abs(one - two).max(axis=2) > 40).mean() < 0.01


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    (folder / "case.toml").write_text(LAYERS, encoding="utf-8")
    model = rb.reduce(rb.load_case(folder / "case.toml"))
    model.save(folder / "model.npz")
    return model, folder / "model.npz"


def test_a_cut_shows_the_moved_body_and_its_materials_in_millimetres(layers):
    picture = Picture(rb.plot(layers[0], {"d": 3.0}, section={"y": 3}))
    assert (picture.view.get_xlabel(), picture.view.get_ylabel()) == ("x [mm]", "z [mm]")
    assert picture.points_of("outline").max(axis=0) == pytest.approx([12, 5])
    assert picture.points_of("borders")[:, 1] == pytest.approx(3)
    assert picture.read(5, 1.25) == pytest.approx(32.5, abs=0.4)
    assert picture.read(5, 4) == pytest.approx(52.5, abs=0.4)
    assert {"temperature on the cut at y = 3 mm", "d = 3 mm"} < set(picture.words)
    assert picture.marked("^")[0, 1] == pytest.approx(5, abs=1e-2)
    picture.assert_legible()


@pytest.mark.slow
def test_an_output_is_marked_where_the_stretch_has_moved_it(layers):
    model, _ = layers
    x, y, z = model.solve({"d": 3.0}).locations["joint"]
    picture = Picture(rb.plot(model, {"d": 3.0}, section={"y": y}))
    assert z == pytest.approx(2) and "joint = 50.0 °C" in picture.words
    assert picture.marked("^")[1] == pytest.approx([x, 3], abs=1e-2)


def test_a_section_is_given_as_drawn(layers):
    figure = rb.plot(rb.load(layers[1]), {"d": 3.0}, section={"z": 1.5})
    assert "temperature on the cut at z = 1.5 mm as drawn" in [t.get_text() for t in figure.texts]
    assert [label.get_text() for label in figure.axes[-1].get_yticklabels()] == ["42.5"]


@pytest.mark.slow
def test_a_contact_within_one_material_shows_its_line_and_its_jump_on_two_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CONTACT)
    model = rb.reduce(rb.load_case(tmp_path / "case.toml"))
    picture = Picture(rb.plot(model, {"r": 2.0}, tmp_path / "1.png"))
    assert picture.points_of("borders")[:, 0] == pytest.approx(0.5)
    assert picture.read(0.49, 0.3) == pytest.approx(0.49, abs=0.04)
    assert picture.read(0.51, 0.3) == pytest.approx(2.51, abs=0.04)
    model.save(tmp_path / "m.npz")
    succeeded(cli("solve", tmp_path / "m.npz", "r=2", "--plot", tmp_path / "2.png", ranks=2))
    assert_alike(tmp_path / "1.png", tmp_path / "2.png")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "start"),
    [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG"), ("JPG", b"\xff\xd8")],
)
def test_each_format_is_written(layers, tmp_path, suffix, start):
    path = tmp_path / f"picture.{suffix}"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main(["solve", str(layers[1]), "d=3", "--plot", str(path)]) == 0
    assert path.read_bytes().startswith(start)
    assert suffix != "svg" or "55.0 °C<" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--section z=1", "--section goes with --plot"),
        (
            "--section z=4.5 --plot p.png --field f.xdmf",
            "as drawn the body reaches from z=0 to z=4",
        ),
        *(
            (f"--plot p.png --section={text}", f"such as z=4.4, not '{text}'")
            for text in ("", "z", "z=", "w=1", "z=nan", "z=1,5", "xy=1")
        ),
    ],
)
def test_bad_sections_are_refused(layers, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", str(layers[1]), "d=3", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_bad_arguments_from_python_are_refused(layers):
    with pytest.raises(rb.InputError, match="one solution"):
        rb.plot(layers[0], {"d": np.array([1.0, 2.0])})
    for section in ("z=1", {"z": "1"}, {"x": 1, "y": 1}, {"r": 1}):
        with pytest.raises(rb.InputError, match="a section is one of the axes"):
            rb.plot(layers[0], {"d": 2.0}, section=section)


@pytest.mark.parametrize("section", [[], ["--section", "z=4"]])
def test_the_picture_is_the_same_on_two_ranks(layers, tmp_path, section):
    words = ["solve", str(layers[1]), "d=3", *section, "--plot"]
    assert main([*words, str(tmp_path / "1.png")]) == 0
    succeeded(cli(*words, tmp_path / "2.png", ranks=2))
    assert_alike(tmp_path / "1.png", tmp_path / "2.png")
