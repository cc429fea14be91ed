"""`[contacts]`, against the closed forms of layers in series."""

from math import log, pi

from mpi4py import MPI

import numpy as np
import pytest
from scipy.linalg import expm

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.thermal.case.problem import case_problem

from launch import cli, succeeded
from samples.cases import load, two_squares
from samples.meshes import write_msh

# In millimetres. Both layers are 100 thick and 50 high.
LAYERS = """\
mesh = { box = { blocks = [2, 1], cells = [4, 2], size = [200, 50] }, scale = 0.001 }
parameters = { r = { range = [1e-4, 1], scale = "log" }, p = [0, 10] }
regions = { a.cells = "x < 100", b.cells = "x > 100" }
materials = { a.conductivity = 2, b.conductivity = 5 }
[contacts.paste]
between = ["a", "b"]
resistance = "r"
[boundaries]
left.power = "p"
right.temperature = 20
[outputs]
hot.max = "a"
near.mean = "paste.a"
least.min = "paste.a"
far.max = "paste.b"
through.heat_flow = "paste"
back.heat_flow = { from = "b", to = "a" }
size.area = "paste"
"""

# Two unit squares that were meshed apart.
APART = """\
mesh.file = "two.msh"
materials = { 1.conductivity = 1, 2.conductivity = 4 }
contacts.gap = { between = [1, 2], conductance = 2 }
boundaries = { 3.temperature = 7, 4.temperature = 0 }
outputs = { through.heat_flow = "gap", near.mean = "gap.1" }
"""


def layer_outputs(r, p, height=0.05):
    flux = p / height
    far = 20 + flux * 0.1 / 5
    near = far + flux * r
    hot = near + flux * 0.1 / 2
    return {
        "hot": hot,
        "near": near,
        "least": near,
        "far": far,
        "through": p,
        "back": -p,
        "size": height,
    }


def assert_within_bounds(result, exact):
    for name, value in exact.items():
        bound = result.output_bounds[name]
        assert abs(result.outputs[name] - value) <= bound + 1e-12 * abs(value), name
        assert bound < 1e-5 * abs(value), name


def test_two_layers_that_share_their_nodes(tmp_path):
    problem = load(tmp_path, LAYERS)
    model = rb.reduce(problem, tol=1e-9, validation=0)
    for r in (1e-4, 0.03, 1):
        assert_within_bounds(model.solve({"r": r, "p": 3}), layer_outputs(r, 3))
    assert rb.verify(model, problem, 2)


def test_two_layers_with_matching_faces(tmp_path):
    two_squares(tmp_path, 0)
    flux = 7 / (1 + 1 / 2 + 1 / 4)
    outputs = load(tmp_path, APART).solve({}).outputs
    assert outputs == pytest.approx({"through": flux, "near": 7 - flux})


def test_a_resistance_of_zero_joins_the_parts(tmp_path):
    two_squares(tmp_path, 0)
    outputs = load(tmp_path, APART.replace("conductance = 2", "resistance = 0")).solve({}).outputs
    assert outputs == pytest.approx({"through": 5.6, "near": 1.4})


def test_a_conductance_may_vanish_if_both_sides_are_held(tmp_path):
    two_squares(tmp_path, 0)
    text = APART.replace("conductance = 2", 'conductance = "g"') + "parameters.g = [0, 2]"
    model = rb.reduce(load(tmp_path, text), tol=1e-9, validation=0)
    assert model.solve({"g": 0}).outputs == pytest.approx({"through": 0, "near": 7})
    assert model.solve({"g": 2}).outputs == pytest.approx({"through": 4, "near": 3})


def test_faces_that_do_not_match_are_refused(tmp_path):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 0.5), (2, 0.5), (2, 1.5), (1, 1.5)]
    elements = [(3, 1, 1, 2, 3, 4), (3, 2, 5, 6, 7, 8), (1, 3, 1, 4), (1, 4, 6, 7)]
    write_msh(tmp_path / "two.msh", elements, [(x, y, 0) for x, y in corners])
    with pytest.raises(rb.InputError, match=r"contacts: '1' and '2' touch .* do not match"):
        load(tmp_path, APART)
    two_squares(tmp_path, 0.1)
    with pytest.raises(rb.InputError, match=r"between: '1' and '2' have no face in common"):
        load(tmp_path, APART)


def test_the_sizes_list_the_contact(tmp_path):
    (tmp_path / "case.toml").write_text(LAYERS)
    shown = []
    case_problem(tmp_path / "case.toml", MPI.COMM_SELF, shown.append)
    assert shown[0].contacts == pytest.approx({"paste": 0.05})
    assert "paste" in str(shown[0])


@pytest.mark.slow
def test_a_contact_follows_the_stretch(tmp_path):
    text = LAYERS.replace("p = [0, 10]", "p = [0, 10], d = [20, 90]")
    problem = load(tmp_path, 'stretch.y = [[0, 0], [50, "d"]]\n' + text)
    model = rb.reduce(problem, tol=1e-9, validation=0)
    assert_within_bounds(model.solve({"r": 0.03, "p": 3, "d": 80}), layer_outputs(0.03, 3, 0.08))
    assert rb.verify(model, problem, 2)


@pytest.mark.slow
def test_a_sleeve_on_a_rod_of_any_radius(tmp_path):
    text = """
        parameters = { s = [0.8, 1.4], g = [1, 10] }
        stretch.x = [[0, 0], [1, "s"], [2, 2]]
        materials = { block_0_0 = { conductivity = 3, power = 8 }, block_1_0.conductivity = 0.5 }
        contacts.fit = { between = ["block_0_0", "block_1_0"], conductance = "g" }
        boundaries.right.temperature = 0
        outputs = { core.max = "left", through.heat_flow = "fit", size.area = "fit" }
        [mesh]
        box = { blocks = [2, 1], cells = [32, 4], size = [2, 0.125] }
        degree = 2
        axisymmetric = true
    """
    outputs = load(tmp_path, text).solve({"s": 1.2, "g": 4}).outputs
    core = 64 / (2 * pi) * (log(2 / 1.2) / 0.5 + 1 / (4 * 1.2) + 1 / (2 * 3))
    assert outputs == pytest.approx({"core": core, "through": 8, "size": 0.3 * pi}, rel=1e-6)


def test_two_lumps_even_out_through_a_contact(tmp_path):
    text = """
        mesh.box = { blocks = [2, 1], cells = [2, 1], size = [2, 1] }
        time = { resolution = 0.01, duration = 100 }
        contacts.c = { between = ["block_0_0", "block_1_0"], conductance = 2 }
        boundaries.right.convection = { coefficient = 0.5, ambient = 0 }
        outputs = { first.mean = "block_0_0", second.max = "block_1_0", through.heat_flow = "c" }
        [materials]
        block_0_0 = { conductivity = 1e5, density = 1, specific_heat = 1, initial = 100 }
        block_1_0 = { conductivity = 1e5, density = 9, specific_heat = 1, initial = 0 }
    """
    times = [0, 0.3, 2, 20]
    run = rb.reduce(load(tmp_path, text), output_tol=1e-3, validation=0).simulate(times, {})
    rates = np.array([[-2, 2], [2 / 9, -2.5 / 9]])
    first, second = np.transpose([expm(rates * t) @ [100, 0] for t in times])
    for name, exact in {"first": first, "second": second, "through": 2 * (first - second)}.items():
        assert run.outputs[name] == pytest.approx(exact, abs=5e-3), name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('[1e-4, 1], scale = "log"', "[0, 1]", "line 7.*resistance that varies must be positive"),
        ('"r"\n', '"-r"\n', "a contact resistance cannot be negative"),
        ('"r"\n', '"r * y"\n', "depends on the position"),
        ('"r"\n', '"r"\nconductance = 1\n', "exactly one of resistance, conductance"),
        ('resistance = "r"', 'conductance = "1 - r"', r"is 0 at r = 1, and then .* cells of a"),
        ('["a", "b"]', '["a"]', "line 6.*expected two groups of cells"),
        ('["a", "b"]', '["a", "all"]', "cells are in both groups"),
        ('["a", "b"]', '["a", "left"]', "there is no material 'left'"),
        (
            "[boundaries]",
            '[contacts.again]\nbetween = ["b", "block_0_0"]\nresistance = 1\n[boundaries]',
            r"again.between: facets are in two contacts, 'paste' and this one \(2 in all",
        ),
        ("paste", "top", "contacts.top: the mesh has a boundary 'top' that lies elsewhere"),
        ('mean = "paste.a"', 'mean = "paste"', 'two temperatures .*"paste.a" or "paste.b"'),
        ('mean = "paste.a"', "point = [100, 10]", "two temperatures .*move the point"),
        ("right.temperature", "paste.temperature", "there is no boundary 'paste'"),
    ],
    ids=lambda value: value[:16],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    assert old in LAYERS
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, LAYERS.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.temperature", "5.temperature", "boundaries.5: facets lie on the contact 'gap'"),
        ('"gap.1"', "5", "near.mean: there are two temperatures"),
    ],
)
def test_a_group_on_the_contact_has_no_one_temperature(tmp_path, old, new, message):
    two_squares(tmp_path, 0, extra=[(1, 5, 2, 3)])
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, APART.replace(old, new))


@pytest.mark.slow
def test_a_stored_model_with_joined_faces_is_verified(tmp_path, capsys):
    two_squares(tmp_path, 0)
    (tmp_path / "case.toml").write_text(APART)
    model = str(tmp_path / "m.npz")
    assert main(["build", str(tmp_path / "case.toml"), "-o", model]) == 0
    (tmp_path / "two.msh").unlink()
    assert main(["verify", model]) == 0
    assert main(["verify", model, "--mesh"]) == 0


def test_a_contact_built_on_two_ranks_is_verified_on_one(tmp_path):
    (tmp_path / "case.toml").write_text(LAYERS)
    succeeded(cli("build", tmp_path / "case.toml", "-o", tmp_path / "m.npz", ranks=2))
    assert main(["verify", str(tmp_path / "m.npz"), "--samples", "2"]) == 0
    outputs = rb.load(tmp_path / "m.npz").solve({"r": 0.03, "p": 3}).outputs
    assert outputs == pytest.approx(layer_outputs(0.03, 3), rel=1e-5)


@pytest.mark.slow
def test_separate_bodies_with_contacts_on_two_ranks(tmp_path):
    """Each rank gets a whole stack, and so no ghost cell."""
    points = [(x + shift, y, 0) for shift in (0, 5) for y in (0, 1, 2) for x in (0, 1)]
    stack = [(3, 1, 1, 2, 4, 3), (3, 2, 3, 4, 6, 5), (1, 3, 1, 2)]
    elements = [
        (*row[:2], *(node + first for node in row[2:])) for first in (0, 6) for row in stack
    ]
    write_msh(tmp_path / "pair.msh", elements, points)
    (tmp_path / "case.toml").write_text("""
    mesh.file = "pair.msh"
    parameters.r = [0.1, 1]
    materials = { 1.conductivity = 1, 2 = { conductivity = 1, power = 2 } }
    contacts.c = { between = [2, 1], resistance = "r" }
    boundaries.3.temperature = 0
    outputs.top.max = 2
    """)
    succeeded(cli("build", tmp_path / "case.toml", "-o", tmp_path / "m.npz", ranks=2))
    assert rb.load(tmp_path / "m.npz").solve({"r": 0.3}).outputs["top"] == pytest.approx(1.8)
