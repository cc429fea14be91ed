"""What Python users try: tables, workers, squares, probes on curves and submeshes."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main

from launch import pytest_on_two_ranks
from problems import bar, heated_plate, square, squares, two_materials
from truth import assert_bounds_hold, assert_output

WORLD = MPI.COMM_WORLD
ROWS = [{"k": 0.5, "r": 2.0}, {"r": 50, "k": 3.0}]
serial = pytest.mark.skipif(WORLD.size > 1, reason="needs one rank")


@pytest.fixture(scope="module")
def model():
    return rb.reduce(two_materials(square(4)), tol=1e-6)


@pytest.mark.parametrize(
    "table",
    [ROWS, pd.DataFrame(ROWS, index=[7, 3]), pd.DataFrame(ROWS).to_records(index=False)],
    ids=["dicts", "frame", "records"],
)
def test_tables_are_queries(model, table):
    right = [model.solve(row).outputs["left"] for row in ROWS]
    assert model.solve(table).outputs["left"] == pytest.approx(right, rel=1e-12)
    row = table.iloc[1] if isinstance(table, pd.DataFrame) else table[1]
    assert model.solve(row).outputs["left"] == pytest.approx(right[1], rel=1e-12)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([{"k": 1, "r": 2}, {"k": 1}], "row 1 needs one number for 'r'"),
        ([{"k": [1, 2], "r": 2}], "row 0 needs one number for 'k'"),
        (pd.DataFrame({"k": [1, pd.NA], "r": 2}), "not a number"),
        (pd.DataFrame({"k": pd.to_timedelta([1], "ns"), "r": 2}), "not a number"),
        (pd.DataFrame([[1, 2, 3]], columns=["k", "r", "k"]), "'k' is given twice"),
        (np.ones((3, 2)), "a structured array"),
        ({"k": np.float32(10.0001), "r": 2}, "out of range"),
        ({"k": float(np.nextafter(np.float32(10), 11)), "r": 2}, "out of range"),
    ],
)
def test_tables_with_mistakes(model, table, words):
    with pytest.raises(rb.ParameterError, match=words):
        model.solve(table)


def test_rows_of_a_table_are_queries(model):
    frame = pd.DataFrame(ROWS)
    right = model.solve(frame).outputs["left"]
    for rows in (list(frame.itertuples(index=False)), [row for _, row in frame.iterrows()]):
        assert model.solve(rows).outputs["left"] == pytest.approx(right, rel=1e-12)
        assert model.solve(rows[1]).outputs["left"] == pytest.approx(right[1], rel=1e-12)


def test_series_whose_labels_do_not_line_up(model, recwarn):
    frame = pd.DataFrame(ROWS)
    model.solve({"k": frame.k, "r": frame.r})
    assert not recwarn
    with pytest.warns(UserWarning, match="'k' and 'r' .* paired by place"):
        model.solve({"k": frame.k, "r": frame.r.sort_values(ascending=False)})


def test_the_ways_to_give_a_vector():
    s = square(2)
    b = s.c([1.0, 2.0])
    parameters, load = {"b": rb.Parameter(b, 0, 3)}, (b[0] + 2 * b[1]) * s.v * s.dx
    problem = rb.Problem(s.u * s.v * s.dx, load, [], parameters, {"s": s.v * s.dx})
    model = rb.reduce(problem, training=rb.Grid(2), validation=0)
    assert_output(model, {"b": b}, 5.0)
    assert_output(model, pd.Series({"b": [1, 2]}), 5.0)
    vectors = pd.DataFrame({"b": [[1, 2], [3, 0]]})
    assert model.solve(vectors).outputs["s"] == pytest.approx([5, 3])
    for two_rows in (pd.DataFrame({"b": [1, 2]}), np.ones(2, [("b", float)])):
        with pytest.raises(rb.ParameterError, match=r"has shape \(2,\), not \(\)"):
            model.solve(two_rows)
    with pytest.raises(rb.ParameterError, match=r"'b\[0\]' is given twice"):
        model.solve({"b[0]": 3, "b": [1, 2]})


@pytest.mark.parametrize("load", [lambda s: 0.0, lambda s: 0 * s.v * s.dx])
def test_a_zero_load_and_a_point_with_three_coordinates(load):
    s = square(2)
    held, outputs = fem.dirichletbc(2.0, s.left, s.V), {"s": rb.PointValue([[0.5, 0.5, 0]])}
    assert_output(
        rb.reduce(rb.Problem(s.K * s.dx, load(s), held, {}, outputs), training=[{}]), {}, 2
    )


@pytest.mark.parametrize(
    ("part", "value", "words"),
    [
        ("L", lambda s: ufl.Constant(s.mesh) * s.v * s.dx, "L holds a ufl.Constant.*fem.Constant"),
        ("L", lambda s: ufl.Coefficient(s.V) * s.v * s.dx, "ufl.Coefficient.*fem.Function"),
        ("L", lambda s: fem.Constant(s.mesh, np.float32(1)) * s.v * s.dx, "float32 as in L"),
        ("product", lambda s: fem.Constant(s.mesh, 1j) * s.K * s.dx, "complex128 as in product"),
        ("outputs", lambda s: {"p": [0.5, 0.5]}, r"rb\.PointValue"),
        ("outputs", lambda s: {"p": rb.PointValue([0.5, 0.5, 1])}, "needs 2 coordinates"),
        ("outputs", lambda s: {"p": rb.PointValue([0.5, np.inf])}, "not finite"),
        ("initial", lambda s: np.complex128(1j), "not a number"),
        ("initial", lambda s: np.zeros(9), "into a fem.Function"),
    ],
)
def test_data_that_cannot_be_used(part, value, words):
    with pytest.raises(rb.InputError, match=words):
        rb.reduce(bar(square(2), m=lambda s: s.u * s.v * s.dx, **{part: value}))


def test_a_short_float_at_the_end_of_a_range():
    model = rb.reduce(two_materials(square(2), 0.01, 0.1))
    for ends in (np.float32([0.01, 0.1]), np.float16([0.01, 0.1])):
        assert model.solve({"k": ends, "r": 1}).parameters["k"] == pytest.approx([0.01, 0.1], 1e-3)
    assert model.solve([{"k": np.float32(0.1), "r": 1}]).parameters["k"] == 0.1


@serial
def test_the_table_is_that_of_the_command_line(model, tmp_path):
    model.save(tmp_path / "m.npz")
    pd.DataFrame(ROWS).to_csv(tmp_path / "in.csv", index=False)
    paths = [str(tmp_path / name) for name in ("m.npz", "in.csv", "out.csv")]
    assert main(["solve", paths[0], "--table", paths[1], "-o", paths[2]]) == 0
    frame = pd.DataFrame(model.solve(ROWS).table())
    pd.testing.assert_frame_equal(frame, pd.read_csv(paths[2]), rtol=1e-2)
    assert len(pd.DataFrame(model.solve(ROWS[0]).table())) == 1
    assert len(pd.DataFrame(model.solve({"k": [[1], [2]], "r": [1, 2, 3]}).table())) == 6


@serial
def test_workers_get_the_online_part():
    model = rb.reduce(heated_plate(square(2)), times=(0.1, 1), training=rb.Sobol(2), validation=0)
    point = model.metadata["reference"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result, run = pool.submit(model.solve, point), pool.submit(model.simulate, [0, 1], point)
        modules = pool.submit(eval, "list(__import__('sys').modules)")
    assert result.result().outputs == model.solve(point).outputs
    assert run.result().outputs["mean"] == pytest.approx(2 * [result.result().outputs["mean"]])
    with pytest.raises(rb.InputError, match="two columns 'wall'"):
        run.result().table()
    assert "thermalblock_rb" in modules.result() and "dolfinx" not in modules.result()
    assert len(model.reconstruct(run.result())) == 2


@serial
def test_copies_and_their_fields(tmp_path):
    model = rb.reduce(bar(square(2, ("Lagrange", 2))))
    with pytest.raises(rb.ModelFileError, match="save the model before"):
        pickle.loads(pickle.dumps(model)).reconstruct({"k": 2.0})
    model.save(tmp_path / "m.npz")
    for own in (copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert own.reconstruct({"k": 2.0}).x.array.max() == pytest.approx(0.25)
    assert copy.deepcopy(model.solve({"k": 2.0})).outputs == model.solve({"k": 2.0}).outputs


def test_squares_in_closed_form():
    def outputs(s):
        return {"s": s.u * s.v * s.dx, "energy": s.k * s.K * s.dx}

    model = rb.reduce(bar(square(4, ("Lagrange", 2)), outputs=outputs))
    assert_output(model, {"k": 2.0}, 1 / 30)
    assert_output(model, {"k": 2.0}, 1 / 6, "energy")
    assert max(model.solve({"k": 2.0}).output_bounds.values()) < 1e-11
    slopes = model.gradients({"k": 2.0})
    assert [slopes[name]["k"] for name in slopes] == pytest.approx([-1 / 30, -1 / 12])


@pytest.mark.parametrize("held", [2.0, 300.0])
def test_squares_hold_at_every_size(held, tmp_path):
    problem = squares(square(6), held)
    model = rb.reduce(problem, tol=1e-13, max_size=30, training=rb.Sobol(64), validation=0)
    model.save(path := WORLD.bcast(tmp_path / "m.npz"))
    (loaded := rb.load(path)).basis_on(problem.space)
    assert_bounds_hold(problem, loaded, samples=4)
    assert rb.verify(model, samples=2).ok


def test_a_square_that_is_interpolated_on_a_body_that_moves():
    def outputs(s):
        return {"s": ufl.exp(-s.k * s.x[1]) * s.u.dx(0) * s.v.dx(0) * s.dx(degree=8)}

    problem = bar(
        square(4, ("Lagrange", 2)), None, outputs, displacement=lambda s: [s.k * s.x[0], 0]
    )
    result = rb.reduce(problem, tol=1e-3).solve({"k": 2.0})
    right = 9 / 4 * (1 - np.exp(-2)) / 2  # u' = (3 - x) / 2
    assert abs(result.outputs["s"] - right) <= result.output_bounds["s"] < 1e-3


def test_a_square_in_time_is_refused():
    problem = bar(square(2), None, lambda s: {"s": s.K * s.dx}, m=lambda s: s.u * s.v * s.dx)
    with pytest.raises(rb.InputError, match="'s' is quadratic"):
        rb.reduce(problem, times=(1, 10))


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_probe_on_a_curved_surface(kind):
    cell = mesh.CellType[kind]
    is_solid = kind.endswith("hedron")
    make = mesh.create_unit_cube if is_solid else mesh.create_unit_square
    s = square(domain=make(WORLD, *[3] * (2 + is_solid), cell))
    x = s.mesh.geometry.x
    x[:, :2] = ((1 + x[:, 0]) * [np.cos(x[:, 1] * np.pi / 2), np.sin(x[:, 1] * np.pi / 2)]).T

    def projected(radius, angle):
        point = [radius * np.cos(angle), radius * np.sin(angle), 0.4][: 2 + is_solid]
        outputs = {"y": rb.PointValue(point)}
        return rb.reduce(rb.Problem(s.u * s.v * s.dx, s.x[1] * s.v * s.dx, outputs=outputs))

    with pytest.warns(UserWarning, match=r"lies 0\.034 outside the mesh"):
        model = projected(2, 0.6)
    # The chord's normal has the angle pi / 4.
    gap = 2 * np.cos(0.6 - np.pi / 4) - 2 * np.cos(np.pi / 12)
    assert_output(model, {}, 2 * np.sin(0.6) - gap * np.sin(np.pi / 4), "y")
    with pytest.raises(rb.InputError, match="outside the mesh"):
        projected(2.2, 0.6)


@pytest.mark.parametrize(
    "slip",
    [
        lambda m, s: m.solve({"k": fem.Function(s.V), "r": 1}),
        lambda m, s: rb.reduce(bar(s, outputs=lambda s: {"p": rb.PointValue(s.k * s.v)})),
        lambda m, s: rb.reduce(bar(s), training=rb.Grid(np.array([3, 2]))),
        lambda m, s: rb.load(3),
        lambda m, s: m.save(""),
        lambda m, s: m.export("x" * 300 + ".c"),
        lambda m, s: m.reconstruct(ROWS[0], s.mesh),
        lambda m, s: rb.fit("model.npz", {"left": 1}),
        lambda m, s: rb.verify(m, solve=s.v * s.dx),
        lambda m, s: rb.Problem(s.K * s.dx, None, s.v * s.dx),
        lambda m, s: rb.Problem(s.K * s.dx, None, outputs=s.v * s.dx),
        lambda m, s: rb.Problem(s.K * s.dx, None, parameters=["k"]),
        lambda m, s: pickle.dumps(bar(s)),
    ],
)
def test_a_slip_is_refused(model, slip):
    with pytest.raises(rb.Error):
        slip(model, square(2))


@pytest.mark.parametrize("kernel", ["compiled", "numpy"])
def test_squares_at_the_ends_of_double_precision(kernel, monkeypatch):
    monkeypatch.setenv("THERMALBLOCK_RB_KERNEL", kernel)
    s = square(2, ("Lagrange", 2))

    def model(a, f, b):
        held, outputs = fem.dirichletbc(0.0, s.left, s.V), {"s": s.c(b) * s.u * s.v * s.dx}
        return rb.reduce(rb.Problem(s.c(a) * s.K * s.dx, s.c(f) * s.v * s.dx, held, {}, outputs))

    assert_output(model(1, 1e-170, 1e200), {}, 2e-140 / 15)
    assert_output(model(1, 1e170, 1e-200), {}, 2e140 / 15)
    with pytest.raises(rb.InputError, match="numbers in 's'"):
        model(1e180, 1e280, 1e-170)


def left_half():
    whole = square(4)
    cells = mesh.locate_entities(whole.mesh, 2, lambda x: x[0] < 0.51)
    return whole, square(
        element=("Lagrange", 2), domain=mesh.create_submesh(whole.mesh, 2, cells)[0]
    )


def test_a_problem_on_a_submesh(tmp_path):
    problem = bar(left_half()[1], outputs=lambda s: {"s": rb.PointValue([0.5, 0.3])})
    model = rb.reduce(problem, save_to=(path := WORLD.bcast(tmp_path / "m.npz")))
    assert_output(model, {"k": 2.0}, 1 / 16)
    assert rb.verify(rb.load(path), problem, samples=2).ok
    top = rb.load(path).reconstruct({"k": 2.0}).x.array.max(initial=0)
    assert WORLD.allreduce(top, MPI.MAX) == pytest.approx(1 / 16)


@pytest.mark.parametrize(
    "load",
    [
        lambda s, part: fem.Function(part.V) * s.v * s.dx,
        lambda s, part: part.x[0] * s.v * s.dx,
        lambda s, part: s.v * part.dx,
        lambda s, part: part.v * s.dx,
    ],
)
def test_forms_across_meshes_are_refused(load):
    whole, part = left_half()
    with pytest.raises(rb.InputError, match=r"one mesh|one space"):
        bar(whole, lambda s: load(s, part))


@serial
def test_on_two_ranks():
    pytest_on_two_ranks(__file__, "every_size or (probe and tetra) or on_a_submesh")
