"""Queries, expressions and the model file."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermalblock_rb as rb
from thermalblock_rb.online.galerkin import AffineMatrix
from thermalblock_rb.online.parameters import expression
from thermalblock_rb.online.parameters.training import training_points

from launch import mpirun, succeeded

POINT = {"k00": 0.1, "k01": 1.0, "k10": 0.4, "k11": 1.0}


@pytest.fixture(scope="module")
def model(block_model_path):
    return rb.load(block_model_path)


@pytest.mark.parametrize("size", [0, 1, 12, 35])
def test_a_batch_equals_single_queries(model, size):
    model = model.truncate(size)
    points = model.parameters.random(600, 3)
    batch = model.solve(model.parameters.named(points))
    assert batch.coefficients.shape == (600, size)
    for i in (0, 255, 256, 599):
        one = model.solve(model.parameters.named(points[i]))
        assert batch.outputs["mean"][i] == pytest.approx(one.outputs["mean"], rel=1e-13)
        assert batch.norm[i] == pytest.approx(one.norm, rel=1e-13)
        assert batch.error_bound[i] == pytest.approx(one.error_bound, rel=1e-9, abs=1e-14)
        assert batch.output_bounds["mean"][i] == pytest.approx(one.output_bounds["mean"], rel=1e-6)


def test_a_loaded_model_can_go_to_a_worker_process(model):
    assert pickle.loads(pickle.dumps(model)).solve(POINT) == model.solve(POINT)


def test_arrays_broadcast(model):
    grid = model.solve({**POINT, "k00": [[0.1], [0.5]], "k01": [0.2, 0.6, 1]})
    assert grid.error_bound.shape == (2, 3)
    assert grid.outputs["mean"][0, 2] == pytest.approx(model.solve(POINT).outputs["mean"])
    assert model.solve({**POINT, "k00": []}).norm.shape == (0,)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k00": 1.5}, r"k00 = 1.5.*\[0.1, 1\]"),
        ({"k00": float("nan")}, r"k00 = nan.*\[0.1, 1\]"),
        ({"k10": [0.5, np.inf]}, r"k10 = inf \(entry 1\).*\[0.1, 1\]"),
        ({"k01": "soft"}, r"k01 = 'soft' is not a number.*\[0.1, 1\]"),
        ({"k01": 0.5j}, "not a number"),
        ({"k11": ...}, r"'k11' is missing.*\[0.1, 1\]"),
        ({"k01": ..., "k11": ...}, r"'k01' is missing, with 1 more: give k01 in .*, k11 in"),
        ({"k11": ..., "K11": 0.5}, r"'K11' \(did you mean 'k11'\?\).*\[0.1, 1\]"),
        ({"k00": [0.5, 0.6], "k01": [0.5] * 3}, "differ in shape"),
    ],
)
def test_bad_parameters_are_named(model, change, words):
    with pytest.raises(rb.ParameterError, match=words):
        model.solve({k: v for k, v in {**POINT, **change}.items() if v is not ...})


@pytest.mark.parametrize("size", [-1, 36, 2.5])
def test_truncation_checks_its_size(model, size):
    with pytest.raises(rb.InputError, match="has 35"):
        model.truncate(size)


def test_a_truncated_model_is_saved_with_its_basis(model, tmp_path):
    model.truncate(7).save(tmp_path / "small.npz")
    small = rb.load(tmp_path / "small.npz")
    result = small.solve(POINT)
    assert (small.size, result.error_bound) == (7, model.truncate(7).solve(POINT).error_bound)
    assert small.reconstruct(result).x.array.max() == pytest.approx(0.25, rel=0.2)


def test_queries_import_no_fenics(block_model_path):
    script = (
        "import sys, thermalblock_rb as rb;"
        f"rb.load(sys.argv[1]).solve({POINT});"
        "heavy = {'dolfinx', 'ufl', 'basix', 'petsc4py', 'mpi4py', 'matplotlib'};"
        "print(sorted(heavy & set(sys.modules)))"
    )
    assert succeeded(mpirun(None, "-c", script, block_model_path)).strip() == "[]"


def test_the_summary_and_the_convergence_plot(model, tmp_path):
    assert all(
        word in str(model) for word in ("35", "k00 in [0.1, 1]", "mean", "1,681 dofs", "dolfinx")
    )
    (line,) = model.plot_convergence(tmp_path / "c.png").axes[0].lines
    assert list(line.get_ydata()) == model.history[1:]
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return (open, (str(self.path), "w"))


def rewritten(source, target, **changes):
    with np.load(source) as data:
        np.savez(target, **{**data, **changes})
    return target


def test_damaged_foreign_and_newer_files(block_model_path, tmp_path):
    path, whole = tmp_path / "bad.npz", block_model_path.read_bytes()
    for content in (
        b"",
        b"text",
        whole[:100],
        whole[:-30],
        whole[:9000] + b"\1" * 9 + whole[9009:],
    ):
        path.write_bytes(content)
        with pytest.raises(rb.ModelFileError, match="damaged or is not"):
            rb.load(path)
    np.savez(path, x=np.ones(3))
    with pytest.raises(rb.ModelFileError, match="is not a thermalblock-rb model"):
        rb.load(path)
    with pytest.raises(rb.ModelFileError, match=r"version 99.*newer"):
        rb.load(rewritten(block_model_path, path, format_version=99))
    for array in (np.ones(2), np.full((4, 35, 35), np.nan)):
        with pytest.raises(rb.ModelFileError, match="damaged"):
            rb.load(rewritten(block_model_path, path, array0=array))
    for missing in (tmp_path / "none.npz", tmp_path):
        with pytest.raises(rb.ModelFileError, match="cannot read"):
            rb.load(missing)


def test_the_zeros_of_a_residual_take_no_room(block_model_path, model):
    residual = model.reduced.steady.primal.residual
    with np.load(block_model_path) as data, zipfile.ZipFile(block_model_path) as archive:
        (name,) = (name for name in data if np.array_equal(data[name], residual))
        assert archive.getinfo(f"{name}.npy").compress_size < 0.7 * residual.nbytes


def test_nothing_in_a_file_runs(block_model_path, tmp_path):
    trap = np.array([Trap(tmp_path / "ran")], dtype=object)
    with np.load(block_model_path) as data:
        header = json.loads(data["header"].item())
    header["expressions"][0] = ["__import__", "os"]
    for changes in ({"array0": trap}, {"extra": trap}, {"header": np.bytes_(json.dumps(header))}):
        with pytest.raises(rb.ModelFileError):
            rb.load(rewritten(block_model_path, tmp_path / "bad.npz", **changes))
    assert not (tmp_path / "ran").exists()


def test_an_array_that_claims_a_huge_size_is_refused(tmp_path):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("array0.npy", stream.getvalue())
    with pytest.raises(rb.ModelFileError):
        rb.load(tmp_path / "huge.npz")


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([1, 3, 100]), st.booleans())
def test_dense_solves(seed, n, count, symmetric):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(3, n, n))
    terms = roots @ roots.transpose(0, 2, 1) + np.eye(n) + (0 if symmetric else roots - roots.mT)
    theta, b = random.uniform(0.1, 1, (count, 3)), random.normal(size=(count, n))
    x = AffineMatrix(terms, symmetric=symmetric).solve(theta, b)
    assert np.allclose(np.einsum("bq,qij,bj->bi", theta, terms, x), b, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", expression.FUNCTIONS)
def test_each_function_and_its_derivative(name):
    arguments = ["a * b", "b / 3"][: expression.OPERATIONS[name].arity]
    parsed = expression.parse(f"2 - {name}({', '.join(arguments)})^2", ["a", "b"])
    scalar = expression.compile_expression(parsed, ["a", "b"], arrays=False)
    assert expression.evaluate(parsed, {"a": 0.7, "b": 0.9}) == pytest.approx(scalar([0.7, 0.9]))
    slope = (scalar([0.7, 0.9 + 1e-6]) - scalar([0.7, 0.9 - 1e-6])) / 2e-6
    assert expression.differentiate(parsed, {"a": 0.7, "b": 0.9}, "b") == pytest.approx(
        slope, rel=1e-6
    )


def test_arithmetic_reads_as_written():
    parsed = expression.parse("-lambda^2 + 1e-1*min(b[0], 3, 4) / (1 - pi)", ["lambda", "b[0]"])
    assert expression.evaluate(parsed, {"lambda": 3.0, "b[0]": 2.0}) == -9 + 0.2 / (1 - np.pi)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "k.real",
        "k if k else 1",
        "2 k",
        "",
        "1e999",
        "-" * 500 + "k",
        "k+" * 2000,
    ],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(rb.InputError):
        expression.parse(text, ["k"])


def test_training_sets(model):
    box = type(model.parameters)([model.ranges[0], model.ranges[1]._replace(low=0.01, scale="log")])
    grid = training_points(box, rb.Grid(3), 0)
    assert np.allclose(grid[:4], [[0.1, 0.01], [0.1, 0.1], [0.1, 1], [0.55, 0.01]])
    assert np.sum(training_points(box, rb.Sobol(64), 0)[:, 1] < 0.1) == 32
    assert training_points(box, {"k00": [0.2, 0.3], "k01": 0.5}, 0).tolist() == [
        [0.2, 0.5],
        [0.3, 0.5],
    ]
    with pytest.raises(rb.InputError, match="1,000,000"):
        training_points(box, rb.Grid(10**5), 0)
