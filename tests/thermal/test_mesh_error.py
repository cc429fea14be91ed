"""`estimate_mesh_error` against closed forms."""

import math
import pickle

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.special import erfc

import thermalblock_rb as rb
from thermalblock_rb.api.checks.mesh_error.report import MeshEnclosure, MeshEstimate

from launch import pytest_on_two_ranks

# Long enough to be semi-infinite until t = 0.04. All properties are 1, but for k.
SOLID = """
mesh.box = { blocks = [1, 1], cells = [40, 1], size = [2, 0.05] }
time = { resolution = 0.01, duration = 0.04 }
parameters = { k = [0.5, 2], q = [0, 10] }
materials.all = { conductivity = "k", density = 1, specific_heat = 1 }
boundaries = { left.flux = "q", right.temperature = 0 }
[outputs]
face = { mean = "left" }
deep = { point = [0.125, 0.025] }
peak = { max = "all" }
drop = { formula = "face - deep" }
"""
QUENCH = """
mesh.box = { blocks = [1, 1], cells = [40, 1], size = [2, 0.05] }
time = { resolution = 0.01, duration = 0.04, initial = 0 }
parameters.hot = [-1, 1]
materials.all = { conductivity = 1, density = 1, specific_heat = 1 }
boundaries.left.temperature = "hot"
outputs.flow.heat_flow = "left"
"""
LAYERS = """
mesh = { box = BOX, degree = 2 }
parameters = { r = [0.1, 1], d = [1, 2] }
stretch.x = [[1, 1], [2, "1 + d"]]
regions = { a.cells = "x < 1", b.cells = "x > 1", c.cells = "x < 0.5", e.cells = "x > 0.5" }
materials.all = { conductivity = 1, source = "6 * x" }
contacts.joint = { between = ["a", "b"], resistance = "r" }
boundaries = { left.temperature = 0, right.temperature = 0 }
[outputs]
point = { point = POINT }
at_joint = { max = "a" }
peak = { max = "b" }
beyond = { mean = "joint.b" }
through = { heat_flow = "joint" }
inner = { heat_flow = { from = "c", to = "e" } }
left = { heat_flow = "left" }
"""


@pytest.fixture
def build(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)

    def built(text, **options):
        if MPI.COMM_WORLD.rank == 0:
            (folder / "case.toml").write_text(text)
        return rb.reduce(rb.load_case(folder / "case.toml"), **options)

    return built


def heated(x, t, k):
    """A semi-infinite solid, from t = 0 under a unit flux (Carslaw and Jaeger, section 2.9)."""
    depth = np.sqrt(k * np.maximum(t, 1e-300))
    z = x / (2 * depth)
    return (2 * depth * np.exp(-z * z) / math.sqrt(math.pi) - x * erfc(z)) / k


def exact_outputs(response):
    face, deep = response(0.0), response(0.125)
    return {"face": face, "deep": deep, "peak": face, "drop": face - deep}


def test_a_step_on_a_semi_infinite_solid(build):
    model = build(SOLID, tol=1e-6)
    found = rb.estimate_mesh_error(model, {"k": 1.5, "q": 4.0})
    assert found.points == [{"k": 1.5, "q": 4.0}] and found.origins == ["given"]
    assert "from the steady state of q=0 to k=1.5, q=4" in found.history
    for name, own in found.estimates_in_time.items():
        exact = exact_outputs(lambda x, t=own.time: 4 * heated(x, t, 1.5))[name]
        assert own.change == pytest.approx(exact - own.value, rel=0.1)
        assert own.finer_bound < 0.1 * abs(own.change)
        assert abs(found.estimates[name].change) < 1e-9  # the steady state is linear
    assert found.estimates_in_time["face"].time == 0.01


def test_a_pulse_is_compared_at_its_rows(build):
    model = build(SOLID, tol=1e-6)
    t = np.array([0, 0, 0.02, 0.02, 0.025, 0.04])
    values = {"k": 1.0, "q": [0, 5, 5, 0, 0, 0]}
    found = rb.estimate_mesh_error(model, values, t=t)
    assert not found.points and not found.estimates and "4 of its 6 rows, with k=1" in found.history
    run = model.simulate(t, values)
    exact = exact_outputs(lambda x: 5 * (heated(x, t, 1.0) - heated(x, t - 0.02, 1.0)))
    for name in ("face", "deep", "drop"):
        errors = exact[name] - run.outputs[name]
        k = np.argmax(abs(errors))
        own = found.estimates_in_time[name]
        assert own.time == t[k] and own.change == pytest.approx(errors[k], rel=0.1)


def test_the_flow_after_a_quench(build):
    """It is 1 / sqrt(pi t) for each area. The reference, hot = 0, would make no step."""
    model = build(QUENCH, tol=1e-6)
    for found in (
        rb.estimate_mesh_error(model, samples=1),
        rb.estimate_mesh_error(model, {"hot": 1.0}, t=[0, 0.01, 0.02]),  # infinite at first
    ):
        own = found.estimates_in_time["flow"]
        assert own.parameters == {"hot": 1.0} and own.time == 0.01
        exact = 0.05 / math.sqrt(math.pi * own.time)
        assert own.change == pytest.approx(exact - own.value, rel=0.1)


def test_a_point_with_its_inputs_off_is_reached_from_above(build):
    found = rb.estimate_mesh_error(build(SOLID), {"k": 1.0, "q": 0.0})
    assert "from the steady state of q=10 to k=1, q=0" in found.history
    own = found.estimates_in_time["face"]
    exact = 10 * (2 - heated(0.0, own.time, 1.0))
    assert own.change == pytest.approx(exact - own.value, rel=0.1)


def test_the_finer_model_is_built_again_for_a_small_change(build):
    model = build(SOLID.replace("mesh.box", "mesh.degree = 2\nmesh.box"), tol=1e-8)
    own = rb.estimate_mesh_error(model, {"k": 2.0, "q": 1.0}).estimates_in_time["face"]
    assert own.finer_bound < 0.1 * abs(own.change) < 1e-6 * own.value
    assert own.change == pytest.approx(heated(0.0, own.time, 2.0) - own.value, rel=0.2)


@pytest.mark.parametrize(
    ("box", "point"),
    [
        ("{ blocks = [2, 1], cells = [4, 2], size = [2, 1] }", [0.3, 0.4]),
        pytest.param(
            "{ blocks = [2, 1, 1], cells = [4, 2, 2], size = [2, 1, 1] }",
            [0.3, 0.4, 0.2],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_degree_three_with_a_contact_and_a_stretch(build, box, point):
    """The solution is c x - x^3, plus a jump at x = 1. Cubic elements hold it exactly."""
    r, d = 0.5, 1.5
    model = build(LAYERS.replace("BOX", box).replace("POINT", str(point)), validation=0)
    found = rb.estimate_mesh_error(model, {"r": r, "d": d})
    c = ((1 + d) ** 3 + 3 * r) / (1 + d + r)
    jump = r * (c - 3)
    exact = {"point": c * 0.3 - 0.3**3, "at_joint": c - 1, "beyond": c - 1 + jump}
    for name, value in (exact | {"through": 3 - c, "inner": 0.75 - c, "left": -c}).items():
        own = found.estimates[name]
        assert own.value + own.change == pytest.approx(value, abs=1e-9)
    assert abs(found.estimates["point"].change) > 1e-4

    # A maximum is over the nodes, which are at most 0.34 apart, and |u''| < 10 near it.
    own = found.estimates["peak"]
    assert 0 <= jump + 2 * (c / 3) ** 1.5 - (own.value + own.change) < 10 / 2 * 0.17**2


def rod(cells, **outputs):
    """u = (x - x^2 / 2) / k, whose mean is 1 / (3 k)."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, cells)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    k = fem.Constant(domain, 1.0)
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    return rb.Problem(
        k * u.dx(0) * v.dx(0) * ufl.dx,
        v * ufl.dx,
        [fem.dirichletbc(0.0, left, space)],
        {"k": rb.Parameter(k, 0.1, 10)},
        {"mean": v * ufl.dx} | outputs,
    )


def test_forms_are_compared_with_the_users_finer_problem():
    model = rb.reduce(rod(4))
    found = rb.estimate_mesh_error(model, finer=rod(64), samples=4)
    own = found.estimates["mean"]
    assert found.origins == ["reference", "random", "random", "random"]
    assert own.parameters == min(found.points, key=lambda point: point["k"])
    assert own.change == pytest.approx(1 / (3 * own.parameters["k"]) - own.value, rel=0.01)
    assert "on the finer problem" in str(found) and found.history is None
    with pytest.raises(rb.InputError, match="give as finer"):
        rb.estimate_mesh_error(model)
    with pytest.raises(rb.InputError, match="only one has 'tip'"):
        rb.estimate_mesh_error(model, finer=rod(8, tip=rb.PointValue([1.0])))


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (47.19612999, 47.20200001, "[47.1961, 47.2021]"),
        (-5.0000000012345, -4.9999999987655, "[-5.0000000013, -4.9999999987]"),
        (2.0, math.inf, "[2, inf]"),
    ],
)
def test_a_printed_enclosure_is_rounded_outwards(low, high, text):
    report = MeshEstimate(
        points=[{"k": 1.0}],
        origins=["given"],
        enclosures={"chip": MeshEnclosure({"k": 1.0}, low, low, high)},
        estimates={},
        history=None,
        estimates_in_time={},
        certified=True,
    )
    assert text in str(report) and "(proved)" in str(report) and "estimate" not in str(report)


def test_mistakes(build):
    model = build(SOLID)
    point = {"k": 1.0, "q": 1.0}
    for values, options, message in [
        ({"k": 1.0}, {}, "'q' is missing"),
        (point | {"q": [1, 2]}, {}, "a series needs its times"),
        (point, {"samples": 2}, "only where no values are given"),
        (point, {"substeps": 2}, "substeps goes with"),
        (None, {"samples": 0}, "samples must be"),
        (None, {"t": [0, 1]}, "'k' is missing"),
        (None, {"finer": "case.toml"}, "with a Problem"),
        (None, {"comm": 2}, "must be an MPI communicator"),
        (None, {"comm": MPI.COMM_SELF}, "has its own ranks"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            rb.estimate_mesh_error(model, values, **options)
    with pytest.raises(rb.ModelFileError, match="save the model"):
        rb.estimate_mesh_error(pickle.loads(pickle.dumps(model)))
    with pytest.raises(rb.InputError, match="a time after its first"):
        rb.estimate_mesh_error(build(QUENCH), {"hot": 1.0}, t=[0])


def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "semi_infinite or degree_three")
