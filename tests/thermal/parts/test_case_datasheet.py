"""Powers, initial temperatures for each material, masses, volumes and areas."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from launch import cli, succeeded
from samples.cases import load

# In millimetres. The second block is drawn 100 wide, and is w wide.
BAR = """\
mesh = { box = { blocks = [2, 1], cells = [4, 2], size = [200, 50] }, scale = 0.001 }
parameters = { w = [40, 300], p = [0, 10], q = [0, 5], rho = [1000, 3000] }
stretch.x = [[100, 100], [200, "100 + w"]]
[materials]
block_0_0 = { conductivity = 2, density = 500 }
block_1_0 = { conductivity = 4, density = "rho", power = "p" }
[boundaries]
left.temperature = 0
top = { power = "q", convection = { coefficient = 0, ambient = 0 } }
[outputs]
out.heat_flow = "left"
lid.heat_flow = "top"
weight.mass = "all"
second.volume = "block_1_0"
skin.area = "boundary"
"""

BLOCKS = """\
mesh = { box = { blocks = [2, 1], cells = [4, 2], size = [2, 1] } }
time = { resolution = 0.001, duration = 100 }
[materials]
block_0_0 = { conductivity = 10, density = 1, specific_heat = 1, initial = 100 }
block_1_0 = { conductivity = 10, density = 3, specific_heat = 3, initial = 0 }
[boundaries]
left.convection = { coefficient = 1e-6, ambient = 10 }
[outputs]
first.mean = "block_0_0"
second.mean = "block_1_0"
"""

# Four materials meet in a point, or in 3D along a line.
QUARTERS = """\
mesh = {{ box = {{ blocks = [2, 2{z}], cells = 2, size = 2 }}, degree = {degree} }}
parameters = {{ rho = [1, 9], hot = [50, 150], w = [0.5, 3] }}
stretch.x = [[1, 1], [2, "1 + w"]]
time = {{ resolution = 0.01, duration = 10, initial = 20 }}
[materials]
block_0_0{k} = {{ conductivity = 1, density = "rho", specific_heat = 1, initial = "hot" }}
block_1_0{k} = {{ conductivity = 1, density = 2, specific_heat = 1, initial = 0 }}
block_0_1{k} = {{ conductivity = 1, density = 3, specific_heat = 1 }}
block_1_1{k} = {{ conductivity = 1, density = 4, specific_heat = 1 }}
[boundaries]
left.convection = {{ coefficient = 1, ambient = 0 }}
[outputs]
weight.mass = "all"
first.mean = "block_0_0{k}"
"""


def bar_outputs(w, p, q, rho):
    width = w / 1000
    return {
        "out": -p - q,
        "lid": q,
        "weight": 0.05 * (0.1 * 500 + width * rho),
        "second": 0.05 * width,
        "skin": 2 * (0.15 + width),
    }


def test_powers_and_amounts_follow_the_stretch(tmp_path):
    problem = load(tmp_path, BAR)
    model = rb.reduce(problem, output_tol=1e-6, validation=0)
    for point in model.parameters.random(5, 0):
        values = model.parameters.named_point(point)
        result = model.solve(values)
        exact = bar_outputs(**values)
        assert result.outputs == pytest.approx(exact, abs=1e-6)
        for name in ("weight", "second", "skin"):
            error = abs(result.outputs[name] - exact[name])
            assert error <= result.output_bounds[name] < 1e-10 * exact[name]
        gradients = model.gradients(values)
        assert gradients["weight"]["rho"] == pytest.approx(exact["second"])
        assert gradients["skin"]["w"] == pytest.approx(0.002)
    assert rb.verify(model, problem, 2)


def test_a_power_is_spread_evenly(tmp_path):
    spread = BAR.replace('power = "p"', 'source = "p / (w * 5e-5)"')
    spread = spread.replace(
        'power = "q", convection = { coefficient = 0, ambient = 0 }',
        'flux = "q / (0.1 + w / 1000)"',
    )
    values = {"w": 250, "p": 3, "q": 2, "rho": 1000}
    given, expected = (load(tmp_path, text).solve(values).field for text in (BAR, spread))
    np.testing.assert_allclose(given.x.array, expected.x.array, rtol=1e-12)


def test_two_blocks_settle_at_the_mean_of_their_heat(tmp_path):
    model = rb.reduce(load(tmp_path, BLOCKS), tol=1e-6, validation=0)
    run = model.simulate([0, 0.01, 5], {})
    assert (run.outputs["first"] + 9 * run.outputs["second"]) == pytest.approx(100, abs=1e-4)
    assert run.outputs["first"][-1] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 2), pytest.param(3, 2, marks=pytest.mark.slow)], ids=str
)
def test_the_start_holds_the_given_heat_and_does_not_overshoot(tmp_path, dim, degree):
    text = QUARTERS.format(z=", 1" * (dim - 2), k="_0" * (dim - 2), degree=degree)
    problem = load(tmp_path, text)
    model = rb.reduce(problem, tol=1e-7, validation=0)
    depth = 2 ** (dim - 2)
    for point in model.parameters.random(3, 1):
        values = model.parameters.named_point(point)
        rho, hot, w = values["rho"], values["hot"], values["w"]
        run = model.simulate([0, 1], values)
        start = model.reconstruct(run)[0]
        x = ufl.SpatialCoordinate(start.function_space.mesh)
        lower = ufl.conditional(x[0] < 1, rho, 2)
        capacity = ufl.conditional(x[1] < 1, lower, ufl.conditional(x[0] < 1, 3, 4))
        heat = fem.assemble_scalar(fem.form(capacity * start * ufl.dx))
        assert heat == pytest.approx(depth * (rho * hot + 20 * (3 + 4 * w)), rel=1e-9)
        assert -1e-6 < start.x.array.min() < start.x.array.max() < hot + 1e-6
        error = abs(run.outputs["weight"] - depth * (rho + 3 + 6 * w))
        assert np.all(error <= run.output_bounds["weight"])
        assert run.output_bounds["weight"].max() < 1e-9
    assert rb.verify(model, problem, 1)


def test_the_heat_stays_where_each_pair_of_materials_meets(tmp_path):
    text = """
        mesh.box = { blocks = [4, 1], cells = [8, 1], size = [4, 1] }
        time = { resolution = 0.001, duration = 100, initial = 0 }
        contacts.open = { between = ["block_1_0", "block_2_0"], conductance = 0 }
        boundaries.boundary.convection = { coefficient = 1e-4, ambient = 0 }
        outputs = { left.mean = "left", right.mean = "right" }
        [materials]
        block_0_0 = { conductivity = 10, density = 1, specific_heat = 1, initial = 100 }
        block_1_0 = { conductivity = 10, density = 9, specific_heat = 1 }
        block_2_0 = { conductivity = 10, density = 1, specific_heat = 1 }
        block_3_0 = { conductivity = 10, density = 3, specific_heat = 1, initial = 100 }
    """
    run = rb.reduce(load(tmp_path, text), output_tol=0.01, validation=0).simulate([0, 5], {})
    assert (run.outputs["left"][1], run.outputs["right"][1]) == pytest.approx((10, 75), rel=2e-3)


def test_an_initial_temperature_may_depend_on_the_position(tmp_path):
    problem = load(tmp_path, BLOCKS.replace("initial = 100", 'initial = "200 * x"'))
    run = rb.reduce(problem, tol=1e-6, validation=0).simulate([0, 5], {})
    assert run.outputs["second"][-1] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BAR, 'power = "p"', 'power = "p * x"', r"line 6.*power: .*depends on the position"),
        (BAR, 'power = "q"', 'power = "q * y"', r"line 9.*power: .*depends on the position"),
        (BAR, "left.temperature = 0", "left = { temperature = 0, power = 1 }", "temperature and p"),
        (BAR, ", density = 500", "", "block_0_0.density: this is missing.*the output 'weight'"),
        (BAR, 'weight.mass = "all"', "", "parameters.rho: .*density in a mass"),
        (BAR, 'mass = "all"', 'mass = "top"', "there is no material 'top'"),
        (BAR, 'area = "boundary"', 'area = "all"', "there is no boundary 'all'"),
        (BLOCKS, ", initial = 0", "", r"block_1_0.initial: this is missing.*'block_0_0' has one"),
        (BLOCKS, "initial = 0", 'initial = "sqrt(x - 1)"', "not a finite number at x = "),
        (
            BLOCKS + "[parameters]\nc = [0, 1]",
            "density = 3",
            'density = "exp(c * x)"',
            "capacity of 'block_1_0' does not separate",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_a_mistake_is_named(tmp_path, text, old, new, message):
    assert old in text
    with pytest.raises(rb.InputError, match=message):
        load(tmp_path, text.replace(old, new))


def test_a_model_from_one_rank_is_verified_on_two_ranks(tmp_path):
    problem = load(tmp_path, QUARTERS.format(z="", k="", degree=2))
    rb.reduce(problem, validation=0).save(tmp_path / "m.npz")
    succeeded(cli("verify", tmp_path / "m.npz", "--samples", 1, ranks=2))
