"""A value that is masked or missing is refused wherever numbers are taken."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

import thermalblock_rb as rb
from thermalblock_rb.given import checked_floats

from problems import bar, square, two_materials

GAPS = {
    "masked array": np.ma.array([1.0, 2.0, 3.0], mask=[0, 1, 0]),
    "masked integers": np.ma.masked_equal([1, 2, 3], 2),
    "list of a masked array": list(np.ma.masked_equal([1.0, 2.0, 3.0], 2)),
    "None": [1.0, None, 3.0],
    "NA": [1.0, pd.NA, 3.0],
    "nullable floats": pd.Series([1.0, None, 3.0], dtype="Float64"),
    "nullable integers": pd.array([1, None, 3], dtype="Int64"),
    "NaN": pd.Series([1.0, None, 3.0]),
}


@pytest.fixture(scope="module")
def plate():
    return square(2)


@pytest.fixture(scope="module")
def model(plate):
    return rb.reduce(two_materials(plate), tol=1e-6, training=rb.Sobol(16), validation=0)


@pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize("query", ["solve", "gradients", "estimates", "reconstruct"])
def test_a_query_names_the_entry(model, query, gap):
    with pytest.raises(rb.ParameterError, match=r"entry 1\b.* not a number: give k in"):
        getattr(model, query)({"k": gap, "r": 2.0})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"k": np.ma.masked, "r": 2.0}, "k is masked"),
        ({"k": np.ma.array(1.0, mask=True), "r": 2.0}, "k is masked"),
        ({"k": [np.ones(3), GAPS["masked array"]], "r": 2.0}, r"entry \[1, 1\] of k is masked"),
        ([{"k": 1, "r": 2}, {"k": 1, "r": pd.NA}], "row 1: r is missing"),
        (
            np.genfromtxt(
                ["k,r", "1,2", "1,"], delimiter=",", names=True, usemask=True, filling_values=2
            ),
            "entry 1 of r is masked",
        ),
    ],
)
def test_gaps_in_tables(model, table, words):
    with pytest.raises(rb.ParameterError, match=words):
        model.solve(table)


def test_an_array_with_nothing_masked_is_plain(model):
    right = model.solve({"k": [1.0, 2.0], "r": 2.0}).outputs["left"]
    for k in (np.ma.array([1.0, 2.0], mask=False), pd.array([1, 2], dtype="Int64")):
        found = model.solve({"k": k, "r": 2.0}).outputs["left"]
        assert type(found) is np.ndarray and np.array_equal(found, right)


@pytest.mark.parametrize(
    "use",
    [
        lambda m, s, x: rb.fit(m, {"left": x}, fix={"r": 2}),
        lambda m, s, x: rb.fit(m, {"left": 1}, fix={"r": x}),
        lambda m, s, x: rb.fit(m, {"left": 1}, uncertainty={"left": x}),
        lambda m, s, x: rb.Parameter(s.c(1), x, 3),
        lambda m, s, x: rb.reduce(bar(s), training={"k": [1.0, x]}),
        lambda m, s, x: bar(s).solve({"k": x}),
        lambda m, s, x: bar(s, reference=lambda s: {"k": x}),
        lambda m, s, x: rb.reduce(bar(s, outputs=lambda s: {"p": rb.PointValue([0.5, x / 4])})),
        lambda m, s, x: m.export(Path("never written.c"), {"k": x}),
    ],
)
def test_a_masked_number_is_refused_everywhere(model, plate, use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rb.InputError, match="is masked"):
        use(model, plate, np.ma.array(2.0, mask=True))


def test_a_fit_takes_rows_of_a_table(model):
    row = pd.DataFrame(model.solve({"k": 3.0, "r": 2.0}).table()).iloc[0]
    found = rb.fit(model, row[["left"]], fix=row[["r"]], starts=2)
    assert found.parameters == pytest.approx({"k": 3.0, "r": 2.0})


@given(arrays(bool, array_shapes(min_dims=0, max_dims=3, max_side=3)))
def test_no_masked_entry_gets_through_any_nesting(mask):
    array = np.ma.array(np.arange(mask.size).reshape(mask.shape), mask=mask)
    for value in (array, array.tolist(), [array], tuple(np.ma.atleast_1d(array))):
        if mask.any():
            with pytest.raises(rb.InputError, match=r"masked|missing"):
                checked_floats(value, "x")
        else:
            assert checked_floats(value, "x").ravel().tolist() == list(range(mask.size))
