"""What cannot be enclosed is refused or left out, by name."""

import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from intervals import enclosed_outputs
from problems import released_problems
from samples.cases import load
from samples.meshes import CUBE, MESHES, write_msh

CASE = """
mesh.box = { blocks = [2, 2], cells = 4 }
parameters.p = [0, 1]
materials.all = { conductivity = 1, source = "p" }
boundaries.left.temperature = 0
boundaries.top.convection = { coefficient = 1, ambient = 2 }
outputs.u.mean = "all"
"""
PAD = 'contacts.pad = { between = ["block_0_0", "block_1_0"], conductance = "p" }'
IN_TIME = CASE.replace("conductivity = 1,", "conductivity = 1, density = 1, specific_heat = 1,")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE.replace('"p"', '"p * sin(x)"'), "line 4, .*source to be a polynomial of degree 2"),
        (CASE.replace('"p"', '"p * x^3"'), "source to be a polynomial of degree 2"),
        (CASE.replace('"p"', '"p / (1 + x)"'), "source to be a polynomial of degree 2"),
        (CASE.replace("ity = 1", 'ity = "1 + x"'), "conductivity to be the same throughout"),
        (CASE.replace("ent = 1", 'ent = "1 + x"'), "coefficient to be the same throughout"),
        (CASE.replace("ent = 2", 'ent = "exp(x)"'), "ambient to be a polynomial"),
        (CASE.replace("ure = 0", 'ure = "y^2"'), "degree 1 at most.*set degree = 2"),
        (
            CASE.replace("ent = 1", 'ent = "p"'),
            "coefficient: .*stay positive, but it is 0 at p = 0",
        ),
        (CASE + PAD, "pad.conductance: .*stay positive"),
        (CASE.replace("left", "right") + "mesh.axisymmetric = true", "axisymmetric case has no"),
        (IN_TIME + "time = { resolution = 1, duration = 10 }", "are for steady cases"),
        (CASE.replace('mean = "all"', 'max = "all"'), "no output can have an enclosure.*'u'"),
    ],
)
@pytest.mark.filterwarnings("ignore:the contact 'pad' ends")
def test_cases(tmp_path, text, message):
    with pytest.raises(rb.InputError, match=message):
        rb.reduce(load(tmp_path, text), enclose=True)


ANY_MESH = """
materials.all = { conductivity = 1, source = 1 }
boundaries.boundary.temperature = 0
outputs.u.mean = "all"
"""


def test_curved_cells(tmp_path):
    problem = load(tmp_path, f'mesh.file = "{MESHES / "pipe-quad9.msh"}"' + ANY_MESH)
    with pytest.raises(rb.InputError, match="has curved cells; mesh it with first order"):
        enclosed_outputs(problem)


def test_a_warped_face(tmp_path):
    write_msh(tmp_path / "w.msh", [(5, 1, *range(1, 9))], [*CUBE[:-1], (0, 1, 1.1)])
    with pytest.raises(rb.InputError, match=r"warped faces.*mesh it with tetrahedra"):
        enclosed_outputs(load(tmp_path, 'mesh.file = "w.msh"' + ANY_MESH))


def test_solve_does_not_propose_what_would_be_refused(tmp_path, capsys):
    text = CASE.replace("left", "right") + "mesh.axisymmetric = true"
    rb.reduce(load(tmp_path, text)).save(tmp_path / "m.npz")
    assert main(["solve", str(tmp_path / "m.npz"), "p=1"]) == 0
    assert capsys.readouterr().out.endswith("estimate it with verify --mesh NAME=VALUE...\n")


def test_forms():
    with pytest.raises(rb.InputError, match="enclosures need a case file"):
        rb.reduce(released_problems()["min-theta"], enclose=True)


@pytest.mark.parametrize(
    ("enclose", "message"),
    [
        (0, "must be a positive number, not 0"),
        (float("nan"), "must be a positive number"),
        ("yes", "must be a positive number, not 'yes'"),
        ({"v": 1}, "given for 'v', but its outputs are u, at"),
        ({"u": -1}, "half width of 'u' must be a positive number"),
        ({"at": 0.1}, "'at' can have no enclosure"),
        ({"ratio": 0.1}, "formula 'ratio': it has a pole"),
    ],
)
def test_arguments(tmp_path, enclose, message):
    more = 'outputs.at.point = [0.5, 0.5]\noutputs.ratio.formula = "u / p"'
    with pytest.raises(rb.InputError, match=message):
        rb.reduce(load(tmp_path, CASE + more), enclose=enclose)


def test_outputs_without_one_are_named(tmp_path):
    more = """
    boundaries.bottom.temperature = 0
    outputs.side.heat_flow = "left"
    outputs.inner.heat_flow = { from = "block_0_1", to = "block_1_1" }
    outputs.around.heat_flow = { from = "block_1_1" }
    outputs.at.point = [0.5, 0.5]
    outputs.twice.formula = "2 * at"
    outputs.ratio.formula = "u / p"
    """
    with pytest.warns(UserWarning) as caught:
        model = rb.reduce(load(tmp_path, CASE + more), enclose=1e-3)
    assert [str(warning.message).split(";")[0] for warning in caught] == [
        "the output 'side' has no enclosure: its boundary ends at (0, 0), where the temperature "
        "is fixed on both sides",
        "the output 'inner' has no enclosure: its face ends inside the body or at a fixed "
        "temperature",
    ]
    assert model.enclosed_names == ["u", "around", "ratio"]
    assert model.info()["enclosing"]["omitted"]["twice"] == "it uses 'at', which has none"
    assert model.info()["enclosing"]["tolerances"] == {"u": 1e-3, "around": 1e-3}
    assert model.tolerance_met


@pytest.mark.parametrize("enclose", [True, 0.01])
def test_fixed_temperatures_that_meet_have_an_infinite_flow(tmp_path, enclose):
    problem = load(tmp_path, CASE + "boundaries.bottom.temperature = 1")
    with pytest.warns(rb.ToleranceWarning, match=r"meet at \(0, 0\).*is infinite"):
        model = rb.reduce(problem, enclose=enclose)
    assert model.provenance.cells == 32
    assert model.solve({"p": 1.0}).enclosures == {}
    assert model.tolerance_met == (enclose is True)
